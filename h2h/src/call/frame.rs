//! What one INFO request holds: a bare Presence Response, or a map of ours around the draft's objects.

use ciborium::Value;

use crate::cbor::{self, Fields};
use crate::envelope::{self, VERSION};
use crate::error::Step;
use crate::{Kind, Rejection};

/// The most bytes that either end sends at once.
const MAX_FRAME_BYTES: usize = Kind::Response.max_bytes();

/// Our structure types, well clear of the draft's.
const HELLO: u64 = 0x100;
const WELCOME: u64 = 0x101;
const ASK: u64 = 0x102;
const REFUSAL: u64 = 0x103;
/// CBOR's tag 18.
const COSE_SIGN1: u8 = 0xd2;

pub enum Frame {
    Hello { binding_object: Vec<u8> },
    Welcome { binding_object: Vec<u8>, proof: Vec<u8> },
    Ask { proof: Vec<u8>, challenge: Vec<u8> },
    Response(Vec<u8>),
    Refusal(Refusal),
}

impl Frame {
    pub fn decode(bytes: &[u8]) -> Result<Self, Rejection> {
        if bytes.first() == Some(&COSE_SIGN1) {
            return Ok(Self::Response(bytes.to_vec()));
        }
        // A frame that cannot be read is a Key Binding Object that cannot be decoded.
        Step("5.4", 1).check(Self::read(bytes))
    }

    pub fn encode(self) -> Vec<u8> {
        let (kind, fields): (u64, Vec<Value>) = match self {
            Self::Hello { binding_object } => (HELLO, vec![binding_object.into()]),
            Self::Welcome { binding_object, proof } => (WELCOME, vec![binding_object.into(), proof.into()]),
            Self::Ask { proof, challenge } => (ASK, vec![proof.into(), challenge.into()]),
            Self::Refusal(refusal) => (REFUSAL, vec![(refusal as u8).into()]),
            Self::Response(object) => return object,
        };
        cbor::encode_fields([kind.into(), VERSION.into()].into_iter().chain(fields))
    }

    fn read(bytes: &[u8]) -> Result<Self, String> {
        envelope::within_limit(Kind::KeyBinding, bytes.len(), MAX_FRAME_BYTES)?;
        let mut fields = Fields::decode(bytes)?;
        let kind = fields.uint(0, "structure_type")?;
        envelope::check_version(&mut fields)?;
        let frame = match kind {
            HELLO => Self::Hello { binding_object: fields.bytes(2, "key_binding")? },
            WELCOME => Self::Welcome {
                binding_object: fields.bytes(2, "key_binding")?,
                proof: fields.bytes(3, "proof")?,
            },
            ASK => Self::Ask { proof: fields.bytes(2, "proof")?, challenge: fields.bytes(3, "challenge")? },
            REFUSAL => Self::Refusal(Refusal::from_number(fields.uint(2, "reason")?)),
            _ => return Err(format!("structure_type {kind} does not belong on a call")),
        };
        fields.finish().map(|()| frame)
    }
}

/// Why a responder gives no proof. It is not signed, so it is a hint and never evidence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The person said no, gave the wrong PIN, or has muted the challenger.
    #[error("the other end declined")]
    Declined = 1,
    /// The challenger is not among the responder's contacts.
    #[error("the other end has not paired with you")]
    Stranger = 2,
    /// The challenger's Key Binding Object or proof failed.
    #[error("the other end could not verify you")]
    Unverified = 3,
    /// The challenger asked less than 5 minutes ago.
    #[error("the other end was asked less than 5 minutes ago")]
    TooSoon = 4,
    /// The responder's key store cannot give the assurance.
    #[error("the other end's key cannot give the assurance that you required")]
    Assurance = 5,
}

impl Refusal {
    /// What to send.
    pub fn encode(self) -> Vec<u8> {
        Frame::Refusal(self).encode()
    }

    fn from_number(number: u64) -> Self {
        let known = [Self::Stranger, Self::Unverified, Self::TooSoon, Self::Assurance];
        known.into_iter().find(|refusal| *refusal as u64 == number).unwrap_or(Self::Declined)
    }
}
