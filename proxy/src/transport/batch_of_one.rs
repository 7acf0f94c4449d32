//! What stands in for batches on a system that reads and sends one datagram at a time.

use std::io::IoSliceMut;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::sys::socket::{MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeVal;
use vouchline_sip::{Flow, MAX_MESSAGE_BYTES};

use super::backlog::Arrival;
use super::{Courier, udp};

const WAIT_IN_A_QUEUE: Duration = Duration::from_millis(1);

pub(super) struct Inbox<'a> {
    socket: &'a UdpSocket,
    buffer: Vec<u8>,
    control: Vec<u8>,
    last_wait: Duration,
}

impl<'a> Inbox<'a> {
    pub(super) fn new(socket: &'a UdpSocket) -> Self {
        _ = setsockopt(socket, sockopt::ReceiveTimestamp, &true);
        let (buffer, control) = (vec![0; MAX_MESSAGE_BYTES], nix::cmsg_space!(TimeVal));
        Self { socket, buffer, control, last_wait: Duration::ZERO }
    }

    pub(super) fn has_queue(&self) -> bool {
        self.last_wait > WAIT_IN_A_QUEUE
    }

    /// Blocks until there is a datagram.
    pub(super) fn receive(&mut self) -> impl Iterator<Item = (&[u8], SocketAddr, Option<Arrival>)> {
        self.receive_one().into_iter()
    }

    fn receive_one(&mut self) -> Option<(&[u8], SocketAddr, Option<Arrival>)> {
        let mut slices = [IoSliceMut::new(&mut self.buffer)];
        let datagram =
            recvmsg(self.socket.as_raw_fd(), &mut slices, Some(&mut self.control), MsgFlags::empty());
        let (size, remote, arrival) = udp::describe(&datagram.ok()?)?;
        self.last_wait = arrival.and_then(|arrival| arrival.at.elapsed().ok()).unwrap_or_default();
        Some((self.buffer.get(..size)?, remote, arrival))
    }
}

/// It holds nothing back.
pub(super) struct Outbox;

impl Outbox {
    pub(super) fn new(_: &UdpSocket, _: u8) -> Self {
        Self
    }

    pub(super) fn finish(&mut self) -> impl Iterator<Item = Vec<u8>> {
        std::iter::empty()
    }
}

impl Courier for Outbox {
    fn take(&mut self, _: &Flow, _: &[u8]) -> bool {
        false
    }
}
