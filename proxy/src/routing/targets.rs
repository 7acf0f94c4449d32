//! The addresses of a peer's targets, and the order in which one call tries them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwap;
use futures_util::future::join_all;
use rustls::pki_types::ServerName;
use smallvec::SmallVec;
use vouchline_sip::{Flow, Hop, PeerId, Transport};

use super::Health;
use super::locate::{Located, Locator};
use crate::config::{Host, Target};
use crate::transport::Listeners;

/// A larger request risks fragments on UDP (RFC 3261, section 18.1.1).
const LARGE_REQUEST_BYTES: usize = 1300;
/// More silent hops than this would outlast the caller's own transaction.
const MAX_HOPS: usize = 12;

pub struct Targets(Vec<Slot>);

struct Slot {
    target: Target,
    candidates: ArcSwap<Vec<Candidate>>,
    has_complained: AtomicBool,
}

struct Candidate {
    hop: Hop,
    /// The same address over TCP, for a large request.
    when_large: Option<Flow>,
    rank: u32,
    weight: u16,
}

impl Targets {
    pub(super) fn new(targets: &[Target], old: Option<&Self>) -> Self {
        let slot = |target: &Target| {
            let known = old.and_then(|old| old.0.iter().find(|slot| slot.target == *target));
            let candidates = known.map(|slot| slot.candidates.load_full()).unwrap_or_default();
            Slot { target: target.clone(), candidates: candidates.into(), has_complained: false.into() }
        };
        Self(targets.iter().map(slot).collect())
    }

    /// The hops for one request: targets in order, SRV records by priority and weight, and those that are down last.
    pub fn plan(&self, request_bytes: usize, health: &Health) -> Vec<Hop> {
        let mut plan = SmallVec::<[_; 4]>::new();
        for slot in &self.0 {
            let candidates = slot.candidates.load();
            let mut drawn: SmallVec<[_; 4]> =
                candidates.iter().map(|each| (each.rank, draw(each.weight), each)).collect();
            drawn.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
            for (.., Candidate { hop, when_large, .. }) in drawn {
                let is_down = health.is_down(&hop.flow);
                let over_tcp = when_large.filter(|_| request_bytes > LARGE_REQUEST_BYTES);
                plan.extend(over_tcp.map(|flow| (is_down, Hop { flow, authority: hop.authority.clone() })));
                plan.push((is_down, hop.clone()));
            }
        }
        plan.sort_by_key(|(is_down, _)| *is_down);
        plan.into_iter().map(|(_, hop)| hop).take(MAX_HOPS).collect()
    }

    pub(super) fn all(&self) -> Vec<Hop> {
        self.0
            .iter()
            .flat_map(|slot| slot.candidates.load().iter().map(|each| each.hop.clone()).collect::<Vec<_>>())
            .collect()
    }

    /// The name that the certificate at this address must hold: the configured one, never one that DNS gave (RFC 5922).
    pub fn server_name(&self, flow: &Flow) -> ServerName<'static> {
        let is_there = |slot: &&Slot| {
            slot.candidates.load().iter().any(|each| each.hop.flow.remote.ip() == flow.remote.ip())
        };
        let slots = || {
            self.0
                .iter()
                .filter(|slot| slot.target.transport.is_none_or(|transport| transport == Transport::Tls))
        };
        match slots().find(is_there).or_else(|| slots().next()).map(|slot| &slot.target.host) {
            Some(Host::Name(name)) => ServerName::try_from(name.clone()).unwrap_or(flow.remote.ip().into()),
            _ => flow.remote.ip().into(),
        }
    }

    pub(super) async fn locate(&self, peer: PeerId, locator: &Locator, listeners: &Listeners) {
        join_all(self.0.iter().map(|slot| slot.locate(peer, locator, listeners))).await;
    }
}

impl Slot {
    /// A failure leaves the addresses as they were: a DNS outage must not stop calls.
    async fn locate(&self, peer: PeerId, locator: &Locator, listeners: &Listeners) {
        let authority: Arc<str> = self.target.authority().into();
        let candidate = |Located { transport, address, rank, weight }| {
            let flow = |transport| {
                let listener = listeners.toward(transport, address, None)?;
                Some(Flow { peer: Some(peer), transport, listener, remote: address, connection: None })
            };
            let when_large =
                flow(Transport::Tcp).filter(|_| self.target.is_uri && transport == Transport::Udp);
            Some(Candidate {
                hop: Hop { flow: flow(transport)?, authority: authority.clone() },
                when_large,
                rank,
                weight,
            })
        };
        let located = locator.locate(&self.target, &listeners.transports()).await;
        let problem = match located.map(|found| found.into_iter().filter_map(candidate).collect::<Vec<_>>()) {
            Ok(candidates) if candidates.is_empty() => {
                "DNS gives no address that a listener can reach".to_owned()
            }
            Ok(candidates) => {
                self.has_complained.store(false, Ordering::Relaxed);
                return self.candidates.store(Arc::new(candidates));
            }
            Err(error) => format!("{error:#}"),
        };
        if !self.has_complained.swap(true, Ordering::Relaxed) {
            tracing::warn!("cannot locate the target {authority}: {problem}");
        }
    }
}

/// Sorting by this puts each record first in proportion to its weight (RFC 2782). Without weights, the order stands.
fn draw(weight: u16) -> f32 {
    if weight == 0 { f32::INFINITY } else { -(1.0 - rand::random::<f32>()).ln() / f32::from(weight) }
}

#[cfg(test)]
mod tests {
    #[test]
    fn records_come_first_in_proportion_to_their_weights() {
        let first = (0..4000).filter(|_| super::draw(30) < super::draw(10)).count();
        assert!((2700..3300).contains(&first), "{first} of 4000 is not three quarters");
    }
}
