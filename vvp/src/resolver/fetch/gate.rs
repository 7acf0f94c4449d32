//! Limits on the fetches of one lane: how many run, how many wait, and how much they hold.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit};

const MOST_RUNNING: usize = 128;
const MOST_RUNNING_PER_HOST: usize = 16;
const MOST_ADMITTED: usize = 4096;
/// Well under the whole, so that one host that hangs cannot fill the queue.
const MOST_ADMITTED_PER_HOST: usize = 512;
/// Bytes of replies held at once. The start of each is free, so that large ones cannot shut out the usual.
const MOST_BYTES: usize = 64 << 20;
const FREE_BYTES: usize = 128 << 10;

pub(super) struct Gate {
    admitted: Semaphore,
    running: Semaphore,
    hosts: Mutex<HashMap<String, Arc<Host>>>,
    bytes: Arc<Semaphore>,
}

struct Host {
    admitted: Arc<Semaphore>,
    running: Arc<Semaphore>,
}

/// The right to make one request.
pub(super) struct Pass<'a> {
    _running: (OwnedSemaphorePermit, SemaphorePermit<'a>),
    _admitted: (OwnedSemaphorePermit, SemaphorePermit<'a>),
    _visit: Visit<'a>,
}

/// Keeps a host's entry for as long as somebody uses it.
struct Visit<'a> {
    gate: &'a Gate,
    name: String,
    host: Option<Arc<Host>>,
}

/// One reply's share of the lane's bytes.
#[derive(Default)]
pub(in crate::resolver) struct Share(Option<OwnedSemaphorePermit>);

impl Gate {
    pub fn new() -> Self {
        Self {
            admitted: Semaphore::new(MOST_ADMITTED),
            running: Semaphore::new(MOST_RUNNING),
            hosts: Mutex::default(),
            bytes: Arc::new(Semaphore::new(MOST_BYTES)),
        }
    }

    /// Waits for a turn at `name`, or gives `None` at once if too many wait already.
    pub async fn enter(&self, name: String) -> Option<Pass<'_>> {
        let in_lane = self.admitted.try_acquire().ok()?;
        let host = self.hosts.lock().entry(name.clone()).or_insert_with(Host::new).clone();
        let visit = Visit { gate: self, name, host: Some(host) };
        let host = visit.host.as_ref()?;
        let at_host = host.admitted.clone().try_acquire_owned().ok()?;
        let running = (host.running.clone().acquire_owned().await.ok()?, self.running.acquire().await.ok()?);
        Some(Pass { _running: running, _admitted: (at_host, in_lane), _visit: visit })
    }

    /// Enlarges `share` for a reply of `length` bytes, if there is room.
    pub fn grow(&self, share: &mut Share, length: usize) -> Option<()> {
        let held = share.0.as_ref().map_or(0, OwnedSemaphorePermit::num_permits);
        let more = length.saturating_sub(FREE_BYTES + held).try_into().ok()?;
        let more = self.bytes.clone().try_acquire_many_owned(more).ok()?;
        match &mut share.0 {
            Some(held) => held.merge(more),
            None => share.0 = Some(more),
        }
        Some(())
    }
}

impl Host {
    fn new() -> Arc<Self> {
        let [admitted, running] =
            [MOST_ADMITTED_PER_HOST, MOST_RUNNING_PER_HOST].map(Semaphore::new).map(Arc::new);
        Arc::new(Self { admitted, running })
    }
}

impl Drop for Visit<'_> {
    fn drop(&mut self) {
        let mut hosts = self.gate.hosts.lock();
        if self.host.take().is_some_and(|host| Arc::strong_count(&host) == 2) {
            hosts.remove(&self.name);
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn one_host_gets_its_share_and_is_forgotten_afterwards() {
        let gate = Gate::new();
        let enter = |name: &str| gate.enter(name.into()).now_or_never().flatten();
        let passes: Vec<_> = (0..100).filter_map(|_| enter("a")).collect();
        assert_eq!(passes.len(), MOST_RUNNING_PER_HOST);
        let others: Vec<_> = (0..1000).filter_map(|index| enter(&index.to_string())).collect();
        assert_eq!(passes.len() + others.len(), MOST_RUNNING);
        drop((passes, others));
        assert!(gate.hosts.lock().is_empty());
    }

    #[test]
    fn large_replies_cannot_shut_out_small_ones() {
        let (gate, mut large, mut small) = (Gate::new(), Share::default(), Share::default());
        assert!(gate.grow(&mut large, MOST_BYTES + FREE_BYTES).is_some());
        assert!(gate.grow(&mut small, FREE_BYTES).is_some());
        assert!(gate.grow(&mut small, FREE_BYTES + 1).is_none());
        drop(large);
        assert!(gate.grow(&mut small, FREE_BYTES + 1).is_some());
    }

    #[test]
    fn a_full_queue_refuses_at_once() {
        for (hosts, most) in [(1, 512), (1000, 4096)] {
            let gate = Gate::new();
            let mut fetches: Vec<_> =
                (0..most).map(|n| Box::pin(gate.enter((n % hosts).to_string()))).collect();
            let entered: Vec<_> = fetches.iter_mut().filter_map(FutureExt::now_or_never).collect();
            assert!(entered.iter().all(Option::is_some));
            assert!(matches!(gate.enter("0".into()).now_or_never(), Some(None)));
        }
    }
}
