//! One passport, judged on the evidence at hand, and the choice among several.

use std::time::SystemTime;

use smallvec::SmallVec;

use super::Verifier;
use crate::passport::{Decoded, Passport};
use crate::replay::Ticket;
use crate::resolver::{Found, Patience, Request, Resolved, out_of_time, overloaded};
use crate::rules::{self, Call, Moment};
use crate::steps::{Check, Side};
use crate::text::seconds;
use crate::verdict::Judgement;
use crate::{Facts, Reason, Status, Verdict, human};

pub(super) struct Attempt {
    pub judgement: Judgement,
    pub ticket: Option<Ticket>,
    /// What to fetch, if that could change the judgement.
    pub wanted: Option<Box<(Request, Found)>>,
}

pub(super) type Attempts = SmallVec<[Attempt; 1]>;

/// When and for whom a call is judged.
#[derive(Clone, Copy)]
pub(super) struct Occasion {
    pub now: i64,
    /// The same, with its fraction of a second.
    pub time: SystemTime,
    /// The past time to see the logs at. `None` counts every event.
    at: Option<SystemTime>,
    pub patience: Patience,
}

/// How far fetching has come for one passport.
#[derive(Clone, Copy)]
pub(super) enum Progress<'a> {
    NotTried,
    Refused,
    Done(&'a Resolved),
}

impl Attempt {
    pub fn new(
        verifier: &Verifier,
        token: &str,
        facts: &Facts,
        occasion: Occasion,
        progress: Progress,
    ) -> Self {
        let side = facts.side();
        let mut attempt = Self { judgement: Judgement::new(side, Some(token)), ticket: None, wanted: None };
        let tally = &mut attempt.judgement.tally;
        let decoded = tally.step(Check::Passport, Decoded::new(token));
        attempt.judgement.mentions_rvp = decoded.as_ref().is_some_and(human::is_mentioned);
        if let Some(decoded) = decoded
            && let Some(passport) = tally.step(Check::Passport, Passport::read(&decoded, side))
        {
            attempt.weigh(verifier, &passport, facts, occasion, progress);
            attempt.ticket = (side == Side::Caller)
                .then(|| verifier.ledger.ticket(&passport, facts.unfollowed(), verifier.is_clustered));
        }
        attempt
    }

    fn weigh(
        &mut self,
        verifier: &Verifier,
        passport: &Passport,
        facts: &Facts,
        occasion: Occasion,
        progress: Progress,
    ) {
        let (resolver, call) = (&verifier.resolver, Call { facts, moment: occasion.moment(verifier) });
        let Some(opened) = rules::open(passport, call, &mut self.judgement.tally) else { return };
        let mut found = resolver.look_up(Some(passport.signer()), &passport.evd, occasion.patience);
        let has_signer = found.has_signer();
        let mut lacking = !(has_signer && found.has_dossier());
        if let Progress::Done(resolved) = progress {
            found.complete_from(resolved);
        } else if lacking && let Some(earlier) = resolver.recall(&occasion.request(passport, false), &found) {
            found.explain_by(&earlier);
            lacking = false;
        }
        let pending = || match progress {
            Progress::Refused => overloaded(),
            _ => out_of_time(&passport.kid, &passport.evd),
        };
        rules::prove(passport, opened, call, found.evidence(occasion.at, &pending), &mut self.judgement);
        if self.judgement.proof.is_some() {
            found.vouch();
        }
        // A bad signature makes the dossier moot, but the key may have been rotated since we asked.
        let bad_key =
            has_signer && self.judgement.reason().is_some_and(|reason| reason <= Reason::SignatureInvalid);
        if matches!(progress, Progress::NotTried) && if bad_key { found.may_recheck() } else { lacking } {
            self.wanted = Some(Box::new((occasion.request(passport, bad_key), found)));
        }
    }
}

impl Occasion {
    pub fn live(now: SystemTime) -> Self {
        Self { now: seconds(now), time: now, at: None, patience: Patience::Call }
    }

    pub fn command(at: Option<SystemTime>) -> Self {
        let time = at.unwrap_or_else(SystemTime::now);
        Self { now: seconds(time), time, at, patience: Patience::Command }
    }

    pub fn moment(self, verifier: &Verifier) -> Moment<'_> {
        Moment { now: self.now, settings: &verifier.resolver.settings.verify }
    }

    fn request(self, passport: &Passport, recheck: bool) -> Request {
        let (kid, evd) = (Some(passport.kid.to_string()), passport.evd.to_string());
        Request { kid, evd, patience: self.patience, recheck }
    }
}

pub(super) fn is_decided(attempts: &Attempts) -> bool {
    let settled = |attempt: &Attempt| attempt.wanted.is_none();
    attempts.iter().all(settled)
        || attempts.iter().any(|attempt| settled(attempt) && attempt.judgement.status() == Status::Valid)
}

pub(super) fn best(attempts: Attempts, occasion: Occasion) -> Verdict {
    choose(attempts.into_iter().map(|attempt| attempt.judgement), occasion.time)
        .map_or_else(Verdict::absent, Verdict::from)
}

/// One valid passport is enough. Failing that, an invalid one is reported, unless another held in all but
/// its destination or only lacked time: junk added on the way must not condemn an honest call.
pub(super) fn choose(judgements: impl Iterator<Item = Judgement>, time: SystemTime) -> Option<Judgement> {
    let rank = |judgement: &Judgement| match (judgement.status(), judgement.reason()) {
        (Status::Valid, _) => 0,
        (_, Some(Reason::Replay)) => 1,
        (_, Some(Reason::Retargeted | Reason::Timeout)) => 2,
        (Status::Invalid, _) => 3,
        _ => 4,
    };
    judgements
        .min_by_key(rank)
        .map(|judgement| Judgement { human: human::assess(&judgement, time), ..judgement })
}
