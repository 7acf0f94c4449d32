//! Judges calls: the rules, on evidence from the resolver, with replay caught.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use smallvec::SmallVec;

use crate::passport::{Decoded, Passport};
use crate::replay::{Ledger, Ticket};
use crate::resolver::{Flight, Found, Patience, Request, Resolved, Resolver, out_of_time, overloaded};
use crate::rules::{self, Call, Moment};
use crate::steps::{Check, Side};
use crate::text::seconds;
use crate::verdict::Judgement;
use crate::{Brand, DossierReport, Error, Facts, LogoCheck, Reason, Settings, Spent, Status, Verdict};

/// Verifies passports. Clones share their evidence, which is kept fresh until the last one is dropped.
#[derive(Clone)]
pub struct Verifier {
    resolver: Arc<Resolver>,
    ledger: Arc<Ledger>,
}

/// The verdict on a live call.
#[derive(Debug)]
pub struct Judged {
    /// What was concluded.
    pub verdict: Verdict,
    /// The passports that the call now holds. An indeterminate one is held too.
    pub spent: Option<Spent>,
}

/// One passport, judged on the evidence at hand.
struct Attempt {
    judgement: Judgement,
    ticket: Option<Ticket>,
    /// What to fetch, if that could change the judgement.
    wanted: Option<Box<(Request, Found)>>,
}

type Attempts = SmallVec<[Attempt; 1]>;

/// When and for whom a call is judged.
#[derive(Clone, Copy)]
struct Occasion {
    now: i64,
    /// The past time to see the logs at. `None` counts every event.
    at: Option<SystemTime>,
    patience: Patience,
}

/// How far fetching has come for one passport.
#[derive(Clone, Copy)]
enum Progress<'a> {
    NotTried,
    Refused,
    Done(&'a Resolved),
}

impl Verifier {
    /// Call it inside a tokio runtime, on which it will fetch and refresh evidence.
    pub fn new(settings: Settings) -> Result<Self, Error> {
        Ok(Self { resolver: Resolver::start(settings, None)?, ledger: Arc::new(Ledger::new()) })
    }

    /// Starts loading the store and `[store] preload` in the background, so that the first calls are warm.
    /// A long-running process calls it once.
    pub fn warm_up(&self) {
        self.resolver.warm_up();
    }

    /// A verifier under new settings that keeps the logs and dossiers learnt, and the spent passports.
    pub fn reconfigure(&self, settings: Settings) -> Result<Self, Error> {
        let resolver = Resolver::start(settings, Some(&self.resolver))?;
        resolver.keep_preloading();
        Ok(Self { resolver, ledger: self.ledger.clone() })
    }

    /// The warm path, for any thread: no I/O and no waiting. `None` if evidence must be fetched first.
    pub fn try_live(&self, facts: &Facts, now: SystemTime) -> Option<Judged> {
        let occasion = Occasion::live(now);
        let attempts = self.attempts(facts, occasion);
        is_decided(&attempts).then(|| self.conclude(attempts, occasion))
    }

    /// Waits at most `budget_ms` for evidence. The fetch then goes on, for later calls.
    pub async fn live(&self, facts: &Facts, now: SystemTime) -> Judged {
        let (occasion, budget) = (Occasion::live(now), self.resolver.settings.verify.budget_ms);
        let mut attempts = self.attempts(facts, occasion);
        let waited = tokio::time::timeout(
            Duration::from_millis(budget.into()),
            self.fetch(facts, occasion, &mut attempts),
        )
        .await;
        if waited.is_err() {
            // Part of the evidence may have come, and be enough to show a forgery.
            for (attempt, token) in
                attempts.iter_mut().zip(facts.tokens()).filter(|(attempt, _)| attempt.wanted.is_some())
            {
                *attempt = self.attempt(&token, facts, occasion, Progress::NotTried);
            }
        }
        self.conclude(attempts, occasion)
    }

    /// For a call that may not be held: the warm verdict, or else `timeout` at once while the fetch goes on.
    pub fn live_unheld(&self, facts: &Facts, now: SystemTime) -> Judged {
        let occasion = Occasion::live(now);
        let attempts = self.attempts(facts, occasion);
        for attempt in attempts.iter().filter(|_| !is_decided(&attempts)) {
            self.start_fetching(attempt);
        }
        self.conclude(attempts, occasion)
    }

