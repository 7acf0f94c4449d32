//! Just enough SIP: it reads what well-behaved proxies send, and writes what two plain phones would.

use std::net::SocketAddr;

const SDP: &str = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
                   m=audio 9 RTP/AVP 8\r\na=rtpmap:8 PCMA/8000\r\n";

pub struct Message<'a> {
    start: &'a str,
    headers: Vec<(&'a str, &'a str)>,
}

impl<'a> Message<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut lines = std::str::from_utf8(bytes).ok()?.lines().take_while(|line| !line.is_empty());
        let (start, mut headers) = (lines.next()?, Vec::with_capacity(24));
        headers.extend(lines.filter_map(|line| line.split_once(':')));
        Some(Self { start, headers })
    }

    /// `None` for a request.
    pub fn status(&self) -> Option<u16> {
        self.start.strip_prefix("SIP/2.0 ")?.get(..3)?.parse().ok()
    }

    pub fn cseq(&self) -> Option<(u32, &'a str)> {
        let (number, method) = self.header("CSeq")?.split_once(' ')?;
        Some((number.parse().ok()?, method))
    }

    pub fn header(&self, name: &str) -> Option<&'a str> {
        self.all(name).next()
    }

    fn all(&self, name: &str) -> impl DoubleEndedIterator<Item = &'a str> {
        self.headers.iter().filter(|(each, _)| each.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
    }

    /// The callee's response. A 200 to an INVITE has SDP.
    pub fn response(&self, status: &str, contact: SocketAddr) -> String {
        let mut text = String::with_capacity(1024);
        text.extend(["SIP/2.0 ", status, "\r\n"]);
        for name in ["Via", "Record-Route", "From", "To", "Call-ID", "CSeq"] {
            for value in self.all(name) {
                let tag = if name == "To" && !value.contains(";tag=") { ";tag=callee" } else { "" };
                text.extend([name, ": ", value, tag, "\r\n"]);
            }
        }
        let is_invite = self.start.starts_with("INVITE");
        finish(text, is_invite.then_some(contact), is_invite && status.starts_with('2'))
    }
}

/// What the caller's requests in one call have in common.
pub struct Dialog {
    call_id: String,
    from: u64,
    to: String,
    target: String,
    routes: String,
}

impl Dialog {
    pub fn new(call_id: String, from: u64, to: u64, first_hop: SocketAddr) -> Self {
        let target = format!("sip:+{to}@{first_hop};user=phone");
        Self {
            call_id,
            from,
            to: format!("<sip:+{to}@callee.example;user=phone>"),
            target,
            routes: String::new(),
        }
    }

    /// Takes the tag of a final response to the first INVITE, and the target and routes of a 200.
    pub fn follow(&mut self, response: &Message<'_>) {
        self.to = response.header("To").unwrap_or_default().into();
        if let (Some(200), Some(contact)) = (response.status(), response.header("Contact")) {
            self.target = contact.split(['<', '>']).nth(1).unwrap_or(contact).into();
            let routes = response.all("Record-Route").rev().flat_map(|routes| routes.rsplit(','));
            self.routes = routes.flat_map(|route| ["Route: ", route.trim(), "\r\n"]).collect();
        }
    }

    /// `transaction` tells apart the branches of requests with one sequence number.
    pub fn request(&self, method: &str, cseq: u32, transaction: &str, own: SocketAddr) -> String {
        let Self { call_id, from, to, target, routes } = self;
        let text = format!(
            "{method} {target} SIP/2.0\r\nVia: SIP/2.0/UDP {own};branch=z9hG4bK{call_id}.{cseq}{transaction};rport\r\n\
             Max-Forwards: 70\r\n{routes}From: <sip:+{from}@caller.example;user=phone>;tag={call_id}\r\nTo: {to}\r\n\
             Call-ID: {call_id}\r\nCSeq: {cseq} {method}\r\n"
        );
        finish(text, (method == "INVITE").then_some(own), method == "INVITE")
    }
}

fn finish(mut text: String, contact: Option<SocketAddr>, has_sdp: bool) -> String {
    if let Some(contact) = contact {
        text += &format!("Contact: <sip:phone@{contact}>\r\n");
    }
    if has_sdp {
        text + &format!("Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{SDP}", SDP.len())
    } else {
        text + "Content-Length: 0\r\n\r\n"
    }
}
