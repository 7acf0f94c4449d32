//! One identifier's log in memory, and how lately its witnesses confirmed it.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use vouchline_keri::{Aid, History, Log, LogError, Said, Source, Stream};

use super::contacts::Contacts;
use super::sharing::UNCOMPARED;
use super::table::{NEVER, Tick, Usage};
use crate::Reason;
use crate::reason::Finding;

/// Readers never wait: a merge works on a copy and then swaps it in.
pub(super) struct Tracked {
    pub aid: Aid,
    pub usage: Usage,
    log: ArcSwap<Log>,
    merging: Mutex<()>,
    version: AtomicU64,
    /// The history of all events, and the version that it was worked out from.
    present: ArcSwap<(u64, Result<History, LogError>)>,
    delegator: OnceLock<Arc<Tracked>>,
    pub floor: Option<Floor>,
    contacts: Mutex<Contacts>,
    confirmed: AtomicI64,
    /// Held while its witnesses are asked.
    pub round: tokio::sync::Mutex<Round>,
    /// When the last round began.
    pub asked: AtomicI64,
    /// When a failed signature may next cause a round.
    pub recheck_after: AtomicI64,
    pub unsaved: AtomicBool,
    /// The confirmation that the store knows of; `NEVER` until the log is there.
    pub saved: AtomicI64,
    /// Its state when it was last compared with the cluster's copy.
    pub shared: AtomicU64,
}

/// What was known of a log that has since left memory. It never counts with less.
#[derive(Clone)]
pub(super) enum Floor {
    Head(Said),
    Forked(u64),
}

/// The last round of asking.
pub(super) struct Round {
    pub ended: Tick,
    /// [`Tracked::knowledge`] at its end.
    pub knowledge: u64,
}

impl Tracked {
    pub fn new(log: Log, floor: Option<Floor>) -> Self {
        Self {
            aid: log.aid().clone(),
            usage: Usage::new(),
            present: ArcSwap::from_pointee((0, Err(LogError::Missing { aid: log.aid().clone() }))),
            log: ArcSwap::from_pointee(log),
            merging: Mutex::new(()),
            version: AtomicU64::new(1),
            delegator: OnceLock::new(),
            floor,
            contacts: Mutex::default(),
            confirmed: AtomicI64::new(NEVER),
            round: tokio::sync::Mutex::new(Round { ended: NEVER, knowledge: 0 }),
            asked: AtomicI64::new(NEVER),
            recheck_after: AtomicI64::new(NEVER),
            unsaved: AtomicBool::new(false),
            saved: AtomicI64::new(NEVER),
            shared: AtomicU64::new(UNCOMPARED),
        }
    }

    pub fn log(&self) -> Arc<Log> {
        self.log.load_full()
    }

    /// Adds what `stream` proves, and gives whether it holds this log. It checks signatures, so it blocks.
    pub fn merge(&self, stream: &Stream, source: Source) -> bool {
        let attempt = |base: &Log| {
            let mut log = base.clone();
            (log.merge(stream, source), log)
        };
        // A stranger's stream may be slow to check and must not hold up the witnesses', so it is tried unlocked.
        let base = self.log();
        let trial = (source == Source::Other).then(|| attempt(&base));
        if let Some((merged, _)) = trial.as_ref().filter(|(merged, _)| !merged.grew && !base.is_empty()) {
            return merged.held;
        }
        let _merging = self.merging.lock();
        let current = self.log();
        let (merged, log) =
            trial.filter(|_| Arc::ptr_eq(&base, &current)).unwrap_or_else(|| attempt(&current));
        self.log.store(Arc::new(log));
        if merged.grew || current.is_empty() {
            self.version.fetch_add(1, Release);
            self.unsaved.fetch_or(merged.grew, Relaxed);
        }
        merged.held
    }

    /// `delegator` must be linked to its own already, which keeps every lineage short and acyclic.
    pub fn link(&self, delegator: &Arc<Tracked>) {
        self.delegator.get_or_init(|| delegator.clone());
    }

    /// This log, its delegator's, and so on.
    pub fn lineage(&self) -> impl Iterator<Item = &Tracked> {
        std::iter::successors(Some(self), |log| log.delegator.get().map(Arc::as_ref))
    }

    /// Rises whenever its history may have changed.
    pub fn version(&self) -> u64 {
        self.lineage().map(|log| log.version.load(Acquire)).sum()
    }

    /// Rises whenever there is something new to ask about, or someone new to ask.
    pub fn knowledge(&self) -> u64 {
        self.version() + self.contacts.lock().changes()
    }

    /// The events that count at `at`, or now.
    pub fn history(&self, at: Option<SystemTime>) -> Result<History, LogError> {
        if at.is_some() {
            return self.work_out(at);
        }
        let (version, present) = (self.version(), self.present.load());
        if present.0 == version {
            return present.1.clone();
        }
        let history = self.work_out(None);
        self.present.store(Arc::new((version, history.clone())));
        self.reckon(&self.contacts.lock(), &history);
        history
    }

