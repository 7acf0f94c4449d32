//! Background work: refreshing the logs in use, and the URLs that do not name their dossier.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::held::Alias;
use super::table::{Tick, Usage, tick};
use super::witnesses::{LIVE_GRACE, Unless};
use super::{Lane, Resolver};

/// How long after its last call vouched evidence is kept fresh. Other evidence is until it would be stale.
const IN_USE_FOR: Tick = 3_600_000;

/// Runs until the resolver is dropped.
pub(super) async fn keep_up(resolver: Weak<Resolver>, refresh: Tick) {
    let pause = (refresh / 4).clamp(100, 5000);
    let turns = Turns::new();
    loop {
        tokio::time::sleep(Duration::from_millis(pause.unsigned_abs())).await;
        let Some(resolver) = resolver.upgrade() else { return };
        // Whatever would be overdue by the next pass is taken in this one.
        let due = tick() - refresh + pause;
        resolver.compute(Lane::Vouched, Resolver::sweep).await.ok();
        resolver.refresh_logs(due, &turns).await;
        resolver.refresh_aliases(due, &turns).await;
    }
}

/// How many refreshes may run at once. Only vouched entries whose hosts answered last time wait for a turn.
/// The others take what is free, so neither strangers nor an outage keep those waiting.
struct Turns {
    healthy: Arc<Semaphore>,
    ailing: Arc<Semaphore>,
    strangers: Arc<Semaphore>,
}

impl Turns {
    fn new() -> Self {
        let [healthy, ailing, strangers] = [128, 64, 16].map(Semaphore::new).map(Arc::new);
        Self { healthy, ailing, strangers }
    }

    async fn take(&self, lane: Lane, answered: bool) -> Option<OwnedSemaphorePermit> {
        match lane {
            Lane::Vouched if answered => self.healthy.clone().acquire_owned().await.ok(),
            Lane::Vouched => self.ailing.clone().try_acquire_owned().ok(),
            Lane::Stranger => self.strangers.clone().try_acquire_owned().ok(),
        }
    }
}

impl Resolver {
    async fn refresh_logs(self: &Arc<Self>, due: Tick, turns: &Turns) {
        let mut logs = self.logs.table.values();
        logs.retain(|log| {
            log.asked.load(Relaxed).max(log.confirmed()) <= due
                && self.is_in_use(&log.usage)
                && !log.log().is_empty()
        });
        logs.sort_by_cached_key(|log| log.asked.load(Relaxed));
        for log in logs.into_iter().filter(|log| log.round.try_lock().is_ok()) {
            let answered = log.confirmed() >= log.asked.load(Relaxed);
            let Some(turn) = turns.take(log.usage.lane(), answered).await else { continue };
            let resolver = self.clone();
            self.runtime.spawn(async move {
                resolver.confirm(&log, Unless::Confirmed(due + 1), tick(), LIVE_GRACE).await;
                drop(turn);
            });
        }
    }

    async fn refresh_aliases(self: &Arc<Self>, due: Tick, turns: &Turns) {
        let is_due = |alias: &Arc<Alias>| alias.asked.load(Relaxed) <= due && self.is_in_use(&alias.usage);
        for alias in self.aliases.values().into_iter().filter(is_due) {
            let answered = alias.fetched >= alias.asked.load(Relaxed);
            let Some(turn) = turns.take(alias.usage.lane(), answered).await else { continue };
            let resolver = self.clone();
            alias.asked.store(tick(), Relaxed);
            self.runtime.spawn(async move {
                resolver.refresh_alias(&alias).await;
                drop(turn);
            });
        }
    }

    fn is_in_use(&self, usage: &Usage) -> bool {
        let span =
            if usage.lane() == Lane::Vouched { IN_USE_FOR.max(self.max_stale) } else { self.max_stale };
        tick() - usage.used() <= span
    }
}
