//! UDP. Each socket has a thread that blocks on it, which costs one system call a datagram where polling costs three.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::Builder;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::errno::Errno;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, RecvMsg, SockaddrStorage, sendto};
use nix::sys::time::TimeValLike;
use socket2::Socket;
use vouchline_sip::{Flow, Transport};

use super::backlog::{Arrival, Backlog};
use super::batch::{Inbox, Outbox};
use super::helpers::Helpers;
use crate::node::Core;

/// Room for a burst. The system may give less: on Linux, `net.core.rmem_max`.
const BUFFER_BYTES: usize = 4 << 20;

pub(super) fn prepare(socket: &Socket) {
    // Some systems refuse a size over their limit where Linux trims it. The default then has to do.
    _ = (socket.set_recv_buffer_size(BUFFER_BYTES), socket.set_send_buffer_size(BUFFER_BYTES));
}

/// Starts the thread that reads one listener, and those that help it.
pub(super) fn start_workers(core: &Arc<Core>, listener: u8, count: usize) -> io::Result<()> {
    let (core, helpers) = (core.clone(), Helpers::start(core, listener, count.saturating_sub(1))?);
    Builder::new().name(format!("udp-{listener}")).spawn(move || read(&core, listener, helpers)).map(drop)
}

fn read(core: &Arc<Core>, listener: u8, mut helpers: Helpers) {
    let Some(socket) = core.listeners.socket(listener) else { return };
    let (mut inbox, mut outbox) = (Inbox::new(socket), Outbox::new(socket, listener));
    let mut backlog = Backlog::default();
    while !core.stopped.load(Ordering::Relaxed) {
        let has_queue = inbox.has_queue();
        let datagrams = inbox.receive();
        helpers.begin_batch(has_queue);
        for (raw, remote, arrival) in datagrams {
            let is_behind = arrival.is_some_and(|arrival| backlog.is_standing(SystemTime::now(), arrival));
            let source = source(core, listener, remote);
            if !helpers.take(&source, raw, is_behind) {
                core.receive(&source, raw, is_behind, Some(&mut outbox));
            }
        }
        outbox.finish().for_each(|refused| core.undeliverable(&refused));
        helpers.end_batch();
    }
}

fn source(core: &Core, listener: u8, remote: SocketAddr) -> Flow {
    let active = core.active.load();
    // A datagram shows no certificate.
    let peer = active.peers.at(remote).filter(|peer| peer.config.tls_name.is_none()).map(|peer| peer.id);
    Flow { peer, transport: Transport::Udp, listener, remote, connection: None }
}

pub(super) fn send(socket: &UdpSocket, remote: SocketAddr, bytes: &[u8]) -> bool {
    let sent = sendto(socket.as_raw_fd(), bytes, &SockaddrStorage::from(remote), MsgFlags::MSG_DONTWAIT);
    sent.err().is_none_or(is_mere_loss)
}

/// A full buffer is as good as a lost datagram, which transactions repair.
pub(super) fn is_mere_loss(error: Errno) -> bool {
    matches!(error, Errno::EAGAIN | Errno::ENOBUFS | Errno::EINTR)
}

/// A datagram's size, its sender, and its arrival if that was asked for.
pub(super) fn describe(
    datagram: &RecvMsg<'_, '_, SockaddrStorage>,
) -> Option<(usize, SocketAddr, Option<Arrival>)> {
    let controls = || datagram.cmsgs().into_iter().flatten();
    let at = controls().find_map(|control| match control {
        ControlMessageOwned::ScmTimestamp(time) => {
            UNIX_EPOCH.checked_add(Duration::from_micros(time.num_microseconds().try_into().ok()?))
        }
        _ => None,
    });
    let drops = || {
        controls().find_map(|control| match control {
            #[cfg(target_os = "linux")]
            ControlMessageOwned::RxqOvfl(drops) => Some(drops),
            _ => None,
        })
    };
    let arrival = at.map(|at| Arrival { at, drops: drops().unwrap_or(0) });
    Some((datagram.bytes, socket_address(&datagram.address?)?, arrival))
}

pub(super) fn socket_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    let v4 = address.as_sockaddr_in().map(|&v4| SocketAddr::from(v4));
    v4.or_else(|| address.as_sockaddr_in6().map(|&v6| SocketAddr::from(v6)))
}
