//! The peers: who sent a message, and where a call goes.

mod health;
mod locate;
mod rate;
mod targets;

use std::cmp::Reverse;
use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use anyhow::Result;
use futures_util::future::join_all;
use ipnet::IpNet;
use vouchline_sip::{Hop, PeerId};
use vouchline_vvp::Number;

pub use self::health::Health;
use self::locate::Locator;
use self::rate::RateLimit;
use self::targets::Targets;
use crate::config::{Host, PeerConfig, Side};
use crate::transport::Listeners;

pub struct Peers {
    /// In the order of the file.
    all: Vec<Arc<Peer>>,
    by_id: HashMap<PeerId, Arc<Peer>, ahash::RandomState>,
    /// The narrowest first.
    sources: Vec<(IpNet, Option<u16>, Arc<Peer>)>,
    locator: Locator,
}

pub struct Peer {
    pub id: PeerId,
    pub config: PeerConfig,
    pub rate: Option<RateLimit>,
    pub targets: Targets,
}

impl Peers {
    /// A target that `old` had located keeps those addresses until DNS gives others.
    pub fn new(configs: Vec<PeerConfig>, dns_servers: &[SocketAddr], old: Option<&Self>) -> Result<Self> {
        let has_names =
            configs.iter().flat_map(|peer| &peer.targets).any(|target| matches!(target.host, Host::Name(_)));
        let peer = |config: PeerConfig| {
            let id = PeerId::of(&config.name);
            let targets =
                Targets::new(&config.targets, old.and_then(|old| old.get(id)).map(|old| &old.targets));
            Arc::new(Peer { id, rate: config.calls_per_second.map(RateLimit::new), targets, config })
        };
        let all: Vec<_> = configs.into_iter().map(peer).collect();
        let rules = |peer: &Arc<Peer>| {
            peer.config.sources.iter().map(|rule| (rule.network, rule.port, peer.clone())).collect::<Vec<_>>()
        };
        let mut sources: Vec<_> = all.iter().flat_map(rules).collect();
        sources.sort_by_key(|(network, port, _)| Reverse((network.prefix_len(), port.is_some())));
        let by_id = all.iter().map(|peer| (peer.id, peer.clone())).collect();
        Ok(Self { all, by_id, sources, locator: Locator::new(has_names, dns_servers)? })
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Peer>> {
        self.all.iter()
    }

    pub fn get(&self, id: PeerId) -> Option<&Arc<Peer>> {
        self.by_id.get(&id)
    }

    /// The peer that sends from this address.
    pub fn at(&self, address: SocketAddr) -> Option<&Arc<Peer>> {
        let matches = |network: &IpNet, port: Option<u16>| {
            network.contains(&address.ip()) && port.is_none_or(|port| port == address.port())
        };
        self.sources.iter().find(|(network, port, _)| matches(network, *port)).map(|(.., peer)| peer)
    }

    /// Whether this address is one of the peer's own. A source as wide as "anyone" proves nothing of the kind.
    pub fn owns(&self, id: PeerId, address: IpAddr) -> bool {
        let narrowest = self.sources.iter().find(|(network, ..)| network.contains(&address));
        let is_site = |network: &IpNet| network.prefix_len() >= if address.is_ipv4() { 16 } else { 48 };
        narrowest.is_some_and(|(network, _, peer)| peer.id == id && is_site(network))
            || self.get(id).is_some_and(|peer| peer.hops().iter().any(|hop| hop.flow.remote.ip() == address))
    }

    /// The peer that takes this call. A prefix with `+` is matched against the number, any other against what was dialled.
    pub fn route(
        &self,
        from: &Peer,
        dialled: &str,
        number: impl FnOnce() -> Option<Number>,
    ) -> Option<&Arc<Peer>> {
        let by_number = from.config.routes.iter().any(|(prefix, _)| prefix.starts_with('+'));
        let number = by_number.then(number).flatten().map(|number| number.to_string());
        let matches = |prefix: &str| {
            if prefix.starts_with('+') {
                number.as_deref().is_some_and(|number| number.starts_with(prefix))
            } else {
                dialled.starts_with(prefix)
            }
        };
        from.config
            .routes
            .iter()
            .find(|(prefix, _)| matches(prefix))
            .and_then(|(_, index)| self.all.get(*index))
    }

    /// Finds the addresses of every target.
    pub async fn locate(&self, listeners: &Listeners) {
        join_all(self.all.iter().map(|peer| peer.targets.locate(peer.id, &self.locator, listeners))).await;
    }
}

impl Peer {
    pub fn is_inside(&self) -> bool {
        self.config.side == Side::Inside
    }

    /// Every address of its targets.
    pub fn hops(&self) -> Vec<Hop> {
        self.targets.all()
    }
}