    /// Judges a saved call as of `at`, or now. It has no budget, and spends no passport.
    pub async fn judge(&self, facts: &Facts, at: Option<SystemTime>) -> Verdict {
        let occasion = Occasion::command(at);
        let mut attempts = self.attempts(facts, occasion);
        self.fetch(facts, occasion, &mut attempts).await;
        best(attempts)
    }

    /// Judges the dossier at `url` and all that it cites, as of `at`, or now.
    pub async fn dossier(&self, url: &str, at: Option<SystemTime>) -> DossierReport {
        let occasion = Occasion::command(at);
        let request = Request { kid: None, evd: url.to_owned(), patience: occasion.patience, recheck: false };
        let mut found = self.resolver.look_up(None, url, occasion.patience);
        if let Some(mut flight) = self.resolver.resolve(&request, &found)
            && let Some(resolved) = flight.landed().await
        {
            found.complete_from(&resolved);
        }
        rules::audit(found.cited(at, &overloaded), self.moment(occasion))
    }

    /// Holds a brand's logo to the hash in its card. It never waits: a logo that is not known yet is fetched
    /// in the background, under the guards that evidence is.
    pub fn check_logo(&self, brand: &Brand) -> LogoCheck {
        let hashed = brand.logo.as_ref().zip(brand.logo_hash.as_ref());
        hashed.map_or(LogoCheck::Unneeded, |(url, hash)| self.resolver.check_logo(url, hash).0)
    }

    /// Waits while [`Self::check_logo`] is pending, until `budget_ms` after the call `arrived`.
    pub async fn wait_for_logo(&self, brand: &Brand, arrived: Instant) {
        let hashed = brand.logo.as_ref().zip(brand.logo_hash.as_ref());
        if let Some(mut flight) = hashed.and_then(|(url, hash)| self.resolver.check_logo(url, hash).1) {
            let budget = Duration::from_millis(self.resolver.settings.verify.budget_ms.into());
            _ = tokio::time::timeout_at((arrived + budget).into(), flight.landed()).await;
        }
    }

    /// The call failed, so its passports may be used again.
    pub fn release(&self, spent: Spent) {
        self.ledger.release(spent);
    }

    fn attempts(&self, facts: &Facts, occasion: Occasion) -> Attempts {
        facts.tokens().map(|token| self.attempt(&token, facts, occasion, Progress::NotTried)).collect()
    }

    fn attempt(&self, token: &str, facts: &Facts, occasion: Occasion, progress: Progress) -> Attempt {
        let mut attempt =
            Attempt { judgement: Judgement::new(facts.side(), Some(token)), ticket: None, wanted: None };
        if let Some(decoded) = attempt.judgement.tally.step(Check::Passport, Decoded::new(token))
            && let Some(passport) =
                attempt.judgement.tally.step(Check::Passport, Passport::read(&decoded, facts.side()))
        {
            self.weigh(&passport, facts, occasion, progress, &mut attempt);
        }
        attempt
    }

    fn weigh(
        &self,
        passport: &Passport,
        facts: &Facts,
        occasion: Occasion,
        progress: Progress,
        attempt: &mut Attempt,
    ) {
        let (call, judgement) = (Call { facts, moment: self.moment(occasion) }, &mut attempt.judgement);
        let Some(opened) = rules::open(passport, call, &mut judgement.tally) else { return };
        let request = |recheck| Request {
            kid: Some(passport.kid.to_string()),
            evd: passport.evd.to_string(),
            patience: occasion.patience,
            recheck,
        };
        let mut found = self.resolver.look_up(Some(passport.signer()), &passport.evd, occasion.patience);
        let has_signer = found.has_signer();
        let mut complete = has_signer && found.has_dossier();
        match progress {
            Progress::Done(resolved) => found.complete_from(resolved),
            Progress::NotTried if !complete => {
                complete = self
                    .resolver
                    .recall(&request(false), &found)
                    .map(|resolved| found.complete_from(&resolved))
                    .is_some();
            }
            Progress::NotTried | Progress::Refused => {}
        }
        let pending = || {
            if matches!(progress, Progress::Refused) {
                overloaded()
            } else {
                out_of_time(&passport.kid, &passport.evd)
            }
        };
        rules::prove(passport, opened, call, found.evidence(occasion.at, &pending), judgement);
        if judgement.proof.is_some() {
            found.vouch();
        }
        attempt.ticket =
            (facts.side() == Side::Caller).then(|| self.ledger.ticket(passport, facts.unfollowed()));
        let bad_key = has_signer
            && judgement.tally.finding().is_some_and(|finding| finding.reason <= Reason::SignatureInvalid);
        let recheck = bad_key && found.may_recheck();
        if matches!(progress, Progress::NotTried) && (recheck || (!complete && !bad_key)) {
            attempt.wanted = Some(Box::new((request(recheck), found)));
        }
    }

