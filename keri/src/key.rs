//! Public keys of every suite that KERI tools use.

use std::sync::OnceLock;

use cesr::core::indexer::IndexerBuilder;
use cesr::core::matter::code::VerKeyCode;
use cesr::core::primitives::{Cigar, Siger, Verfer};
use cesr::crypto::{Ed25519, Signature};
use ed25519_dalek::VerifyingKey;

use crate::id::primitive;

#[derive(Debug)]
pub(crate) struct PublicKey {
    text: Box<str>,
    verfer: Verfer<'static>,
    /// Decompressed once, on first use: a log checks many signatures against each key.
    point: OnceLock<Option<VerifyingKey>>,
}

impl PublicKey {
    pub fn parse(text: &str) -> Option<Self> {
        let verfer = primitive(text)?.narrow().ok()?.into_static();
        Some(Self { text: text.into(), verfer, point: OnceLock::new() })
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn is_supported(&self) -> bool {
        !matches!(self.verfer.code(), VerKeyCode::Ed448 | VerKeyCode::Ed448N)
    }

    pub fn ed25519(&self) -> Option<&VerifyingKey> {
        let is_ed25519 = matches!(self.verfer.code(), VerKeyCode::Ed25519 | VerKeyCode::Ed25519N);
        self.point.get_or_init(|| is_ed25519.then(|| self.verfer.raw().try_into().ok())?).as_ref()
    }

    pub fn verifies(&self, message: &str, signature: &impl Signature) -> bool {
        match self.ed25519() {
            Some(key) => {
                signature.belongs_to::<Ed25519>()
                    && ed25519_dalek::Signature::from_slice(signature.raw()).is_ok_and(|signature| {
                        vouchline_ed25519::verifies(key, message.as_bytes(), &signature)
                    })
            }
            None => cesr::crypto::verify(&self.verfer, message.as_bytes(), signature).is_ok(),
        }
    }
}

/// A signature that says which key of a list made it.
pub(crate) fn indexed_signature(text: &str) -> Option<Siger<'static>> {
    IndexerBuilder::new().from_qb64(text.as_bytes()).ok().map(|(indexer, _)| Siger::new(indexer))
}

/// A signature that travels beside its key.
pub(crate) fn bare_signature(text: &str) -> Option<Cigar<'_>> {
    primitive(text)?.narrow().ok()
}
