//! Meeting people, and remembering them.

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use vouchline_h2h::{
    CHALLENGE_INTERVAL, Card, Contact, Fingerprint, Millis, Offer, PublicKey, Rejection, SeenNonces,
    verify_contact,
};

use super::identity::DEMO_MARK;
use super::messages::OpenSession;
use super::{Book, now};

const FILE: &str = "contacts.json";
const MAX_CONTACTS: usize = 10_000;

/// Replay state shares the contacts' file, so that it cannot be lost while they are still trusted (section 7.4).
#[derive(Default, Serialize, Deserialize)]
pub(super) struct State {
    pub contacts: Vec<Known>,
    /// When the person last gave out their own Contact Object.
    offered_at: Option<Millis>,
    nonces: SeenNonces,
    pub sessions: Vec<OpenSession>,
}

/// A contact, and what this device notes about them.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Known {
    /// What the person calls them. No two are alike.
    pub label: String,
    /// What was verified at the meeting.
    pub contact: Contact,
    /// Their challenges are declined without asking.
    pub is_muted: bool,
    /// When we last asked them for proof.
    pub(super) challenged_at: Option<Millis>,
    /// When they last asked us.
    pub(super) asked_at: Option<Millis>,
}

/// A verified Contact Object that waits for the person's word.
#[non_exhaustive]
pub struct Meeting {
    /// The contact that would be stored.
    pub contact: Contact,
    /// What the two people compare.
    pub fingerprint: Fingerprint,
}

impl Book {
    /// Makes the person's Contact Object and has `give` show or write it. They may then pair for 5 minutes.
    pub fn offer(&self, give: impl FnOnce(&[u8]) -> Result<()>) -> Result<()> {
        let identity = self.identity()?;
        // The telephone number is the address, and the other person has it.
        let card = Card { name: &identity.name, transport: &identity.transport.public(), addressing: &[] };
        give(&card.sign(&self.key(&identity, "sign your Contact Object"), now())?)?;
        self.update(|state| {
            state.offered_at = Some(now());
            Ok(())
        })
    }

    /// Section 4.4, steps 1 to 8, as of `at`. Nothing is recorded.
    pub fn examine(&self, object: &[u8], at: Millis) -> Result<Result<Offer, Rejection>> {
        Ok(verify_contact(object, &mut self.state()?.nonces, &self.roots()?, at))
    }

    /// Section 4.4 in full. `confirm` shows the meeting to the person, and gives the label to store it under.
    /// Only a pairing that is stored spends the object. A label in use by another key needs `may_replace`.
    pub fn pair(
        &self,
        object: &[u8],
        may_replace: bool,
        confirm: impl FnOnce(&Meeting) -> Result<String>,
    ) -> Result<Known> {
        let (own, roots, at) = (self.identity()?.public, self.roots()?, now());
        let accept = |state: &mut State| {
            verify_contact(object, &mut state.nonces, &roots, at)?.accept(&own, state.offered_at)
        };
        let contact = accept(&mut self.state()?)?;
        let label = confirm(&Meeting { fingerprint: Fingerprint::of(&own, &contact.identity), contact })?;
        self.update(|state| {
            let contact = accept(state)?;
            state.add(
                Known { label, contact, is_muted: false, challenged_at: None, asked_at: None },
                may_replace,
            )
        })
    }

    /// Every contact, with the fingerprint of that relationship.
    pub fn contacts(&self) -> Result<Vec<(Known, Fingerprint)>> {
        let own = self.identity()?.public;
        let with_fingerprint = |known: Known| {
            let fingerprint = Fingerprint::of(&own, &known.contact.identity);
            (known, fingerprint)
        };
        Ok(self.state()?.contacts.into_iter().map(with_fingerprint).collect())
    }

    /// Stops trusting a contact.
    pub fn remove(&self, label: &str) -> Result<Known> {
        self.update(|state| {
            let removed = state.named(label)?.clone();
            state.contacts.retain(|known| known.label != removed.label);
            Ok(removed)
        })
    }