    /// Judges each passport again as its evidence comes, until the call is decided.
    async fn fetch(&self, facts: &Facts, occasion: Occasion, attempts: &mut Attempts) {
        let wait = |(index, attempt)| {
            let flight = self.start_fetching(attempt)?;
            Some(
                async move { (index, if let Some(mut flight) = flight { flight.landed().await } else { None }) },
            )
        };
        if is_decided(attempts) {
            return;
        }
        let mut flights: FuturesUnordered<_> = attempts.iter().enumerate().filter_map(wait).collect();
        while !is_decided(attempts)
            && let Some((index, resolved)) = flights.next().await
            && let Some((attempt, token)) = attempts.get_mut(index).zip(facts.tokens().nth(index))
        {
            *attempt = self.attempt(
                &token,
                facts,
                occasion,
                resolved.as_deref().map_or(Progress::Refused, Progress::Done),
            );
        }
    }

    /// `None` if it needs nothing; `Some(None)` if the resolver is too busy.
    fn start_fetching(&self, attempt: &Attempt) -> Option<Option<Flight<Arc<Resolved>>>> {
        attempt.wanted.as_deref().map(|(request, found)| self.resolver.resolve(request, found))
    }

    /// Every passport that may be good is spent, or a copy of the INVITE could pass on the second.
    fn conclude(&self, mut attempts: Attempts, occasion: Occasion) -> Judged {
        let mut spent = Spent::default();
        let is_valid = attempts.iter().any(|attempt| attempt.judgement.status() == Status::Valid);
        for Attempt { judgement, ticket, .. } in &mut attempts {
            if let Some(ticket) = ticket.as_ref().filter(|_| !judgement.tally.is_invalid()) {
                let outcome = if ticket.is_unfollowed && !is_valid {
                    self.ledger.check(ticket)
                } else {
                    self.ledger.spend(ticket, judgement.proof.is_some(), occasion.now, &mut spent)
                };
                judgement.tally.step(Check::Replay, outcome);
            }
        }
        Judged { verdict: best(attempts), spent: spent.if_any() }
    }

    fn moment(&self, occasion: Occasion) -> Moment<'_> {
        Moment { now: occasion.now, settings: &self.resolver.settings.verify }
    }
}

impl Occasion {
    fn live(now: SystemTime) -> Self {
        Self { now: seconds(now), at: None, patience: Patience::Call }
    }

    fn command(at: Option<SystemTime>) -> Self {
        Self { now: seconds(at.unwrap_or_else(SystemTime::now)), at, patience: Patience::Command }
    }
}

fn is_decided(attempts: &Attempts) -> bool {
    let settled = |attempt: &Attempt| attempt.wanted.is_none();
    attempts.iter().all(settled)
        || attempts.iter().any(|attempt| settled(attempt) && attempt.judgement.status() == Status::Valid)
}

/// One valid passport is enough. Failing that, an invalid one is reported, unless another held in all but
/// its destination or only lacked time: junk added on the way must not condemn an honest call.
fn best(attempts: Attempts) -> Verdict {
    let rank = |judgement: &Judgement| match (
        judgement.status(),
        judgement.tally.finding().map(|finding| finding.reason),
    ) {
        (Status::Valid, _) => 0,
        (_, Some(Reason::Replay)) => 1,
        (_, Some(Reason::Retargeted | Reason::Timeout)) => 2,
        (Status::Invalid, _) => 3,
        _ => 4,
    };
    attempts
        .into_iter()
        .map(|attempt| attempt.judgement)
        .min_by_key(rank)
        .map_or_else(Verdict::absent, Verdict::from)
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier").field("settings", &self.resolver.settings).finish_non_exhaustive()
    }
}
