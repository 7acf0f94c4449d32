//! Every log that is known. There is one entry for an identifier, whoever brought its events.
//!
//! What takes a `store` reads or writes files or checks signatures, and so blocks.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use vouchline_keri::{Aid, Location, Log, Source, Stream};

use super::contacts::keep_newest;
use super::store::Store;
use super::table::Table;
use super::tracked::{Floor, Tracked};
use super::{Lane, Lanes};

/// An identifier and its delegators.
const LONGEST_LINEAGE: usize = 8;

pub(super) struct Logs {
    pub table: Table<Tracked>,
    /// Apart, so that strangers' logs cannot push out the mark of one that matters.
    floors: Lanes<Cache<Aid, Floor>>,
    /// Lets one log use what another's witnesses said. Each keeps its own copy, so eviction loses nothing in use.
    locations: Cache<Aid, Vec<Location>>,
}

impl Logs {
    pub fn new() -> Self {
        let floors =
            |most| Cache::builder().eviction_policy(EvictionPolicy::lru()).max_capacity(most).build();
        let locations = Cache::builder()
            .eviction_policy(EvictionPolicy::lru())
            .max_capacity(4 << 20)
            .weigher(|_, locations: &Vec<Location>| {
                super::weight(locations.iter().map(|location| 600 + 2 * location.url().len()).sum())
            });
        Self {
            table: Table::new(),
            floors: Lanes { stranger: floors(20_000), vouched: floors(1_000_000) },
            locations: locations.build(),
        }
    }

    /// The entry for `aid`, with its delegators', read from the store or made empty if there is none.
    pub fn track(&self, aid: &Aid, store: Option<&Store>) -> Arc<Tracked> {
        let log = self.entry(aid, store);
        self.lineage(&log, store, |_| {});
        log
    }

    fn entry(&self, aid: &Aid, store: Option<&Store>) -> Arc<Tracked> {
        if let Some(log) = self.table.get(aid.as_str()) {
            return log;
        }
        let stored = store.and_then(|store| store.read_log(aid));
        self.table.get_or_insert(aid.as_str(), || {
            let floor = self.floors.vouched.get(aid).or_else(|| self.floors.stranger.get(aid));
            Arc::new(match stored {
                Some(stored) => stored.revive(floor),
                None => Tracked::new(Log::new(aid.clone()), floor),
            })
        })
    }

    /// Adds what `stream` holds of `log`, its delegators and their witnesses. Gives whether it holds `log`.
    pub fn absorb(&self, log: &Arc<Tracked>, stream: &Stream, source: Source, store: Option<&Store>) -> bool {
        let held = log.merge(stream, source);
        let lineage = self.lineage(log, store, |delegator| {
            if stream.has_log(&delegator.aid) {
                delegator.merge(stream, Source::Other);
            }
        });
        for member in &lineage {
            self.locate(member, Some(stream));
        }
        held
    }

    /// `log` and as many of its delegators as are known, each of which is shown to `visit` first. They are
    /// linked once the last has no delegator.
    pub fn lineage(
        &self,
        log: &Arc<Tracked>,
        store: Option<&Store>,
        visit: impl Fn(&Tracked),
    ) -> Vec<Arc<Tracked>> {
        let next = |log: &Arc<Tracked>| {
            log.log().delegator().map(|aid| self.entry(aid, store)).inspect(|next| visit(next))
        };
        let lineage: Vec<_> = std::iter::successors(Some(log.clone()), next).take(LONGEST_LINEAGE).collect();
        if lineage.last().map(|top| top.log()).is_some_and(|top| !top.is_empty() && top.delegator().is_none())
        {
            for (delegate, delegator) in lineage.iter().zip(lineage.iter().skip(1)).rev() {
                delegate.link(delegator);
            }
        }
        lineage
    }

    /// Brings the locations of `log`'s witnesses up to date, from `stream` and from other logs.
    pub fn locate(&self, log: &Tracked, stream: Option<&Stream>) {
        let witnesses = log.witnesses();
        let found: Vec<_> = witnesses.iter().map(|witness| self.locations_of(witness, stream)).collect();
        let changed = log.update(|contacts| {
            contacts.follow(&witnesses);
            witnesses
                .iter()
                .zip(&found)
                .fold(false, |changed, (witness, found)| contacts.locate(witness, found) | changed)
        });
        log.unsaved.fetch_or(changed, Relaxed);
    }

    fn locations_of(&self, witness: &Aid, stream: Option<&Stream>) -> Vec<Location> {
        let mut known = self.locations.get(witness).unwrap_or_default();
        let stream = stream.filter(|stream| stream.may_relocate(witness, &known));
        if stream.is_some_and(|stream| keep_newest(&mut known, &stream.locations_of(witness))) {
            self.locations.insert(witness.clone(), known.clone());
        }
        known
    }

    /// Drops `aid` unless a dossier, a delegate or a fetch holds it, and remembers how far it had come.
    pub fn evict(&self, aid: &str) -> bool {
        let unheld = |log: &Arc<Tracked>| {
            let unheld = Arc::strong_count(log) == 1;
            if let Some(mark) = log.mark().filter(|_| unheld) {
                // One that was vouched in an earlier life stays so.
                let lane =
                    if self.floors.vouched.contains_key(aid) { Lane::Vouched } else { log.usage.lane() };
                self.floors.get(lane).insert(log.aid.clone(), mark);
            }
            unheld
        };
        self.table.remove_if(aid, unheld).is_some()
    }
}

#[cfg(test)]
mod tests {
    use vouchline_keri::make::{Controller, SecretKey, Witness, WitnessPool};

    use super::*;

    #[test]
    fn only_48_witnesses_of_a_log_are_asked() {
        let witnesses = [(); 49].map(|()| Witness::new(SecretKey::generate()));
        let aids: Vec<_> = witnesses.iter().map(|witness| witness.aid().clone()).collect();
        let pool = WitnessPool::new(aids.clone(), 1).unwrap();
        let (owner, mut event) = Controller::incept(SecretKey::generate(), SecretKey::generate(), pool, None);
        witnesses[0].receipt(&mut event);
        let logs = Logs::new();
        let log = logs.track(owner.aid(), None);
        logs.absorb(&log, &Stream::parse(&event.to_cesr(None)).unwrap(), Source::Other, None);
        assert_eq!(log.witnesses(), aids[..48]);
    }

    #[test]
    fn the_marks_of_20000_strangers_logs_push_out_only_a_strangers() {
        let (logs, aid) = (Logs::new(), |number: u32| format!("EA{number:042}").parse::<Aid>().unwrap());
        logs.floors.vouched.insert(aid(0), Floor::Forked(1));
        (1..=20_001).for_each(|number| logs.floors.stranger.insert(aid(number), Floor::Forked(1)));
        logs.floors.stranger.run_pending_tasks();
        assert_eq!(
            [0, 1, 2].map(|number| logs.track(&aid(number), None).mark().is_some()),
            [true, false, true]
        );
    }
}
