//! Fetches, confirms, caches and refreshes evidence. It is the only part of the crate that does I/O.
//!
//! Verified evidence is cached by identifier and by SAID, and only ever grows. Failures are cached by URL, so
//! one caller's bad host spoils nothing for another. Evidence that reaches a trusted root has a [`Lane`] of its
//! own, so strangers can neither evict it nor hold up its refresh.

mod contacts;
mod dossiers;
mod fetch;
mod flights;
mod held;
mod logos;
mod logs;
mod lookup;
mod memory;
mod pages;
mod resolution;
mod schemas;
mod sharing;
mod store;
mod table;
mod tracked;
mod upkeep;
mod warm_up;
mod witnesses;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use vouchline_keri::{Aid, Said, Source, Stream};

use self::fetch::{Fetcher, Origin};
pub(crate) use self::flights::Flight;
use self::flights::Flights;
use self::held::{Alias, Held};
pub use self::logos::LogoCheck;
use self::logos::Logos;
use self::logs::Logs;
pub(crate) use self::lookup::{Found, out_of_time};
use self::memory::Memory;
use self::pages::Fetched;
use self::resolution::Resolution;
pub(crate) use self::resolution::{Request, Resolved};
use self::schemas::Schemas;
use self::store::Store;
use self::table::{NEVER, Table, Tick, tick};
use self::tracked::Tracked;
use crate::reason::Finding;
use crate::stats::{Counters, Stats};
use crate::{Error, Reason, Settings};

/// How long a failure is given again without trying.
const FAILURES_LAST: Duration = Duration::from_secs(3);
const MOST_RESOLUTIONS: usize = 512;

pub(crate) struct Resolver {
    pub settings: Settings,
    pub counters: Arc<Counters>,
    runtime: Handle,
    created: Tick,
    refresh: Tick,
    max_stale: Tick,
    /// Shared with the resolvers that replace this one.
    logs: Arc<Logs>,
    dossiers: Table<Held>,
    aliases: Table<Alias>,
    schemas: Schemas,
    logos: Logos,
    store: Option<Store>,
    fetcher: Fetcher,
    /// The resolutions that left something lacking, by what was asked.
    recent: Cache<Request, Arc<Resolved>>,
    resolutions: Lanes<Flights<Request, Arc<Resolved>>>,
    page_flights: Flights<(String, Origin), Fetched>,
    schema_flights: Flights<Said, Result<Arc<jsonschema::Validator>, Finding>>,
    workers: Lanes<Semaphore>,
    hasher: ahash::RandomState,
    memory: Memory,
}

/// Who is waiting for evidence.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Patience {
    /// A live call, which takes what is not yet stale.
    Call,
    /// A person, who would rather wait for every witness.
    Command,
}

/// Whose share of the sockets, threads, memory and disk a piece of work uses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Lane {
    Stranger,
    Vouched,
}

struct Lanes<T> {
    stranger: T,
    vouched: T,
}

impl<T> Lanes<T> {
    fn of(make: impl Fn() -> T) -> Self {
        Self { stranger: make(), vouched: make() }
    }

    fn get(&self, lane: Lane) -> &T {
        if lane == Lane::Vouched { &self.vouched } else { &self.stranger }
    }
}

impl Resolver {
    /// With `old`, it starts from what that one has learnt.
    pub fn start(settings: Settings, old: Option<&Resolver>) -> Result<Arc<Self>, Error> {
        let runtime = old.map_or_else(Handle::try_current, |old| Ok(old.runtime.clone()));
        let runtime =
            runtime.map_err(|_| Error("a verifier must be made inside a tokio runtime".to_owned()))?;
        let max_stale = Tick::from(settings.verify.max_stale_seconds) * 1000;
        // Whatever the settings, a log in use is asked for again before it goes stale.
        let refresh = (Tick::from(settings.verify.refresh_seconds) * 1000).min(max_stale / 2);
        let memory = (settings.store.memory_mib as usize).saturating_mul(1 << 20);
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let counters = old.map_or_else(Arc::default, |old| old.counters.clone());
        let resolver = Arc::new(Self {
            created: tick(),
            logs: old.map_or_else(|| Arc::new(Logs::new()), |old| old.logs.clone()),
            dossiers: Table::new(),
            aliases: Table::new(),
            schemas: Schemas::new(&settings.trust.schema_dirs)?,
            logos: Logos::new(),
            store: settings.store.dir.as_deref().map(Store::open).transpose()?,
            fetcher: Fetcher::new(&settings.fetch, counters.clone())?,
            counters,
            recent: recent_failures(memory / 4),
            resolutions: Lanes::of(|| Flights::new(MOST_RESOLUTIONS)),
            page_flights: Flights::new(4 * MOST_RESOLUTIONS),
            schema_flights: Flights::new(MOST_RESOLUTIONS),
            workers: Lanes::of(|| Semaphore::new((cores / 2).clamp(2, 16))),
            hasher: ahash::RandomState::new(),
            runtime,
            refresh,
            max_stale,
            memory: Memory::new(memory),
            settings,
        });
        if let Some(old) = old {
            resolver.inherit(old);
        }
        resolver.runtime.spawn(upkeep::keep_up(Arc::downgrade(&resolver), refresh));
        Ok(resolver)
    }

