//! The sockets that we listen on, and the addresses that peers know us by.

use std::collections::HashMap;
use std::io::{self, ErrorKind, Write};
use std::net::{IpAddr, SocketAddr, UdpSocket};

use anyhow::{Result, anyhow};
use parking_lot::Mutex;
use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;
use vouchline_sip::{Flow, Transport};

use super::udp;
use crate::config::{Advertise, Host, Listen};

const ACCEPT_BACKLOG: i32 = 1024;
const MAX_REMEMBERED_ROUTES: usize = 4096;

pub struct Listeners {
    all: Vec<Listener>,
    /// The machine's own addresses, all of which a wildcard listener has.
    interfaces: Vec<IpAddr>,
    /// The address that the system sends from, for each remote one.
    routes: Mutex<HashMap<IpAddr, Option<IpAddr>>>,
}

struct Listener {
    bound: Listen,
    /// `host:port`, unless the address is a wildcard.
    text: Option<String>,
    datagrams: Option<UdpSocket>,
}

/// A TCP or TLS listener, for the task that accepts from it.
pub struct Acceptor {
    pub(super) listener: u8,
    pub(super) transport: Transport,
    pub(super) socket: TcpListener,
}

impl Listeners {
    pub fn bind(listen: &[Listen]) -> Result<(Self, Vec<Acceptor>)> {
        let (mut all, mut acceptors) = (Vec::new(), Vec::new());
        for (index, wanted) in (0..=u8::MAX).zip(listen) {
            let (listener, stream) = Listener::bind(*wanted).map_err(|error| explain(*wanted, &error))?;
            acceptors.extend(stream.map(|socket| Acceptor {
                listener: index,
                transport: wanted.transport,
                socket,
            }));
            all.push(listener);
        }
        let addresses =
            nix::ifaddrs::getifaddrs().into_iter().flatten().filter_map(|interface| interface.address);
        let interfaces = addresses
            .filter_map(|address| udp::socket_address(&address))
            .map(|address| address.ip())
            .collect();
        Ok((Self { all, interfaces, routes: Mutex::default() }, acceptors))
    }

    pub fn bound(&self) -> impl Iterator<Item = Listen> {
        self.all.iter().map(|listener| listener.bound)
    }

    pub fn transports(&self) -> Vec<Transport> {
        self.bound().map(|bound| bound.transport).collect()
    }

    /// The listener from which to reach `remote`: `preferred` if it can, else the one on the system's route there.
    pub fn toward(&self, transport: Transport, remote: SocketAddr, preferred: Option<u8>) -> Option<u8> {
        let fits =
            |bound: &Listen| bound.transport == transport && bound.address.is_ipv4() == remote.is_ipv4();
        if preferred.and_then(|index| self.get(index)).is_some_and(|listener| fits(&listener.bound)) {
            return preferred;
        }
        let fitting: Vec<_> = (0..=u8::MAX).zip(self.bound()).filter(|(_, bound)| fits(bound)).collect();
        let source = if fitting.len() > 1 { self.source_toward(remote) } else { None };
        fitting
            .iter()
            .find(|(_, bound)| Some(bound.address.ip()) == source)
            .or(fitting.first())
            .map(|(index, _)| *index)
    }

    /// Writes the `host:port` that this flow's peer is told.
    pub fn write_address(&self, flow: &Flow, advertise: Option<&Advertise>, out: &mut Vec<u8>) {
        let Some(Listener { bound, text, .. }) = self.get(flow.listener) else { return };
        // Writing to memory cannot fail.
        _ = match (advertise, text) {
            (Some(Advertise { host, port }), _) => {
                write!(out, "{host}:{}", port.unwrap_or(bound.address.port()))
            }
            (None, Some(text)) => out.write_all(text.as_bytes()),
            (None, None) => {
                let ip = self.source_toward(flow.remote).unwrap_or(bound.address.ip());
                write!(out, "{}", SocketAddr::new(ip, bound.address.port()))
            }
        };
    }

