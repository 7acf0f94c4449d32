//! Signing a message for a contact, and checking one of theirs.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use vouchline_h2h::{
    Assurance, Content, Message, Millis, PublicKey, Replay, SessionSigner, SignedRecord, verify_credential,
};

use super::contacts::{Known, State};
use super::{Book, CLOCK_SKEW, now};

const TEXT: u64 = 1;
const BYTES: u64 = 2;
/// Files arrive in any order.
const WINDOW: u16 = 64;
const MAX_SESSIONS_EACH: usize = 4096;

/// The replay state of one Session Credential.
#[derive(Serialize, Deserialize)]
pub(super) struct OpenSession {
    sender: PublicKey,
    key: PublicKey,
    ends_at: Millis,
    replay: Replay,
}

/// A message that a contact signed for this person.
#[non_exhaustive]
pub struct Checked {
    /// Who signed it.
    pub from: Known,
    /// How their key store verified them.
    pub assurance: Assurance,
    /// What they signed.
    pub message: Message,
}

impl Book {
    /// Signs `content` for one contact, who may check it for `lifetime`. Returns a [`SignedRecord`].
    /// Its session key signs this message alone.
    pub fn sign(&self, to: &str, content: Content, lifetime: Millis) -> Result<Vec<u8>> {
        let (identity, to) = (self.identity()?, self.state()?.named(to)?.clone());
        let purpose = format!("sign a message to {}", to.label);
        let (from, lifetime) = (now().saturating_sub(CLOCK_SKEW), lifetime.saturating_add(CLOCK_SKEW));
        let mut signer =
            SessionSigner::new(&self.key(&identity, &purpose), &to.contact.identity, from, lifetime)?;
        let content_type = if matches!(content, Content::Text(_)) { TEXT } else { BYTES };
        let message = signer.sign(content_type, content, now())?;
        Ok([signer.credential(), &message].concat())
    }

    /// Accepts a message once: that is on disk before this returns. The inner error is why it is not accepted.
    pub fn check(&self, record: &[u8]) -> Result<Result<Checked>> {
        let (own, now) = (self.identity()?.public, now());
        let mut is_refused = false;
        let outcome = self.update(|state| {
            state.sessions.retain(|session| session.ends_at.saturating_add(CLOCK_SKEW) >= now);
            state.accept(record, &own, now).inspect_err(|_| is_refused = true)
        });
        if is_refused { Ok(outcome) } else { outcome.map(Ok) }
    }

    /// Judges a stored message as of `at`. Replay state is neither read nor changed.
    pub fn check_at(&self, record: &[u8], at: Millis) -> Result<Result<Checked>> {
        let mut state = self.state()?;
        state.sessions.clear();
        Ok(state.verify(record, &self.identity()?.public, at))
    }
}

impl State {
    fn accept(&mut self, record: &[u8], own: &PublicKey, now: Millis) -> Result<Checked> {
        let checked = self.verify(record, own, now)?;
        // Both times are by the sender's clock. What is older may have been accepted under state since lost.
        ensure!(
            checked.message.timestamp >= checked.from.contact.offered_at,
            "it was signed before you last paired, so it may have been accepted before (H2H section 7.4)"
        );
        Ok(checked)
    }

    fn verify(&mut self, record: &[u8], own: &PublicKey, now: Millis) -> Result<Checked> {
        let SignedRecord { credential, message, sender, .. } = SignedRecord::split(record)?;
        let Some(from) = self.with_key(&sender).cloned() else {
            anyhow::bail!("it was not signed by one of your contacts (H2H section 6.4, step 5)");
        };
        let session = verify_credential(credential, &sender, own, now)?;
        let is_this = |open: &OpenSession| open.sender == sender && open.key == *session.key();
        let (mut replay, ends_at) = match self.sessions.iter().find(|open| is_this(open)) {
            Some(open) => (open.replay.clone(), open.ends_at.max(session.ends_at())),
            None => (Replay::windowed(WINDOW), session.ends_at()),
        };
        let message = session.verify_message(message, &mut replay, now)?;
        self.sessions.retain(|open| !is_this(open));
        let open = self.sessions.iter().filter(|open| open.sender == sender).count();
        ensure!(
            open < MAX_SESSIONS_EACH,
            "{} has too many unexpired sessions to remember another",
            from.label
        );
        self.sessions.push(OpenSession { sender, key: *session.key(), ends_at, replay });
        Ok(Checked { from, assurance: session.assurance(), message })
    }
}

#[cfg(test)]
mod tests {
    use vouchline_h2h::{IdentityKey, SoftwareKey};

    use super::super::contacts::tests::known;
    use super::*;

    #[test]
    fn a_contact_has_at_most_4096_sessions_open() -> Result<()> {
        let (key, own) = (SoftwareKey::generate()?, SoftwareKey::generate()?.public());
        let (mut state, sender) = (State::default(), key.public());
        state.contacts.push(known("Ann", &key)?);
        let open = || OpenSession { sender, key: own, ends_at: 0, replay: Replay::ordered() };
        state.sessions.resize_with(4095, open);
        let mut accept = || {
            let mut signer = SessionSigner::new(&key, &own, now(), 3_600_000)?;
            let message = signer.sign(TEXT, Content::Text("Pay".into()), now())?;
            state.verify(&[signer.credential(), &message].concat(), &own, now())
        };
        accept()?;
        assert!(accept().is_err_and(|error| error.to_string().contains("too many unexpired sessions")));
        Ok(())
    }
}
