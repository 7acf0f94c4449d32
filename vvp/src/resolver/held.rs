//! A dossier in memory, with the logs that it rests on.

use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::time::SystemTime;

use arc_swap::ArcSwapOption;
use vouchline_keri::{Aid, LogError, Said};

use super::table::{Tick, Usage};
use super::tracked::Tracked;
use crate::Reason;
use crate::reason::{Finding, gravest};
use crate::rules::{Dossier, Standing};

pub(super) struct Held {
    pub dossier: Arc<Dossier>,
    /// One for each issuer.
    pub logs: Vec<Arc<Tracked>>,
    pub usage: Usage,
    /// Its standing now, and the sum of the logs' versions that it was worked out from.
    present: ArcSwapOption<(u64, Arc<Standing>)>,
    weight: usize,
}

/// Which dossier a URL served, where the URL alone does not say.
pub(super) struct Alias {
    pub url: String,
    pub said: Said,
    pub fetched: Tick,
    /// When a fetch was last begun.
    pub asked: AtomicI64,
    pub usage: Arc<Usage>,
}

impl Held {
    pub fn new(dossier: Dossier, logs: Vec<Arc<Tracked>>) -> Self {
        // The reduced form repeats much of the credentials' text.
        let weight = 2 * dossier.graph.weight();
        Self {
            dossier: Arc::new(dossier),
            logs,
            usage: Usage::new(),
            present: ArcSwapOption::empty(),
            weight,
        }
    }

    /// What its issuers' logs say at `at`, or now.
    pub fn standing(&self, at: Option<SystemTime>) -> Arc<Standing> {
        if at.is_some() {
            return self.work_out(at);
        }
        let version = self.logs.iter().map(|log| log.version()).sum();
        if let Some(present) = self.present.load().as_ref().filter(|present| present.0 == version) {
            return present.1.clone();
        }
        let standing = self.work_out(None);
        self.present.store(Some(Arc::new((version, standing.clone()))));
        standing
    }

    fn work_out(&self, at: Option<SystemTime>) -> Arc<Standing> {
        let history = |aid: &Aid| {
            let log = self.logs.iter().find(|log| log.aid == *aid);
            log.map_or_else(|| Err(LogError::Missing { aid: aid.clone() }), |log| log.history(at))
        };
        Arc::new(Standing::of(&self.dossier.graph, history))
    }

    /// Whether it may stand for its SAID. If not, the fault may be one host's, and another may serve it well.
    pub fn is_sound(&self) -> bool {
        self.dossier.schemas.is_ok() && self.standing(None).genuine.is_ok()
    }

    /// Whether more fetching could not change the verdict, with confirmations good from `since`.
    pub fn is_settled(&self, standing: &Standing, since: Tick) -> bool {
        match &standing.genuine {
            Ok(()) => standing.unrevoked.is_err() || self.logs.iter().all(|log| log.is_confirmed(since)),
            Err(finding) => finding.reason == Reason::Duplicity,
        }
    }

    pub fn confirmation(&self, since: Tick) -> Result<(), Finding> {
        gravest(self.logs.iter().map(|log| log.confirmation(since)))
    }

    /// Gives it and its logs the lane and the place in memory that strangers cannot take.
    pub fn vouch(&self) {
        self.usage.vouch();
        self.logs.iter().flat_map(|log| log.lineage()).for_each(|log| log.usage.vouch());
    }

    /// Without its logs, which others share.
    pub fn weight(&self) -> usize {
        self.weight
    }
}
