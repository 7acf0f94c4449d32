//! The draft's numbered steps, and a record of how each one went that costs a call three bit masks.

use serde::Serialize;

use crate::reason::Finding;

/// One step of a verification, for people to read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Step {
    /// Where the VVP draft has it, as in `5.1 step 4`; empty for a step that the draft does not number.
    pub section: &'static str,
    /// What it checks.
    pub name: &'static str,
    /// How it went.
    pub outcome: Outcome,
    /// Whether the verdict's reason and detail come from this step.
    pub decisive: bool,
}

/// How a step went.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// It holds, or the passport claims nothing for it to check.
    Passed,
    /// It found the call invalid.
    Failed,
    /// It could not be decided.
    Undecided,
    /// An earlier step left nothing to check, or it applies to live calls only.
    Skipped,
}

/// Which end of the call a passport speaks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Caller,
    Callee,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Check {
    Passport,
    Timing,
    Context,
    KeyState,
    Signature,
    Dossier,
    Revocation,
    Party,
    Signer,
    Number,
    Brand,
    Business,
    Destination,
    Replay,
}

/// Each check with its place in the caller's and in the callee's algorithm, if it has one there.
const STEPS: [(Check, &str, Option<&str>, Option<&str>); 14] = [
    (
        Check::Passport,
        "The passport is readable, with kid and evd",
        Some("5.1 steps 3, 6"),
        Some("5.2 steps 4, 7"),
    ),
    (Check::Timing, "It is within its time limits", Some("5.1 step 1"), Some("5.2 steps 2, 3")),
    (Check::Context, "It was made for this call", Some("5.1 step 2"), Some("5.2 step 1")),
    (Check::KeyState, "The signer's key state is established", Some("5.1 step 4"), Some("5.2 step 5")),
    (Check::Signature, "The signature is by that key", Some("5.1 step 5"), Some("5.2 step 6")),
    (
        Check::Dossier,
        "The dossier and all that it cites are genuine",
        Some("5.1 steps 7, 8"),
        Some("5.2 steps 8, 10"),
    ),
    (Check::Revocation, "Nothing in it is revoked", Some("5.1 step 9"), Some("5.2 step 11")),
    (Check::Party, "A trusted root vouches for the party", Some("5.1 step 8"), Some("5.2 step 10")),
    (Check::Signer, "The party authorised the signer", Some("5.1 step 10"), Some("5.2 step 9")),
    (Check::Number, "The number is allocated to it", Some("5.1 step 11"), Some("5.2 step 12")),
    (Check::Brand, "The brand, if any, is its own", Some("5.1 step 12"), Some("5.2 step 13")),
    (
        Check::Business,
        "The goal and the constraints allow the call",
        Some("5.1 step 13"),
        Some("5.2 step 14"),
    ),
    (Check::Destination, "The call goes where the passport says", Some(""), None),
    (Check::Replay, "No other call has spent the passport", Some(""), None),
];

/// The checks made so far, and the finding that takes precedence among them.
#[derive(Debug, Clone, Default)]
pub(crate) struct Tally {
    ran: u16,
    failed: u16,
    undecided: u16,
    gravest: Option<(Check, Finding)>,
}

impl Tally {
    /// Records a check, and hands on what it established.
    pub fn step<T>(&mut self, check: Check, result: Result<T, Finding>) -> Option<T> {
        self.ran |= bit(check);
        result.map_err(|finding| self.record(check, finding)).ok()
    }

    /// Marks a check as incomplete, which holds nothing against the call.
    pub fn doubt(&mut self, check: Check) {
        self.undecided |= bit(check);
    }

    fn record(&mut self, check: Check, finding: Finding) {
        *(if finding.is_invalid() { &mut self.failed } else { &mut self.undecided }) |= bit(check);
        if self.finding().is_none_or(|known| finding.reason < known.reason) {
            self.gravest = Some((check, finding));
        }
    }

    pub fn finding(&self) -> Option<&Finding> {
        self.gravest.as_ref().map(|(_, finding)| finding)
    }

    pub fn is_invalid(&self) -> bool {
        self.failed != 0
    }

    pub fn steps(&self, side: Side) -> Vec<Step> {
        let step = |(check, name, caller, callee)| {
            let section = if side == Side::Caller { caller } else { callee }?;
            let decisive = self.gravest.as_ref().is_some_and(|(decisive, _)| *decisive == check);
            Some(Step { section, name, outcome: self.outcome(check), decisive })
        };
        STEPS.into_iter().filter_map(step).collect()
    }

    /// A callee's passport is bound to its dialog, and that is its check for a replay.
    pub fn withstood_attacks(&self, side: Side) -> bool {
        let replay = if side == Side::Caller { Check::Replay } else { Check::Context };
        [replay, Check::KeyState, Check::Dossier, Check::Revocation]
            .into_iter()
            .all(|check| self.outcome(check) == Outcome::Passed)
    }

    fn outcome(&self, check: Check) -> Outcome {
        [(self.failed, Outcome::Failed), (self.undecided, Outcome::Undecided), (self.ran, Outcome::Passed)]
            .into_iter()
            .find_map(|(mask, outcome)| (mask & bit(check) != 0).then_some(outcome))
            .unwrap_or(Outcome::Skipped)
    }
}

fn bit(check: Check) -> u16 {
    1 << check as u16
}
