//! Cuts a stream into messages by their version strings, and finds its feet again after anything else.

use memchr::memmem;

use super::StreamError;
use crate::fields::{Fields, hex};
use crate::id::is_base64;

pub(super) enum Frame<'a> {
    Message { body: &'a str, fields: Fields<'a>, attachments: Vec<u8> },
    Skipped { bytes: &'a [u8], why: StreamError },
}

pub(super) struct Frames<'a> {
    rest: &'a [u8],
    /// Bytes that may still be spent on bodies that turn out broken. Nested false starts would otherwise
    /// have the same bytes parsed again and again.
    patience: usize,
}

impl<'a> Iterator for Frames<'a> {
    type Item = Frame<'a>;

    fn next(&mut self) -> Option<Frame<'a>> {
        self.rest = self.rest.trim_ascii_start();
        (!self.rest.is_empty()).then(|| self.message().unwrap_or_else(|| self.skip()))
    }
}

impl<'a> Frames<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, patience: bytes.len().saturating_mul(32) }
    }

    fn message(&mut self) -> Option<Frame<'a>> {
        let (body, after) = self.rest.split_at_checked(declared_size(self.rest)?)?;
        if body.last() != Some(&b'}') {
            return None;
        }
        self.patience = self.patience.checked_sub(body.len())?;
        let body = str::from_utf8(body).ok()?;
        let fields = Fields::parse(body)?;
        self.patience += body.len();

        // Text attachments are base64, so they end where the next message starts, whatever groups they hold.
        let is_text = |byte: &u8| is_base64(*byte) | byte.is_ascii_whitespace();
        let (text, after) = after.split_at(after.iter().take_while(|byte| is_text(byte)).count());
        self.rest = after;
        if starts_binary_group(after) {
            return Some(Frame::Skipped { bytes: body.as_bytes(), why: binary() });
        }
        let mut attachments = text.to_vec();
        attachments.retain(|byte| !byte.is_ascii_whitespace());
        Some(Frame::Message { body, fields, attachments })
    }

    fn skip(&mut self) -> Frame<'a> {
        let starts_message = |at: &usize| *at > 0 && self.rest.get(*at..).and_then(declared_size).is_some();
        let end = memchr::memchr_iter(b'{', self.rest).find(starts_message).unwrap_or(self.rest.len());
        let (bytes, rest) = self.rest.split_at(end);
        self.rest = rest;
        Frame::Skipped { bytes, why: diagnose(bytes) }
    }
}

/// Whether this starts as a message does. It may have been cut short, or hold JSON that only Python reads: `NaN`.
pub(super) fn is_broken_message(skipped: &[u8]) -> bool {
    declared_size(skipped).is_some()
}

/// The size in a version string such as `{"v":"KERI10JSON0001b7_"`.
fn declared_size(bytes: &[u8]) -> Option<usize> {
    const LONGEST_HEAD: usize = 48;
    let mut head = bytes.get(..LONGEST_HEAD).unwrap_or(bytes);
    for token in ["{", "\"v\"", ":"] {
        head = head.strip_prefix(token.as_bytes())?.trim_ascii_start();
    }
    let size = head.strip_prefix(b"\"KERI10JSON").or_else(|| head.strip_prefix(b"\"ACDC10JSON"))?;
    let (digits, after) = size.split_at_checked(6)?;
    after.starts_with(b"_\"").then(|| hex(str::from_utf8(digits).ok()?)?.try_into().ok())?
}

fn diagnose(skipped: &[u8]) -> StreamError {
    if declared_size(skipped).is_none() && starts_binary_group(skipped) {
        return binary();
    }
    if let Some(version) = foreign_version(skipped) {
        return StreamError::Unsupported(format!("a message of version {version}"));
    }
    let genus = skipped.strip_prefix(b"-_AAA").or_else(|| skipped.strip_prefix(b"--AAA"));
    if genus.is_some_and(|version| !version.starts_with(b"B")) || memmem::find(skipped, b"0OKERI").is_some() {
        return StreamError::Unsupported("CESR version 2".into());
    }
    if is_broken_message(skipped) {
        return StreamError::Malformed("a message is cut short, or is not JSON of the size it states".into());
    }
    let start = skipped.get(..24).unwrap_or(skipped);
    StreamError::Malformed(format!("found \"{}\" where a message should start", start.escape_ascii()))
}

/// A version string of another protocol version or serialization, up to its kind: `KERI10CBOR`, `ACDCCAAJSON`.
fn foreign_version(bytes: &[u8]) -> Option<&str> {
    let starts = memmem::find_iter(bytes, b"KERI").chain(memmem::find_iter(bytes, b"ACDC"));
    starts.flat_map(|at| [10, 11, 14].map(|length| bytes.get(at..at + length))).flatten().find_map(
        |version| {
            let version = str::from_utf8(version).ok()?;
            let has_kind = ["JSON", "CBOR", "MGPK", "CESR"].iter().any(|kind| version.ends_with(kind));
            let plain = version.bytes().all(|byte| byte.is_ascii_alphanumeric());
            (has_kind && plain && version.get(4..) != Some("10JSON")).then_some(version)
        },
    )
}

/// In the binary domain, the `-` that starts a counter is the top six bits of a byte.
fn starts_binary_group(bytes: &[u8]) -> bool {
    bytes.first().is_some_and(|byte| byte >> 2 == 62)
}

fn binary() -> StreamError {
    StreamError::Unsupported("binary CESR".into())
}
