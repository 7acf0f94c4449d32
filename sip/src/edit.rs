//! Changes to a message, kept as splices into its bytes.

use std::cmp::Reverse;
use std::ops::Range;

use crate::syntax::put;
use crate::{Address, Header, Message};

/// What to change in one message as it is relayed.
#[derive(Clone, Debug, Default)]
pub struct Edits {
    /// In the order of their starts.
    splices: Vec<(Range<usize>, Vec<u8>)>,
    /// Where each removed header starts.
    removed: Vec<usize>,
    pub(crate) added: Vec<u8>,
    pub(crate) body: Option<Vec<u8>>,
}

impl Edits {
    /// Adds a header after the others. A control character becomes a space, so text cannot start a header.
    pub fn add(&mut self, name: &str, value: &str) {
        // Headers seldom come alone.
        self.added.reserve((name.len() + value.len() + 4).max(256_usize.saturating_sub(self.added.len())));
        put(&mut self.added, &[name.as_bytes(), b": "]);
        self.added.extend(value.bytes().map(|byte| if byte.is_ascii_control() { b' ' } else { byte }));
        self.added.extend_from_slice(b"\r\n");
    }

    /// Leaves out one header of `message`.
    pub fn remove(&mut self, message: &Message<'_>, header: &Header<'_>) {
        self.removed.extend(span(message, header.line).map(|span| span.start));
    }

    /// Replaces `part`, a slice of one of the headers of `message`. An empty slice marks an insertion.
    /// Of two splices that overlap, the one that starts first is kept, or else the longer.
    pub fn splice(&mut self, message: &Message<'_>, part: &[u8], with: &[u8]) {
        if let Some(span) = span(message, part) {
            let order = |span: &Range<usize>| (span.start, !span.is_empty(), Reverse(span.end));
            let at = self.splices.partition_point(|(other, _)| order(other) <= order(&span));
            self.splices.insert(at, (span, with.to_vec()));
        }
    }

    /// Adds `parameter`, which starts with its semicolon, to the URI of an address in `message`.
    pub fn add_uri_parameter(&mut self, message: &Message<'_>, address: &Address<'_>, parameter: &str) {
        let (whole, base) = (address.uri().as_bytes(), address.uri().without_headers());
        self.splice(message, base.split_at(base.len()).1, parameter.as_bytes());
        // Without brackets it would be the header's parameter.
        if !address.bracketed {
            self.splice(message, whole.split_at(0).0, b"<");
            self.splice(message, whole.split_at(whole.len()).1, b">");
        }
    }

    /// Replaces the body, or with `None` keeps it. Content-Length follows.
    pub fn set_body(&mut self, body: Option<Vec<u8>>) {
        self.body = body;
    }

    /// How many bytes the added headers take.
    pub fn added_bytes(&self) -> usize {
        self.added.len()
    }

    pub(crate) fn removes(&self, message: &Message<'_>, header: &Header<'_>) -> bool {
        !self.removed.is_empty()
            && span(message, header.line).is_some_and(|span| self.removed.contains(&span.start))
    }

    /// Writes `part` of `message` with the splices that lie within it.
    pub(crate) fn copy(&self, out: &mut Vec<u8>, message: &Message<'_>, part: &[u8]) {
        let Some(Range { mut start, end }) = span(message, part) else { return };
        let first = self.splices.partition_point(|(splice, _)| splice.start < start);
        for (splice, with) in self.splices.iter().skip(first).take_while(|(splice, _)| splice.start <= end) {
            if let Some(before) = message.raw.get(start..splice.start).filter(|_| splice.end <= end) {
                put(out, &[before, with]);
                start = splice.end;
            }
        }
        out.extend_from_slice(message.raw.get(start..end).unwrap_or_default());
    }
}

/// Where `part` lies in the message, if it is a slice of it.
fn span(message: &Message<'_>, part: &[u8]) -> Option<Range<usize>> {
    let start = part.as_ptr().addr().checked_sub(message.raw.as_ptr().addr())?;
    let end = start.checked_add(part.len()).filter(|&end| end <= message.raw.len())?;
    Some(start..end)
}
