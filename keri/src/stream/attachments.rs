//! The attachment groups that verification uses, read from and written to CESR text.

use std::collections::BTreeSet;
use std::time::SystemTime;

use cesr::core::matter::code::MatterCode;
use cesr_stream::CesrGroup;

use crate::{id, time};

const BASE64: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

/// Sets, so that repeats cost nothing and the order of copies cannot matter.
#[derive(Debug, Clone, Default)]
pub(crate) struct Attachments {
    /// The controller's indexed signatures.
    pub signatures: BTreeSet<String>,
    /// Witnesses' signatures, indexed into the event's witness list.
    pub receipts: BTreeSet<String>,
    /// Signatures that travel with their key: `(key, signature)`.
    pub couples: BTreeSet<(String, String)>,
    pub first_seen: Option<SystemTime>,
}

impl Attachments {
    /// Adds the groups in `text`.
    pub fn read(&mut self, text: &[u8]) {
        each_group(text, |group| self.add(&group));
    }

    /// The earliest first-seen time in `text`. It decodes no signature.
    pub fn first_seen_in(text: &[u8]) -> Option<SystemTime> {
        let mut earliest = None;
        each_group(text, |group| earliest = time::earliest(earliest, first_seen(&group)));
        earliest
    }

    pub fn absorb(&mut self, other: Self) {
        self.signatures.extend(other.signatures);
        self.receipts.extend(other.receipts);
        self.couples.extend(other.couples);
        self.first_seen = time::earliest(self.first_seen, other.first_seen);
    }

    /// The groups, unframed. `ordinal` is the event's place in the order of first sight.
    pub fn groups(&self, ordinal: u64) -> String {
        let couples = self.couples.iter().map(|(key, signature)| format!("{key}{signature}"));
        let first_seen = self.first_seen.map(|time| sequence_number(ordinal) + &time::to_cesr(time));
        [
            group("-A", self.signatures.iter().cloned()),
            group("-B", self.receipts.iter().cloned()),
            group("-C", couples),
            group("-E", first_seen.into_iter()),
        ]
        .concat()
    }

    /// `groups` in the frame that keripy replays them in; bare, if they are too long for it.
    pub fn framed(groups: &str) -> String {
        match groups.len() / 4 {
            quadlets @ ..4096 => counter("-V", quadlets) + groups,
            _ => groups.to_owned(),
        }
    }

    /// The group that points a registry or delegated event at the key event that seals it.
    pub fn source_seal(sn: u64, said: &crate::Said) -> String {
        format!("-GAB{}{said}", sequence_number(sn))
    }

    /// The group that points a credential at its issuance event.
    pub fn issuance_seal(credential: &crate::Said, issuance: &crate::Said) -> String {
        format!("-IAB{credential}{}{issuance}", sequence_number(0))
    }

    pub fn weight(&self) -> usize {
        const PER_SIGNATURE: usize = 192;
        (self.signatures.len() + self.receipts.len() + 2 * self.couples.len()) * PER_SIGNATURE
    }

    fn add(&mut self, group: &CesrGroup) {
        match group {
            CesrGroup::ControllerIdxSigs(group) => {
                self.signatures.extend(group.iter().flatten().map(|signature| signature.to_qb64()));
            }
            CesrGroup::WitnessIdxSigs(group) => {
                self.receipts.extend(group.iter().flatten().map(|signature| signature.to_qb64()));
            }
            CesrGroup::NonTransReceiptCouples(group) => {
                self.couples.extend(group.iter().flatten().map(|(key, sig)| (key.to_qb64(), sig.to_qb64())));
            }
            other => self.first_seen = time::earliest(self.first_seen, first_seen(other)),
        }
    }
}

/// A group that cannot be read costs only the rest of the frame that holds it.
fn each_group(mut text: &[u8], mut visit: impl FnMut(CesrGroup)) {
    while !text.is_empty() {
        text = match split_frame(text) {
            Some((mut framed, after)) => {
                while let Some(rest) = visit_first(framed, &mut visit) {
                    framed = rest;
                }
                after
            }
            None => visit_first(text, &mut visit).unwrap_or_default(),
        };
    }
}

fn visit_first<'a>(text: &'a [u8], visit: &mut impl FnMut(CesrGroup)) -> Option<&'a [u8]> {
    let (group, rest) = CesrGroup::parse(text).ok()?;
    visit(group);
    Some(rest)
}

fn first_seen(group: &CesrGroup) -> Option<SystemTime> {
    let CesrGroup::FirstSeenReplayCouples(couples) = group else { return None };
    let times = couples.iter().flatten().filter(|(_, time)| *time.code() == MatterCode::DateTime);
    times.filter_map(|(_, time)| time::from_cesr(&time.to_qb64())).min()
}

/// Splits off an attachment frame. `cesr-stream` does not know keripy 1.1's `-0V`.
fn split_frame(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let (digits, rest) = match text {
        [b'-', b'V', rest @ ..] => rest.split_at_checked(2)?,
        [b'-', b'0' | b'-', b'V', rest @ ..] => rest.split_at_checked(5)?,
        _ => return None,
    };
    let value = |digit: &u8| BASE64.iter().position(|letter| letter == digit);
    let quadlets = digits.iter().try_fold(0, |sum: usize, digit| Some(sum * 64 + value(digit)?))?;
    rest.split_at_checked(quadlets.checked_mul(4)?)
}

fn group(code: &str, items: impl ExactSizeIterator<Item = String>) -> String {
    match items.len() {
        0 => String::new(),
        count => std::iter::once(counter(code, count)).chain(items).collect(),
    }
}

fn counter(code: &str, count: usize) -> String {
    format!("{code}{}{}", char::from(BASE64[count / 64 % 64]), char::from(BASE64[count % 64]))
}

fn sequence_number(sn: u64) -> String {
    id::encode(MatterCode::Salt128, &u128::from(sn).to_be_bytes())
}
