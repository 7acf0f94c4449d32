//! The maps that the warm path reads. A read takes one shard's lock and does no housekeeping: the sweep
//! decides what to evict from each entry's own [`Usage`].

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use parking_lot::RwLock;

use super::Lane;

const SHARDS: usize = 32;

/// Milliseconds on the monotonic clock. Times read from the store lie before zero.
pub(super) type Tick = i64;
pub(super) const NEVER: Tick = i64::MIN / 2;

/// How far behind its last use an entry's record of it may be.
pub(super) const TOUCH_EVERY: Tick = 100;

pub(super) fn tick() -> Tick {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    let since = START.elapsed();
    since.as_secs() as Tick * 1000 + Tick::from(since.subsec_millis())
}

type Shard<V> = RwLock<HashMap<Box<str>, Arc<V>, ahash::RandomState>>;

pub(super) struct Table<V> {
    shards: [Shard<V>; SHARDS],
    hasher: ahash::RandomState,
}

impl<V> Table<V> {
    pub fn new() -> Self {
        Self { shards: std::array::from_fn(|_| Shard::default()), hasher: ahash::RandomState::new() }
    }

    pub fn get(&self, key: &str) -> Option<Arc<V>> {
        self.shard(key).read().get(key).cloned()
    }

    /// Keeps and gives the entry that is there already, if there is one.
    pub fn get_or_insert(&self, key: &str, make: impl FnOnce() -> Arc<V>) -> Arc<V> {
        self.shard(key).write().entry(key.into()).or_insert_with(make).clone()
    }

    pub fn insert(&self, key: &str, value: Arc<V>) {
        // Whatever was there is dropped after the lock is released.
        let _replaced = self.shard(key).write().insert(key.into(), value);
    }

    /// `may_go` runs under the lock, so nobody can take the entry meanwhile.
    pub fn remove_if(&self, key: &str, may_go: impl FnOnce(&Arc<V>) -> bool) -> Option<Arc<V>> {
        let mut shard = self.shard(key).write();
        shard.get(key).is_some_and(may_go).then(|| shard.remove(key)).flatten()
    }

    pub fn count(&self) -> usize {
        self.shards.iter().map(|shard| shard.read().len()).sum()
    }

    pub fn values(&self) -> Vec<Arc<V>> {
        self.shards.iter().flat_map(|shard| shard.read().values().cloned().collect::<Vec<_>>()).collect()
    }

    fn shard(&self, key: &str) -> &Shard<V> {
        &self.shards[self.hasher.hash_one(key) as usize % SHARDS]
    }
}

/// How much an entry matters.
pub(super) struct Usage {
    used: AtomicI64,
    vouched: AtomicBool,
}

impl Usage {
    pub fn new() -> Self {
        Self { used: AtomicI64::new(tick()), vouched: AtomicBool::new(false) }
    }

    /// Seldom writes, so that threads do not fight over the cache line.
    pub fn touch(&self, now: Tick) {
        if now - self.used() >= TOUCH_EVERY {
            self.used.store(now, Relaxed);
        }
    }

    pub fn used(&self) -> Tick {
        self.used.load(Relaxed)
    }

    /// Marks it as part of evidence that reaches a trusted root.
    pub fn vouch(&self) {
        if self.lane() == Lane::Stranger {
            self.vouched.store(true, Relaxed);
        }
    }

    pub fn lane(&self) -> Lane {
        if self.vouched.load(Relaxed) { Lane::Vouched } else { Lane::Stranger }
    }
}
