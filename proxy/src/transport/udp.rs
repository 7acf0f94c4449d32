//! UDP. Each socket has a thread that blocks on it, which costs one system call a datagram where polling costs three.

use std::io::{self, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{Builder, Thread};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, RecvMsg, SockaddrStorage, recvmsg, sendto, setsockopt, sockopt,
};
use nix::sys::time::{TimeVal, TimeValLike};
use parking_lot::Mutex;
use socket2::Socket;
use vouchline_sip::{Flow, MAX_MESSAGE_BYTES, Transport};

use super::backlog::Backlog;
use crate::node::Core;

/// Room for a burst. The system may give less: on Linux, `net.core.rmem_max`.
const BUFFER_BYTES: usize = 4 << 20;
/// A datagram that has waited this long wakes the next worker.
const WAIT_BEFORE_HELP: Duration = Duration::from_millis(1);

pub(super) fn prepare(socket: &Socket) -> io::Result<()> {
    // Some systems refuse a size over their limit where Linux trims it. The default then has to do.
    _ = (socket.set_recv_buffer_size(BUFFER_BYTES), socket.set_send_buffer_size(BUFFER_BYTES));
    Ok(setsockopt(socket, sockopt::ReceiveTimestamp, &true)?)
}

/// Starts the threads that read one listener.
pub(super) fn start_workers(core: &Arc<Core>, listener: u8, count: usize) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    if count == 1 {
        let (core, thread) = (core.clone(), Builder::new().name(format!("udp-{listener}")));
        return thread.spawn(move || super::batch::run(&core, listener)).map(drop);
    }
    let (turn, mut next) = (Arc::new(Mutex::default()), None);
    for rank in (0..count).rev() {
        let worker = Worker { core: core.clone(), listener, turn: turn.clone(), is_first: rank == 0, next };
        let thread = Builder::new().name(format!("udp-{listener}.{rank}")).spawn(|| worker.run())?;
        next = Some(thread.thread().clone());
    }
    Ok(())
}

/// Only the first worker waits on the socket. The others sleep until a queue forms, so they cost nothing before.
struct Worker {
    core: Arc<Core>,
    listener: u8,
    /// Held from reading a datagram until its call is locked, so that a 200 never overtakes its 180.
    turn: Arc<Mutex<Backlog>>,
    is_first: bool,
    next: Option<Thread>,
}

impl Worker {
    fn run(self) {
        let Some(socket) = self.core.listeners.socket(self.listener) else { return };
        let (mut buffer, mut control) = (vec![0; MAX_MESSAGE_BYTES], nix::cmsg_space!(TimeVal));
        let flags = if self.is_first { MsgFlags::empty() } else { MsgFlags::MSG_DONTWAIT };
        loop {
            let mut turn = self.turn.lock();
            if self.core.stopped.load(Ordering::Relaxed) {
                return self.next.iter().for_each(Thread::unpark);
            }
            let Some((size, remote, arrived)) = receive(socket, &mut buffer, &mut control, flags) else {
                drop(turn);
                if !self.is_first {
                    std::thread::park();
                }
                continue;
            };
            let now = SystemTime::now();
            let waited = arrived.and_then(|arrived| now.duration_since(arrived).ok()).unwrap_or_default();
            if waited > WAIT_BEFORE_HELP {
                self.next.iter().for_each(Thread::unpark);
            }
            let is_behind = turn.is_standing(now, waited);
            self.core.receive(
                &source(&self.core, self.listener, remote),
                buffer.get(..size).unwrap_or_default(),
                is_behind,
                turn,
            );
        }
    }
}

pub(super) fn source(core: &Core, listener: u8, remote: SocketAddr) -> Flow {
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

fn receive(
    socket: &UdpSocket,
    buffer: &mut [u8],
    control: &mut [u8],
    flags: MsgFlags,
) -> Option<(usize, SocketAddr, Option<SystemTime>)> {
    let mut slices = [IoSliceMut::new(buffer)];
    describe(&recvmsg(socket.as_raw_fd(), &mut slices, Some(control), flags).ok()?)
}

/// A datagram's size, its sender, and its time of arrival if that was asked for.
pub(super) fn describe(
    datagram: &RecvMsg<'_, '_, SockaddrStorage>,
) -> Option<(usize, SocketAddr, Option<SystemTime>)> {
    let arrived = datagram.cmsgs().into_iter().flatten().find_map(|control| match control {
        ControlMessageOwned::ScmTimestamp(time) => {
            UNIX_EPOCH.checked_add(Duration::from_micros(time.num_microseconds().try_into().ok()?))
        }
        _ => None,
    });
    Some((datagram.bytes, socket_address(&datagram.address?)?, arrived))
}

pub(super) fn socket_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    let v4 = address.as_sockaddr_in().map(|&v4| SocketAddr::from(v4));
    v4.or_else(|| address.as_sockaddr_in6().map(|&v6| SocketAddr::from(v6)))
}
