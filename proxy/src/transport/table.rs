//! The table of TCP and TLS connections, and the queue in front of each.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use vouchline_sip::{ConnectionId, Flow, PeerId, Transport};

use super::stream;
use crate::node::Core;

const MAX_QUEUED_BYTES: usize = 4 << 20;
/// For all unknown addresses together: enough to tell a misconfigured peer 403.
const MAX_STRANGERS: usize = 32;

#[derive(Default)]
pub struct Connections(Mutex<Table>);

#[derive(Default)]
struct Table {
    by_id: HashMap<ConnectionId, Entry>,
    by_address: HashMap<(Transport, SocketAddr), ConnectionId>,
    counts: HashMap<Tally, usize>,
    last_id: u64,
}

/// Whose connections are counted together: a peer's or all strangers', accepted or made by us.
type Tally = (Option<PeerId>, Direction);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Direction {
    Accepted,
    Dialled,
}

struct Entry {
    address: (Transport, SocketAddr),
    tally: Tally,
    queue: mpsc::UnboundedSender<Queued>,
    /// One permit for each byte that may be queued.
    room: Arc<Semaphore>,
}

pub(super) struct Queued {
    pub flow: Flow,
    pub bytes: Vec<u8>,
    _room: OwnedSemaphorePermit,
}

/// A connection's own end of its entry.
pub(super) struct Outbox {
    pub id: ConnectionId,
    pub queue: mpsc::UnboundedReceiver<Queued>,
    /// What left the queue but may not have arrived.
    pub in_doubt: Vec<Queued>,
}

impl Connections {
    /// Queues the bytes on the flow's connection, on another to the same address, or on a new one.
    pub(super) fn send(&self, core: &Arc<Core>, flow: &Flow, bytes: &[u8]) -> bool {
        let mut table = self.0.lock();
        let own = flow.connection.filter(|id| table.by_id.contains_key(id));
        let id = match own.or_else(|| table.by_address.get(&(flow.transport, flow.remote)).copied()) {
            Some(id) => id,
            // A stranger is answered on its own connection or not at all.
            None if flow.peer.is_none() => return false,
            None => {
                let Some(outbox) =
                    table.open(flow, Direction::Dialled, core.active.load().limits.max_connections())
                else {
                    return false;
                };
                let id = outbox.id;
                core.runtime.spawn(stream::dial(core.clone(), *flow, outbox));
                id
            }
        };
        table.by_id.get(&id).is_some_and(|entry| entry.push(*flow, bytes))
    }

    /// Enters a connection that was accepted, unless its peer has too many.
    pub(super) fn admit(&self, flow: &Flow, max_for_peer: usize) -> Option<Outbox> {
        self.0.lock().open(
            flow,
            Direction::Accepted,
            if flow.peer.is_some() { max_for_peer } else { MAX_STRANGERS },
        )
    }

    /// Removes a connection, and returns what it may not have delivered.
    pub(super) fn close(&self, mut outbox: Outbox) -> Vec<Queued> {
        self.0.lock().remove(outbox.id);
        outbox.in_doubt.into_iter().chain(std::iter::from_fn(|| outbox.queue.try_recv().ok())).collect()
    }

    /// Each connection ends when it finds its queue gone.
    /// How many are open, and the bytes that wait to be sent on them.
    pub fn depth(&self) -> (usize, usize) {
        let table = self.0.lock();
        let queued = |entry: &Entry| MAX_QUEUED_BYTES.saturating_sub(entry.room.available_permits());
        (table.by_id.len(), table.by_id.values().map(queued).sum())
    }

    pub fn close_all(&self) {
        let mut table = self.0.lock();
        *table = Table { last_id: table.last_id, ..Table::default() };
    }
}

impl Table {
    fn open(&mut self, flow: &Flow, direction: Direction, most: usize) -> Option<Outbox> {
        let (address, tally) = ((flow.transport, flow.remote), (flow.peer, direction));
        let count = self.counts.entry(tally).or_default();
        if *count >= most {
            return None;
        }
        *count += 1;
        self.last_id += 1;
        let id = ConnectionId(NonZeroU64::new(self.last_id)?);
        let (sender, queue) = mpsc::unbounded_channel();
        self.by_id.insert(
            id,
            Entry { address, tally, queue: sender, room: Arc::new(Semaphore::new(MAX_QUEUED_BYTES)) },
        );
        // A TLS client has not proved that it is the server at that address, so it gets only its own calls' messages.
        if direction == Direction::Dialled || flow.transport == Transport::Tcp {
            self.by_address.insert(address, id);
        }
        Some(Outbox { id, queue, in_doubt: Vec::new() })
    }

    fn remove(&mut self, id: ConnectionId) {
        let Some(Entry { address, tally, .. }) = self.by_id.remove(&id) else { return };
        if self.by_address.get(&address) == Some(&id) {
            self.by_address.remove(&address);
        }
        match self.counts.get_mut(&tally) {
            Some(count) if *count > 1 => *count -= 1,
            _ => _ = self.counts.remove(&tally),
        }
    }
}

impl Entry {
    fn push(&self, flow: Flow, bytes: &[u8]) -> bool {
        let room = u32::try_from(bytes.len())
            .ok()
            .and_then(|size| self.room.clone().try_acquire_many_owned(size).ok());
        room.is_some_and(|room| self.queue.send(Queued { flow, bytes: bytes.to_vec(), _room: room }).is_ok())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_connection_queues_4_mib_until_some_is_sent() {
        let (transport, remote) = (Transport::Tcp, ([127, 0, 0, 1], 1).into());
        let flow = Flow { peer: None, transport, listener: 0, remote, connection: None };
        let mut table = Table::default();
        let mut outbox = table.open(&flow, Direction::Accepted, 1).unwrap();
        let push = || table.by_id[&outbox.id].push(flow, &[0; 64 << 10]);
        assert_eq!((0..100).filter(|_| push()).count(), 64);
        outbox.queue.try_recv().unwrap();
        assert!(push());
    }
}
