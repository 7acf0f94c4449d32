//! The headers of a request that its responses must repeat (RFC 3261, section 8.2.6), and the writing of responses.

use std::net::SocketAddr;

use super::Reply;
use super::write::{copy_header, finish};
use crate::message::Head;
use crate::syntax::{cut, decimal, put, put_decimal, put_hex, word};
use crate::via::Via;
use crate::{Address, Edits, Message, Name};

const SECTIONS: [Name; 7] =
    [Name::Via, Name::RecordRoute, Name::From, Name::To, Name::CallId, Name::CSeq, Name::Timestamp];

/// The lines of each of [`SECTIONS`], one after another.
#[derive(Debug, Default)]
pub(super) struct Echo {
    lines: Vec<u8>,
    ends: [u32; SECTIONS.len()],
    has_to_tag: bool,
}

/// What becomes of the Contact of a relayed message.
pub(super) enum Contact {
    /// It names no dialog: a redirect's, or a registration's.
    Keep,
    Drop,
    Replace(Vec<u8>),
}

impl Echo {
    pub(super) fn of(request: &Message<'_>, source: SocketAddr) -> Self {
        Self::new(&request.head, source, !request.to_tag.is_empty())
    }

    /// For a request that may be broken.
    pub(super) fn of_head(request: &Head<'_>, source: SocketAddr) -> Self {
        let mut addresses = request.all(Name::To).filter_map(|to| Address::parse(to.value()));
        Self::new(request, source, addresses.any(|to| !to.tag().is_empty()))
    }

    fn new(request: &Head<'_>, source: SocketAddr, has_to_tag: bool) -> Self {
        let size: usize =
            SECTIONS.iter().flat_map(|&name| request.all(name)).map(|each| each.line.len() + 2).sum();
        let mut echo = Self { lines: Vec::with_capacity(size + 40), ends: Default::default(), has_to_tag };
        for (name, end) in SECTIONS.into_iter().zip(&mut echo.ends) {
            let mut headers = request.all(name);
            if name == Name::Via {
                write_top_via(
                    &mut echo.lines,
                    headers.next().into_iter().flat_map(|top| top.elements()),
                    source,
                );
            }
            let most = if matches!(name, Name::Via | Name::RecordRoute) { usize::MAX } else { 1 };
            headers
                .take(most)
                .for_each(|header| put(&mut echo.lines, &[header.line.trim_ascii_end(), b"\r\n"]));
            *end = echo.lines.len() as u32;
        }
        echo
    }

    /// The Call-ID of the request.
    pub(super) fn call_id(&self) -> &[u8] {
        self.value(Name::CallId)
    }

    /// The number in the request's CSeq.
    pub(super) fn cseq(&self) -> u32 {
        decimal(word(self.value(Name::CSeq)).0).unwrap_or_default()
    }

    /// Writes a response of our own. `tag` goes on To unless that has one.
    pub(super) fn write_own(&self, out: &mut Vec<u8>, reply: &Reply, tag: u64) {
        out.extend_from_slice(b"SIP/2.0 ");
        put_decimal(out, reply.status.into());
        put(
            out,
            &[b" ", reply.phrase.as_bytes(), b"\r\n", self.section(Name::Via), self.section(Name::From)],
        );
        match self.section(Name::To).strip_suffix(b"\r\n") {
            Some(to) if !self.has_to_tag && reply.status > 100 => {
                put(out, &[to, b";tag="]);
                put_hex(out, tag);
                out.extend_from_slice(b"\r\n");
            }
            _ => out.extend_from_slice(self.section(Name::To)),
        }
        put(out, &[self.section(Name::CallId), self.section(Name::CSeq)]);
        if reply.status == 100 {
            out.extend_from_slice(self.section(Name::Timestamp));
        }
        finish(out, &reply.edits, &[]);
    }

    /// Writes a response from the other leg as a response on this one.
    pub(super) fn write_relayed(
        &self,
        out: &mut Vec<u8>,
        response: &Message<'_>,
        edits: &Edits,
        mut contact: Contact,
    ) {
        put(out, &[response.head.start, b"\r\n", self.section(Name::Via)]);
        if matches!(contact, Contact::Replace(_)) {
            out.extend_from_slice(self.section(Name::RecordRoute));
        }
        for header in response.headers() {
            match header.kind {
                Name::Via | Name::RecordRoute | Name::Route | Name::ContentLength => {}
                Name::From | Name::CallId | Name::CSeq => out.extend_from_slice(self.section(header.kind)),
                Name::To if self.has_to_tag => out.extend_from_slice(self.section(Name::To)),
                Name::Contact if !matches!(contact, Contact::Keep) => contact.write(out),
                _ => copy_header(out, response, header, edits),
            }
        }
        contact.write(out);
        finish(out, edits, response.body());
    }

    fn value(&self, name: Name) -> &[u8] {
        cut(self.section(name), b':').unwrap_or_default().1.trim_ascii()
    }

    fn section(&self, name: Name) -> &[u8] {
        let index = SECTIONS.iter().position(|&each| each == name).unwrap_or_default();
        let end = |index: usize| self.ends.get(index).map_or(0, |&end| end as usize);
        self.lines.get(index.checked_sub(1).map_or(0, end)..end(index)).unwrap_or_default()
    }
}

impl Contact {
    /// For a response that belongs to no dialog. Only a redirect's Contact means something to the other leg.
    pub(super) fn outside_dialog(status: u16) -> Self {
        if matches!(status, 300..400 | 485) { Self::Keep } else { Self::Drop }
    }

    /// Writes our Contact the first time, and nothing after that.
    pub(super) fn write(&mut self, out: &mut Vec<u8>) {
        if let Self::Replace(ours) = self {
            out.append(ours);
        }
    }
}

fn write_top_via<'a>(out: &mut Vec<u8>, mut elements: impl Iterator<Item = &'a [u8]>, source: SocketAddr) {
    let Some(top) = elements.next().and_then(Via::parse) else { return };
    out.extend_from_slice(b"Via: ");
    top.write_stamped(out, source);
    elements.for_each(|other| put(out, &[b", ", other]));
    out.extend_from_slice(b"\r\n");
}
