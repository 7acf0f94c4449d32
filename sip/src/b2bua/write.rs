//! Writes requests: relayed ones, and the few that we make.

use std::borrow::Cow;

use slotmap::{Key, KeyData};

use super::echo::Contact;
use super::end::End;
use super::{ClientKey, Hop, Network, contact};
use crate::syntax::{decimal, hex, parameters, put, put_decimal, put_hex};
use crate::{Edits, Flow, Header, Message, Name, Transport, Uri};

const COOKIE: &[u8] = b"z9hG4bK";
const DEFAULT_MAX_FORWARDS: u32 = 70;

/// The branch of one of our requests. It names the transaction's slot, so a response needs no look-up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Branch {
    pub key: ClientKey,
    /// Only someone who saw the request can answer it.
    pub nonce: u64,
}

impl Branch {
    /// For an ACK of a 2xx, which is in no transaction.
    pub(super) fn stateless(nonce: u64) -> Self {
        Self { key: ClientKey::null(), nonce }
    }

    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        let (nonce, key) = text.strip_prefix(COOKIE)?.split_at_checked(16)?;
        Some(Self { key: KeyData::from_ffi(hex(key)?).into(), nonce: hex(nonce)? })
    }
}

/// The first lines of a request on one leg: what it is, where it goes and who sent it.
pub(super) struct Envelope<'a> {
    pub uri: Cow<'a, [u8]>,
    /// A whole Route header, or nothing.
    pub route: Vec<u8>,
    pub flow: Flow,
    pub call_id: &'a [u8],
}

impl<'a> Envelope<'a> {
    pub(super) fn to_end(end: &'a End, call_id: &'a [u8]) -> Self {
        let (uri, route) = end.route();
        Self { uri: uri.into(), route, flow: end.flow, call_id }
    }

    /// A Request-URI that names us must name the hop, or a proxy there would send the request back.
    pub(super) fn to_hop(hop: &Hop, uri: &'a [u8], call_id: &'a [u8], network: &impl Network) -> Self {
        // A Request-URI may hold no headers (RFC 3261, section 19.1.1). A hop that obeyed them would add any it was told.
        let parts = Uri::parse(uri);
        let uri = parts.without_headers();
        let mut envelope = Self { uri: uri.into(), route: Vec::new(), flow: hop.flow, call_id };
        let location = parts.location();
        if !location.host.is_empty() && network.is_local(location.host, location.port) {
            let before_host = uri.len() - parts.host_port.len() - parts.parameters.len();
            let mut moved = [uri.split_at(before_host).0, hop.authority.as_bytes()].concat();
            let about_us = ["transport", "maddr", contact::PARAMETER];
            for kept in parameters(parts.parameters).filter(|each| !about_us.iter().any(|name| each.is(name)))
            {
                put(&mut moved, &[b";", kept.whole]);
            }
            envelope.uri = moved.into();
        }
        envelope
    }

