//! The transports and the peers' addresses, as the B2BUA asks for them.

use std::net::{IpAddr, SocketAddr};

use vouchline_sip::{Flow, Network, PeerId, Transport};

use super::Desk;
use crate::config::Host;

impl Network for Desk<'_> {
    fn send(&mut self, flow: &Flow, bytes: &[u8]) -> bool {
        self.courier.as_mut().is_some_and(|courier| courier.take(flow, bytes))
            || crate::transport::send(self.core, flow, bytes)
    }

    fn write_local_address(&self, flow: &Flow, out: &mut Vec<u8>) {
        let peers_own = flow.peer.and_then(|id| self.active.peers.get(id)?.config.advertise.as_ref());
        self.core.listeners.write_address(flow, peers_own.or(self.active.sip.advertise.as_ref()), out);
    }

    fn is_local(&self, host: &[u8], port: Option<u16>) -> bool {
        let advertised = self
            .active
            .peers
            .iter()
            .flat_map(|peer| &peer.config.advertise)
            .chain(&self.active.sip.advertise);
        std::str::from_utf8(host)
            .ok()
            .and_then(Host::parse)
            .is_some_and(|host| self.core.listeners.has(&host, port, advertised))
    }

    fn listener_toward(&self, transport: Transport, remote: SocketAddr, preferred: u8) -> Option<u8> {
        self.core.listeners.toward(transport, remote, Some(preferred))
    }

    fn belongs_to(&self, peer: PeerId, address: IpAddr) -> bool {
        self.active.peers.owns(peer, address)
    }

    fn is_behind_nat(&self, peer: PeerId) -> bool {
        self.active.peers.get(peer).is_some_and(|peer| peer.config.nat)
    }
}
