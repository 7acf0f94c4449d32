//! Keeps the evidence in memory within `[store] memory_mib`.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::table::{TOUCH_EVERY, Tick, Usage};
use super::{Lane, Resolver};

pub(super) struct Memory {
    pub most: usize,
    /// Bytes added since the last sweep.
    grown: AtomicUsize,
    /// Bytes that the last sweep would have evicted, had they not been in use.
    pinned: AtomicUsize,
    sweeping: Mutex<()>,
}

impl Memory {
    pub fn new(most: usize) -> Self {
        Self { most, grown: AtomicUsize::new(0), pinned: AtomicUsize::new(0), sweeping: Mutex::new(()) }
    }
}

impl Resolver {
    /// Counts new evidence, and sweeps early if much has come since the last sweep. It blocks.
    pub(super) fn grew_by(&self, bytes: usize) {
        if self.memory.grown.fetch_add(bytes, Relaxed) + bytes > self.memory.most / 8 {
            self.sweep();
        }
    }

    pub(super) fn is_overfull(&self) -> bool {
        self.memory.pinned.load(Relaxed) > self.memory.most
    }

    /// Evicts until the rest fits. It blocks.
    pub(super) fn sweep(&self) {
        let Some(_sweeping) = self.memory.sweeping.try_lock() else { return };
        self.memory.grown.store(0, Relaxed);
        self.recent.run_pending_tasks();
        self.pass_use_on();
        let mut entries = self.entries();
        let used: usize = entries.iter().map(|entry| entry.weight).sum();
        let (mut excess, mut pinned) = (used.saturating_sub(self.memory.most), 0);
        if excess > 0 {
            entries.sort_unstable();
        }
        for entry in entries {
            if excess == 0 {
                break;
            }
            let evicted = self.evict(&entry);
            // A stranger's log that a fetch still holds is counted as gone, or it would push out a vouched one.
            if evicted || !entry.vouched {
                excess = excess.saturating_sub(entry.weight);
                pinned += if evicted { 0 } else { entry.weight };
            }
        }
        self.memory.pinned.store(pinned, Relaxed);
    }

    /// A call touches only its dossier and its signer, so their use is passed on to the logs they rest on.
    fn pass_use_on(&self) {
        for held in self.dossiers.values() {
            held.logs.iter().for_each(|log| log.usage.touch(held.usage.used()));
        }
        for log in self.logs.table.values() {
            log.lineage().skip(1).for_each(|delegator| delegator.usage.touch(log.usage.used()));
        }
    }

    fn entries(&self) -> Vec<Entry> {
        let mut entries = Vec::new();
        for alias in self.aliases.values() {
            entries.push(Entry::new(Kind::Alias, &alias.url, &alias.usage, 2 * alias.url.len() + 256));
        }
        for held in self.dossiers.values() {
            entries.push(Entry::new(Kind::Dossier, held.dossier.said().as_str(), &held.usage, held.weight()));
        }
        for log in self.logs.table.values() {
            entries.push(Entry::new(Kind::Log, log.aid.as_str(), &log.usage, log.weight()));
        }
        entries
    }

    fn evict(&self, entry: &Entry) -> bool {
        match entry.kind {
            Kind::Alias => self.aliases.remove_if(&entry.key, |_| true).is_some(),
            Kind::Dossier => self.dossiers.remove_if(&entry.key, |_| true).is_some(),
            Kind::Log => self.logs.evict(&entry.key),
        }
    }
}

/// Ordered for eviction: strangers' first, then the longest unused, and a dossier before the logs that it holds.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    vouched: bool,
    used: Tick,
    kind: Kind,
    key: String,
    weight: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Alias,
    Dossier,
    Log,
}

impl Entry {
    fn new(kind: Kind, key: &str, usage: &Usage, weight: usize) -> Self {
        let used = usage.used() + if kind == Kind::Log { TOUCH_EVERY } else { 0 };
        Self { vouched: usage.lane() == Lane::Vouched, used, kind, key: key.to_owned(), weight }
    }
}
