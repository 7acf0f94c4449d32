//! The events of a log that count, reduced to look-ups.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::SystemTime;

use ed25519_dalek::VerifyingKey;

use super::Node;
use super::event::Seal;
use super::state::KeyState;
use crate::{Aid, Said};

/// A verified key state, and every seal on the way to it. Only [`Log::history`](crate::Log::history) makes one.
#[derive(Debug, Clone)]
pub struct History(Arc<Inner>);

/// An event of a log.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Anchor {
    /// Its sequence number.
    pub sn: u64,
    /// When it was first seen, if anyone said. Such times are not signed.
    pub first_seen: Option<SystemTime>,
}

/// Why an identifier cannot sign a passport.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// It has this many keys.
    #[error("the identifier has {0} signing keys, and a passport's signer must have one")]
    SeveralKeys(usize),
    /// It has rotated to no next keys.
    #[error("the identifier has been abandoned")]
    Abandoned,
    /// Its key is of another suite.
    #[error("the identifier's key is not an Ed25519 key")]
    NotEd25519,
}

/// A sequence number, and a place among that event's seals. Later places compare greater.
pub(super) type SealPlace = (u64, usize);

#[derive(Debug)]
struct Inner {
    aid: Aid,
    sn: u64,
    said: Said,
    state: Arc<KeyState>,
    seals: HashMap<Seal, (Anchor, usize)>,
    revocations: HashMap<Said, Anchor>,
    near: Option<Anchor>,
    tail: Tail,
}

/// What lies beyond the last event that counts.
#[derive(Debug)]
pub(super) struct Tail {
    pub dropped: Option<String>,
    pub awaits_approval: bool,
}

impl History {
    /// The identifier.
    pub fn aid(&self) -> &Aid {
        &self.0.aid
    }

    /// The sequence number of the last event that counts.
    pub fn sn(&self) -> u64 {
        self.0.sn
    }

    /// The SAID of the last event that counts.
    pub fn said(&self) -> &Said {
        &self.0.said
    }

    /// The identifier that approved its inception and rotations.
    pub fn delegator(&self) -> Option<&Aid> {
        self.0.state.charter.delegator.as_ref()
    }

    /// The one Ed25519 key that signs for it now.
    pub fn signing_key(&self) -> Result<&VerifyingKey, KeyError> {
        let keys = &self.0.state.keys;
        // An inception without next keys cannot rotate, but has not been given up.
        if keys.next.is_none() && self.0.sn > 0 {
            return Err(KeyError::Abandoned);
        }
        match &keys.current[..] {
            [only] => only.ed25519().ok_or(KeyError::NotEd25519),
            several => Err(KeyError::SeveralKeys(several.len())),
        }
    }

    /// Its witnesses now.
    pub fn witnesses(&self) -> &[Aid] {
        &self.0.state.witnesses
    }

    /// How many witnesses must receipt an event.
    pub fn witness_threshold(&self) -> usize {
        self.0.state.witness_threshold
    }

    /// How many witnesses must answer for one of them to have every receipted event: N − T + 1, or 0 without any.
    pub fn quorum(&self) -> usize {
        match self.witnesses().len() {
            0 => 0,
            witnesses => witnesses - self.witness_threshold() + 1,
        }
    }

    /// The event that seals event 1 of `credential`, which revokes it if this identifier issued it.
    pub fn revocation(&self, credential: &Said) -> Option<Anchor> {
        self.0.revocations.get(credential).copied()
    }

    /// For a past time, the closest event that was first seen within a minute of it, before or after.
    pub fn near(&self) -> Option<Anchor> {
        self.0.near
    }

    /// Why an event that claims to follow the last one does not count, if one was seen.
    pub fn dropped(&self) -> Option<&str> {
        self.0.tail.dropped.as_deref()
    }

    /// Whether it has a signed and witnessed rotation that would count if its delegator sealed it.
    pub fn awaits_approval(&self) -> bool {
        self.0.tail.awaits_approval
    }

    /// Roughly the bytes of memory that it holds beside its log.
    pub fn weight(&self) -> usize {
        size_of::<Inner>()
            + self.0.seals.capacity() * size_of::<(Seal, (Anchor, usize))>()
            + self.0.revocations.capacity() * size_of::<(Said, Anchor)>()
    }

    /// The event that seals `said` as the first event of `subject`, a registry or a credential.
    pub(crate) fn anchor(&self, subject: &Said, said: &Said) -> Option<Anchor> {
        let seal = Seal { subject: subject.clone(), sn: 0, said: Some(said.clone()) };
        self.0.seals.get(&seal).map(|(anchor, _)| *anchor)
    }

    /// Whether `key`, as CESR text, is the only next key.
    pub(crate) fn commits_to(&self, key: &str) -> bool {
        let next = self.0.state.keys.next.as_ref();
        next.is_some_and(|(digests, _)| matches!(&digests[..], [only] if only.digests(key.as_bytes())))
    }

    pub(super) fn approval(&self, delegate: &Aid, sn: u64, said: &Said) -> Option<SealPlace> {
        let seal = Seal { subject: delegate.as_str().parse().ok()?, sn, said: Some(said.clone()) };
        self.0.seals.get(&seal).map(|(anchor, place)| (anchor.sn, *place))
    }

    pub(super) fn forbids_delegation(&self) -> bool {
        self.0.state.charter.do_not_delegate
    }

    pub(super) fn new(aid: Aid, head: &Node, trunk: &[&Node], near: Option<Anchor>, tail: Tail) -> Self {
        let mut seals = HashMap::new();
        let mut revocations = HashMap::new();
        for node in trunk {
            for (place, seal) in node.event.seals.iter().enumerate() {
                seals.entry(seal.clone()).or_insert((Anchor::of(node), place));
                if seal.sn == 1 {
                    revocations.entry(seal.subject.clone()).or_insert(Anchor::of(node));
                }
            }
        }
        let (sn, said, state) = (head.event.sn, head.event.said.clone(), head.state.clone());
        Self(Arc::new(Inner { aid, sn, said, state, seals, revocations, near, tail }))
    }
}

impl Anchor {
    pub(super) fn of(node: &Node) -> Self {
        Self { sn: node.event.sn, first_seen: node.seen.time }
    }
}
