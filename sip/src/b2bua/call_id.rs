//! A new Call-ID for the second leg. It is the first one encrypted, so that any node can turn it back with no state.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_encode};

use super::{Shared, Side};
use crate::flow::stable_hash;
use crate::syntax::{before_parameters, cut, hex, put, split_before};
use crate::{Address, Edits, Header, Message, Name};

const PREFIX: &[u8] = b"vl1-";
const CONTEXT: &[u8] = b"call-id";
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// A number that is the same for both legs of a call. Messages with one hint must go to one [`B2bua`](super::B2bua).
pub fn shard_hint(call_id: &[u8]) -> u8 {
    let stated = call_id.strip_prefix(PREFIX).and_then(|rest| hex(rest.get(..2)?));
    stated.unwrap_or_else(|| stable_hash(call_id) >> 32) as u8
}

/// The start of a Call-ID of our own making, which states its shard.
pub(super) fn prefix(hint: u8) -> Vec<u8> {
    [PREFIX, format!("{hint:02x}").as_bytes()].concat()
}

impl Shared {
    /// The Call-ID on the other leg of a message that `sender` sent.
    pub(super) fn cross<'a>(&self, call_id: &'a [u8], sender: Side, renamed: bool) -> Cow<'a, [u8]> {
        match sender {
            _ if !renamed => Cow::Borrowed(call_id),
            Side::Caller => Cow::Owned(self.mask(call_id)),
            Side::Callee => self.unmask(call_id).map_or(Cow::Borrowed(call_id), Cow::Owned),
        }
    }

    /// Renames the other calls that a transfer or a join refers to, as the far side knows them.
    pub(super) fn rename_references(&self, message: &Message<'_>, edits: &mut Edits) {
        for header in message.headers() {
            match header.kind() {
                Name::Replaces | Name::Join | Name::TargetDialog => {
                    let call_id = before_parameters(header.value());
                    edits.splice(message, call_id, &self.rename(call_id));
                }
                Name::ReferTo => {
                    let Some(escaped) = embedded_replaces(header) else { continue };
                    let replaces: Vec<u8> = percent_decode(escaped).collect();
                    let (call_id, tags) = split_before(&replaces, b';');
                    let mut renamed = self.rename(call_id);
                    put(&mut renamed, &[tags]);
                    edits.splice(message, escaped, percent_encode(&renamed, ESCAPED).to_string().as_bytes());
                }
                _ => {}
            }
        }
    }

    fn rename(&self, call_id: &[u8]) -> Vec<u8> {
        self.unmask(call_id).unwrap_or_else(|| self.mask(call_id))
    }

    fn mask(&self, call_id: &[u8]) -> Vec<u8> {
        let mut masked = prefix(shard_hint(call_id));
        self.seal(&mut masked, call_id, CONTEXT);
        masked
    }

    fn unmask(&self, call_id: &[u8]) -> Option<Vec<u8>> {
        let original = self.open(call_id.strip_prefix(PREFIX)?.get(2..)?, CONTEXT)?;
        // A Refer-To can get any bytes masked, and these go into a header.
        original.iter().all(u8::is_ascii_graphic).then_some(original)
    }
}

fn embedded_replaces<'a>(refer_to: &Header<'a>) -> Option<&'a [u8]> {
    let headers = Address::parse(refer_to.value())?.uri().headers.get(1..)?;
    let mut fields = headers.split(|&byte| byte == b'&').filter_map(|field| cut(field, b'='));
    fields.find(|(name, _)| name.eq_ignore_ascii_case(b"replaces")).map(|(_, value)| value)
}