    /// Starts gathering evidence for `request`, or joins those who have. `None` if too many are.
    pub fn resolve(self: &Arc<Self>, request: &Request, found: &Found) -> Option<Flight<Arc<Resolved>>> {
        self.resolutions.get(found.lane()).join(request, &self.runtime, || {
            let (resolver, request) = (self.clone(), request.clone());
            async move {
                let resolved = Arc::new(Resolution::new(resolver.clone(), request.clone()).run().await);
                resolver.remember(request, &resolved);
                resolved
            }
        })
    }

    pub fn stats(&self) -> Stats {
        let resolving = self.resolutions.stranger.count() + self.resolutions.vouched.count();
        self.counters.stats(self.logs.table.count(), self.dossiers.count(), resolving)
    }

    fn remember(&self, request: Request, resolved: &Arc<Resolved>) {
        let signer = resolved.signer.iter().flatten().next().map(|log| log.aid.as_str());
        let found = self.look_up(signer, &request.evd, request.patience);
        let request = Request { recheck: false, ..request };
        if (request.kid.is_none() || found.has_signer()) && found.has_dossier() {
            self.recent.invalidate(&request);
        } else {
            self.recent.insert(request, resolved.clone());
        }
    }

    /// The last failure of `request`, if a call should be given that and not wait for another attempt: it is
    /// only a few seconds old, or it took longer than a call may wait. Then the attempt is made unwatched.
    pub fn recall(self: &Arc<Self>, request: &Request, found: &Found) -> Option<Arc<Resolved>> {
        let resolved = self.recent.get(request)?;
        if tick() - resolved.ended < FAILURES_LAST.as_millis() as Tick {
            return Some(resolved);
        }
        let too_slow = request.patience == Patience::Call
            && resolved.ended - resolved.began > self.settings.verify.budget_ms.into();
        too_slow.then(|| self.resolve(request, found)).map(|_| resolved)
    }

    /// The oldest confirmation that needs no new round at `now`.
    fn wanted_since(&self, patience: Patience, now: Tick) -> Tick {
        match patience {
            Patience::Call => now - self.max_stale,
            Patience::Command => self.created.max(now - self.refresh),
        }
    }

    /// Runs `work`, which checks signatures or touches the disk, on one of the lane's few threads.
    async fn compute<T: Send + 'static>(
        self: &Arc<Self>,
        lane: Lane,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Result<T, Finding> {
        let (_turn, resolver) = (self.workers.get(lane).acquire().await, self.clone());
        self.runtime.spawn_blocking(move || work(&resolver)).await.map_err(|error| {
            Reason::EvidenceUnavailable
                .because(format!("checking the evidence was cut short ({error}); please report this"))
        })
    }

    /// It blocks.
    fn track(&self, aid: &Aid) -> Arc<Tracked> {
        let log = self.logs.track(aid, self.store.as_ref());
        self.grew_by(size_of::<Tracked>());
        log
    }

    /// Adds what `stream` holds of `log`, and gives whether it holds any. It blocks.
    fn absorb(&self, log: &Arc<Tracked>, stream: &Stream, source: Source) -> bool {
        let weigh = || log.lineage().map(Tracked::weight).sum::<usize>();
        let before = weigh();
        let held = self.logs.absorb(log, stream, source, self.store.as_ref());
        // A new log is first saved once its witnesses have been asked.
        if log.saved.load(Relaxed) != NEVER {
            self.save_now(log);
        }
        self.grew_by(weigh().saturating_sub(before));
        held
    }

    async fn save(self: &Arc<Self>, log: &Arc<Tracked>) {
        if self.store.is_some() {
            let log = log.clone();
            self.compute(log.usage.lane(), move |resolver| resolver.save_now(&log)).await.ok();
        }
    }

    /// It blocks.
    fn save_now(&self, log: &Tracked) {
        if let Some(store) = &self.store {
            log.lineage().for_each(|log| store.save_log(log, self.max_stale / 5));
        }
    }
}

fn recent_failures(bytes: usize) -> Cache<Request, Arc<Resolved>> {
    let weigh = |request: &Request, resolved: &Arc<Resolved>| {
        let logs =
            resolved.signer.iter().flatten().chain(resolved.dossier.iter().flat_map(|held| &held.logs));
        let strangers: usize =
            logs.filter(|log| log.usage.lane() == Lane::Stranger).map(|log| log.weight()).sum();
        let urls = request.kid.as_ref().map_or(0, String::len) + request.evd.len();
        weight(3 * urls + 1024 + strangers + resolved.dossier.as_ref().map_or(0, |held| held.weight()))
    };
    let cache =
        Cache::builder().eviction_policy(EvictionPolicy::lru()).weigher(weigh).max_capacity(bytes as u64);
    cache.time_to_live(Duration::from_secs(30)).build()
}

/// A cache entry's weight, with the cache's own bookkeeping.
fn weight(bytes: usize) -> u32 {
    (bytes + 256).try_into().unwrap_or(u32::MAX)
}

pub(crate) fn overloaded() -> Finding {
    Reason::EvidenceUnavailable
        .because("too much evidence is being fetched at once to fetch this too; a later call will try again")
}
