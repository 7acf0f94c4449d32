//! The transport key (sections 3.1 and 11.3), which signs without asking the person.

use ciborium::Value;
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};

use crate::PublicKey;
use crate::cbor::Fields;

const EDDSA: i64 = -8;
const ES256: i64 = -7;

/// Our own transport key, which is Ed25519. Its serde form holds the secret.
#[derive(Clone, Serialize, Deserialize)]
pub struct TransportKey(#[serde(with = "crate::stored")] [u8; 32]);

impl TransportKey {
    /// A new key. To rotate (section 3.3), bind a new key with [`crate::sign_binding`] and drop the old.
    pub fn generate() -> Self {
        Self(rand::random())
    }

    /// The public half.
    pub fn public(&self) -> TransportPublic {
        let bytes = SigningKey::from_bytes(&self.0).verifying_key().to_bytes().into();
        TransportPublic { algorithm: EDDSA, bytes }
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Vec<u8> {
        SigningKey::from_bytes(&self.0).sign(message).to_vec()
    }
}

/// `tk_public` with its `tk_algorithm`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TransportPublic {
    algorithm: i64,
    #[serde(with = "crate::stored")]
    bytes: Vec<u8>,
}

impl TransportPublic {
    /// `None` unless the bytes are in the algorithm's encoding. The draft leaves the algorithm to the
    /// transport, so a key of an unknown one is carried as it is, and verifies nothing.
    pub fn new(algorithm: i64, bytes: Vec<u8>) -> Option<Self> {
        let is_encoded = match algorithm {
            EDDSA => bytes.len() == 32,
            ES256 => PublicKey::from_point(&bytes).is_some(),
            _ => !bytes.is_empty(),
        };
        is_encoded.then_some(Self { algorithm, bytes })
    }

    /// The raw key.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        match self.algorithm {
            EDDSA => VerifyingKey::try_from(self.bytes())
                .and_then(|key| key.verify_strict(message, &Signature::from_slice(signature)?))
                .is_ok(),
            ES256 => PublicKey::from_point(&self.bytes).is_some_and(|key| key.verifies(message, signature)),
            _ => false,
        }
    }

    /// Fields 3 and 4, in both objects that have them.
    pub(crate) fn read(fields: &mut Fields) -> Result<Self, String> {
        let (bytes, algorithm) = (fields.bytes(3, "tk_public")?, fields.int(4, "tk_algorithm")?);
        Self::new(algorithm, bytes)
            .ok_or_else(|| format!("tk_public (field 3) is not a key of algorithm {algorithm}"))
    }

    pub(crate) fn values(&self) -> [Value; 2] {
        [self.bytes().into(), self.algorithm.into()]
    }
}
