//! The state that every thread shares, and the ways into it.
//!
//! Whichever thread has an event locks the call's shard and handles it there and then.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::thread::available_parallelism;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use anyhow::Result;
use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use vouchline_sip::{
    B2bua, DialogId, Flow, Hop, Info, Message, ParseError, Shared, Ticket, Time, shard_hint,
};
use vouchline_vvp::{NumberPlan, Verifier};

use super::directory::Directory;
use crate::call::{Call, Desk, Setup};
use crate::call_log::CallLog;
use crate::cluster::{Cluster, Ruling};
use crate::config::{Config, Http, Identity, Limits, People, Policy, Sip, Tls};
use crate::devices::Devices;
use crate::routing::{Health, Peers};
use crate::transport::{Connections, Courier, Listeners};

/// More cores than this get no more shards.
const MOST_CORES: usize = 16;
/// For all shards together.
const MOST_TRANSACTIONS: usize = 1 << 21;

type Shard = B2bua<Setup, Arc<Call>>;

pub struct Core {
    pub active: ArcSwap<Active>,
    pub listeners: Listeners,
    pub connections: Connections,
    pub health: Health,
    pub devices: Devices,
    pub log: CallLog,
    pub cluster: Option<Arc<Cluster>>,
    pub runtime: Handle,
    pub draining: AtomicBool,
    pub stopped: AtomicBool,
    shards: Vec<Mutex<Shard>>,
    shared: Arc<Shared>,
    clock: Clock,
}

/// The configuration in force. A reload swaps it whole.
pub struct Active {
    pub sip: Sip,
    pub peers: Peers,
    pub identities: Directory<Arc<Identity>>,
    pub tls: Option<Tls>,
    pub http: Option<Http>,
    pub numbers: NumberPlan,
    pub policy: Policy,
    pub people: People,
    pub limits: Limits,
    pub verifier: Verifier,
}

impl Active {
    pub(super) async fn new(
        config: Config,
        verifier: Verifier,
        listeners: &Listeners,
        old: Option<&Self>,
    ) -> Result<Self> {
        let Config { sip, peers, identities, tls, http, numbers, policy, people, limits, .. } = config;
        let peers = Peers::new(peers, &sip.dns_servers, old.map(|old| &old.peers))?;
        peers.locate(listeners).await;
        let identities = Directory::new(identities, |identity| &identity.numbers);
        Ok(Self { sip, peers, identities, tls, http, numbers, policy, people, limits, verifier })
    }

    fn shard_limits(&self, shards: usize) -> vouchline_sip::Limits {
        let mut limits = self.limits.for_calls();
        limits.capacity = MOST_TRANSACTIONS / shards;
        limits
    }
}

impl Core {
    pub(super) fn new(
        active: Active,
        listeners: Listeners,
        secret: &[u8; 16],
        cluster: Option<Arc<Cluster>>,
    ) -> Self {
        let (shared, clock) = (Arc::new(Shared::new(secret)), Clock::start());
        // Few shards keep the calls' data close together. Each worker's share of the calls is whole shards.
        let cores = available_parallelism().map_or(MOST_CORES, |cores| MOST_CORES.min(cores.get()));
        let count = cores.next_multiple_of(active.sip.workers);
        let shard = |_| Mutex::new(B2bua::new(shared.clone(), active.shard_limits(count), clock.now()));
        Self {
            shards: (0..count).map(shard).collect(),
            active: ArcSwap::from_pointee(active),
            listeners,
            connections: Connections::default(),
            health: Health::default(),
            devices: Devices::default(),
            log: CallLog::new(secret),
            cluster,
            runtime: Handle::current(),
            draining: AtomicBool::new(false),
            stopped: AtomicBool::new(false),
            shared,
            clock,
        }
    }

    pub(super) fn activate(&self, active: Active) {
        self.shards.iter().for_each(|shard| shard.lock().set_limits(active.shard_limits(self.shards.len())));
        self.active.store(Arc::new(active));
    }

