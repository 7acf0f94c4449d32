//! The Presence Challenge and its Response (section 8).

use crate::android::Roots;
use crate::cbor::{self, Fields};
use crate::envelope::{self, Envelope};
use crate::error::Step;
use crate::key::sha256;
use crate::{Assurance, Contact, IdentityKey, Kind, Millis, Rejection, SignError, TransportPublic};

/// How long a responder has.
pub const RESPONSE_WINDOW: Millis = 60_000;
/// The least time between two challenges to one person (section 8.5).
pub const CHALLENGE_INTERVAL: Millis = 300_000;

/// A challenge that has been issued and not yet met.
#[derive(Debug)]
pub struct Pending {
    challenge: Challenge,
    binding: ChannelBinding,
    issued_at: Millis,
    is_met: bool,
}

impl Pending {
    /// Section 8.4, with step 7 before step 6: otherwise evidence that nobody can read would meet a demand for 3.
    /// A challenge is met once. A response that fails leaves it open for the true one.
    pub fn verify_response(
        &mut self,
        bytes: &[u8],
        contact: &Contact,
        roots: &Roots,
        now: Millis,
    ) -> Result<Presence, Rejection> {
        let step = |number| Step("8.4", number);
        let envelope = step(1).check(Envelope::decode(Kind::Response, bytes))?;
        let mut fields = step(1).check(envelope.fields())?;
        step(2).check(Kind::Response.check_type(&mut fields))?;
        let response = step(1).check(Response::read(fields))?;
        step(3).require(response.nonce == self.challenge.nonce, "the response is to another challenge")?;
        step(3).require(!self.is_met, "the challenge has been met already")?;
        let is_timely = |time: Millis| time.abs_diff(self.issued_at) <= RESPONSE_WINDOW;
        step(4).require(is_timely(now), "the response came over 60 s after the challenge")?;
        step(4)
            .require(is_timely(response.timestamp), "the response is dated over 60 s from the challenge")?;
        step(5).require(response.binding == self.binding, "the response was made on another connection")?;
        let assurance = step(7).check(response.earned(contact, roots, now))?;
        let (got, required) = (u8::from(assurance), u8::from(self.challenge.required));
        step(6)
            .require(got >= required, format_args!("the assurance is {got}, and {required} was required"))?;
        step(8).require(envelope.is_signed_by(&contact.identity), "the signature is not the contact's")?;
        self.is_met = true;
        Ok(Presence { assurance, at: now })
    }
}

/// A contact's key store verified its person, on this connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Presence {
    /// The assurance that the response earned.
    pub assurance: Assurance,
    /// When it was verified, by our clock.
    pub at: Millis,
}

/// A Presence Challenge (section 8.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Challenge {
    nonce: [u8; 32],
    required: Assurance,
}

impl Challenge {
    /// A challenge with a fresh nonce.
    pub fn new(required: Assurance) -> Self {
        Self { nonce: rand::random(), required }
    }

    /// The object to send.
    pub fn encode(&self) -> Vec<u8> {
        cbor::encode_fields([Kind::Challenge.value(), self.nonce.as_slice().into(), self.required.value()])
    }

    /// Starts the 60 s in which it may be met, on the connection that has `binding`.
    pub fn issue(self, binding: ChannelBinding, now: Millis) -> Pending {
        Pending { challenge: self, binding, issued_at: now, is_met: false }
    }

    /// Reads a challenge. Section 8.2 numbers no steps, so these are those of a response: 1 decodes, 2 is the type.
    pub fn decode(bytes: &[u8]) -> Result<Self, Rejection> {
        let step = |number| Step("8.2", number);
        step(1).check(Kind::Challenge.check_size(bytes))?;
        let mut fields = step(1).check(Fields::decode(bytes))?;
        step(2).check(Kind::Challenge.check_type(&mut fields))?;
        let nonce = step(1).check(fields.array(1, "challenge_nonce"))?;
        let required = step(1).check(Assurance::read(&mut fields, 2, "required_assurance"))?;
        step(1).check(fields.finish()).map(|()| Self { nonce, required })
    }

    /// The least assurance that meets it.
    pub fn required(&self) -> Assurance {
        self.required
    }

    /// Makes the Presence Response (section 8.3).
    pub fn respond(
        &self,
        key: &dyn IdentityKey,
        binding: ChannelBinding,
        now: Millis,
    ) -> Result<Vec<u8>, SignError> {
        let (assurance, evidence) = Assurance::claim(key);
        if assurance < self.required {
            return Err(SignError::new("this key store cannot give the assurance that is required"));
        }
        let fields =
            [self.nonce.as_slice().into(), assurance.value(), binding.0.as_slice().into(), now.into()];
        envelope::sign(Kind::Response, fields.into_iter().chain(evidence), key)
    }
}

/// What ties a response to one connection (section 8.3). Both ends compute the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChannelBinding(pub [u8; 32]);

impl ChannelBinding {
    /// The draft's default, which is the same on every connection between two transport keys.
    pub fn of_keys(local: &TransportPublic, remote: &TransportPublic) -> Self {
        Self::of_call(local, remote, "")
    }

    /// Ours, for a call: the sorted keys, then the `jti` of the caller's passport or else the Call-ID.
    pub fn of_call(local: &TransportPublic, remote: &TransportPublic, call: &str) -> Self {
        let (local, remote) = (local.bytes(), remote.bytes());
        Self(sha256(&[local.min(remote), local.max(remote), call.as_bytes()]))
    }
}

struct Response {
    nonce: [u8; 32],
    assurance: Assurance,
    binding: ChannelBinding,
    timestamp: Millis,
    evidence: Option<Vec<u8>>,
}

impl Response {
    fn read(mut fields: Fields) -> Result<Self, String> {
        let response = Self {
            nonce: fields.array(1, "challenge_nonce")?,
            assurance: Assurance::read(&mut fields, 2, "assurance")?,
            binding: ChannelBinding(fields.array(3, "channel_binding")?),
            timestamp: fields.uint(4, "timestamp")?,
            evidence: fields.optional_bytes(5, "attestation_evidence")?,
        };
        fields.finish().map(|()| response)
    }

    /// A key is attested once, in a chain that may expire in weeks. So the chain from the meeting is judged as of then.
    fn earned(&self, contact: &Contact, roots: &Roots, now: Millis) -> Result<Assurance, String> {
        let evidence = self.evidence.as_deref();
        let at = if evidence == Some(&contact.evidence) { contact.paired_at } else { now };
        self.assurance.earned(evidence, &contact.identity, roots, at).map_err(|error| error.to_string())
    }
}
