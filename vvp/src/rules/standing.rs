//! What the issuers' logs say of a dossier. It is worked out again only when one of them grows.

use vouchline_keri::{Aid, Anchor, History, LogError};

use super::graph::{Graph, Node};
use super::key::log_finding;
use crate::Reason;
use crate::reason::{Finding, gravest};
use crate::text::{date, seconds};

pub(crate) struct Standing {
    pub genuine: Result<(), Finding>,
    pub unrevoked: Result<(), Finding>,
    pub notes: Vec<String>,
}

impl Standing {
    /// `log` gives an issuer's history as of the reference time.
    pub fn of(graph: &Graph, log: impl Fn(&Aid) -> Result<History, LogError>) -> Self {
        let logs: Vec<_> = graph.nodes().map(|node| (node, log(node.issuer()))).collect();
        let readable = || logs.iter().filter_map(|(node, history)| Some((*node, history.as_ref().ok()?)));
        let mut notes: Vec<_> =
            readable().filter_map(|(_, history)| near_the_reference_time(history)).collect();
        notes.sort();
        notes.dedup();
        Self {
            genuine: gravest(logs.iter().map(|(node, history)| validate_issuance(node, history.as_ref()))),
            unrevoked: readable().try_for_each(|(node, history)| check_revocation(node, history)),
            notes,
        }
    }
}

/// The second part of 5.1 step 8 and 5.2 step 10: the issuance is sealed in a witnessed log.
fn validate_issuance(node: &Node, history: Result<&History, &LogError>) -> Result<(), Finding> {
    let history = history
        .map_err(|error| log_finding(error, &format!("the issuer of {node}"), Reason::DossierInvalid))?;
    if history.quorum() == 0 {
        return Err(Reason::DossierInvalid.because(format!(
            "{}, the issuer of {node}, has no witnesses, so a revocation could be hidden; it must add some",
            history.aid()
        )));
    }
    node.issuance.sealed_in(history).map(drop).map_err(|error| {
        Reason::DossierInvalid.because(format!(
            "{node} was not issued by {} as of the reference time: {error}{}; it is forged, or must be issued again",
            history.aid(),
            history.dropped().map(|why| format!(" ({why})")).unwrap_or_default(),
        ))
    })
}

/// 5.1 step 9 and 5.2 step 11. The resolver says whether the log is recent enough.
fn check_revocation(node: &Node, history: &History) -> Result<(), Finding> {
    match history.revocation(node.said()) {
        None => Ok(()),
        Some(anchor) => Err(Reason::Revoked.because(format!(
            "{node} was revoked by {} in {}; the party needs a new one, and a new dossier that cites it",
            history.aid(),
            event(anchor)
        ))),
    }
}

/// Section 5.4: witnesses' clocks are unsigned and inexact, so a close call is reported.
pub(super) fn near_the_reference_time(history: &History) -> Option<String> {
    let (aid, event) = (history.aid(), event(history.near()?));
    Some(format!(
        "{aid} made {event}, within a minute of the reference time; another verifier may order the two differently"
    ))
}

fn event(anchor: Anchor) -> String {
    let seen = anchor.first_seen.map(|time| format!(", first seen at {}", date(seconds(time))));
    format!("event {} of its log{}", anchor.sn, seen.unwrap_or_default())
}
