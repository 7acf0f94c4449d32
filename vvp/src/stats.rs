//! What a verifier has done and holds, for metrics.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::Serialize;

use crate::text::printable;

const MOST_WITNESSES: usize = 256;
/// A witness that has not been asked for this long no longer matters.
const WITNESSES_LAST: Duration = Duration::from_secs(3600);

/// Counts run from the first verifier's start, through every change of settings.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Stats {
    /// Live verdicts on a passport that needed no fetch.
    pub warm: u64,
    /// Those that needed one.
    pub cold: u64,
    /// HTTP fetches that gave a body.
    pub fetched: u64,
    /// Those that did not.
    pub fetches_failed: u64,
    /// Key event logs in memory.
    pub logs: usize,
    /// Dossiers in memory.
    pub dossiers: usize,
    /// Passports whose evidence is being gathered now.
    pub resolving: usize,
    /// The witnesses of evidence that reaches a trusted root, 256 at most.
    pub witnesses: Vec<WitnessHealth>,
}

/// How a witness took the last request.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct WitnessHealth {
    /// Its base URL.
    pub url: String,
    /// How long the request took.
    pub took_ms: u64,
    /// Why it gave no log, if it did not.
    pub problem: Option<String>,
}

#[derive(Default)]
pub(crate) struct Counters {
    warm: AtomicU64,
    cold: AtomicU64,
    fetched: AtomicU64,
    fetches_failed: AtomicU64,
    witnesses: Mutex<BTreeMap<String, (Instant, WitnessHealth)>>,
}

impl Counters {
    pub fn judged(&self, is_warm: bool) {
        if is_warm { &self.warm } else { &self.cold }.fetch_add(1, Relaxed);
    }

    pub fn fetched(&self, is_ok: bool) {
        if is_ok { &self.fetched } else { &self.fetches_failed }.fetch_add(1, Relaxed);
    }

    pub fn asked(&self, url: &str, took_ms: i64, problem: Option<&str>) {
        let (url, took_ms) = (printable(url, 200), took_ms.unsigned_abs());
        let health = WitnessHealth { url: url.clone(), took_ms, problem: problem.map(str::to_owned) };
        let mut witnesses = self.witnesses.lock();
        if witnesses.len() < MOST_WITNESSES || witnesses.contains_key(&url) {
            witnesses.insert(url, (Instant::now(), health));
        }
    }

    pub fn stats(&self, logs: usize, dossiers: usize, resolving: usize) -> Stats {
        let mut witnesses = self.witnesses.lock();
        witnesses.retain(|_, (asked, _)| asked.elapsed() < WITNESSES_LAST);
        Stats {
            warm: self.warm.load(Relaxed),
            cold: self.cold.load(Relaxed),
            fetched: self.fetched.load(Relaxed),
            fetches_failed: self.fetches_failed.load(Relaxed),
            logs,
            dossiers,
            resolving,
            witnesses: witnesses.values().map(|(_, health)| health.clone()).collect(),
        }
    }
}
