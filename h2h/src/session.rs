//! The Session Credential, which lets a key in memory sign messages for one contact (section 6).

use crate::cbor::Fields;
use crate::envelope::{self, Envelope, VERSION};
use crate::error::Step;
use crate::{Assurance, IdentityKey, Kind, Millis, PublicKey, Rejection, SignError, SoftwareKey};

/// The recommended life of a Session Credential: an hour.
pub const SESSION_LIFETIME: Millis = 3_600_000;
/// How long after expiry a message may still be in flight (section 10.13).
const GRACE: Millis = 60_000;

/// Section 6.4, for a credential that `peer` made for `own`.
pub fn verify_credential(
    bytes: &[u8],
    peer: &PublicKey,
    own: &PublicKey,
    now: Millis,
) -> Result<Session, Rejection> {
    let (envelope, session) = decode(bytes)?;
    step(4).require(now >= session.timestamp, "the Session Credential is not valid yet")?;
    step(4).require(now <= session.expiry, "the Session Credential has expired")?;
    step(5).require(session.identity == *peer, "the identity key is not the one you paired with")?;
    step(6).require(session.peer_hash == own.hash(), "the Session Credential was made for somebody else")?;
    step(7).require(envelope.is_signed_by(peer), "the signature is not the contact's")?;
    Ok(session)
}

/// A verified Session Credential.
#[derive(Clone, Debug)]
pub struct Session {
    pub(crate) key: PublicKey,
    pub(crate) identity: PublicKey,
    peer_hash: [u8; 32],
    pub(crate) timestamp: Millis,
    expiry: Millis,
    assurance: Assurance,
}

impl Session {
    /// The session's signing key. Keep replay state under this, and not under the credential's bytes: anyone
    /// can turn one ECDSA signature into another.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// When the last message is accepted, and the replay state may go.
    pub fn ends_at(&self) -> Millis {
        self.expiry.saturating_add(GRACE)
    }

    /// At most 2, as this object has no room for evidence.
    pub fn assurance(&self) -> Assurance {
        self.assurance
    }
}

/// Our end of a session. Its key has no way out of memory, and goes when this is dropped.
pub struct SessionSigner {
    pub(crate) key: SoftwareKey,
    credential: Vec<u8>,
    pub(crate) validity: std::ops::RangeInclusive<Millis>,
    pub(crate) last_id: u64,
}

impl SessionSigner {
    /// Makes a session key and its credential (section 6.3), which holds from `timestamp` for `lifetime`.
    pub fn new(
        identity: &dyn IdentityKey,
        peer: &PublicKey,
        timestamp: Millis,
        lifetime: Millis,
    ) -> Result<Self, SignError> {
        let expiry = timestamp.checked_add(lifetime).filter(|_| lifetime > 0);
        let expiry = expiry.ok_or_else(|| SignError::new("a session must end, and after it starts"))?;
        let key = SoftwareKey::generate()?;
        let fields = [
            VERSION.into(),
            key.public().value(),
            identity.public().value(),
            peer.hash().as_slice().into(),
            timestamp.into(),
            expiry.into(),
            identity.assurance().unattested().value(),
        ];
        let credential = envelope::sign(Kind::SessionCredential, fields, identity)?;
        Ok(Self { key, credential, validity: timestamp..=expiry, last_id: 0 })
    }

    /// The Session Credential.
    pub fn credential(&self) -> &[u8] {
        &self.credential
    }
}

/// Steps 1 to 3: what the object claims.
pub(crate) fn decode(bytes: &[u8]) -> Result<(Envelope, Session), Rejection> {
    let envelope = step(1).check(Envelope::decode(Kind::SessionCredential, bytes))?;
    let mut fields = step(1).check(envelope.fields())?;
    step(2).check(Kind::SessionCredential.check_type(&mut fields))?;
    step(3).check(envelope::check_version(&mut fields))?;
    Ok((envelope, step(1).check(read_payload(fields))?))
}

fn read_payload(mut fields: Fields) -> Result<Session, String> {
    let session = Session {
        key: PublicKey::read(&mut fields, 2, "ssk_public")?,
        identity: PublicKey::read(&mut fields, 3, "ik_public")?,
        peer_hash: fields.array(4, "peer_ik_hash")?,
        timestamp: fields.uint(5, "timestamp")?,
        expiry: fields.uint(6, "expiry")?,
        assurance: Assurance::read(&mut fields, 7, "assurance")?.unattested(),
    };
    fields.finish().map(|()| session)
}

fn step(number: u8) -> Step {
    Step("6.4", number)
}
