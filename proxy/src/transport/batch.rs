//! A listener's only worker, on Linux. It takes all that is waiting in one system call and answers in another.
//!
//! It never waits for more. Several workers cannot do this, since one's 200 could overtake another's 180.

use std::io::{IoSlice, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::SystemTime;

use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg, sendmmsg};
use nix::sys::time::TimeVal;
use smallvec::SmallVec;
use vouchline_sip::{Flow, MAX_MESSAGE_BYTES, Transport};

use super::backlog::Backlog;
use super::{Courier, udp};
use crate::node::Core;

/// The first of a batch waits for the others to be handled, which this keeps under a millisecond.
const MOST_DATAGRAMS: usize = 8;
/// A larger datagram is sent at once, so that its transaction hears if it is too large.
const MOST_HELD_BYTES: usize = 8 << 10;
/// Times of arrival are asked for only so often, unless the last batch was full.
const TIMED_EVERY: u8 = 16;

pub(super) fn run(core: &Arc<Core>, listener: u8) {
    let Some(socket) = core.listeners.socket(listener) else { return };
    let (mut inbox, mut outbox, mut backlog) =
        (Inbox::new(), Outbox::new(socket, listener), Backlog::default());
    while !core.stopped.load(Ordering::Relaxed) {
        for (raw, remote, arrived) in inbox.receive(socket) {
            let is_behind = arrived.is_some_and(|arrived| {
                let now = SystemTime::now();
                backlog.is_standing(now, now.duration_since(arrived).unwrap_or_default())
            });
            core.receive_with(&udp::source(core, listener, remote), raw, is_behind, (), Some(&mut outbox));
        }
        outbox.flush();
        for refused in outbox.refused.drain(..) {
            core.undeliverable(&refused);
        }
    }
}

struct Inbox {
    buffers: [Vec<u8>; MOST_DATAGRAMS],
    plain: MultiHeaders<SockaddrStorage>,
    timed: MultiHeaders<SockaddrStorage>,
    untimed_batches: u8,
}

impl Inbox {
    fn new() -> Self {
        Self {
            buffers: std::array::from_fn(|_| vec![0; MAX_MESSAGE_BYTES]),
            plain: MultiHeaders::preallocate(MOST_DATAGRAMS, None),
            timed: MultiHeaders::preallocate(MOST_DATAGRAMS, Some(nix::cmsg_space!(TimeVal))),
            untimed_batches: 0,
        }
    }

    /// Blocks until there is a datagram.
    fn receive(
        &mut self,
        socket: &UdpSocket,
    ) -> impl Iterator<Item = (&[u8], SocketAddr, Option<SystemTime>)> {
        let headers = if self.untimed_batches == 0 { &mut self.timed } else { &mut self.plain };
        let mut slices = self.buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
        let mut received = SmallVec::<[_; MOST_DATAGRAMS]>::new();
        if let Ok(datagrams) =
            recvmmsg(socket.as_raw_fd(), headers, &mut slices, MsgFlags::MSG_WAITFORONE, None)
        {
            received.extend(datagrams.map(|datagram| udp::describe(&datagram)));
        }
        let is_full = received.len() == MOST_DATAGRAMS;
        self.untimed_batches = if is_full { 0 } else { (self.untimed_batches + 1) % TIMED_EVERY };
        received.into_iter().zip(&self.buffers).filter_map(|(described, buffer)| {
            let (size, remote, arrived) = described?;
            Some((buffer.get(..size)?, remote, arrived))
        })
    }
}

/// What one batch has the listener send.
struct Outbox<'a> {
    socket: &'a UdpSocket,
    listener: u8,
    bytes: Vec<u8>,
    places: Vec<Range<usize>>,
    remotes: Vec<Option<SockaddrStorage>>,
    headers: MultiHeaders<SockaddrStorage>,
    /// What the system would not send. Its calls are told once no shard is locked.
    refused: Vec<Vec<u8>>,
}

impl<'a> Outbox<'a> {
    fn new(socket: &'a UdpSocket, listener: u8) -> Self {
        let (bytes, places, remotes, refused) = Default::default();
        let headers = MultiHeaders::preallocate(MOST_DATAGRAMS, None);
        Self { socket, listener, bytes, places, remotes, headers, refused }
    }

    fn flush(&mut self) {
        let slices: SmallVec<[_; MOST_DATAGRAMS]> =
            self.places.iter().map(|place| [IoSlice::new(&self.bytes[place.clone()])]).collect();
        let mut done = 0;
        while let Some([first]) = slices.get(done) {
            let (slices, remotes) = (&slices[done..], &self.remotes[done..]);
            // It stops at a datagram that fails, and gives the error only if that is the first.
            match sendmmsg(
                self.socket.as_raw_fd(),
                &mut self.headers,
                slices,
                remotes,
                [],
                MsgFlags::MSG_DONTWAIT,
            ) {
                Ok(sent) => done += sent.count().max(1),
                Err(error) => {
                    self.refused.extend((!udp::is_mere_loss(error)).then(|| first.to_vec()));
                    done += 1;
                }
            }
        }
        drop(slices);
        self.bytes.clear();
        self.places.clear();
        self.remotes.clear();
    }
}

impl Courier for Outbox<'_> {
    fn take(&mut self, flow: &Flow, bytes: &[u8]) -> bool {
        if (flow.transport, flow.listener) != (Transport::Udp, self.listener) {
            return false;
        }
        let is_small = bytes.len() <= MOST_HELD_BYTES;
        if !is_small || self.places.len() == MOST_DATAGRAMS {
            self.flush();
        }
        if is_small {
            self.places.push(self.bytes.len()..self.bytes.len() + bytes.len());
            self.bytes.extend_from_slice(bytes);
            self.remotes.push(Some(flow.remote.into()));
        }
        is_small
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn datagrams_keep_their_order_past_a_full_batch_a_large_one_and_one_that_is_refused() {
        let [ours, theirs] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let to =
            |remote| Flow { peer: None, transport: Transport::Udp, listener: 0, remote, connection: None };
        let (good, bad) = (to(theirs.local_addr().unwrap()), to("127.0.0.1:0".parse().unwrap()));
        let mut outbox = Outbox::new(&ours, 0);
        for number in 0..20 {
            assert!(outbox.take(if number % 7 == 0 { &bad } else { &good }, &[number]));
        }
        assert!(!outbox.take(&Flow { listener: 1, ..good }, b"another socket's"));
        assert!(!outbox.take(&good, &[0; MOST_HELD_BYTES + 1]));
        assert_eq!(outbox.refused, [[0], [7], [14]]);

        let (mut inbox, mut received) = (Inbox::new(), Vec::new());
        while received.len() < 17 {
            received.extend(inbox.receive(&theirs).map(|(raw, remote, _)| (raw[0], remote)));
        }
        let sent =
            (0..20).filter(|number| number % 7 != 0).map(|number| (number, ours.local_addr().unwrap()));
        assert_eq!(received, sent.collect::<Vec<_>>());
    }
}
