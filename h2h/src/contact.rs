//! The Contact Object, which two people exchange in person (section 4).

use serde::{Deserialize, Serialize};

use crate::android::Roots;
use crate::cbor::Fields;
use crate::envelope::{self, Envelope, VERSION};
use crate::error::Step;
use crate::{Assurance, IdentityKey, Kind, Millis, PublicKey, Rejection, SignError, TransportPublic};

/// How far a Contact Object's time may be from the receiver's.
const CONTACT_WINDOW: Millis = 300_000;
const MAX_NAME_BYTES: usize = 64;
const MAX_ADDRESSING_BYTES: usize = 1024;
const MAX_BYTES_WITHOUT_EVIDENCE: usize = 4096;
const MAX_NONCES: usize = 4096;

/// Section 4.4, steps 1 to 8. The nonce is remembered only if all of them pass.
pub fn verify_contact(
    bytes: &[u8],
    seen: &mut SeenNonces,
    roots: &Roots,
    now: Millis,
) -> Result<Offer, Rejection> {
    let step = |number| Step("4.4", number);
    let envelope = step(1).check(Envelope::decode(Kind::Contact, bytes))?;
    let mut fields = step(2).check(envelope.fields())?;
    step(3).check(Kind::Contact.check_type(&mut fields))?;
    step(4).check(envelope::check_version(&mut fields))?;
    // The other fields mean something only once the type and the version are known.
    let (mut contact, nonce) = step(2).check(read_payload(fields, now))?;
    if contact.evidence.is_empty() {
        step(1).check(envelope::within_limit(Kind::Contact, bytes.len(), MAX_BYTES_WITHOUT_EVIDENCE))?;
    }
    step(5).check(check_window(contact.offered_at, now))?;
    step(6).check(seen.check(&nonce, now))?;
    step(7).require(envelope.is_signed_by(&contact.identity), "the signature is not that of ik_public")?;
    let evidence = Some(contact.evidence.as_slice());
    contact.assurance = step(8).check(contact.assurance.earned(evidence, &contact.identity, roots, now))?;
    seen.remember(nonce, now);
    Ok(Offer(contact))
}

/// A Contact Object that has passed steps 1 to 8.
#[derive(Debug)]
pub struct Offer(Contact);

impl Offer {
    /// The sender's identity key.
    pub fn identity(&self) -> &PublicKey {
        &self.0.identity
    }

    /// What the sender calls themselves: a stranger's text, to be made safe before it is shown.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The assurance that the object earned, which may be less than it claimed.
    pub fn assurance(&self) -> Assurance {
        self.0.assurance
    }

    /// Step 9: the contact to store, if `own` also gave its Contact Object, at `own_offered_at`, in this meeting.
    pub fn accept(self, own: &PublicKey, own_offered_at: Option<Millis>) -> Result<Contact, Rejection> {
        let step = Step("4.4", 9);
        step.require(self.0.identity != *own, "this is your own Contact Object")?;
        let is_mutual = own_offered_at.is_some_and(|at| at.abs_diff(self.0.paired_at) <= CONTACT_WINDOW);
        step.require(is_mutual, "you have not given your own Contact Object in the last 5 minutes")?;
        Ok(self.0)
    }
}

/// A person who was met, as step 9 stores them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Contact {
    /// The key that everything they sign is traced to.
    pub identity: PublicKey,
    /// Their newest transport key.
    pub transport: TransportPublic,
    /// The time of their newest Key Binding Object, or 0.
    pub bound_at: Millis,
    /// What they call themselves.
    pub name: String,
    /// Where to reach them, in the application's own form.
    #[serde(with = "crate::stored")]
    pub addressing: Vec<u8>,
    /// The assurance that their Contact Object earned.
    pub assurance: Assurance,
    /// Its attestation evidence, or nothing.
    #[serde(with = "crate::stored")]
    pub evidence: Vec<u8>,
    /// When they made it, by their clock.
    pub offered_at: Millis,
    /// When it was verified, by ours.
    pub paired_at: Millis,
}

