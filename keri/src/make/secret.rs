//! Private keys.

use std::fmt;
use std::str::FromStr;

use cesr::core::indexer::IndexerBuilder;
use cesr::core::indexer::code::IndexedSigCode;
use cesr::core::matter::code::MatterCode;
use ed25519_dalek::{Signer, SigningKey};

use crate::id::{encode, primitive};
use crate::{IdError, Said};

/// An Ed25519 private key. Its text form is a CESR seed.
#[derive(Clone, PartialEq, Eq)]
pub struct SecretKey(SigningKey);

impl SecretKey {
    /// A fresh key, from a generator that the operating system seeds.
    pub fn generate() -> Self {
        Self(SigningKey::from_bytes(&rand::random()))
    }

    /// The CESR seed: 44 characters that start with `A`.
    pub fn to_text(&self) -> String {
        encode(MatterCode::Ed25519Seed, self.0.as_bytes())
    }

    /// The public key as a log lists it: 44 characters that start with `D`.
    pub fn public_text(&self) -> String {
        encode(MatterCode::Ed25519, self.0.verifying_key().as_bytes())
    }

    /// The key, for signing other things than events.
    pub fn signing_key(&self) -> &SigningKey {
        &self.0
    }

    /// What a log commits to before it reveals this key.
    pub(super) fn commitment(&self) -> Said {
        Said::of(self.public_text().as_bytes())
    }

    pub(super) fn sign_bare(&self, body: &str) -> String {
        encode(MatterCode::Ed25519Sig, &self.0.sign(body.as_bytes()).to_bytes())
    }

    pub(super) fn sign_indexed(&self, body: &str, index: usize) -> Option<String> {
        indexed(&self.0.sign(body.as_bytes()).to_bytes(), index)
    }
}

/// An Ed25519 signature that says which of up to 64 keys made it.
pub(super) fn indexed(signature: &[u8], index: usize) -> Option<String> {
    let builder = IndexerBuilder::new().with_code(IndexedSigCode::Ed25519).with_index(index.try_into().ok()?);
    Some(builder.ok()?.with_raw(signature).ok()?.to_qb64())
}

impl FromStr for SecretKey {
    type Err = IdError;

    fn from_str(text: &str) -> Result<Self, IdError> {
        let seed = primitive(text.trim()).filter(|seed| *seed.code() == MatterCode::Ed25519Seed);
        let key = seed.and_then(|seed| SigningKey::try_from(seed.raw()).ok());
        key.map(Self)
            .ok_or(IdError { expected: "a CESR Ed25519 seed, which is 44 characters that start with A" })
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SecretKey(of {})", self.public_text())
    }
}
