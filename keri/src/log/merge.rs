//! Admits a stream's events to a log, and holds back a bounded few that are not complete yet.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::Arc;

use super::event::{Event, Unfit};
use super::state::KeyState;
use super::tally::{Ballot, Tally};
use super::{Log, Merged, Node, Seen, Source};
use crate::fields::Fields;
use crate::stream::{Attachments, Message};
use crate::{Said, Stream};

const MAX_LOG_BYTES: usize = 32 << 20;
const MAX_ESCROW_BYTES: usize = 256 << 10;

/// All that has arrived for one SAID that is not in the log.
#[derive(Debug, Clone, Default)]
pub(super) struct Candidate {
    event: Option<Arc<Event>>,
    unchecked: Attachments,
    tally: Tally,
    standing: u8,
    is_signed: bool,
    seen: Seen,
}

/// Ordered so that the event nearest to being real explains itself, whatever junk came with it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Refusal {
    standing: u8,
    pub unsupported: bool,
    event: Option<Said>,
    pub why: String,
}

/// One stream's messages, sorted out.
#[derive(Default)]
struct Intake {
    candidates: HashMap<Said, Candidate>,
    /// The events whose bodies are genuine.
    offered: Vec<Said>,
    /// Those of them that the log did not have.
    fresh: Vec<Arc<Event>>,
    /// The others, each with the parent that it claims.
    unfit: Vec<(Option<Said>, Unfit)>,
    retimed: bool,
}

impl Log {
    /// Adds what is authentic in `stream` and ignores the rest. Events that are already known cost a look-up.
    ///
    /// Everything in one stream is always considered. Between streams, up to 256 KiB of incomplete events wait
    /// for their parents or for more signatures, those that the controller has signed first.
    pub fn merge(&mut self, stream: &Stream, source: Source) -> Merged {
        let before = (self.nodes.len(), self.overflowed);
        let mut intake = Intake { candidates: self.escrow.drain(..).collect(), ..Intake::default() };
        for message in stream.log_messages(&self.aid) {
            self.gather(message, source, &mut intake);
        }

        // In order of sequence number, one pass meets every parent before its children.
        let mut candidates: Vec<_> = intake.candidates.into_iter().collect();
        candidates.sort_by_cached_key(|(said, candidate)| (candidate.sn(), said.clone()));
        candidates.retain_mut(|(_, candidate)| self.consider(candidate));
        let signed = candidates.iter().filter(|(_, candidate)| candidate.is_signed).map(|(said, _)| said);
        let mut is_partial =
            stream.hides_some_of(&self.aid) || self.disputes(intake.fresh, &signed.collect());
        self.hold(candidates);

        for (prior, unfit) in intake.unfit {
            let parent = prior.and_then(|prior| self.places.get(&prior).copied());
            is_partial |= match unfit {
                Unfit::Altered => false,
                Unfit::Invalid(_) => parent.is_some(),
                Unfit::Unsupported(_) => true,
            };
            self.refuse(parent, unfit.into());
        }
        Merged {
            grew: intake.retimed || before != (self.nodes.len(), self.overflowed),
            held: !is_partial && intake.offered.iter().any(|said| self.has_event(said)),
        }
    }

    fn gather(&mut self, message: &Message, source: Source, intake: &mut Intake) {
        let Some(fields) = Fields::parse(&message.body) else { return };
        let Some(said) = fields.get::<Said>("d") else { return };
        let by_witness = source == Source::Witness;
        if let Some(node) = self.places.get(&said).and_then(|place| self.nodes.get_mut(*place)) {
            if node.event.body == message.body {
                let before = node.seen;
                node.seen.update(Seen { by_witness, time: message.first_seen() });
                intake.retimed |= by_witness && node.seen != before;
                intake.offered.push(said);
            }
            return;
        }
        let attachments = message.attachments();
        let seen = Seen { by_witness, time: attachments.first_seen };
        if fields.text("t") == Some("rct") {
            return intake.candidates.entry(said).or_default().unchecked.absorb(attachments);
        }
        match Event::parse(&message.body, &fields) {
            Ok(event) => {
                let candidate = intake.candidates.entry(said.clone()).or_default();
                intake.fresh.push(candidate.event.insert(Arc::new(event)).clone());
                candidate.unchecked.absorb(attachments);
                candidate.seen.update(seen);
                intake.offered.push(said);
            }
            Err(unfit) => intake.unfit.push((fields.get("p"), unfit)),
        }
    }

