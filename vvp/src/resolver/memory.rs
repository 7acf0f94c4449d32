//! Keeps the evidence in memory within `[store] memory_mib`.

use std::sync::atomic::Ordering::Relaxed;

use super::table::{Tick, Usage};
use super::{Lane, Resolver};

impl Resolver {
    /// Counts new evidence, and sweeps early if much has come since the last sweep. It blocks.
    pub(super) fn grew_by(&self, bytes: usize) {
        if self.grown.fetch_add(bytes, Relaxed) + bytes > self.memory / 8 {
            self.sweep();
        }
    }

    /// Passes each dossier's use on to its logs, and evicts until the rest fits. It blocks.
    pub(super) fn sweep(&self) {
        let Some(_sweeping) = self.sweeping.try_lock() else { return };
        self.grown.store(0, Relaxed);
        self.recent.run_pending_tasks();
        let (dossiers, logs) = (self.dossiers.values(), self.logs.table.values());
        for held in &dossiers {
            held.logs.iter().for_each(|log| log.usage.touch(held.usage.used()));
        }
        for log in &logs {
            log.lineage().skip(1).for_each(|delegator| delegator.usage.touch(log.usage.used()));
        }
        drop((dossiers, logs));
        let (used, mut entries) = self.entries();
        let mut excess = used.saturating_sub(self.memory);
        if excess > 0 {
            entries.sort_unstable_by_key(|entry| entry.worth);
        }
        for entry in entries {
            if excess == 0 {
                break;
            }
            excess = excess.saturating_sub(if self.evict(&entry) { entry.weight } else { 0 });
        }
    }

    /// The bytes held, and what holds them.
    fn entries(&self) -> (usize, Vec<Entry>) {
        let entry = |kind, key: &str, usage: &Usage, weight| Entry {
            // Strangers' first, then the longest unused; a dossier before the logs that it holds.
            worth: (
                usage.lane() == Lane::Vouched,
                usage.used() + if kind == Kind::Log { 100 } else { 0 },
                kind,
            ),
            key: key.to_owned(),
            weight,
        };
        let mut entries = Vec::new();
        entries.extend(
            self.aliases
                .values()
                .iter()
                .map(|alias| entry(Kind::Alias, &alias.url, &alias.usage, 2 * alias.url.len() + 256)),
        );
        entries.extend(
            self.dossiers
                .values()
                .iter()
                .map(|held| entry(Kind::Dossier, held.dossier.said().as_str(), &held.usage, held.weight())),
        );
        entries.extend(
            self.logs
                .table
                .values()
                .iter()
                .map(|log| entry(Kind::Log, log.aid.as_str(), &log.usage, log.weight())),
        );
        (entries.iter().map(|entry| entry.weight).sum(), entries)
    }

    fn evict(&self, entry: &Entry) -> bool {
        match entry.worth {
            (_, _, Kind::Alias) => self.aliases.remove_if(&entry.key, |_| true).is_some(),
            (_, _, Kind::Dossier) => self.dossiers.remove_if(&entry.key, |_| true).is_some(),
            // A stranger's log that a fetch still holds is counted as gone, or it would push out a vouched one.
            (vouched, _, Kind::Log) => self.logs.evict(&entry.key) || !vouched,
        }
    }
}

struct Entry {
    worth: (bool, Tick, Kind),
    key: String,
    weight: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Kind {
    Alias,
    Dossier,
    Log,
}
