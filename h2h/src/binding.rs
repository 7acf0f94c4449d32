//! The Key Binding Object (section 5), which also rotates the transport key (section 3.3).

use crate::cbor::Fields;
use crate::envelope::{self, Envelope, VERSION};
use crate::error::Step;
use crate::{
    Assurance, Contact, IdentityKey, Kind, Millis, PublicKey, Rejection, SignError, TransportPublic,
};

/// 30 days.
pub const MAX_BINDING_LIFETIME: Millis = 2_592_000_000;

/// Section 5.4. `peer_holds` says whether the transport's handshake showed that the peer holds a key.
pub fn verify_binding(
    bytes: &[u8],
    contact: &Contact,
    peer_holds: impl FnOnce(&TransportPublic) -> bool,
    now: Millis,
) -> Result<KeyBinding, Rejection> {
    let (envelope, binding) = decode(bytes)?;
    step(4).require(now >= binding.timestamp, "the Key Binding Object is not valid yet")?;
    step(4).require(now < binding.expiry, "the Key Binding Object has expired")?;
    let lifetime = binding.expiry.saturating_sub(binding.timestamp);
    step(5).require(lifetime <= MAX_BINDING_LIFETIME, "the Key Binding Object lasts over 30 days")?;
    step(7)
        .require(binding.identity == contact.identity, "the identity key is not the one you paired with")?;
    step(8).require(peer_holds(&binding.transport), "the other end does not hold the transport key")?;
    let is_retired = binding.transport != contact.transport && binding.timestamp <= contact.bound_at;
    step(8).require(!is_retired, "the transport key has since been replaced")?;
    step(9).require(envelope.is_signed_by(&contact.identity), "the signature is not the contact's")?;
    Ok(binding)
}

/// Makes a Key Binding Object (section 5.3) that holds from `timestamp` for `lifetime`.
pub fn sign_binding(
    key: &dyn IdentityKey,
    transport: &TransportPublic,
    timestamp: Millis,
    lifetime: Millis,
) -> Result<Vec<u8>, SignError> {
    if !(1..=MAX_BINDING_LIFETIME).contains(&lifetime) {
        return Err(SignError::new("a Key Binding Object lasts from 1 ms to 30 days"));
    }
    let [tk_public, tk_algorithm] = transport.values();
    let fields = [
        VERSION.into(),
        key.public().value(),
        tk_public,
        tk_algorithm,
        timestamp.into(),
        timestamp.saturating_add(lifetime).into(),
        key.assurance().unattested().value(),
    ];
    envelope::sign(Kind::KeyBinding, fields, key)
}

/// A verified Key Binding Object.
#[derive(Clone, Debug)]
pub struct KeyBinding {
    pub(crate) identity: PublicKey,
    pub(crate) transport: TransportPublic,
    timestamp: Millis,
    expiry: Millis,
    assurance: Assurance,
}

impl KeyBinding {
    /// At most 2, as this object has no room for evidence.
    pub fn assurance(&self) -> Assurance {
        self.assurance
    }
}

impl Contact {
    /// Takes up the transport key of the contact's newest binding (section 3.3). Older keys then fail step 8.
    pub fn rebind(&mut self, binding: &KeyBinding) {
        if binding.identity == self.identity && binding.timestamp > self.bound_at {
            self.transport = binding.transport.clone();
            self.bound_at = binding.timestamp;
        }
    }
}

/// Steps 1 to 3, and 6: what the object claims.
pub(crate) fn decode(bytes: &[u8]) -> Result<(Envelope, KeyBinding), Rejection> {
    let envelope = step(1).check(Envelope::decode(Kind::KeyBinding, bytes))?;
    let mut fields = step(1).check(envelope.fields())?;
    step(2).check(Kind::KeyBinding.check_type(&mut fields))?;
    step(3).check(envelope::check_version(&mut fields))?;
    let identity = step(6).check(PublicKey::read(&mut fields, 2, "ik_public"))?;
    Ok((envelope, step(1).check(read_payload(fields, identity))?))
}

fn read_payload(mut fields: Fields, identity: PublicKey) -> Result<KeyBinding, String> {
    let binding = KeyBinding {
        identity,
        transport: TransportPublic::read(&mut fields)?,
        timestamp: fields.uint(5, "timestamp")?,
        expiry: fields.uint(6, "expiry")?,
        assurance: Assurance::read(&mut fields, 7, "assurance")?.unattested(),
    };
    fields.finish().map(|()| binding)
}

fn step(number: u8) -> Step {
    Step("5.4", number)
}
