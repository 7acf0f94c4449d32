//! Receipts of the `verification.*` family (draft-krausz-verification-state-00).
//!
//! An [`Issuer`] signs an [`Assessment`] together with what a [`Mapping`] derives from it. A [`RelyingParty`] works
//! that out again for itself, and gets an [`Act`] or a [`Halt`]. Time is an argument, and nothing here does I/O.

mod claims;
mod halt;
mod issuer;
mod jwks;
mod key;
mod mapping;
mod relying;

pub use claims::{Adversarial, Assessment, Calibration, Verdict};
pub use halt::Halt;
pub use issuer::Issuer;
pub use jwks::Jwks;
pub use key::SigningKey;
pub use mapping::Mapping;
pub use relying::{Act, RelyingParty, compose};

/// The `typ` of a receipt's header.
const MEDIA_TYPE: &str = "verification-receipt+jws";

/// A key, a key set or a mapping cannot be used. The message names the fix.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// The SHA-256 digest in lower-case hex, as receipts carry it.
pub fn sha256_hex(bytes: &[u8]) -> String {
    let digest = ring::digest::digest(&ring::digest::SHA256, bytes);
    let nibbles = digest.as_ref().iter().flat_map(|byte| [byte >> 4, byte & 15]);
    let mut hex = String::with_capacity(64);
    hex.extend(nibbles.filter_map(|nibble| char::from_digit(nibble.into(), 16)));
    hex
}

/// Whether a receipt's hash, with or without `sha256:`, is this digest.
fn is_digest(stated: &str, hex: &str) -> bool {
    stated.strip_prefix("sha256:").unwrap_or(stated).eq_ignore_ascii_case(hex)
}
