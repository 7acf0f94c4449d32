//! People, and a way to alter their objects and sign them again without the crate's own encoder.

use std::fmt::Debug;

use ciborium::Value;
use vouchline_h2h::android::Roots;
use vouchline_h2h::*;

pub const NOW: Millis = 1_790_000_000_000;
pub const DAY: Millis = 86_400_000;

pub struct Person {
    pub key: SoftwareKey,
    pub pkcs8: Vec<u8>,
    pub transport: TransportKey,
}

impl Person {
    pub fn new() -> Self {
        let pkcs8 = SoftwareKey::generate_pkcs8().unwrap();
        Self { key: SoftwareKey::from_pkcs8(&pkcs8).unwrap(), pkcs8, transport: TransportKey::generate() }
    }

    pub fn contact_object(&self) -> Vec<u8> {
        self.contact_object_at(NOW)
    }

    pub fn contact_object_at(&self, time: Millis) -> Vec<u8> {
        let card =
            Card { name: "Caller", transport: &self.transport.public(), addressing: b"tel:+442079460123" };
        card.sign(&self.key, time).unwrap()
    }

    /// As somebody who has met them stores them.
    pub fn contact(&self) -> Contact {
        read_contact(&self.contact_object()).unwrap().accept(&Self::new().key.public(), Some(NOW)).unwrap()
    }

    pub fn binding_object(&self) -> Vec<u8> {
        sign_binding(&self.key, &self.transport.public(), NOW, DAY).unwrap()
    }

    /// `object`, with one field set, signed by this person.
    pub fn set(&self, object: &[u8], key: i8, value: impl Into<Value>) -> Vec<u8> {
        set(&self.key, object, key, value)
    }
}

pub fn read_contact(bytes: &[u8]) -> Result<Offer, Rejection> {
    verify_contact(bytes, &mut SeenNonces::default(), &Roots::default(), NOW)
}

pub fn set(signer: &SoftwareKey, object: &[u8], key: i8, value: impl Into<Value>) -> Vec<u8> {
    let mut fields = fields(object);
    fields.retain(|(each, _)| *each != Value::from(key));
    fields.push((key.into(), value.into()));
    fields.sort_by_key(|(key, _)| encode(key));
    sign(signer, &encode(&Value::Map(fields)))
}

pub fn sign(signer: &SoftwareKey, payload: &[u8]) -> Vec<u8> {
    wrap(signer, &[0xa1, 0x01, 0x26], Vec::new(), payload)
}

pub fn wrap(
    signer: &SoftwareKey,
    protected: &[u8],
    unprotected: Vec<(Value, Value)>,
    payload: &[u8],
) -> Vec<u8> {
    let signed = vec!["Signature1".into(), protected.into(), Value::Bytes(Vec::new()), payload.into()];
    let signature = signer.sign(&encode(&Value::Array(signed))).unwrap();
    let parts = vec![protected.into(), Value::Map(unprotected), payload.into(), signature.as_slice().into()];
    encode(&Value::Tag(18, Box::new(Value::Array(parts))))
}

pub fn payload(object: &[u8]) -> Vec<u8> {
    decode(object).into_tag().unwrap().1.into_array().unwrap().remove(2).into_bytes().unwrap()
}

pub fn fields(object: &[u8]) -> Vec<(Value, Value)> {
    decode(&payload(object)).into_map().unwrap()
}

pub fn field(object: &[u8], key: usize) -> Value {
    fields(object).remove(key).1
}

pub fn encode(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).unwrap();
    bytes
}

pub fn decode(bytes: &[u8]) -> Value {
    ciborium::from_reader(bytes).unwrap()
}

pub fn cut(object: &[u8]) -> &[u8] {
    object.split_last().unwrap().1
}

#[track_caller]
pub fn assert_fails<T: Debug>(result: Result<T, Rejection>, section: &str, step: u8, words: &str) {
    let rejection = result.unwrap_err();
    assert_eq!((rejection.section, rejection.step), (section, step), "{rejection}");
    assert!(rejection.reason.contains(words), "{rejection}");
}