    fn work_out(&self, at: Option<SystemTime>) -> Result<History, LogError> {
        if let Some(Floor::Forked(sn)) = self.floor {
            return Err(LogError::Duplicity { aid: self.aid.clone(), sn });
        }
        let delegator = self.delegator.get().map(|delegator| delegator.history(at)).transpose()?;
        self.log.load().history(at, delegator.as_ref())
    }

    pub fn contacts<T>(&self, read: impl FnOnce(&Contacts) -> T) -> T {
        read(&self.contacts.lock())
    }

    /// Changes what is known of its witnesses, and with that its confirmation.
    pub fn update<T>(&self, change: impl FnOnce(&mut Contacts) -> T) -> T {
        let changed = change(&mut self.contacts.lock());
        let history = self.history(None);
        self.reckon(&self.contacts.lock(), &history);
        changed
    }

    fn reckon(&self, contacts: &Contacts, history: &Result<History, LogError>) {
        let whole =
            history.as_ref().ok().filter(|history| self.reaches_floor() && !self.may_be_approved(history));
        self.confirmed.store(whole.map_or(NEVER, |history| contacts.confirmed(history)), Release);
    }

    /// Nobody can be asked whether a delegator without witnesses has sealed a rotation, and to take the silence
    /// for a no would revive the old key and hide every later revocation.
    fn may_be_approved(&self, history: &History) -> bool {
        history.awaits_approval() && self.delegator.get().is_some_and(|delegator| delegator.is_unwitnessed())
    }

    /// The last time as of which enough witnesses have shown all that they had.
    pub fn confirmed(&self) -> Tick {
        self.confirmed.load(Acquire)
    }

    /// Whether its lineage is confirmed as of `since`. A delegator without witnesses has nobody to ask.
    pub fn is_confirmed(&self, since: Tick) -> bool {
        self.first_unconfirmed(since).is_none()
    }

    fn first_unconfirmed(&self, since: Tick) -> Option<&Tracked> {
        let excused = |log: &Tracked| !std::ptr::eq(log, self) && log.is_unwitnessed() && log.reaches_floor();
        self.lineage().find(|log| log.confirmed() < since && !excused(log))
    }

    pub fn is_unwitnessed(&self) -> bool {
        self.history(None).is_ok_and(|history| history.quorum() == 0)
    }

    fn reaches_floor(&self) -> bool {
        match &self.floor {
            Some(Floor::Head(said)) => self.log.load().has_event(said),
            Some(Floor::Forked(_)) | None => true,
        }
    }

    /// What to remember of it when it leaves memory, if anything.
    pub fn mark(&self) -> Option<Floor> {
        match self.history(None) {
            Ok(history) if self.reaches_floor() => {
                (history.sn() > 0).then(|| Floor::Head(history.said().clone()))
            }
            Err(LogError::Duplicity { aid, sn }) if aid == self.aid => Some(Floor::Forked(sn)),
            _ => self.floor.clone(),
        }
    }

    /// Says who did not answer, if it is not confirmed as of `since`.
    pub fn confirmation(&self, since: Tick) -> Result<(), Finding> {
        let Some(log) = self.first_unconfirmed(since) else { return Ok(()) };
        Err(match (&log.floor, log.history(None)) {
            (Some(Floor::Head(said)), _) if !log.reaches_floor() => Reason::WitnessUnavailable.because(format!(
                "the log of {} is served without its event {said}, which was seen before and may be a rotation or a \
                 revocation; its witnesses must be restored",
                log.aid
            )),
            (_, Ok(history)) if log.may_be_approved(&history) => Reason::WitnessUnavailable.because(format!(
                "{} has made a rotation, and its delegator has no witnesses to say whether it approved; the \
                 delegator's log must be published with the approval",
                log.aid
            )),
            (_, Ok(history)) => log.contacts.lock().shortfall(&history, since),
            (_, Err(error)) => Reason::WitnessUnavailable.because(error.to_string()),
        })
    }

    /// Everyone who may hold more of it: first its witnesses, then those that it once had. A thief with a
    /// retired key can forge a rotation to witnesses of their own, and only the former ones show the fork.
    pub fn witnesses(&self) -> Vec<Aid> {
        let log = self.log();
        let counting = self.history(None).map(|history| history.witnesses().to_vec()).unwrap_or_default();
        let mut all = Vec::new();
        for witness in counting.into_iter().chain(log.witnesses()).chain(log.former_witnesses()) {
            if all.len() < Contacts::MOST_WITNESSES && !all.contains(&witness) {
                all.push(witness);
            }
        }
        all
    }

    pub fn weight(&self) -> usize {
        let history = self.present.load().1.as_ref().map_or(0, History::weight);
        size_of::<Self>() + self.log.load().weight() + history + self.contacts.lock().weight()
    }
}
