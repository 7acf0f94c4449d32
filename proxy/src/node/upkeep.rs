//! What a node does by the clock: timers, the log, probes and DNS.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval, sleep};

use super::Core;
use crate::call_log::FLUSH_INTERVAL;

const TIMER_TICK: Duration = Duration::from_millis(25);
/// The resolver caches by TTL, so this asks the servers no more often than they allow.
const LOCATE_INTERVAL: Duration = Duration::from_secs(5);

pub(super) fn start(core: &Arc<Core>, tasks: &mut JoinSet<()>) -> std::io::Result<()> {
    // Threads of their own: validating a cold dossier must not delay a retransmission, nor a slow disk anything.
    repeat("timers", core, TIMER_TICK, Core::fire_timers)?;
    repeat("call-log", core, FLUSH_INTERVAL, |core| core.log.flush())?;
    tasks.spawn(probe_targets(core.clone()));
    tasks.spawn(locate_targets(core.clone()));
    tasks.spawn(crate::devices::watch(core.clone()));
    Ok(())
}

fn repeat(name: &str, core: &Arc<Core>, pause: Duration, work: fn(&Arc<Core>)) -> std::io::Result<()> {
    let core = core.clone();
    let run = move || {
        while !core.stopped.load(Ordering::Relaxed) {
            work(&core);
            std::thread::sleep(pause);
        }
    };
    std::thread::Builder::new().name(name.to_owned()).spawn(run).map(drop)
}

async fn probe_targets(core: Arc<Core>) {
    let mut ticks = interval(Duration::from_secs(1));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    for second in 0u64.. {
        ticks.tick().await;
        let active = core.active.load_full();
        let probed =
            || active.peers.iter().filter_map(|peer| Some((peer, peer.config.probe_every?.as_secs())));
        core.health.retain(|flow| probed().any(|(peer, _)| peer.hops().iter().any(|hop| hop.flow == *flow)));
        for (peer, _) in probed().filter(|(_, every)| second.is_multiple_of(*every)) {
            peer.hops().iter().for_each(|hop| core.probe(hop));
        }
    }
}

async fn locate_targets(core: Arc<Core>) {
    loop {
        sleep(LOCATE_INTERVAL).await;
        core.active.load_full().peers.locate(&core.listeners).await;
    }
}
