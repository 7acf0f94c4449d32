//! Just enough of a SIP phone to place, answer, decline and end a call. Loopback loses nothing, so it never resends.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tokio::net::UdpSocket;
use vouchline_sip::{Header, MAX_MESSAGE_BYTES, Message};

pub const PATIENCE: Duration = Duration::from_secs(30);

const SESSION: &str =
    "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 8\r\n";

pub struct Phone {
    socket: UdpSocket,
    pub address: SocketAddr,
}

pub struct Dialling<'a> {
    pub proxy: SocketAddr,
    pub from: &'a str,
    pub to: &'a str,
    pub identity: Option<&'a str>,
}

pub struct Received {
    source: SocketAddr,
    status: Option<u16>,
    headers: Vec<(String, String)>,
}

/// Plays a whole call, which `callee` declines if it is labelled INVALID. Returns the INVITE and any answer,
/// each as it arrived. `talk` runs between the ACK and the BYE.
pub async fn call(
    caller: &Phone,
    dialling: &Dialling<'_>,
    callee: &Phone,
    talk: impl Future<Output = Result<()>>,
) -> Result<(Received, Option<Received>)> {
    let Dialling { proxy, from, to, identity } = *dialling;
    let call_id = format!("{:016x}", rand::random::<u64>());
    let request = |method: &str, uri: &str, branch: &str, cseq: u32, to: &str| {
        format!(
            "{method} {uri} SIP/2.0\r\nVia: SIP/2.0/UDP {};branch=z9hG4bK{call_id}{branch}\r\nMax-Forwards: 70\r\n\
             From: <sip:{from}@caller.example>;tag=caller\r\nTo: {to}\r\nCall-ID: {call_id}\r\nCSeq: {cseq} {method}\r\n",
            caller.address
        )
    };
    let uri = format!("sip:{to}@{proxy}");
    let identity = identity.map(|value| format!("Identity: {value}\r\n")).unwrap_or_default();
    caller
        .send(proxy, &(request("INVITE", &uri, "invite", 1, &format!("<{uri}>")) + &identity), SESSION)
        .await?;
    let invite = tokio::select! {
        invite = callee.receive(&call_id, "INVITE") => invite?,
        early = caller.receive(&call_id, "INVITE") => bail!("the proxy refused it with {}", early?.status.unwrap_or_default()),
    };

    let is_declined = invite.header("X-VVP-Status").as_deref() == Some("INVALID");
    let (status, body) = if is_declined { ("603 Decline", "") } else { ("200 OK", SESSION) };
    callee.respond(&invite, status, body).await?;
    let response = caller.receive(&call_id, "INVITE").await?;
    let to = response.header("To").unwrap_or_default();
    if is_declined {
        caller.send(proxy, &request("ACK", &uri, "invite", 1, &to), "").await?;
        return Ok((invite, None));
    }

    let contact = response.header("Contact").context("the answer has no Contact")?;
    let target = contact.split(['<', '>']).nth(1).unwrap_or(&contact);
    caller.send(proxy, &request("ACK", target, "ack", 1, &to), "").await?;
    callee.receive(&call_id, "ACK").await?;
    talk.await?;
    caller.send(proxy, &request("BYE", target, "bye", 2, &to), "").await?;
    callee.respond(&callee.receive(&call_id, "BYE").await?, "200 OK", "").await?;
    caller.receive(&call_id, "BYE").await?;
    Ok((invite, Some(response)))
}

impl Phone {
    pub async fn new() -> Result<Self> {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        Ok(Self { address: socket.local_addr()?, socket })
    }

    async fn respond(&self, request: &Received, status: &str, body: &str) -> Result<()> {
        let mut head = format!("SIP/2.0 {status}\r\n");
        for (name, value) in &request.headers {
            match name.as_str() {
                "To" if !value.contains(";tag=") => head += &format!("To: {value};tag=callee\r\n"),
                "Via" | "From" | "To" | "Call-ID" | "CSeq" => head += &format!("{name}: {value}\r\n"),
                _ => {}
            }
        }
        self.send(request.source, &head, body).await
    }

    async fn send(&self, to: SocketAddr, head: &str, body: &str) -> Result<()> {
        let session = format!("Contact: <sip:{}>\r\nContent-Type: application/sdp\r\n", self.address);
        let session = if body.is_empty() { "" } else { &session };
        let message = format!("{head}{session}Content-Length: {}\r\n\r\n{body}", body.len());
        self.socket.send_to(message.as_bytes(), to).await?;
        Ok(())
    }

    /// The call's next request with this method, or final response to one.
    async fn receive(&self, call_id: &str, method: &str) -> Result<Received> {
        let mut buffer = vec![0; MAX_MESSAGE_BYTES];
        loop {
            let arrival = tokio::time::timeout(PATIENCE, self.socket.recv_from(&mut buffer)).await;
            let (size, source) =
                arrival.with_context(|| format!("the {method} or its response never came"))??;
            let Ok(message) = Message::parse(buffer.get(..size).unwrap_or_default()) else { continue };
            let status = message.status();
            if message.call_id() == call_id.as_bytes()
                && message.method() == method
                && status.is_none_or(|code| code >= 200)
            {
                let field = |header: &Header<'_>| {
                    (String::from_utf8_lossy(header.name()).into_owned(), header.unfolded())
                };
                return Ok(Received {
                    source,
                    status,
                    headers: message.headers().iter().map(field).collect(),
                });
            }
        }
    }
}

impl Received {
    pub fn header(&self, name: &str) -> Option<String> {
        self.headers.iter().find(|(each, _)| each.eq_ignore_ascii_case(name)).map(|(_, value)| value.clone())
    }
}