/// What a person says of themselves in a Contact Object.
pub struct Card<'a> {
    /// At most 64 bytes.
    pub name: &'a str,
    /// Their transport key.
    pub transport: &'a TransportPublic,
    /// At most 1,024 bytes.
    pub addressing: &'a [u8],
}

impl Card<'_> {
    /// Makes a Contact Object (section 4.3).
    pub fn sign(&self, key: &dyn IdentityKey, now: Millis) -> Result<Vec<u8>, SignError> {
        check_lengths(self.name, self.addressing).map_err(SignError::new)?;
        let (assurance, evidence) = Assurance::claim(key);
        let [tk_public, tk_algorithm] = self.transport.values();
        let fields = [
            VERSION.into(),
            key.public().value(),
            tk_public,
            tk_algorithm,
            self.name.into(),
            now.into(),
            rand::random::<[u8; 16]>().as_slice().into(),
            self.addressing.into(),
            assurance.value(),
        ];
        envelope::sign(Kind::Contact, fields.into_iter().chain(evidence), key)
    }
}

/// The nonces of recent Contact Objects (section 4.8).
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SeenNonces(Vec<Seen>);

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Seen {
    #[serde(with = "crate::stored")]
    nonce: [u8; 16],
    at: Millis,
}

impl SeenNonces {
    fn check(&self, nonce: &[u8; 16], now: Millis) -> Result<(), &'static str> {
        let recent = || self.0.iter().filter(|seen| seen.is_recent(now));
        if recent().any(|seen| seen.nonce == *nonce) {
            Err("this Contact Object has been seen before")
        } else if recent().count() >= MAX_NONCES {
            Err("too many Contact Objects have come in the last 10 minutes to remember another")
        } else {
            Ok(())
        }
    }

    fn remember(&mut self, nonce: [u8; 16], now: Millis) {
        self.0.retain(|seen| seen.is_recent(now));
        self.0.push(Seen { nonce, at: now });
    }
}

impl Seen {
    /// An object from a fast clock stays acceptable for two windows.
    fn is_recent(&self, now: Millis) -> bool {
        now.saturating_sub(self.at) <= 2 * CONTACT_WINDOW
    }
}

fn read_payload(mut fields: Fields, now: Millis) -> Result<(Contact, [u8; 16]), String> {
    let contact = Contact {
        identity: PublicKey::read(&mut fields, 2, "ik_public")?,
        transport: TransportPublic::read(&mut fields)?,
        bound_at: 0,
        name: fields.read(5, "display_name", "text", |value| value.into_text().ok())?,
        offered_at: fields.uint(6, "timestamp")?,
        addressing: fields.bytes(8, "addressing")?,
        assurance: Assurance::read(&mut fields, 9, "assurance")?,
        evidence: fields.optional_bytes(10, "attestation_evidence")?.unwrap_or_default(),
        paired_at: now,
    };
    let nonce = fields.array(7, "nonce")?;
    check_lengths(&contact.name, &contact.addressing)?;
    fields.finish().map(|()| (contact, nonce))
}

fn check_lengths(name: &str, addressing: &[u8]) -> Result<(), String> {
    if name.len() > MAX_NAME_BYTES {
        Err(format!("display_name (field 5) is over {MAX_NAME_BYTES} bytes"))
    } else if addressing.len() > MAX_ADDRESSING_BYTES {
        Err(format!("addressing (field 8) is over {MAX_ADDRESSING_BYTES} bytes"))
    } else {
        Ok(())
    }
}

fn check_window(timestamp: Millis, now: Millis) -> Result<(), String> {
    let distance = timestamp.abs_diff(now);
    if distance <= CONTACT_WINDOW {
        return Ok(());
    }
    let direction = if timestamp < now { "old" } else { "in the future" };
    Err(format!("the Contact Object is {} s {direction}, and 300 s is the most", distance.div_ceil(1000)))
}
