//! Picks the one line of events that counts out of a log's tree: time, delegation, recovery and duplicity.

use std::time::{Duration, SystemTime};

use super::history::{Anchor, History, SealPlace, Tail};
use super::{Log, LogError, Node};

/// First-seen times are unsigned and clocks differ, so an event this close to a time may fall on either side.
const NEAR: Duration = Duration::from_secs(60);

/// An event that was seen in time, is approved, and follows one that is too.
#[derive(Clone, Copy)]
struct Eligible {
    /// Where the delegator sealed it.
    approval: Option<SealPlace>,
    rotates_later: bool,
}

struct Tree<'a> {
    log: &'a Log,
    at: Option<SystemTime>,
    delegator: Option<&'a History>,
    eligible: Vec<Option<Eligible>>,
}

pub(super) fn history(
    log: &Log,
    at: Option<SystemTime>,
    delegator: Option<&History>,
) -> Result<History, LogError> {
    if log.overflowed {
        return Err(LogError::Unsupported { aid: log.aid.clone(), why: "it is too long to hold".into() });
    }
    let tree = Tree::new(log, at, fit_delegator(log, delegator)?);
    let inceptions: Vec<_> =
        (0..log.nodes.len()).filter(|place| log.nodes[*place].parent.is_none()).collect();
    let mut trunk = Vec::new();
    let mut rivals = &inceptions;
    while let Some(node) = tree.winner(rivals)? {
        trunk.push(node);
        rivals = &node.children;
    }
    let Some(head) = trunk.last() else { return Err(tree.why_empty()) };
    let dropped = rivals.iter().map(|rival| tree.why_left_out(&log.nodes[*rival])).min();
    let dropped = dropped.or_else(|| head.refusal.as_ref().map(|refusal| refusal.why.clone()));
    let awaits_approval =
        trunk.iter().flat_map(|node| &node.children).any(|child| tree.is_unapproved(*child));
    Ok(History::new(log.aid.clone(), head, &trunk, tree.near(), Tail { dropped, awaits_approval }))
}

fn fit_delegator<'a>(log: &Log, given: Option<&'a History>) -> Result<Option<&'a History>, LogError> {
    let Some(delegator) = log.delegator() else { return Ok(None) };
    let aid = log.aid.clone();
    match given.filter(|history| history.aid() == delegator) {
        None => Err(LogError::NeedsDelegator { aid, delegator: delegator.clone() }),
        Some(history) if history.forbids_delegation() => {
            Err(LogError::Invalid { aid, why: format!("its delegator {delegator} forbids delegation (DND)") })
        }
        fitting => Ok(fitting),
    }
}

impl<'a> Tree<'a> {
    fn new(log: &'a Log, at: Option<SystemTime>, delegator: Option<&'a History>) -> Self {
        let mut tree = Self { log, at, delegator, eligible: Vec::with_capacity(log.nodes.len()) };
        for node in &log.nodes {
            tree.eligible.push(tree.eligibility(node));
        }
        for (place, node) in log.nodes.iter().enumerate().rev() {
            let rotates =
                tree.eligible[place].is_some_and(|e| e.rotates_later || node.event.is_establishment());
            if let Some(parent) = node.parent.and_then(|parent| tree.eligible[parent].as_mut()) {
                parent.rotates_later |= rotates;
            }
        }
        tree
    }

    fn eligibility(&self, node: &Node) -> Option<Eligible> {
        if self.is_too_late(node) || node.parent.is_some_and(|parent| self.eligible[parent].is_none()) {
            return None;
        }
        let approval = match self.delegator.filter(|_| node.event.is_establishment()) {
            Some(delegator) => Some(delegator.approval(&self.log.aid, node.event.sn, &node.event.said)?),
            None => None,
        };
        Some(Eligible { approval, rotates_later: false })
    }

    /// Of events with one parent, a rotation supersedes interactions, and a delegated rotation supersedes one
    /// that was approved before it. Nothing supersedes a branch that has since rotated.
    fn winner(&self, rivals: &[usize]) -> Result<Option<&'a Node>, LogError> {
        let mut ranked: Vec<_> = rivals
            .iter()
            .filter_map(|place| Some((&self.log.nodes[*place], self.eligible[*place]?)))
            .collect();
        let rank = |(node, eligible): &(&Node, Eligible)| (node.event.is_establishment(), eligible.approval);
        ranked.sort_by_key(rank);
        let Some(best) = ranked.pop() else { return Ok(None) };
        if ranked.iter().any(|rival| rank(rival) == rank(&best) || rival.1.rotates_later) {
            return Err(LogError::Duplicity { aid: self.log.aid.clone(), sn: best.0.event.sn });
        }
        Ok(Some(best.0))
    }

    /// Of an event whose parent counts.
    fn is_unapproved(&self, place: usize) -> bool {
        self.eligible[place].is_none() && !self.is_too_late(&self.log.nodes[place])
    }

    fn is_too_late(&self, node: &Node) -> bool {
        self.at.zip(node.seen.time).is_some_and(|(at, seen)| seen > at)
    }

    fn near(&self) -> Option<Anchor> {
        let at = self.at?;
        let distances = self.log.nodes.iter().filter_map(|node| {
            let distance = node.seen.time?.duration_since(at).unwrap_or_else(|early| early.duration());
            (distance <= NEAR).then_some((distance, node))
        });
        distances.min_by_key(|(distance, node)| (*distance, node.event.sn)).map(|(_, node)| Anchor::of(node))
    }

    fn why_left_out(&self, node: &Node) -> String {
        match self.delegator.filter(|_| !self.is_too_late(node)) {
            Some(delegator) => {
                format!("event {} is not sealed by the delegator {}", node.event.sn, delegator.aid())
            }
            None => format!("event {} was first seen after that time", node.event.sn),
        }
    }

    fn why_empty(&self) -> LogError {
        let aid = self.log.aid.clone();
        match (self.log.nodes.first(), &self.log.refusal) {
            (Some(inception), _) if self.is_too_late(inception) => LogError::NotYet { aid },
            (Some(inception), _) => LogError::Invalid { aid, why: self.why_left_out(inception) },
            (None, Some(refusal)) if refusal.unsupported => {
                LogError::Unsupported { aid, why: refusal.why.clone() }
            }
            (None, Some(refusal)) => LogError::Invalid { aid, why: refusal.why.clone() },
            (None, None) if self.log.escrow.is_empty() => LogError::Missing { aid },
            (None, None) => LogError::Invalid { aid, why: "its inception is missing".into() },
        }
    }
}
