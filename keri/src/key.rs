//! Public keys of every suite that KERI tools use.

use std::sync::OnceLock;

use cesr::core::indexer::IndexerBuilder;
use cesr::core::matter::code::VerKeyCode;
use cesr::core::primitives::{Cigar, Siger, Verfer};
use cesr::crypto::{Algorithm, Secp256k1, Secp256r1, Signature};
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

    /// As in keripy, the key decides the suite whatever the signature's code says, and ECDSA's S may be high.
    pub fn verifies(&self, message: &str, signature: &impl Signature) -> bool {
        let (key, message, signature) = (self.verfer.raw(), message.as_bytes(), signature.raw());
        match self.verfer.code() {
            VerKeyCode::ECDSA256k1 | VerKeyCode::ECDSA256k1N => k256::ecdsa::Signature::from_slice(signature)
                .is_ok_and(|either| {
                    let low = either.normalize_s().unwrap_or(either);
                    Secp256k1::verify_bytes(key, message, &low.to_bytes()).is_ok()
                }),
            VerKeyCode::ECDSA256r1 | VerKeyCode::ECDSA256r1N => {
                Secp256r1::verify_bytes(key, message, signature).is_ok()
            }
            _ => (self.ed25519().zip(ed25519_dalek::Signature::from_slice(signature).ok()))
                .is_some_and(|(key, signature)| vouchline_ed25519::verifies_in_log(key, message, &signature)),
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
