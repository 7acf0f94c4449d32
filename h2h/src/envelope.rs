//! What all objects share: a type, a size limit, and for most a COSE_Sign1 wrapper (section 2.4, appendix A).

use std::fmt;

use ciborium::Value;
use coset::{AsCborValue, CoseSign1, CoseSign1Builder, HeaderBuilder, TaggedCborSerializable, iana};

use crate::cbor::{self, Fields};
use crate::{IdentityKey, PublicKey, SignError};

pub const VERSION: u8 = 1;
/// `{1: -7}`.
const ES256_HEADER: &[u8] = &[0xa1, 0x01, 0x26];

/// A `structure_type` (section 11.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// Section 5.
    KeyBinding = 0x01,
    /// Section 4.
    Contact = 0x02,
    /// Section 6.
    SessionCredential = 0x03,
    /// Section 7.
    SignedMessage = 0x04,
    /// Section 8.2.
    Challenge = 0x10,
    /// Section 8.3.
    Response = 0x11,
}

impl Kind {
    /// The most bytes that are decoded: appendix B.3, but 8 KiB where evidence may be, as real chains reach 5.
    pub const fn max_bytes(self) -> usize {
        match self {
            Self::Challenge => 1024,
            Self::KeyBinding | Self::SessionCredential => 4096,
            Self::Contact | Self::Response => 8192,
            Self::SignedMessage => 262_144,
        }
    }

    pub(crate) fn from_number(number: u64) -> Option<Self> {
        use Kind::*;
        let all = [KeyBinding, Contact, SessionCredential, SignedMessage, Challenge, Response];
        all.into_iter().find(|kind| *kind as u64 == number)
    }

    pub(crate) fn value(self) -> Value {
        (self as u8).into()
    }

    pub(crate) fn check_size(self, bytes: &[u8]) -> Result<(), String> {
        within_limit(self, bytes.len(), self.max_bytes())
    }

    /// Takes field 0, which must name this kind.
    pub(crate) fn check_type(self, fields: &mut Fields) -> Result<(), String> {
        let number = fields.uint(0, "structure_type")?;
        match Self::from_number(number) {
            Some(kind) if kind == self => Ok(()),
            Some(kind) => Err(format!("this is a {kind}, not a {self}")),
            None => Err(format!("structure_type {number} is not that of a {self}")),
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::KeyBinding => "Key Binding Object",
            Self::Contact => "Contact Object",
            Self::SessionCredential => "Session Credential",
            Self::SignedMessage => "Signed Message",
            Self::Challenge => "Presence Challenge",
            Self::Response => "Presence Response",
        })
    }
}

pub fn within_limit(kind: Kind, size: usize, limit: usize) -> Result<(), String> {
    if size <= limit { Ok(()) } else { Err(format!("the {kind} is oversized: it has over {limit} bytes")) }
}

/// Takes field 1, which must be the one version that there is.
pub fn check_version(fields: &mut Fields) -> Result<(), String> {
    let version = fields.uint(1, "version")?;
    if version == u64::from(VERSION) { Ok(()) } else { Err(format!("version {version} is not supported")) }
}

/// A COSE_Sign1 of the right shape, whose signature has not been checked.
pub struct Envelope(CoseSign1);

impl Envelope {
    pub fn decode(kind: Kind, bytes: &[u8]) -> Result<Self, String> {
        kind.check_size(bytes)?;
        let item = match cbor::decode(bytes)? {
            Value::Tag(CoseSign1::TAG, item) => *item,
            _ => return Err("this is not a COSE_Sign1 with tag 18".into()),
        };
        match item.as_array().map(Vec::as_slice) {
            Some([Value::Bytes(protected), Value::Map(unprotected), Value::Bytes(_), Value::Bytes(_)]) => {
                if protected != ES256_HEADER {
                    return Err("the protected header is not exactly {1: -7}, for ES256".into());
                }
                if !unprotected.is_empty() {
                    return Err("the unprotected header is not empty".into());
                }
            }
            _ => return Err("the COSE_Sign1 is not two headers, a payload and a signature".into()),
        }
        CoseSign1::from_cbor_value(item).map(Self).map_err(|error| error.to_string())
    }

    pub fn payload(&self) -> &[u8] {
        self.0.payload.as_deref().unwrap_or_default()
    }

    pub fn fields(&self) -> Result<Fields, String> {
        Fields::decode(self.payload()).map_err(|reason| format!("in the payload, {reason}"))
    }

    pub fn is_signed_by(&self, key: &PublicKey) -> bool {
        key.verifies(&self.0.tbs_data(&[]), &self.0.signature)
    }
}

/// Signs a payload of `kind`, whose fields from 1 on are `fields`.
pub fn sign(
    kind: Kind,
    fields: impl IntoIterator<Item = Value>,
    key: &dyn IdentityKey,
) -> Result<Vec<u8>, SignError> {
    let mut object = CoseSign1Builder::new()
        .protected(HeaderBuilder::new().algorithm(iana::Algorithm::ES256).build())
        .payload(cbor::encode_fields([kind.value()].into_iter().chain(fields)))
        .signature(vec![0; 64])
        .build();
    let encode = |object: CoseSign1| object.to_tagged_vec().map_err(SignError::new);
    // Measured first, so that nobody types a PIN for an object that would be refused.
    kind.check_size(&encode(object.clone())?).map_err(SignError::new)?;
    let signed = object.tbs_data(&[]);
    object.signature = key.sign(&signed)?.to_vec();
    if !key.public().verifies(&signed, &object.signature) {
        return Err(SignError::new("the key store signed with a key that is not the identity key"));
    }
    encode(object)
}
