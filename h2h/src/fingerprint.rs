//! The Relationship Fingerprint (section 9).

use std::fmt;

use crate::PublicKey;
use crate::key::sha256;

const PREFIX: &[u8] = b"H2H-RelationshipFingerprint-v1";

/// The digest that two people compare, to see that each holds the other's key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint(pub [u8; 32]);

impl Fingerprint {
    /// Section 9.2. The order of the keys does not matter.
    pub fn of(one: &PublicKey, other: &PublicKey) -> Self {
        Self(sha256(&[PREFIX, one.min(other).point(), one.max(other).point()]))
    }
}

/// Eight groups of five digits, each from four bytes: 132 bits. Somebody in the middle chooses a key for each
/// side and needs only a collision, so half of those bits count.
impl fmt::Display for Fingerprint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let group = |bytes: &[u8; 4]| format!("{:05}", u32::from_be_bytes(*bytes) % 100_000);
        formatter.write_str(&self.0.as_chunks().0.iter().map(group).collect::<Vec<_>>().join(" "))
    }
}
