//! Objects in files, and as the text of a QR code.

use std::fs::File;
use std::io::{Read, stdin};
use std::path::Path;

use anyhow::{Context, Result};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use vouchline_h2h::SignedRecord;

use crate::text;

const PREFIX: &str = "h2h:";
/// More than any object, so that what is cut off here is still refused as oversized.
const MAX_BYTES: u64 = 2 * SignedRecord::MAX_BYTES as u64;

/// An object, from its bytes or its text. `-` is standard input.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    read_bytes(path).and_then(from_bytes_or_text)
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = match path.to_str() {
        Some("-") => stdin().take(MAX_BYTES).read_to_end(&mut bytes),
        _ => File::open(path).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes)),
    };
    read.map(|_| bytes).with_context(|| format!("cannot read {}", path.display()))
}

pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    std::fs::write(path, bytes).with_context(|| format!("cannot write {}", path.display()))
}

pub fn to_text(object: &[u8]) -> String {
    format!("{PREFIX}{}", BASE64_URL_SAFE_NO_PAD.encode(object))
}

/// Mail and terminals wrap long lines, so white space in the text is ignored.
pub fn from_bytes_or_text(bytes: Vec<u8>) -> Result<Vec<u8>> {
    let mut text = text::decode(&bytes).into_owned();
    text.retain(|byte| !byte.is_ascii_whitespace());
    let parts = text.split_at_checked(PREFIX.len());
    let Some((_, encoded)) = parts.filter(|(start, _)| start.eq_ignore_ascii_case(PREFIX.as_bytes())) else {
        return Ok(bytes);
    };
    BASE64_URL_SAFE_NO_PAD.decode(encoded).context("the text after h2h: is damaged; scan or copy it again")
}
