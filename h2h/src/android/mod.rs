//! Android key attestation: a certificate chain in which a phone's secure hardware describes one of its keys.
//!
//! Evidence is the chain, leaf first: DER certificates end to end, PEM, or a CBOR array of them.

mod chain;
mod description;

pub use self::chain::Roots;
use crate::{Millis, PublicKey};

/// Checks that the evidence chains to one of `roots` at a time, and reads what it says of its key.
pub fn verify(evidence: &[u8], roots: &Roots, at: Millis) -> Result<Attestation, AttestationError> {
    let encoded = chain::split(evidence).ok_or(AttestationError::UnknownFormat)?;
    let certificates = chain::parse(&encoded).ok_or(AttestationError::UnknownFormat)?;
    let leaf = certificates.first().ok_or(AttestationError::UnknownFormat)?;
    let extension = chain::key_description(leaf).ok_or(AttestationError::UnknownFormat)?;
    chain::verify(&certificates, roots, at)?;
    description::read(extension, chain::p256_key(leaf)).map_err(AttestationError::Malformed)
}

/// What the secure hardware enforces for a key. What only the operating system claims is left out.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attestation {
    /// The key, if it is P-256.
    pub key: Option<PublicKey>,
    /// Where the attestation was made or the key is kept, whichever is weaker.
    pub security: Security,
    /// The key was generated there, so no copy was ever outside.
    pub is_generated: bool,
    /// The person must give a PIN or a biometric before the key is used.
    pub needs_user: bool,
    /// For how many seconds that lasts. At 0, it is asked for each use.
    pub user_timeout: u64,
}

impl Attestation {
    /// The three conditions of section 2.3, for this very key.
    pub fn vouches_for(&self, key: &PublicKey) -> Result<(), AttestationError> {
        let shortfall = if self.key.as_ref() != Some(key) {
            "is for another key"
        } else if self.security == Security::Software {
            "says that the key is not in secure hardware"
        } else if !self.is_generated {
            "says that the key was not generated in the hardware"
        } else if !self.needs_user {
            "says that the key needs no user authentication"
        } else if self.user_timeout > 0 {
            "says that one user authentication serves for many signatures"
        } else {
            return Ok(());
        };
        Err(AttestationError::Insufficient(shortfall))
    }
}

/// Android's security levels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Security {
    /// The operating system.
    Software,
    /// A trusted execution environment on the main processor.
    TrustedEnvironment,
    /// A separate secure chip.
    StrongBox,
}

/// Why evidence does not give assurance 3. The first two lower a claim to 2, and the others reject its object.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AttestationError {
    /// It may be another platform's.
    #[error("the evidence is not an Android key attestation")]
    UnknownFormat,
    /// There is nothing to check it against.
    #[error("no attestation root is configured")]
    NoRoots,
    /// The certificates do not lead to a root.
    #[error("the attestation chain {0}")]
    Chain(&'static str),
    /// The key description breaks its schema.
    #[error("the attestation's key description {0}")]
    Malformed(&'static str),
    /// It is genuine, and says too little.
    #[error("the attestation {0}")]
    Insufficient(&'static str),
}
