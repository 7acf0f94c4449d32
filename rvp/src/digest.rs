//! SHA-256 as tokens write it.

use ring::{digest, hmac};
use serde_json::Value;

/// The RFC 8785 form: keys in UTF-16 order, and numbers as ECMAScript writes them.
pub fn canonical(json: &Value) -> String {
    // It fails only on what a `Value` cannot hold.
    serde_json_canonicalizer::to_string(json).unwrap_or_default()
}

pub fn of_json(json: &Value) -> String {
    labelled(digest::digest(&digest::SHA256, canonical(json).as_bytes()).as_ref())
}

/// Each part is preceded by its length, so that no two lists give the same input.
pub fn keyed(secret: &[u8], parts: &[&[u8]]) -> String {
    let mut context = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, secret));
    for part in parts {
        context.update(&(part.len() as u64).to_be_bytes());
        context.update(part);
    }
    labelled(context.sign().as_ref())
}

fn labelled(digest: &[u8]) -> String {
    let nibbles = digest.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    "sha256:".chars().chain(nibbles.filter_map(|nibble| char::from_digit(nibble.into(), 16))).collect()
}