    /// Declines a contact's challenges without asking, or stops doing so (section 10.10).
    pub fn mute(&self, label: &str, is_muted: bool) -> Result<Known> {
        self.update(|state| {
            let known = state.named(label)?;
            known.is_muted = is_muted;
            Ok(known.clone())
        })
    }

    pub(super) fn state(&self) -> Result<State> {
        Ok(self.read(FILE)?.unwrap_or_default())
    }

    /// The change is on disk when this returns, and is dropped if it fails.
    pub(super) fn update<T>(&self, change: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        let _lock = self.lock()?;
        let mut state = self.state()?;
        let outcome = change(&mut state)?;
        self.write(FILE, &state).map(|()| outcome)
    }
}

impl State {
    pub fn named(&mut self, label: &str) -> Result<&mut Known> {
        let found = self.contacts.iter_mut().find(|known| known.is_called(label));
        found
            .with_context(|| format!("no contact is called {label:?}; `vouchline agent contacts` lists them"))
    }

    pub fn with_key(&mut self, key: &PublicKey) -> Option<&mut Known> {
        self.contacts.iter_mut().find(|known| known.contact.identity == *key)
    }

    fn add(&mut self, mut new: Known, may_replace: bool) -> Result<Known> {
        ensure!(!new.label.trim().is_empty(), "this contact has no name; give one with --as NAME");
        let identity = new.contact.identity;
        if !may_replace && self.named(&new.label).is_ok_and(|known| known.contact.identity != identity) {
            bail!(
                "KEY CHANGED: your contact {:?} has a different key. For somebody else of that name, give \
                 --as NAME. If they are with you and have a new device, give --replace",
                new.label
            );
        }
        if let Some(earlier) = self.with_key(&identity) {
            // Transport keys that were retired stay retired.
            new.contact.bound_at = earlier.contact.bound_at;
        }
        self.contacts.retain(|known| known.contact.identity != identity && !known.is_called(&new.label));
        ensure!(self.contacts.len() < MAX_CONTACTS, "there are {MAX_CONTACTS} contacts; remove one first");
        self.contacts.push(new.clone());
        Ok(new)
    }
}

impl Known {
    /// Whether they said that their key is in a file, which verifies nobody.
    pub fn has_demo_key(&self) -> bool {
        self.contact.name.ends_with(DEMO_MARK)
    }

    fn is_called(&self, label: &str) -> bool {
        self.label.to_lowercase() == label.to_lowercase()
    }
}

impl Meeting {
    /// Their name, without the mark of a demo key. It is a stranger's text.
    pub fn name(&self) -> &str {
        self.contact.name.strip_suffix(DEMO_MARK).unwrap_or(&self.contact.name)
    }
}

/// The time left until another challenge may follow one at `last` (section 8.5).
pub(super) fn wait_after(last: Option<Millis>, now: Millis) -> Option<Millis> {
    CHALLENGE_INTERVAL.checked_sub(last?.abs_diff(now)).filter(|left| *left > 0)
}

#[cfg(test)]
pub(super) mod tests {
    use vouchline_h2h::android::Roots;
    use vouchline_h2h::{IdentityKey, SoftwareKey, TransportKey};

    use super::*;

    pub fn known(name: &str, key: &SoftwareKey) -> Result<Known> {
        let card = Card { name, transport: &TransportKey::generate().public(), addressing: &[] };
        let offer = verify_contact(&card.sign(key, 0)?, &mut SeenNonces::default(), &Roots::default(), 0)?;
        let contact = offer.accept(&SoftwareKey::generate()?.public(), Some(0))?;
        Ok(Known { label: name.into(), contact, is_muted: false, challenged_at: None, asked_at: None })
    }

    #[test]
    fn there_are_at_most_10000_contacts() -> Result<()> {
        let new = |name| known(name, &SoftwareKey::generate()?);
        let mut state = State { contacts: vec![new("Ann")?; 9999], ..State::default() };
        state.add(new("Bob")?, false)?;
        assert!(state.add(new("Cy")?, false).is_err_and(|error| error.to_string().contains("remove one")));
        Ok(())
    }
}
