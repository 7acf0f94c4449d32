//! Every authentic event of one identifier, gathered from any number of streams.

mod dispute;
mod event;
mod history;
mod merge;
mod state;
mod tally;
mod threshold;
mod trunk;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::SystemTime;

use event::Event;
pub use history::{Anchor, History, KeyError};
use merge::{Candidate, Refusal};
use state::KeyState;

use crate::stream::Attachments;
use crate::{Aid, Said, Stream, time};

/// The events of one identifier whose signatures and witness receipts verify, forks included.
///
/// It is a set that only grows, so no reply can undo another and their order cannot matter. Which of its events
/// count is decided afresh by [`history`](Self::history).
#[derive(Debug, Clone)]
pub struct Log {
    aid: Aid,
    /// A tree in which each event comes after its parent.
    nodes: Vec<Node>,
    places: HashMap<Said, usize>,
    node_bytes: usize,
    overflowed: bool,
    /// Events that wait for a parent or for more signatures, and receipts that wait for their event.
    escrow: Vec<(Said, Candidate)>,
    /// Why no inception has been admitted.
    refusal: Option<Refusal>,
}

/// Who a stream came from. First-seen times are unsigned, so it matters whose word they are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// One of this log's witnesses, or our own store. Its times override everyone else's.
    Witness,
    /// Anyone else, such as the host of a dossier.
    Other,
}

/// What [`Log::merge`] found.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Merged {
    /// The log has new events or new times from a witness, so its histories and its delegates' are out of date.
    pub grew: bool,
    /// The stream holds authentic events of this log, and none that we cannot read or that only keripy counts.
    pub held: bool,
}

/// Why a log gives no key state.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are the identifier at fault and what each variant says")]
pub enum LogError {
    /// Nothing of it was ever seen.
    #[error("no key event log of {aid} was found")]
    Missing { aid: Aid },
    /// Events were seen, but no inception counts.
    #[error("the key event log of {aid} does not verify: {why}")]
    Invalid { aid: Aid, why: String },
    /// The inception was first seen after the time asked for.
    #[error("{aid} did not exist yet at that time")]
    NotYet { aid: Aid },
    /// The delegator's history was not given.
    #[error("{aid} is delegated by {delegator}, whose key event log is needed to verify it")]
    NeedsDelegator { aid: Aid, delegator: Aid },
    /// Two events count at one sequence number, and neither is a recovery.
    #[error("the key event log of {aid} is forked at event {sn}: its keys have signed two histories")]
    Duplicity { aid: Aid, sn: u64 },
    /// It may be sound, but we cannot tell.
    #[error("the key event log of {aid} cannot be checked: {why}")]
    Unsupported { aid: Aid, why: String },
}

#[derive(Debug, Clone)]
struct Node {
    event: Arc<Event>,
    /// The verified signatures and receipts, as CESR groups.
    proof: Arc<str>,
    state: Arc<KeyState>,
    parent: Option<usize>,
    children: Vec<usize>,
    seen: Seen,
    /// Why an event that claims to follow this one was not admitted.
    refusal: Option<Refusal>,
}

/// When an event was first seen, on the best word that we have.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
struct Seen {
    by_witness: bool,
    time: Option<SystemTime>,
}

impl Log {
    /// An empty log that follows `aid`.
    pub fn new(aid: Aid) -> Self {
        Self {
            aid,
            nodes: Vec::new(),
            places: HashMap::new(),
            node_bytes: 0,
            overflowed: false,
            escrow: Vec::new(),
            refusal: None,
        }
    }

    /// The identifier that it follows.
    pub fn aid(&self) -> &Aid {
        &self.aid
    }

    /// Whether it still lacks an authentic inception.
    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    /// Whether it holds this event, superseded or not.
    pub fn has_event(&self, said: &Said) -> bool {
        self.places.contains_key(said)
    }

    /// Whether `stream` repeats every one of its events. The signatures there are not checked.
    pub fn is_within(&self, stream: &Stream) -> bool {
        let bodies: HashSet<_> = stream.log_messages(&self.aid).map(|message| &message.body).collect();
        self.nodes.iter().all(|node| bodies.contains(&node.event.body))
    }

    /// The identifier that must approve its inception and rotations.
    pub fn delegator(&self) -> Option<&Aid> {
        self.nodes.first()?.state.charter.delegator.as_ref()
    }

    /// Whom to ask for more: the witnesses at the end of every branch.
    pub fn witnesses(&self) -> Vec<Aid> {
        distinct_witnesses(self.nodes.iter().filter(|node| node.children.is_empty()), HashSet::new())
    }

    /// The witnesses that rotations have removed, oldest first. A thief who holds a retired key can forge a
    /// rotation to witnesses of their own, and then only these have the real one.
    pub fn former_witnesses(&self) -> Vec<Aid> {
        let establishments = self.nodes.iter().filter(|node| node.event.is_establishment());
        distinct_witnesses(establishments, self.witnesses().into_iter().collect())
    }

    /// The events that count at time `at`, or all that count if it is `None`. It checks no signature.
    ///
    /// A delegated identifier needs its `delegator`'s history at the same time.
    pub fn history(&self, at: Option<SystemTime>, delegator: Option<&History>) -> Result<History, LogError> {
        trunk::history(self, at, delegator)
    }

    /// The authentic events with their proofs, and the first-seen times that witnesses gave. Merge it back as
    /// [`Source::Witness`].
    pub fn to_cesr(&self) -> Vec<u8> {
        let mut text = String::new();
        for (ordinal, node) in (0..).zip(&self.nodes) {
            let first_seen = node.seen.time.filter(|_| node.seen.by_witness);
            let time = Attachments { first_seen, ..Attachments::default() }.groups(ordinal);
            text += &node.event.body;
            text += &Attachments::framed(&format!("{}{time}", node.proof));
        }
        text.into_bytes()
    }

    /// Roughly the bytes of memory that it holds, which never pass 33 MiB.
    pub fn weight(&self) -> usize {
        let escrowed: usize = self.escrow.iter().map(|(_, candidate)| candidate.weight()).sum();
        size_of::<Self>() + self.node_bytes + escrowed
    }
}

impl Seen {
    /// Takes the earlier time, but a witness's word over anyone else's, even if it gives no time.
    fn update(&mut self, other: Self) {
        if self.by_witness == other.by_witness {
            self.time = time::earliest(self.time, other.time);
        } else if other.by_witness {
            *self = other;
        }
    }
}

fn distinct_witnesses<'a>(nodes: impl Iterator<Item = &'a Node>, mut known: HashSet<Aid>) -> Vec<Aid> {
    nodes.flat_map(|node| &node.state.witnesses).filter(|aid| known.insert((*aid).clone())).cloned().collect()
}
