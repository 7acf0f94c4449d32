//! SIP messages as plain text, read and written without the crate under test.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU32, Ordering};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Text(pub String);

impl Text {
    pub fn build(lines: &[impl AsRef<str>]) -> Self {
        Self(
            lines.iter().flat_map(|line| [line.as_ref(), "\r\n"]).collect::<String>()
                + "Content-Length: 0\r\n\r\n",
        )
    }

    /// A request outside any dialog.
    pub fn first(method: &str, from: SocketAddr, call_id: &str, extra: &[&str]) -> Self {
        let lines = [
            format!("{method} sip:+15550100@10.0.0.1;transport=udp;user=phone SIP/2.0"),
            via(from),
            "Max-Forwards: 70".into(),
            "From: <sip:alice@a.example>;tag=alice".into(),
            "To: <sip:+15550100@b.example>".into(),
            format!("Call-ID: {call_id}"),
            format!("CSeq: 1 {method}"),
            format!("Contact: <sip:alice@{from}>"),
        ];
        Self::build(&lines).with(extra)
    }

    /// With these headers, in place of any of the same name.
    pub fn with(&self, headers: &[&str]) -> Self {
        let is_replaced =
            |line: &str| headers.iter().any(|header| header.split(':').next() == line.split(':').next());
        let kept = self
            .0
            .lines()
            .filter(|line| !line.is_empty() && !line.starts_with("Content-Length") && !is_replaced(line));
        Self::build(&kept.chain(headers.iter().copied()).collect::<Vec<_>>())
    }

    pub fn replace(&self, old: &str, new: &str) -> Self {
        assert!(self.0.contains(old), "no {old} in {}", self.0);
        Self(self.0.replace(old, new))
    }

    pub fn start(&self) -> &str {
        self.0.lines().next().unwrap()
    }

    pub fn uri(&self) -> &str {
        self.start().split(' ').nth(1).unwrap()
    }

    pub fn status(&self) -> Option<u16> {
        self.0.strip_prefix("SIP/2.0 ")?[..3].parse().ok()
    }

    pub fn method(&self) -> &str {
        self.get("CSeq").split(' ').nth(1).unwrap()
    }

    pub fn cseq(&self) -> u32 {
        self.get("CSeq").split(' ').next().unwrap().parse().unwrap()
    }

    /// `INVITE`, or `200 INVITE`.
    pub fn kind(&self) -> String {
        self.status().map_or_else(|| self.method().to_owned(), |status| format!("{status} {}", self.method()))
    }

    pub fn all(&self, name: &str) -> Vec<&str> {
        self.0.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).collect()
    }

    pub fn get(&self, name: &str) -> &str {
        self.all(name).first().copied().unwrap_or_default()
    }

    pub fn tag(&self, name: &str) -> &str {
        self.get(name).split(";tag=").nth(1).unwrap_or_default()
    }

    pub fn branch(&self) -> &str {
        self.get("Via").split("branch=").nth(1).unwrap().split(';').next().unwrap()
    }

    pub fn contact(&self) -> &str {
        self.get("Contact").split(['<', '>']).nth(1).unwrap()
    }

    pub fn reply(&self, status: u16, tag: &str, from: SocketAddr) -> Self {
        let echoed = ["Via:", "From:", "Call-ID:", "CSeq:", "Record-Route:"];
        let mut lines = vec![format!("SIP/2.0 {status} Reason")];
        lines.extend(
            self.0.lines().filter(|line| echoed.iter().any(|name| line.starts_with(name))).map(str::to_owned),
        );
        let tag =
            if self.tag("To").is_empty() && status > 100 { format!(";tag={tag}") } else { String::new() };
        lines.extend([format!("To: {}{tag}", self.get("To")), format!("Contact: <sip:bob@{from}>")]);
        Self::build(&lines)
    }

    /// A CANCEL, or the ACK of a failure.
    pub fn follow(&self, method: &str, to: &str) -> Self {
        let changed = self.with(&[&format!("CSeq: {} {method}", self.cseq()), &format!("To: {to}")]);
        Self(changed.0.replacen("INVITE", method, 1))
    }
}

/// One end's view of a dialog.
#[derive(Clone, Debug)]
pub struct Dialog {
    pub at: SocketAddr,
    pub target: String,
    pub cseq: u32,
    headers: [String; 3],
}

impl Dialog {
    pub fn of_caller(at: SocketAddr, response: &Text) -> Self {
        Self::new(
            at,
            response.contact(),
            response.cseq(),
            [response.get("From"), response.get("To"), response.get("Call-ID")],
        )
    }

    pub fn of_callee(at: SocketAddr, request: &Text, response: &Text) -> Self {
        Self::new(
            at,
            request.contact(),
            100,
            [response.get("To"), request.get("From"), request.get("Call-ID")],
        )
    }

    pub fn request(&mut self, method: &str) -> Text {
        self.cseq += u32::from(method != "ACK");
        let start = [format!("{method} {} SIP/2.0", self.target), via(self.at), "Max-Forwards: 70".into()];
        let end = [format!("CSeq: {} {method}", self.cseq), format!("Contact: <sip:agent@{}>", self.at)];
        Text::build(&[&start[..], &self.headers, &end].concat())
    }

    fn new(at: SocketAddr, target: &str, cseq: u32, [from, to, call_id]: [&str; 3]) -> Self {
        Self {
            at,
            target: target.into(),
            cseq,
            headers: [format!("From: {from}"), format!("To: {to}"), format!("Call-ID: {call_id}")],
        }
    }
}

fn via(at: SocketAddr) -> String {
    static BRANCHES: AtomicU32 = AtomicU32::new(0);
    format!("Via: SIP/2.0/UDP {at};branch=z9hG4bK{}", BRANCHES.fetch_add(1, Ordering::Relaxed))
}
