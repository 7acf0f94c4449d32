//! Takes all the datagrams that are waiting in one system call, and answers in another. It never waits for more.

use std::io::{IoSlice, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;
use std::os::fd::AsRawFd;

use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg, sendmmsg, setsockopt, sockopt};
use nix::sys::time::TimeVal;
use smallvec::SmallVec;
use vouchline_sip::{Flow, MAX_MESSAGE_BYTES, Transport};

use super::backlog::Arrival;
use super::{Courier, udp};

/// The first of a batch waits for the others to be handled, which this keeps under a millisecond.
const MOST_DATAGRAMS: usize = 8;
/// A larger datagram is sent at once, so that its transaction hears if it is too large.
const MOST_HELD_BYTES: usize = 8 << 10;
/// So many full batches in a row are a queue, and not a chance.
const QUEUE: u32 = 2;
/// Times of arrival cost the kernel work, and matter only in a long queue. They are asked for after so many full
/// batches in a row, for so many batches more.
const LONG_QUEUE: u32 = 16;
const TIMED_BATCHES: u32 = 1000;

pub(super) struct Inbox<'a> {
    socket: &'a UdpSocket,
    buffers: [Vec<u8>; MOST_DATAGRAMS],
    plain: MultiHeaders<SockaddrStorage>,
    full_in_a_row: u32,
    timed_batches_left: u32,
}

impl<'a> Inbox<'a> {
    pub(super) fn new(socket: &'a UdpSocket) -> Self {
        Self {
            socket,
            buffers: std::array::from_fn(|_| vec![0; MAX_MESSAGE_BYTES]),
            plain: MultiHeaders::preallocate(MOST_DATAGRAMS, None),
            full_in_a_row: 0,
            timed_batches_left: 0,
        }
    }

    pub(super) fn has_queue(&self) -> bool {
        self.full_in_a_row >= QUEUE
    }

    /// Blocks until there is a datagram.
    pub(super) fn receive(&mut self) -> impl Iterator<Item = (&[u8], SocketAddr, Option<Arrival>)> {
        // Made anew, since `nix` keeps the room that the last datagram used, which may have had no count of drops.
        let room = self.settle_timing().then(|| nix::cmsg_space!(TimeVal, u32));
        let mut timed = room.map(|room| MultiHeaders::preallocate(MOST_DATAGRAMS, Some(room)));
        let headers = timed.as_mut().unwrap_or(&mut self.plain);
        let mut slices = self.buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
        let mut received = SmallVec::<[_; MOST_DATAGRAMS]>::new();
        if let Ok(datagrams) =
            recvmmsg(self.socket.as_raw_fd(), headers, &mut slices, MsgFlags::MSG_WAITFORONE, None)
        {
            received.extend(datagrams.map(|datagram| udp::describe(&datagram)));
        }
        let is_full = received.len() == MOST_DATAGRAMS;
        self.full_in_a_row = if is_full { self.full_in_a_row.saturating_add(1) } else { 0 };
        received.into_iter().zip(&self.buffers).filter_map(|(described, buffer)| {
            let (size, remote, arrival) = described?;
            Some((buffer.get(..size)?, remote, arrival))
        })
    }

    /// Whether the next batch has times of arrival, and counts of drops.
    fn settle_timing(&mut self) -> bool {
        let was_timed = self.timed_batches_left > 0;
        self.timed_batches_left = if self.full_in_a_row >= LONG_QUEUE {
            TIMED_BATCHES
        } else {
            self.timed_batches_left.saturating_sub(1)
        };
        let is_timed = self.timed_batches_left > 0;
        if is_timed != was_timed {
            _ = setsockopt(self.socket, sockopt::ReceiveTimestamp, &is_timed);
            _ = setsockopt(self.socket, sockopt::RxqOvfl, &is_timed.into());
        }
        is_timed
    }
}

/// What one batch has the listener send.
pub(super) struct Outbox<'a> {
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
    pub(super) fn new(socket: &'a UdpSocket, listener: u8) -> Self {
        let (bytes, places, remotes, refused) = Default::default();
        let headers = MultiHeaders::preallocate(MOST_DATAGRAMS, None);
        Self { socket, listener, bytes, places, remotes, headers, refused }
    }

    /// Sends what is held, and gives what the system refused.
    pub(super) fn finish(&mut self) -> impl Iterator<Item = Vec<u8>> {
        self.flush();
        self.refused.drain(..)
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

        let (mut inbox, mut received) = (Inbox::new(&theirs), Vec::new());
        while received.len() < 17 {
            received.extend(inbox.receive().map(|(raw, remote, _)| (raw[0], remote)));
        }
        let sent =
            (0..20).filter(|number| number % 7 != 0).map(|number| (number, ours.local_addr().unwrap()));
        assert_eq!(received, sent.collect::<Vec<_>>());
    }

    #[test]
    fn datagrams_are_timed_from_a_long_queue_until_long_after_it() {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(socket.local_addr().unwrap()).unwrap();
        let mut inbox = Inbox::new(&socket);
        let mut timed_among = |batches, size| {
            let mut is_timed = || {
                (0..size).for_each(|_| _ = socket.send(b"x"));
                inbox.receive().all(|(.., arrived)| arrived.is_some())
            };
            (0..batches).filter(|_| is_timed()).count() as u32
        };
        assert_eq!(timed_among(LONG_QUEUE + 3, MOST_DATAGRAMS), 3);
        assert_eq!(timed_among(TIMED_BATCHES + 3, 1), TIMED_BATCHES);
    }

    #[test]
    fn a_datagram_after_an_overflow_tells_how_many_were_dropped() {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(socket.local_addr().unwrap()).unwrap();
        setsockopt(&socket, sockopt::RcvBuf, &(200 << 10)).unwrap();
        socket.set_nonblocking(true).unwrap();
        let mut inbox = Inbox::new(&socket);
        let mut drops_among = |sent| {
            (0..sent).for_each(|_| _ = socket.send(b"x"));
            let batch = || inbox.receive().map(|(.., arrival)| Some(arrival?.drops)).collect::<Vec<_>>();
            std::iter::repeat_with(batch).take_while(|batch| !batch.is_empty()).flatten().collect::<Vec<_>>()
        };
        let kept = drops_among(5000);
        assert_eq!(kept.last(), Some(&Some(0)));
        assert_eq!(drops_among(1), [Some(5000 - kept.len() as u32)]);
    }
}
