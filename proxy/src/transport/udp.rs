//! UDP. Each socket has a thread that blocks on it, which costs one system call a datagram where polling costs three.

use std::io::{self, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendto, setsockopt, sockopt,
};
use nix::sys::time::{TimeVal, TimeValLike};
use socket2::Socket;
use vouchline_sip::{Flow, MAX_MESSAGE_BYTES, Transport};

use super::backlog::Backlog;
use crate::node::Core;

/// Room for a burst. The system may give less: on Linux, `net.core.rmem_max`.
const BUFFER_BYTES: usize = 4 << 20;

pub(super) fn prepare(socket: &Socket) -> io::Result<()> {
    // Some systems refuse a size over their limit where Linux trims it. The default then has to do.
    _ = (socket.set_recv_buffer_size(BUFFER_BYTES), socket.set_send_buffer_size(BUFFER_BYTES));
    Ok(setsockopt(socket, sockopt::ReceiveTimestamp, &true)?)
}

pub(super) fn read(core: &Arc<Core>, listener: u8) {
    let Some(socket) = core.listeners.socket(listener) else { return };
    let (mut buffer, mut control) = (vec![0; MAX_MESSAGE_BYTES], nix::cmsg_space!(TimeVal));
    let mut backlog = Backlog::default();
    while !core.stopped.load(Ordering::Relaxed) {
        let Some((size, remote, arrived)) = receive(socket, &mut buffer, &mut control) else { continue };
        let now = SystemTime::now();
        let is_behind = backlog.is_standing(
            now,
            arrived.and_then(|arrived| now.duration_since(arrived).ok()).unwrap_or_default(),
        );
        // A datagram shows no certificate.
        let peer = core
            .active
            .load()
            .peers
            .at(remote)
            .filter(|peer| peer.config.tls_name.is_none())
            .map(|peer| peer.id);
        let source = Flow { peer, transport: Transport::Udp, listener, remote, connection: None };
        core.receive(&source, buffer.get(..size).unwrap_or_default(), is_behind);
    }
}

/// A full buffer is as good as a lost datagram, which transactions repair.
pub(super) fn send(socket: &UdpSocket, remote: SocketAddr, bytes: &[u8]) -> bool {
    let sent = sendto(socket.as_raw_fd(), bytes, &SockaddrStorage::from(remote), MsgFlags::MSG_DONTWAIT);
    matches!(sent, Ok(_) | Err(Errno::EAGAIN | Errno::ENOBUFS | Errno::EINTR))
}

fn receive(
    socket: &UdpSocket,
    buffer: &mut [u8],
    control: &mut [u8],
) -> Option<(usize, SocketAddr, Option<SystemTime>)> {
    let mut slices = [IoSliceMut::new(buffer)];
    let datagram =
        recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut slices, Some(control), MsgFlags::empty()).ok()?;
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
