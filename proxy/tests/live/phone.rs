//! A scripted user agent on a real socket.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering};

use crate::proxy::PATIENCE;
use crate::text::{Dialog, Text};

pub const SDP: &str =
    "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 49170 RTP/AVP 8\r\n";

pub trait Stream: Read + Write {}
impl<S: Read + Write> Stream for S {}

pub struct Phone {
    pub at: SocketAddr,
    link: Link,
    inbox: Vec<Text>,
    seen: Vec<Text>,
}

enum Link {
    Udp(UdpSocket),
    Stream(Box<dyn Stream>),
}

impl Phone {
    pub fn udp(address: &str) -> Self {
        let socket = UdpSocket::bind(address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self {
            at: socket.local_addr().unwrap(),
            link: Link::Udp(socket),
            inbox: Vec::new(),
            seen: Vec::new(),
        }
    }

    pub fn on(at: SocketAddr, stream: impl Stream + 'static) -> Self {
        Self { at, link: Link::Stream(Box::new(stream)), inbox: Vec::new(), seen: Vec::new() }
    }

    pub fn face(&self, proxy: SocketAddr) {
        let Link::Udp(socket) = &self.link else { panic!("a stream is connected already") };
        socket.connect(proxy).unwrap();
    }

    pub fn send(&mut self, text: &Text) {
        self.send_bytes(text.0.as_bytes());
    }

    pub fn send_bytes(&mut self, bytes: &[u8]) {
        match &mut self.link {
            Link::Udp(socket) => _ = socket.send(bytes).unwrap(),
            Link::Stream(stream) => _ = stream.write_all(bytes).and_then(|()| stream.flush()),
        }
    }

    /// A new INVITE between two user parts, not yet sent.
    pub fn compose(&self, from: &str, to: &str, headers: &[&str]) -> Text {
        static CALLS: AtomicU32 = AtomicU32::new(0);
        let invite =
            Text::first("INVITE", self.at, &format!("call-{}", CALLS.fetch_add(1, Ordering::Relaxed)), &[]);
        invite.replace("+15550100", to).replace("alice@a.example", &format!("{from}@a.example")).with(headers)
    }

    pub fn invite(&mut self, from: &str, to: &str, headers: &[&str]) -> Text {
        let invite = self.compose(from, to, headers);
        self.send(&invite);
        invite
    }

    pub fn reply(&mut self, request: &Text, status: u16) -> Text {
        let response = request.reply(status, "bob", self.at);
        self.send(&response);
        response
    }

    /// The next message of this kind, such as `BYE` or `200 BYE`, that is no retransmission.
    #[track_caller]
    pub fn expect(&mut self, kind: &str) -> Text {
        loop {
            if let Some(found) = self.inbox.iter().position(|text| text.kind() == kind) {
                return self.inbox.remove(found);
            }
            let Some(text) = self.receive() else { panic!("no {kind} came, only {:#?}", self.inbox) };
            if !self.seen.contains(&text) {
                self.seen.push(text.clone());
                self.inbox.push(text);
            }
        }
    }

    /// Whether anything of this kind has come unasked. A ping's answer shows that all before it has arrived.
    pub fn has_had(&mut self, kind: &str) -> bool {
        self.ping("200");
        self.inbox.iter().any(|text| text.kind() == kind)
    }

    #[track_caller]
    pub fn ping(&mut self, status: &str) {
        self.send(&Text::first("OPTIONS", self.at, "ping", &[]).replace("sip:+15550100@10", "sip:10"));
        self.expect(&format!("{status} OPTIONS"));
    }

    /// `None` when the stream has closed, or nothing comes.
    pub fn receive(&mut self) -> Option<Text> {
        let mut bytes = Vec::new();
        match &mut self.link {
            Link::Udp(socket) => {
                bytes.resize(65_536, 0);
                let size = socket.recv(&mut bytes).ok()?;
                bytes.truncate(size);
            }
            Link::Stream(stream) => {
                while !bytes.ends_with(b"\r\n\r\n") {
                    stream.read_exact(std::slice::from_mut(bytes.push_mut(0))).ok()?;
                }
                let length =
                    Text(String::from_utf8_lossy(&bytes).into_owned()).get("Content-Length").parse().unwrap();
                stream.take(length).read_to_end(&mut bytes).ok()?;
            }
        }
        Some(Text(String::from_utf8_lossy(&bytes).into_owned()))
    }
}

/// Answers the next INVITE that reaches `callee`, and returns both ends' dialogs.
#[track_caller]
pub fn connect(caller: &mut Phone, callee: &mut Phone) -> (Dialog, Dialog) {
    let invite = callee.expect("INVITE");
    let answer = callee.reply(&invite, 200);
    let mut dialog = Dialog::of_caller(caller.at, &caller.expect("200 INVITE"));
    caller.send(&dialog.request("ACK"));
    callee.expect("ACK");
    (dialog, Dialog::of_callee(callee.at, &invite, &answer))
}

/// A request and its 200. Returns the request as it arrived.
#[track_caller]
pub fn exchange(from: &mut Phone, dialog: &mut Dialog, method: &str, to: &mut Phone) -> Text {
    from.send(&dialog.request(method));
    let request = to.expect(method);
    to.reply(&request, 200);
    from.expect(&format!("200 {method}"));
    request
}

pub fn with_sdp(text: &Text, sdp: &str) -> Text {
    text.replace(
        "Content-Length: 0\r\n\r\n",
        &format!("Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{sdp}", sdp.len()),
    )
}

pub fn dial(address: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

pub fn listen() -> TcpListener {
    TcpListener::bind("127.0.0.1:0").unwrap()
}

pub fn accept(listener: &TcpListener) -> TcpStream {
    socket2::SockRef::from(listener).set_read_timeout(Some(PATIENCE)).unwrap();
    let (stream, _) = listener.accept().unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}
