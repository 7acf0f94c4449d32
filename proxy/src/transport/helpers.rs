//! A listener's further workers. They sleep until its reader finds a queue, and then each takes a fixed share of the
//! calls. So no two threads want one shard, and a 200 never overtakes its 180.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::Builder;

use vouchline_sip::{Flow, Message, shard_hint};

use super::batch::Outbox;
use crate::node::Core;

/// Beyond this the reader waits, so that the queue stands in the socket, where overload is measured.
const MOST_PARCELS: usize = 32;

pub(super) struct Helpers(Vec<Helper>);

struct Helper {
    parcels: SyncSender<Parcel>,
    /// Parcels whose answers have not all been sent. Until there are none, its calls stay with it.
    unfinished: Arc<AtomicUsize>,
    /// Its share of this batch, if it takes part.
    share: Option<Parcel>,
}

type Parcel = Vec<Datagram>;

struct Datagram {
    source: Flow,
    raw: Box<[u8]>,
    is_behind: bool,
}

impl Helpers {
    pub(super) fn start(core: &Arc<Core>, listener: u8, count: usize) -> io::Result<Self> {
        let start = |rank| {
            let ((parcels, waiting), unfinished) =
                (sync_channel(MOST_PARCELS), Arc::<AtomicUsize>::default());
            let (core, its_unfinished) = (core.clone(), unfinished.clone());
            let thread = Builder::new().name(format!("udp-{listener}.{rank}"));
            thread.spawn(move || help(&core, listener, waiting, &its_unfinished))?;
            Ok(Helper { parcels, unfinished, share: None })
        };
        (1..=count).map(start).collect::<Result<_, _>>().map(Self)
    }

    pub(super) fn begin_batch(&mut self, has_queue: bool) {
        for helper in &mut self.0 {
            helper.share = (has_queue || helper.unfinished.load(Ordering::Acquire) > 0).then(Parcel::new);
        }
    }

    /// False if the datagram is the reader's to handle.
    pub(super) fn take(&mut self, source: &Flow, raw: &[u8], is_behind: bool) -> bool {
        if self.0.iter().all(|helper| helper.share.is_none()) {
            return false;
        }
        let Ok(message) = Message::parse(raw) else { return false };
        // The last share is the reader's own.
        let rank = usize::from(shard_hint(message.call_id())) % (self.0.len() + 1);
        let share = self.0.get_mut(rank).and_then(|helper| helper.share.as_mut());
        share.map(|share| share.push(Datagram { source: *source, raw: raw.into(), is_behind })).is_some()
    }

    pub(super) fn end_batch(&mut self) {
        for helper in &mut self.0 {
            if let Some(share) = helper.share.take().filter(|share| !share.is_empty()) {
                helper.unfinished.fetch_add(1, Ordering::Relaxed);
                // A helper ends only when its reader has.
                _ = helper.parcels.send(share);
            }
        }
    }
}

fn help(core: &Arc<Core>, listener: u8, parcels: Receiver<Parcel>, unfinished: &AtomicUsize) {
    let Some(socket) = core.listeners.socket(listener) else { return };
    let mut outbox = Outbox::new(socket, listener);
    for parcel in parcels {
        for Datagram { source, raw, is_behind } in parcel {
            core.receive(&source, &raw, is_behind, Some(&mut outbox));
        }
        outbox.finish().for_each(|refused| core.undeliverable(&refused));
        unfinished.fetch_sub(1, Ordering::Release);
    }
}
