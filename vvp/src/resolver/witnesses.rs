//! Asks a log's witnesses for it. The hosts in a passport belong to the caller, and may hide a rotation or a
//! revocation; the witnesses cannot all be made to.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, timeout_at};
use vouchline_keri::{Aid, Source, Stream, StreamError};

use super::fetch::{Body, Origin};
use super::table::{Tick, tick};
use super::tracked::{Round, Tracked};
use super::{Lane, Resolver};
use crate::reason::Finding;
use crate::{Reason, url};

/// How long after a quorum the others are waited for. Later answers still count, for later calls.
pub(super) const LIVE_GRACE: Duration = Duration::from_millis(100);
pub(super) const COMMAND_GRACE: Duration = Duration::from_secs(2);
/// The least time between rounds that calls can force.
const FORCED_EVERY: Tick = 1000;

/// When a round is worth making.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Unless {
    /// The log is confirmed as of this time.
    Confirmed(Tick),
    /// A failed signature has caused one within the last second.
    Rechecked,
    /// One has begun since this time. Otherwise it is made, a second after the last at the soonest.
    Asked(Tick),
}

impl Resolver {
    /// One round for `log`, shared with whoever else wants one. `wanted` is when the need arose.
    pub(super) async fn confirm(
        self: &Arc<Self>,
        log: &Arc<Tracked>,
        unless: Unless,
        wanted: Tick,
        grace: Duration,
    ) {
        let mut last = log.round.lock().await;
        let asked = log.asked.load(Relaxed);
        let pointless = match unless {
            // A round that failed while we waited for it would fail again.
            Unless::Confirmed(since) => {
                log.confirmed() >= since || (last.ended > wanted && last.knowledge == log.knowledge())
            }
            Unless::Rechecked => tick() < log.recheck_after.load(Relaxed),
            Unless::Asked(since) => asked >= since,
        };
        if pointless {
            return;
        }
        if let (Unless::Asked(_), Ok(wait)) = (unless, u64::try_from(asked + FORCED_EVERY - tick())) {
            tokio::time::sleep(Duration::from_millis(wait)).await;
        }
        self.round(log, grace).await;
        *last = Round { ended: tick(), knowledge: log.knowledge() };
        if unless == Unless::Rechecked {
            log.recheck_after.store(last.ended + FORCED_EVERY, Relaxed);
        }
        self.save(log).await;
    }

    async fn round(self: &Arc<Self>, log: &Arc<Tracked>, grace: Duration) {
        let (began, mut deadline) = (tick(), None);
        let (mut asked, mut answers) = (HashSet::new(), FuturesUnordered::new());
        log.asked.store(began, Relaxed);
        self.logs.locate(log, None);
        if log.is_unwitnessed() {
            self.ask_hosts(log).await;
        }
        for url in self.settings.trust.witnesses.iter().filter(|url| url::is_oobi_of(url, log.aid.as_str())) {
            answers.push(self.runtime.spawn(self.clone().ask_configured(log.clone(), url.clone())));
        }
        loop {
            // An answer may locate another witness, or show that the witnesses have changed.
            for witness in log.witnesses() {
                let urls = log.contacts(|contacts| contacts.urls(&witness));
                if !urls.is_empty() && asked.len() < 100 && asked.insert((witness.clone(), urls.clone())) {
                    answers.push(self.runtime.spawn(self.clone().ask(log.clone(), witness, urls)));
                }
            }
            deadline = (log.confirmed() >= began).then(|| deadline.unwrap_or_else(|| Instant::now() + grace));
            let answer = match deadline {
                Some(deadline) => timeout_at(deadline, answers.next()).await.ok().flatten(),
                None => answers.next().await,
            };
            if answer.is_none() {
                return;
            }
        }
    }