    /// Whether a listener has this address, or is advertised at it. With no port, the host decides.
    pub fn has<'a>(
        &self,
        host: &Host,
        port: Option<u16>,
        mut advertised: impl Iterator<Item = &'a Advertise>,
    ) -> bool {
        let on_port = || self.bound().filter(|bound| port.is_none_or(|port| port == bound.address.port()));
        let holds = |own: IpAddr| matches!(host, Host::Ip(ip) if own == *ip || (own.is_unspecified() && self.interfaces.contains(ip)));
        on_port().any(|bound| holds(bound.address.ip()))
            || advertised.any(|each| each.host == *host && (port == each.port || on_port().next().is_some()))
    }

    /// Makes each thread that waits for a datagram look up.
    pub fn wake_readers(&self) {
        for Listener { bound, datagrams, .. } in &self.all {
            datagrams.iter().for_each(|socket| _ = udp::send(socket, bound.address, &[]));
        }
    }

    pub(super) fn datagram_indices(&self) -> impl Iterator<Item = u8> {
        (0..=u8::MAX)
            .zip(&self.all)
            .filter(|(_, listener)| listener.datagrams.is_some())
            .map(|(index, _)| index)
    }

    pub(super) fn socket(&self, index: u8) -> Option<&UdpSocket> {
        self.get(index)?.datagrams.as_ref()
    }

    pub(super) fn ip(&self, index: u8) -> Option<IpAddr> {
        Some(self.get(index)?.bound.address.ip())
    }

    fn get(&self, index: u8) -> Option<&Listener> {
        self.all.get(usize::from(index))
    }

    /// Connecting a datagram socket sends nothing, but makes the system choose its address.
    fn source_toward(&self, remote: SocketAddr) -> Option<IpAddr> {
        let mut routes = self.routes.lock();
        if routes.len() >= MAX_REMEMBERED_ROUTES {
            routes.clear();
        }
        *routes.entry(remote.ip()).or_insert_with(|| {
            let socket = Socket::new(Domain::for_address(remote), Type::DGRAM, None).ok()?;
            socket.connect(&remote.into()).ok()?;
            Some(socket.local_addr().ok()?.as_socket()?.ip())
        })
    }
}

impl Listener {
    fn bind(wanted: Listen) -> io::Result<(Self, Option<TcpListener>)> {
        let is_udp = wanted.transport == Transport::Udp;
        let socket = Socket::new(
            Domain::for_address(wanted.address),
            if is_udp { Type::DGRAM } else { Type::STREAM },
            None,
        )?;
        if wanted.address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        // On a stream this lets a restart bind at once; on UDP it would let two processes share the port unawares.
        socket.set_reuse_address(!is_udp)?;
        socket.bind(&wanted.address.into())?;
        let address = socket.local_addr()?.as_socket().unwrap_or(wanted.address);
        let text = (!address.ip().is_unspecified()).then(|| address.to_string());
        let bound = Listen { address, ..wanted };
        if is_udp {
            udp::prepare(&socket);
            return Ok((Self { bound, text, datagrams: Some(socket.into()) }, None));
        }
        socket.listen(ACCEPT_BACKLOG)?;
        socket.set_nonblocking(true)?;
        Ok((Self { bound, text, datagrams: None }, Some(TcpListener::from_std(socket.into())?)))
    }
}

fn explain(wanted: Listen, error: &io::Error) -> anyhow::Error {
    let fix = match error.kind() {
        ErrorKind::AddrInUse => "stop the program that has the port, or change [sip] listen",
        ErrorKind::AddrNotAvailable => {
            "list an address of this machine in [sip] listen; a public address behind NAT goes in `advertise`"
        }
        ErrorKind::PermissionDenied => "use a port above 1023, or grant CAP_NET_BIND_SERVICE",
        _ => "check [sip] listen",
    };
    anyhow!("cannot listen on {wanted}: {error}; {fix}")
}
