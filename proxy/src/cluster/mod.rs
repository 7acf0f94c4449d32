//! What the nodes of a cluster share through Redis: spent passports, and the events of key logs.
//!
//! Redis is trusted with nothing that could make a call valid, and calls go on without it.

mod fault;
mod link;
mod metered;
mod news;
mod outbox;
mod passports;
mod spending;
mod standing;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwap;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

pub use self::link::probe;
use self::outbox::Outbox;
pub use self::spending::{CallTag, Holding, Ruling};
use self::standing::Standing;
use crate::config::Redis;
use crate::metrics::Page;
use crate::node::Core;

/// Starts every key. The number is the version of all that is stored there.
const PREFIX: &str = "vouchline:1:";
const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// How long a node that starts waits for Redis, so that its first calls are checked.
const FIRST_WAIT: Duration = Duration::from_secs(2);

/// One node's part in a cluster.
pub struct Cluster {
    redis: ArcSwap<Redis>,
    outbox: Outbox,
    /// Each has a connection, so that no call waits behind a long log.
    passports: Standing,
    news: Standing,
    counts: Counts,
}

#[derive(Default)]
struct Counts {
    unspent: AtomicU64,
    spent: AtomicU64,
    unknown: AtomicU64,
    logs_read: AtomicU64,
    logs_written: AtomicU64,
}

impl Cluster {
    pub fn new(redis: Arc<Redis>) -> Self {
        Self {
            redis: ArcSwap::new(redis),
            outbox: Outbox::default(),
            passports: Standing::new("spent passports"),
            news: Standing::new("rotations and revocations"),
            counts: Counts::default(),
        }
    }

    /// Keeps the node joined for as long as `tasks` run.
    pub async fn start(self: &Arc<Self>, core: &Arc<Core>, tasks: &mut JoinSet<()>) {
        let cluster = self.clone();
        tasks.spawn(async move {
            loop {
                let redis = cluster.redis.load_full();
                let Err(fault) = passports::serve(&cluster, &redis).await;
                cluster.outbox.close();
                sleep(cluster.passports.fail(&redis, &fault)).await;
            }
        });
        let (cluster, core) = (self.clone(), core.clone());
        tasks.spawn(async move {
            loop {
                let redis = cluster.redis.load_full();
                let Err(fault) = news::serve(&cluster, &redis, &core).await;
                sleep(cluster.news.fail(&redis, &fault)).await;
            }
        });
        _ = timeout(FIRST_WAIT, async { tokio::join!(self.passports.tried(), self.news.tried()) }).await;
    }

    /// A new address or password is taken up at once, and new certificates with the next connection.
    pub fn reconfigure(&self, redis: Arc<Redis>) {
        self.redis.store(redis);
    }

    pub fn is_degraded(&self) -> bool {
        !(self.passports.is_joined() && self.news.is_joined())
    }

    pub fn metrics(&self, page: &mut Page) {
        let Counts { unspent, spent, unknown, logs_read, logs_written } = &self.counts;
        page.counter("cluster_checks_total", "Passports, by what the cluster knew of them.")
            .sample(&[("result", "unspent")], unspent.load(Relaxed))
            .sample(&[("result", "spent")], spent.load(Relaxed))
            .sample(&[("result", "unknown")], unknown.load(Relaxed));
        page.counter("cluster_logs_total", "Key event logs that were exchanged with Redis.")
            .sample(&[("direction", "read")], logs_read.load(Relaxed))
            .sample(&[("direction", "written")], logs_written.load(Relaxed));
        page.gauge("cluster_backlog", "Commands about passports that wait for Redis.")
            .sample(&[], self.outbox.len());
    }

    /// Fails once a reload has named another Redis than the one in use, or another login.
    fn still_uses(&self, redis: &Redis) -> anyhow::Result<()> {
        anyhow::ensure!(self.redis.load().is_same_login(redis), "[cluster] has changed");
        Ok(())
    }
}

/// Seconds since 1970.
fn now() -> i64 {
    chrono::Utc::now().timestamp()
}