    async fn ask(self: Arc<Self>, log: Arc<Tracked>, witness: Aid, urls: Vec<String>) {
        for base in urls {
            let (url, asked) = (oobi(&base, &log.aid), tick());
            let answer = match self.fetch(&url, Origin::Evidence, log.usage.lane()).await {
                Ok(body) => self.read_answer(&log, &witness, body).await,
                Err(why) => Err(Reason::WitnessUnavailable.because(why)),
            };
            if log.usage.lane() == Lane::Vouched {
                self.counters.asked(&base, tick() - asked, answer.as_ref().err().map(|why| &*why.detail));
            }
            match answer {
                Ok(hash) => return log.update(|contacts| contacts.answered(&witness, asked, hash)),
                Err(problem) => {
                    let problem = problem.reason.because(format!("{base} gave no log ({})", problem.detail));
                    log.update(|contacts| contacts.failed(&witness, problem));
                }
            }
        }
    }

    /// Witnesses that a rotation removes are not told of it, and go on confirming the log as it was. So an OOBI
    /// that the operator lists for this very identifier is read in every round.
    async fn ask_configured(self: Arc<Self>, log: Arc<Tracked>, url: String) {
        if let Ok(page) = self.download(&url, Origin::Operator, log.usage.lane()).await {
            self.learn(&log, &page, true).await;
        }
    }

    /// Gives the answer's hash, if the same answer would have nothing more to tell.
    async fn read_answer(
        self: &Arc<Self>,
        log: &Arc<Tracked>,
        witness: &Aid,
        body: Body,
    ) -> Result<Option<u64>, Finding> {
        let hash = self.hasher.hash_one(&body.bytes);
        if log.contacts(|contacts| contacts.gave_before(witness, hash)) {
            return Ok(Some(hash));
        }
        let (log, witness) = (log.clone(), witness.clone());
        self.compute(log.usage.lane(), move |resolver| {
            let stream = Stream::parse(&body.bytes).map_err(|error| no_answer(Some(&error)))?;
            drop(body);
            let source =
                if log.log().witnesses().contains(&witness) { Source::Witness } else { Source::Other };
            let held = resolver.absorb(&log, &stream, source);
            // An event that waits for other receipts must be offered again, in case it was dropped meanwhile.
            let whole = source == Source::Witness
                && log.history(None).is_ok_and(|history| history.dropped().is_none());
            if held { Ok(whole.then_some(hash)) } else { Err(no_answer(stream.flaw())) }
        })
        .await?
    }

    /// A log without witnesses can only be had from the OOBIs that have served it.
    async fn ask_hosts(self: &Arc<Self>, log: &Arc<Tracked>) {
        let ask = async |url: String| {
            if let Ok(page) = self.download(&url, Origin::Evidence, log.usage.lane()).await {
                self.learn(log, &page, true).await;
            }
        };
        join_all(log.contacts(|contacts| contacts.hosts().to_vec()).into_iter().map(ask)).await;
    }

    /// Looks for a log that no stream holds at the witnesses whose base URLs are given, until one has it.
    pub(super) async fn search(self: &Arc<Self>, log: &Arc<Tracked>, bases: &[String]) {
        let ask = async |base: &String| {
            if let Ok(page) = self.download(&oobi(base, &log.aid), Origin::Evidence, Lane::Stranger).await {
                self.learn(log, &page, false).await;
            }
        };
        let mut answers: FuturesUnordered<_> = bases.iter().map(ask).collect();
        while log.log().is_empty() && answers.next().await.is_some() {}
    }
}

/// Every version of keripy serves this, with the locations of the other witnesses.
fn oobi(base: &str, aid: &Aid) -> String {
    format!("{base}/oobi/{aid}/witness")
}

fn no_answer(flaw: Option<&StreamError>) -> Finding {
    match flaw {
        Some(flaw @ StreamError::Unsupported(_)) => Reason::Unsupported.because(flaw.to_string()),
        Some(flaw) => Reason::WitnessUnavailable.because(flaw.to_string()),
        None => Reason::WitnessUnavailable
            .because("its reply holds no event of it that verifies, or one that cannot be read"),
    }
}
