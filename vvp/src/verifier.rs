//! Judges calls: the rules, on evidence from the resolver, with replay caught.

mod attempt;
mod cluster;

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

use self::attempt::{Attempt, Attempts, Occasion, Progress, best, is_decided};
pub use self::cluster::Elsewhere;
pub(crate) use self::cluster::Unsettled;
use crate::replay::Ledger;
use crate::resolver::{Flight, Request, Resolver, overloaded};
use crate::steps::Check;
use crate::{Brand, DossierReport, Error, Facts, LogoCheck, Settings, Spent, Stats, Status, Verdict, rules};

/// Verifies passports. Clones share their evidence, which is kept fresh until the last one is dropped.
#[derive(Clone)]
pub struct Verifier {
    resolver: Arc<Resolver>,
    ledger: Arc<Ledger>,
    is_clustered: bool,
}

/// The verdict on a live call.
#[derive(Debug)]
pub struct Judged {
    /// What was concluded.
    pub verdict: Verdict,
    /// The passports that the call now holds. An indeterminate one is held too.
    pub spent: Option<Spent>,
}

impl Verifier {
    /// Call it inside a tokio runtime, on which it will fetch and refresh evidence.
    pub fn new(settings: Settings) -> Result<Self, Error> {
        Ok(Self {
            resolver: Resolver::start(settings, None)?,
            ledger: Arc::new(Ledger::new()),
            is_clustered: false,
        })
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
        Ok(Self { resolver, ledger: self.ledger.clone(), is_clustered: self.is_clustered })
    }

    /// The warm path, for any thread: no I/O and no waiting. `None` if evidence must be fetched first.
    pub fn try_live(&self, facts: &Facts, now: SystemTime) -> Option<Judged> {
        let occasion = Occasion::live(now);
        let attempts = Some(self.attempts(facts, occasion)).filter(is_decided)?;
        self.count(&attempts);
        Some(self.conclude(attempts, occasion))
    }

    /// Waits at most `budget_ms` for evidence. The fetch then goes on, for later calls.
    pub async fn live(&self, facts: &Facts, now: SystemTime) -> Judged {
        let (occasion, budget) = (Occasion::live(now), self.resolver.settings.verify.budget_ms);
        let mut attempts = self.attempts(facts, occasion);
        self.count(&attempts);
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
                *attempt = Attempt::new(self, &token, facts, occasion, Progress::NotTried);
            }
        }
        self.conclude(attempts, occasion)
    }

    /// For a call that may not be held: the warm verdict, or else `timeout` at once while the fetch goes on.
    pub fn live_unheld(&self, facts: &Facts, now: SystemTime) -> Judged {
        let occasion = Occasion::live(now);
        let attempts = self.attempts(facts, occasion);
        self.count(&attempts);
        if !is_decided(&attempts) {
            for (request, found) in attempts.iter().filter_map(|attempt| attempt.wanted.as_deref()) {
                self.resolver.resolve(request, found);
            }
        }
        self.conclude(attempts, occasion)
    }

    /// Judges a saved call as of `at`, or now. It has no budget, and spends no passport.
    pub async fn judge(&self, facts: &Facts, at: Option<SystemTime>) -> Verdict {
        let occasion = Occasion::command(at);
        let mut attempts = self.attempts(facts, occasion);
        self.fetch(facts, occasion, &mut attempts).await;
        best(attempts, occasion)
    }

    /// Judges the dossier at `url` and all that it cites, as of `at`, or now.
    pub async fn dossier(&self, url: &str, at: Option<SystemTime>) -> DossierReport {
        let occasion = Occasion::command(at);
        let request = Request { kid: None, evd: url.to_owned(), patience: occasion.patience, recheck: false };
        let mut found = self.resolver.look_up(None, url, occasion.patience);
        if let Some(resolved) = Flight::outcome(self.resolver.resolve(&request, &found)).await {
            found.complete_from(&resolved);
        }
        rules::audit(found.cited(at, &overloaded), occasion.moment(self))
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
        if let Some(flight) = hashed.and_then(|(url, hash)| self.resolver.check_logo(url, hash).1) {
            let budget = Duration::from_millis(self.resolver.settings.verify.budget_ms.into());
            _ = tokio::time::timeout_at((arrived + budget).into(), Flight::outcome(Some(flight))).await;
        }
    }

    /// The call failed, so its passports may be used again.
    pub fn release(&self, spent: Spent) {
        self.ledger.release(spent);
    }

    /// The settings that it judges under.
    pub fn settings(&self) -> &Settings {
        &self.resolver.settings
    }

    /// What it has done and holds.
    pub fn stats(&self) -> Stats {
        self.resolver.stats()
    }

    fn count(&self, attempts: &Attempts) {
        if !attempts.is_empty() {
            self.resolver.counters.judged(is_decided(attempts));
        }
    }

    fn attempts(&self, facts: &Facts, occasion: Occasion) -> Attempts {
        facts.tokens().map(|token| Attempt::new(self, &token, facts, occasion, Progress::NotTried)).collect()
    }

    /// Judges each passport again as its evidence comes, until the call is decided.
    async fn fetch(&self, facts: &Facts, occasion: Occasion, attempts: &mut Attempts) {
        let wait = |(index, attempt): (usize, &Attempt)| {
            let flight =
                attempt.wanted.as_deref().map(|(request, found)| self.resolver.resolve(request, found))?;
            Some(async move { (index, Flight::outcome(flight).await) })
        };
        if is_decided(attempts) {
            return;
        }
        let mut flights: FuturesUnordered<_> = attempts.iter().enumerate().filter_map(wait).collect();
        while !is_decided(attempts)
            && let Some((index, resolved)) = flights.next().await
            && let Some((attempt, token)) = attempts.get_mut(index).zip(facts.tokens().nth(index))
        {
            let progress = resolved.as_deref().map_or(Progress::Refused, Progress::Done);
            *attempt = Attempt::new(self, &token, facts, occasion, progress);
        }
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
        let verdict = if self.is_clustered {
            let marked = attempts.into_iter().map(|Attempt { judgement, ticket, .. }| {
                (judgement, ticket.and_then(|ticket| ticket.into_mark(is_valid)))
            });
            Unsettled::verdict(marked, occasion.time)
        } else {
            best(attempts, occasion)
        };
        Judged { verdict, spent: spent.if_any() }
    }
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier").field("settings", &self.resolver.settings).finish_non_exhaustive()
    }
}
