//! Shows what any object claims, verifying nothing.

use ciborium::Value;

use crate::envelope::Envelope;
use crate::{Kind, Millis, PublicKey, SignedRecord, cbor};

/// Decodes the objects in `bytes`: one, or the two of a [`SignedRecord`]. It is empty if none can be decoded.
pub fn inspect(bytes: &[u8]) -> Vec<Inspection> {
    match SignedRecord::split(bytes) {
        Ok(record) => [record.credential, record.message].into_iter().filter_map(inspect_one).collect(),
        Err(_) => inspect_one(bytes).into_iter().collect(),
    }
}

/// An object's type and fields.
#[derive(Debug)]
#[non_exhaustive]
pub struct Inspection {
    /// From its `structure_type`.
    pub kind: Kind,
    /// Those of its other fields that the draft names, in order.
    pub fields: Vec<(&'static str, Field)>,
}

/// The value of a field.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Field {
    /// An integer that is not a time.
    Number(i128),
    /// A timestamp or an expiry.
    Time(Millis),
    /// A stranger's text.
    Text(String),
    /// A byte string, or the point of a key.
    Bytes(Vec<u8>),
    /// Something that no field may hold.
    Malformed,
}

fn inspect_one(bytes: &[u8]) -> Option<Inspection> {
    let envelope = Envelope::decode(Kind::SignedMessage, bytes);
    let mut fields = match envelope {
        Ok(envelope) => envelope.fields().ok()?,
        Err(_) => Kind::Challenge.check_size(bytes).and_then(|()| cbor::Fields::decode(bytes)).ok()?,
    };
    let kind = Kind::from_number(fields.uint(0, "structure_type").ok()?)?;
    let named = (1..).zip(field_names(kind).split(' '));
    let fields = named.filter_map(|(key, name)| Some((name, field(name, fields.optional(key)?)))).collect();
    Some(Inspection { kind, fields })
}

fn field(name: &str, value: Value) -> Field {
    match value {
        Value::Integer(number) => match number.try_into() {
            Ok(time) if matches!(name, "timestamp" | "expiry") => Field::Time(time),
            _ => Field::Number(number.into()),
        },
        Value::Text(text) => Field::Text(text),
        Value::Bytes(bytes) => Field::Bytes(bytes),
        other => {
            PublicKey::from_value(other).map_or(Field::Malformed, |key| Field::Bytes(key.point().into()))
        }
    }
}

/// From field 1 on.
fn field_names(kind: Kind) -> &'static str {
    match kind {
        Kind::Contact => {
            "version ik_public tk_public tk_algorithm display_name timestamp nonce addressing assurance \
             attestation_evidence"
        }
        Kind::KeyBinding => "version ik_public tk_public tk_algorithm timestamp expiry assurance",
        Kind::SessionCredential => "version ssk_public ik_public peer_ik_hash timestamp expiry assurance",
        Kind::SignedMessage => "message_id timestamp content_type content",
        Kind::Challenge => "challenge_nonce required_assurance",
        Kind::Response => "challenge_nonce assurance channel_binding timestamp attestation_evidence",
    }
}
