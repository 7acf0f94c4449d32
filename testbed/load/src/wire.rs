//! The two ends' sockets.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use mio::net::UdpSocket;
use mio::{Events, Interest, Poll, Token};
use socket2::{Domain, Socket, Type};

/// So that a burst is not lost here and blamed on what is measured.
const BUFFER_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum End {
    Caller,
    Callee,
}

pub struct Wire {
    sockets: [UdpSocket; 2],
    poll: Poll,
    events: Events,
}

impl Wire {
    pub fn bind(caller: SocketAddr, callee: SocketAddr) -> io::Result<Self> {
        let poll = Poll::new()?;
        let bind = |address: SocketAddr| {
            let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
            socket.set_recv_buffer_size(BUFFER_BYTES)?;
            socket.set_nonblocking(true)?;
            socket.bind(&address.into())?;
            let mut socket = UdpSocket::from_std(socket.into());
            poll.registry().register(&mut socket, Token(0), Interest::READABLE)?;
            io::Result::Ok(socket)
        };
        Ok(Self { sockets: [bind(caller)?, bind(callee)?], poll, events: Events::with_capacity(2) })
    }

    /// Both sockets must have been read dry first.
    pub fn wait(&mut self, at_most: Duration) -> io::Result<()> {
        match self.poll.poll(&mut self.events, Some(at_most)) {
            Err(error) if error.kind() == ErrorKind::Interrupted => Ok(()),
            outcome => outcome,
        }
    }

    pub fn receive(&self, end: End, buffer: &mut [u8]) -> Option<(usize, SocketAddr)> {
        self.sockets[end as usize].recv_from(buffer).ok()
    }

    /// A failure is a lost datagram, which is sent again or shows as a failed call.
    pub fn send(&self, end: End, text: &str, to: SocketAddr) {
        _ = self.sockets[end as usize].send_to(text.as_bytes(), to);
    }
}