    /// Admits the candidate if it is complete. Returns whether it is still worth waiting for.
    fn consider(&mut self, candidate: &mut Candidate) -> bool {
        let Some(event) = candidate.event.clone() else { return true };
        let parent = match event.prior.as_ref().map(|prior| self.places.get(prior)) {
            Some(None) => return true,
            found => found.flatten().copied(),
        };
        match authenticate(&event, parent.and_then(|parent| self.nodes.get(parent)), candidate) {
            Ok(state) => {
                let proof = candidate.tally.proof.groups(0).into();
                let seen = candidate.seen;
                self.admit(Node { event, proof, state, parent, children: Vec::new(), seen, refusal: None });
                false
            }
            Err(why) => {
                let why = format!("event {} {why}", event.sn);
                let (standing, event) = (candidate.standing, Some(event.said.clone()));
                self.refuse(parent, Refusal { standing, unsupported: false, event, why });
                candidate.standing > 0
            }
        }
    }

    fn admit(&mut self, node: Node) {
        const PER_WITNESS: usize = 32;
        let roster = if node.event.is_establishment() { node.state.witnesses.len() * PER_WITNESS } else { 0 };
        let weight = 4 * size_of::<Node>() + node.event.weight() + node.proof.len() + roster;
        if self.node_bytes + weight > MAX_LOG_BYTES {
            self.overflowed = true;
            return;
        }
        let place = self.nodes.len();
        if let Some(parent) = node.parent.and_then(|parent| self.nodes.get_mut(parent)) {
            parent.children.push(place);
            parent.refusal = None;
        }
        self.node_bytes += weight;
        self.places.insert(node.event.said.clone(), place);
        self.nodes.push(node);
    }

    /// Notes why an event was turned away, where that could explain a log's end.
    fn refuse(&mut self, parent: Option<usize>, refusal: Refusal) {
        let slot = match parent.and_then(|parent| self.nodes.get_mut(parent)) {
            Some(parent) if !parent.children.is_empty() => return,
            Some(parent) => &mut parent.refusal,
            None => &mut self.refusal,
        };
        // What an event lacked before is no longer true.
        let other = slot.take().filter(|earlier| earlier.event.is_none() || earlier.event != refusal.event);
        *slot = other.max(Some(refusal));
    }

    fn hold(&mut self, mut waiting: Vec<(Said, Candidate)>) {
        waiting.sort_by_key(|(_, candidate)| Reverse(candidate.standing));
        let mut room = MAX_ESCROW_BYTES;
        waiting
            .retain(|(_, candidate)| room.checked_sub(candidate.weight()).map(|left| room = left).is_some());
        waiting.shrink_to_fit();
        self.escrow = waiting;
    }
}

impl From<Unfit> for Refusal {
    fn from(unfit: Unfit) -> Self {
        let (unsupported, why) = match &unfit {
            Unfit::Altered => (false, "does not match its SAID"),
            Unfit::Invalid(why) => (false, why.as_str()),
            Unfit::Unsupported(why) => (true, *why),
        };
        Self { standing: 0, unsupported, event: None, why: format!("an event {why}") }
    }
}

impl Candidate {
    pub fn weight(&self) -> usize {
        let event = self.event.as_ref().map_or(0, |event| event.weight());
        size_of::<Self>() + event + self.unchecked.weight() + self.tally.proof.weight()
    }

    fn sn(&self) -> u64 {
        self.event.as_ref().map_or(u64::MAX, |event| event.sn)
    }
}

/// The state after `event` if it is signed and witnessed; otherwise what completes "the event …".
fn authenticate(
    event: &Event,
    parent: Option<&Node>,
    candidate: &mut Candidate,
) -> Result<Arc<KeyState>, String> {
    if parent.is_some_and(|parent| parent.event.sn.checked_add(1) != Some(event.sn)) {
        return Err("does not have the next sequence number".into());
    }
    let state = KeyState::after(parent.map(|parent| &parent.state), event)?;
    let rotates_from = parent.filter(|_| event.is_establishment()).map(|parent| &*parent.state.keys);
    let mut ballot = Ballot::new(&event.body, &state, rotates_from);
    candidate.tally.count(std::mem::take(&mut candidate.unchecked), &mut ballot);
    candidate.standing = candidate.tally.standing(&ballot);
    candidate.is_signed = candidate.tally.signing_shortfall(&ballot).is_none();
    candidate.tally.shortfall(&ballot).map_or(Ok(state.clone()), Err)
}
