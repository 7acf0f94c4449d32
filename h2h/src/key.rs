//! P-256 keys: the identity key behind its store, and keys in memory.

use ciborium::Value;
use ring::digest::{SHA256, digest};
use ring::rand::SystemRandom;
use ring::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair, UnparsedPublicKey,
};
use serde::{Deserialize, Serialize};

use crate::cbor::Fields;
use crate::{Assurance, SignError};

/// A person's long-term key, in a store that verifies them before each signature (section 3.2).
pub trait IdentityKey {
    /// The public half.
    fn public(&self) -> PublicKey;

    /// How the store verifies the person.
    fn assurance(&self) -> Assurance;

    /// The store's attestation of the key, which [`Assurance::HardwareVerified`] needs.
    fn evidence(&self) -> Option<&[u8]> {
        None
    }

    /// Verifies the person, then signs with ES256: `r` and `s`, of 32 bytes each.
    fn sign(&self, message: &[u8]) -> Result<[u8; 64], SignError>;
}

/// A P-256 public key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PublicKey(#[serde(with = "crate::stored")] [u8; 65]);

impl PublicKey {
    /// Reads an uncompressed point: 0x04, x and y. One that is off the curve verifies nothing.
    pub fn from_point(point: &[u8]) -> Option<Self> {
        point.try_into().ok().filter(|_| point.starts_with(&[0x04])).map(Self)
    }

    /// The uncompressed point.
    pub fn point(&self) -> &[u8; 65] {
        &self.0
    }

    pub(crate) fn hash(&self) -> [u8; 32] {
        sha256(&[&self.0])
    }

    pub(crate) fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, &self.0).verify(message, signature).is_ok()
    }

    pub(crate) fn read(fields: &mut Fields, key: i8, name: &str) -> Result<Self, String> {
        fields.read(key, name, "a P-256 COSE_Key of exactly kty, crv, x and y", Self::from_value)
    }

    pub(crate) fn from_value(value: Value) -> Option<Self> {
        let mut fields = Fields::of(value).ok()?;
        let is_p256 = fields.uint(1, "kty") == Ok(2) && fields.uint(-1, "crv") == Ok(1);
        let (x, y) = (fields.array::<32>(-2, "x").ok()?, fields.array::<32>(-3, "y").ok()?);
        fields.finish().ok().filter(|()| is_p256)?;
        Self::from_point(&[&[0x04][..], &x, &y].concat())
    }

    pub(crate) fn value(&self) -> Value {
        let [_, coordinates @ ..] = &self.0;
        let (x, y) = coordinates.split_at(32);
        let entries: [(i8, Value); 4] = [(1, 2.into()), (-1, 1.into()), (-2, x.into()), (-3, y.into())];
        Value::Map(entries.map(|(key, value)| (key.into(), value)).into())
    }
}

/// A P-256 key in memory. It verifies nobody and can be copied, so as an identity key it is only for trials.
pub struct SoftwareKey {
    pair: EcdsaKeyPair,
    public: PublicKey,
}

impl SoftwareKey {
    /// A new key that never leaves memory.
    pub fn generate() -> Result<Self, SignError> {
        Self::from_pkcs8(&Self::generate_pkcs8()?)
    }

    /// A new key, as the PKCS#8 document that [`Self::from_pkcs8`] reads.
    pub fn generate_pkcs8() -> Result<Vec<u8>, SignError> {
        let document = EcdsaKeyPair::generate_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &SystemRandom::new());
        Ok(document.map_err(no_randomness)?.as_ref().to_vec())
    }

    /// Reads an unencrypted PKCS#8 document, in DER.
    pub fn from_pkcs8(der: &[u8]) -> Result<Self, SignError> {
        let refused = || SignError::new("this is not a P-256 key in PKCS#8");
        let pair = EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, der, &SystemRandom::new())
            .map_err(|_| refused())?;
        Ok(Self { public: PublicKey::from_point(pair.public_key().as_ref()).ok_or_else(refused)?, pair })
    }
}

impl IdentityKey for SoftwareKey {
    fn public(&self) -> PublicKey {
        self.public
    }

    /// The draft has no lower value.
    fn assurance(&self) -> Assurance {
        Assurance::Credential
    }

    fn sign(&self, message: &[u8]) -> Result<[u8; 64], SignError> {
        let signature = self.pair.sign(&SystemRandom::new(), message).map_err(no_randomness)?;
        signature.as_ref().try_into().map_err(SignError::new)
    }
}

pub(crate) fn sha256(parts: &[&[u8]]) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(digest(&SHA256, &parts.concat()).as_ref());
    hash
}

fn no_randomness(_: ring::error::Unspecified) -> SignError {
    SignError::new("the system gives no random numbers")
}