    /// Writes `request` as a request on this leg.
    pub(super) fn write_relayed(
        &self,
        out: &mut Vec<u8>,
        branch: Branch,
        (request, edits): (&Message<'_>, &Edits),
        mut contact: Contact,
        network: &impl Network,
    ) {
        let hops = max_forwards(request).map_or(DEFAULT_MAX_FORWARDS, |hops| hops.saturating_sub(1));
        self.write_start(out, request.method(), branch, hops, network);
        for header in request.headers() {
            match header.kind {
                Name::Via | Name::Route | Name::RecordRoute | Name::MaxForwards | Name::ContentLength => {}
                Name::CallId if self.call_id != request.call_id() => {
                    put(out, &[b"Call-ID: ", self.call_id, b"\r\n"])
                }
                Name::Contact if !matches!(contact, Contact::Keep) => contact.write(out),
                _ => copy_header(out, request, header, edits),
            }
        }
        contact.write(out);
        finish(out, edits, request.body());
    }

    /// Writes a request of our own, with no body.
    pub(super) fn write_own(
        &self,
        out: &mut Vec<u8>,
        branch: Branch,
        own: &OwnRequest<'_>,
        network: &impl Network,
    ) {
        self.write_own_with(out, branch, (own, &Edits::default()), network);
    }

    /// Writes a request of our own, with the headers and the body that `edits` add.
    pub(super) fn write_own_with(
        &self,
        out: &mut Vec<u8>,
        branch: Branch,
        (own, edits): (&OwnRequest<'_>, &Edits),
        network: &impl Network,
    ) {
        self.write_start(out, own.method, branch, DEFAULT_MAX_FORWARDS, network);
        put(out, &[b"From: ", own.from, b"\r\nTo: ", own.to, b"\r\nCall-ID: ", self.call_id, b"\r\n"]);
        write_cseq(out, own.cseq, own.method);
        finish(out, edits, &[]);
    }

    fn write_start(
        &self,
        out: &mut Vec<u8>,
        method: &str,
        branch: Branch,
        hops: u32,
        network: &impl Network,
    ) {
        let transport: &[u8] = match self.flow.transport {
            Transport::Udp => b"UDP ",
            Transport::Tcp => b"TCP ",
            Transport::Tls => b"TLS ",
        };
        put(out, &[method.as_bytes(), b" ", &self.uri, b" SIP/2.0\r\nVia: SIP/2.0/", transport]);
        network.write_local_address(&self.flow, out);
        put(out, &[b";branch=", COOKIE]);
        put_hex(out, branch.nonce);
        put_hex(out, branch.key.data().as_ffi());
        put(out, &[b";rport\r\n", &self.route, b"Max-Forwards: "]);
        put_decimal(out, hops.into());
        out.extend_from_slice(b"\r\n");
    }
}

/// A request that relays nothing.
#[derive(Clone, Copy)]
pub(super) struct OwnRequest<'a> {
    pub method: &'a str,
    pub from: &'a [u8],
    pub to: &'a [u8],
    pub cseq: u32,
}

/// The CANCEL of an INVITE that we sent, or the ACK of its failure (RFC 3261, sections 9.1 and 17.1.1.3).
/// `to` replaces the INVITE's To, and `extra` holds whole header lines.
pub(super) fn follow_invite(invite: &[u8], method: &str, to: Option<&[u8]>, extra: &[u8]) -> Box<[u8]> {
    let Ok(invite) = Message::parse_own(invite) else { return Box::default() };
    let mut out = Vec::with_capacity(512);
    put(&mut out, &[method.as_bytes(), b" ", invite.request_uri().unwrap_or_default(), b" SIP/2.0\r\n"]);
    for header in invite.headers() {
        match (header.kind, to) {
            (Name::To, Some(to)) => put(&mut out, &[b"To: ", to, b"\r\n"]),
            (Name::Via | Name::Route | Name::MaxForwards | Name::From | Name::To | Name::CallId, _) => {
                put(&mut out, &[header.line, b"\r\n"]);
            }
            _ => {}
        }
    }
    write_cseq(&mut out, invite.cseq(), method);
    out.extend_from_slice(extra);
    finish(&mut out, &Edits::default(), &[]);
    out.into()
}

/// The header lines of a CANCEL that are not its leg's own, such as Reason.
pub(super) fn cancel_extras(cancel: &Message<'_>, edits: &Edits) -> Vec<u8> {
    let mut out = Vec::new();
    for header in
        cancel.headers().iter().filter(|header| matches!(header.kind, Name::Other | Name::Timestamp))
    {
        copy_header(&mut out, cancel, header, edits);
    }
    out
}

pub(super) fn max_forwards(request: &Message<'_>) -> Option<u32> {
    request.value(Name::MaxForwards).and_then(decimal).map(|hops| hops.min(255))
}

pub(super) fn copy_header(out: &mut Vec<u8>, message: &Message<'_>, header: &Header<'_>, edits: &Edits) {
    if !edits.removes(message, header) {
        edits.copy(out, message, header.line);
        out.extend_from_slice(b"\r\n");
    }
}

/// Writes the added headers, Content-Length and the body.
pub(super) fn finish(out: &mut Vec<u8>, edits: &Edits, body: &[u8]) {
    let body = edits.body.as_deref().unwrap_or(body);
    put(out, &[&edits.added, b"Content-Length: "]);
    put_decimal(out, body.len() as u64);
    put(out, &[b"\r\n\r\n", body]);
}

fn write_cseq(out: &mut Vec<u8>, number: u32, method: &str) {
    out.extend_from_slice(b"CSeq: ");
    put_decimal(out, number.into());
    put(out, &[b" ", method.as_bytes(), b"\r\n"]);
}