    /// Calls that are established or being set up.
    pub fn calls(&self) -> usize {
        self.shared.calls()
    }

    /// The parts that calls can go on without, and whether each is failing now.
    pub fn parts(&self) -> Vec<(&'static str, bool)> {
        let cluster = self.cluster.as_ref().map(|cluster| ("cluster", cluster.is_degraded()));
        std::iter::once(("log", self.log.is_failing())).chain(cluster).collect()
    }

    /// Handles what a transport has read. `is_behind` says that its reader is not keeping up.
    /// What is to be sent is offered to `courier` first.
    pub fn receive(
        self: &Arc<Self>,
        source: &Flow,
        raw: &[u8],
        is_behind: bool,
        courier: Option<&mut dyn Courier>,
    ) {
        match Message::parse(raw) {
            Ok(message) => self.in_shard(shard_hint(message.call_id()), |shard, desk, now| {
                let courier = courier.map(|courier| courier as &mut dyn Courier);
                shard.receive(&mut Desk { is_behind, courier, ..*desk }, now, source, &message);
            }),
            Err(error) => self.reject(source, raw, error),
        }
    }

    pub fn reject(self: &Arc<Self>, source: &Flow, raw: &[u8], error: ParseError) {
        self.in_shard(0, |shard, desk, _| shard.reject(desk, source, raw, error));
    }

    pub fn undeliverable(self: &Arc<Self>, raw: &[u8]) {
        if let Ok(message) = Message::parse_own(raw) {
            self.in_shard(shard_hint(message.call_id()), |shard, desk, now| {
                shard.undeliverable(desk, now, &message)
            });
        }
    }

    /// Goes on with a setup that was waiting for a verdict.
    pub fn resume(self: &Arc<Self>, hint: u8, ticket: Ticket, ruling: Ruling) {
        self.in_shard(hint, |shard, desk, now| {
            desk.take_verdict(shard.setup_mut(ticket), ruling);
            shard.resume(desk, now, ticket);
        });
    }

    /// Goes on with a setup that was waiting for a person's token.
    pub fn wake(self: &Arc<Self>, hint: u8, ticket: Ticket) {
        self.in_shard(hint, |shard, desk, now| shard.resume(desk, now, ticket));
    }

    /// Whether the INFO is on its way.
    pub fn send_info(self: &Arc<Self>, hint: u8, dialog: DialogId, info: Info) -> bool {
        let mut is_taken = false;
        self.in_shard(hint, |shard, desk, now| is_taken = shard.send_info(desk, now, dialog, info));
        is_taken
    }

    pub(super) fn probe(self: &Arc<Self>, hop: &Hop) {
        self.in_shard(0, |shard, desk, now| shard.probe(desk, now, hop, 0));
    }

    pub(super) fn fire_timers(self: &Arc<Self>) {
        (0..self.shards.len() as u8)
            .for_each(|hint| self.in_shard(hint, |shard, desk, now| shard.advance(desk, now)));
    }

    fn in_shard(self: &Arc<Self>, hint: u8, event: impl FnOnce(&mut Shard, &mut Desk<'_>, Time)) {
        let mut shard = self.shards[usize::from(hint) % self.shards.len()].lock();
        let active = self.active.load();
        let mut desk = Desk { core: self, active: &active, hint, is_behind: false, courier: None };
        // A fault of ours in one call must not take the thread, and with it every other call.
        if catch_unwind(AssertUnwindSafe(|| event(&mut shard, &mut desk, self.clock.now()))).is_err() {
            tracing::error!("an internal fault lost one message; please report the lines above");
        }
    }
}

/// The time of day at the start, moved on by the monotonic clock, so that timers ignore a clock that is set.
struct Clock {
    started: Instant,
    at: Time,
}

impl Clock {
    fn start() -> Self {
        Self {
            started: Instant::now(),
            at: Time(0) + SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default(),
        }
    }

    fn now(&self) -> Time {
        self.at + self.started.elapsed()
    }
}
