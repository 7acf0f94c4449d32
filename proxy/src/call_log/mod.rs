//! The call log: one JSON line for each verdict and each passport signed.
//!
//! Calls append to memory and wake nobody. A thread of the log's own masks, signs, chains and writes, so neither that
//! work nor a slow disk stalls a call.

pub mod chain;
pub mod checkpoint;
mod entry;
mod file;
mod format;
pub mod mask;
pub mod receipts;
mod recent;
mod scribe;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Duration;

use anyhow::Result;
use arc_swap::ArcSwapOption;
use parking_lot::Mutex;
use vouchline_vvp::Verdict;

pub use self::entry::{Entry, Event};
pub use self::file::first_seq;
use self::format::FORMAT_VERSION;
pub use self::format::{claims, issued_at, timestamp};
use self::receipts::Receipts;
pub use self::recent::Recent;
pub use self::scribe::Plan;
use self::scribe::Scribe;
use crate::metrics::Counts;

pub const FLUSH_INTERVAL: Duration = Duration::from_millis(200);
/// For the lines that wait for the log's thread, and again for those that wait for the disk.
const MAX_WAITING_BYTES: usize = 32 << 20;

pub struct CallLog {
    /// Kept only while HTTP is served, as is `recent`.
    pub counts: Counts,
    pub recent: Recent,
    pub receipts: ArcSwapOption<Receipts>,
    is_on: AtomicBool,
    is_watched: AtomicBool,
    keeps_verdicts: AtomicBool,
    is_failing: AtomicBool,
    lost: AtomicU64,
    unwritten_bytes: AtomicUsize,
    waiting: Mutex<Batch>,
    scribe: Mutex<Scribe>,
}

/// Lines as calls wrote them.
#[derive(Default)]
struct Batch {
    lines: Vec<u8>,
    /// Where each line ends, with its verdict if receipts or the console need more than the line says.
    ends: Vec<(usize, Option<Verdict>)>,
    lost: u64,
}

impl CallLog {
    /// One that is off. Its checkpoints' key comes from the node's secret.
    pub fn new(secret: &[u8; 16]) -> Self {
        Self {
            counts: Counts::default(),
            recent: Recent::default(),
            receipts: ArcSwapOption::empty(),
            is_on: false.into(),
            is_watched: false.into(),
            keeps_verdicts: false.into(),
            is_failing: false.into(),
            lost: 0.into(),
            unwritten_bytes: 0.into(),
            waiting: Mutex::default(),
            scribe: Mutex::new(Scribe::new(checkpoint::key(secret))),
        }
    }

    pub fn write(&self, entry: &Entry<'_>) {
        self.write_line(|out| entry.write(out), entry.verdict);
        if self.is_watched.load(Relaxed) {
            self.counts.count_entry(entry);
        }
    }

    fn write_line(
        &self,
        write: impl FnOnce(&mut Vec<u8>) -> serde_json::Result<()>,
        verdict: Option<&Verdict>,
    ) {
        if !self.is_on.load(Relaxed) {
            return;
        }
        let verdict = verdict.filter(|_| self.keeps_verdicts.load(Relaxed)).cloned();
        let mut waiting = self.waiting.lock();
        let start = waiting.ends.last().map_or(0, |(end, _)| *end);
        // A line that failed may have left its start behind.
        waiting.lines.truncate(start);
        if start < MAX_WAITING_BYTES && write(&mut waiting.lines).is_ok() {
            let end = waiting.lines.len();
            waiting.ends.push((end, verdict));
        } else {
            waiting.lost += 1;
            self.lost.fetch_add(1, Relaxed);
        }
    }

    /// Writes what is waiting under the old plan, and later lines under the new one.
    pub fn switch_to(&self, plan: Plan) {
        self.close();
        self.is_on.store(plan.file.is_some() || plan.is_watched, Relaxed);
        self.is_watched.store(plan.is_watched, Relaxed);
        self.keeps_verdicts.store(plan.is_watched || plan.receipts.is_some(), Relaxed);
        self.receipts.store(plan.receipts.as_ref().map(Arc::clone));
        self.scribe.lock().adopt(plan);
    }

    /// Opens the same path again, after the file has been moved away.
    pub fn reopen(&self) -> Result<()> {
        self.close();
        self.scribe.lock().reopen()
    }

    pub fn flush(&self) {
        let mut scribe = self.scribe.lock();
        let lost = scribe.take(&self.waiting, &self.recent);
        self.lost.fetch_add(lost, Relaxed);
        self.is_failing.store(!scribe.write_out(), Relaxed);
        self.unwritten_bytes.store(scribe.unwritten_bytes(), Relaxed);
        if self.is_watched.load(Relaxed) {
            self.counts.sample();
        }
    }

    /// Flushes, and signs the last line.
    pub fn close(&self) {
        self.flush();
        self.scribe.lock().sign();
    }

    pub fn is_failing(&self) -> bool {
        self.is_failing.load(Relaxed)
    }

    pub fn lost(&self) -> u64 {
        self.lost.load(Relaxed)
    }

    /// What is in memory and not yet in the file.
    pub fn queued_bytes(&self) -> usize {
        self.waiting.lock().lines.len() + self.unwritten_bytes.load(Relaxed)
    }
}
