//! Finds the servers behind a target (RFC 3263, section 4): NAPTR, then SRV, then addresses.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use hickory_resolver::TokioResolver;
use hickory_resolver::config::{NameServerConfig, ResolverConfig};
use hickory_resolver::net::NetError;
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::{RData, RecordType};
use vouchline_sip::Transport;

use crate::config::{Host, Target};

const PATIENCE: Duration = Duration::from_secs(5);
const MAX_RECORDS: usize = 16;
/// Each transport's NAPTR service and SRV prefix, in the order that we prefer when DNS states none.
const SERVICES: [(Transport, &str, &str); 3] = [
    (Transport::Udp, "SIP+D2U", "_sip._udp"),
    (Transport::Tcp, "SIP+D2T", "_sip._tcp"),
    (Transport::Tls, "SIPS+D2T", "_sips._tcp"),
];

/// One server. Lower ranks are tried first, and `weight` shares the calls within a rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Located {
    pub transport: Transport,
    pub address: SocketAddr,
    pub rank: u32,
    pub weight: u16,
}

/// It has no resolver when every target is an address, so such a node needs no DNS settings.
pub(super) struct Locator(Option<TokioResolver>);

impl Locator {
    pub(super) fn new(is_needed: bool, servers: &[SocketAddr]) -> Result<Self> {
        if !is_needed {
            return Ok(Self(None));
        }
        let server = |address: &SocketAddr| {
            let mut server = NameServerConfig::udp_and_tcp(address.ip());
            server.connections.iter_mut().for_each(|connection| connection.port = address.port());
            server
        };
        let builder = if servers.is_empty() {
            TokioResolver::builder_tokio()
                .context("cannot read the system's DNS settings; set [sip] dns_servers")?
        } else {
            let config = ResolverConfig::from_name_servers(servers.iter().map(server).collect());
            TokioResolver::builder_with_config(config, TokioRuntimeProvider::default())
        };
        Ok(Self(Some(builder.build()?)))
    }

    /// `usable` lists the transports that we listen on.
    pub(super) async fn locate(&self, target: &Target, usable: &[Transport]) -> Result<Vec<Located>> {
        let fallback = SERVICES.iter().map(|service| service.0).find(|each| usable.contains(each));
        let transport = target.transport.or(fallback).unwrap_or(Transport::Udp);
        let port = target.port.unwrap_or(transport.default_port());
        let name = match &target.host {
            Host::Ip(ip) => {
                return Ok(vec![Located {
                    transport,
                    address: SocketAddr::new(*ip, port),
                    rank: 0,
                    weight: 0,
                }]);
            }
            Host::Name(name) => name,
        };
        let dns = Dns(self.0.as_ref().context("no resolver")?);
        let search = async {
            if target.is_uri
                && target.port.is_none()
                && let Some(found) = dns.by_service(name, target.transport, usable).await?
            {
                return Ok(found);
            }
            dns.by_address(name, Located { transport, address: ([0; 4], port).into(), rank: 0, weight: 0 })
                .await
        };
        Ok(tokio::time::timeout(PATIENCE, search).await.context("DNS did not answer in 5 s")??)
    }
}

struct Dns<'a>(&'a TokioResolver);

impl Dns<'_> {
    /// `None` if the domain has no SRV records, so that its own addresses count.
    async fn by_service(
        &self,
        domain: &str,
        stated: Option<Transport>,
        usable: &[Transport],
    ) -> Result<Option<Vec<Located>>, NetError> {
        let mut services = match stated {
            Some(_) => Vec::new(),
            // Some servers fail on NAPTR. If DNS is down, the next look-up says so.
            None => self.pointers(domain, usable).await.unwrap_or_default(),
        };
        if services.is_empty() {
            let wanted = |transport: &Transport| {
                stated.map_or(usable.contains(transport), |stated| stated == *transport)
            };
            let named = SERVICES.iter().filter(|service| wanted(&service.0));
            services =
                named.map(|(transport, _, prefix)| (*transport, format!("{prefix}.{domain}"))).collect();
        }
        let (mut found, mut failure) = (None, None);
        for (order, (transport, name)) in (0u32..).zip(services) {
            for record in self.records(&name, RecordType::SRV).await? {
                let RData::SRV(server) = record else { continue };
                let found = found.get_or_insert_with(Vec::new);
                // A target of "." says that the service is not offered (RFC 2782).
                if server.target.is_root() {
                    continue;
                }
                let (rank, address) =
                    (order << 16 | u32::from(server.priority), ([0; 4], server.port).into());
                let template = Located { transport, address, rank, weight: server.weight };
                match self.by_address(&server.target.to_ascii(), template).await {
                    Ok(more) => found.extend(more),
                    Err(error) => failure = Some(error),
                }
            }
        }
        // One server's broken name must not cost the others.
        failure.filter(|_| found.as_ref().is_none_or(Vec::is_empty)).map_or(Ok(found), Err)
    }

    /// The SRV names that the domain's NAPTR records give, best first.
    async fn pointers(
        &self,
        domain: &str,
        usable: &[Transport],
    ) -> Result<Vec<(Transport, String)>, NetError> {
        let pointer = |record| {
            let RData::NAPTR(pointer) = record else { return None };
            let (transport, ..) = SERVICES
                .iter()
                .find(|service| pointer.services.eq_ignore_ascii_case(service.1.as_bytes()))?;
            let is_usable = pointer.flags.eq_ignore_ascii_case(b"s") && usable.contains(transport);
            is_usable.then(|| (*transport, pointer.replacement.to_ascii()))
        };
        Ok(self.records(domain, RecordType::NAPTR).await?.into_iter().filter_map(pointer).collect())
    }

    /// `template` at each address of the host, IPv4 first.
    async fn by_address(&self, host: &str, template: Located) -> Result<Vec<Located>, NetError> {
        let mut records = self.records(host, RecordType::A).await?;
        match self.records(host, RecordType::AAAA).await {
            Ok(more) => records.extend(more),
            // Some servers fail on AAAA, which is no reason to lose the addresses that they gave.
            Err(error) if records.is_empty() => return Err(error),
            Err(_) => {}
        }
        let at = |ip| Located { address: SocketAddr::new(ip, template.address.port()), ..template };
        Ok(records.iter().filter_map(RData::ip_addr).map(at).collect())
    }

    async fn records(&self, name: &str, kind: RecordType) -> Result<Vec<RData>, NetError> {
        match self.0.lookup(name, kind).await {
            Ok(found) => Ok(best(found.answers().iter().map(|record| record.data.clone()).collect())),
            Err(error) if error.is_no_records_found() => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }
}

/// The most preferred first. DNS gives records in any order, and those that are left out must be the least preferred.
fn best(mut records: Vec<RData>) -> Vec<RData> {
    records.sort_by_key(|record| match record {
        RData::SRV(server) => (server.priority, 0),
        RData::NAPTR(pointer) => (pointer.order, pointer.preference),
        _ => (0, 0),
    });
    records.truncate(MAX_RECORDS);
    records
}

#[cfg(test)]
mod tests {
    use hickory_resolver::proto::rr::Name;
    use hickory_resolver::proto::rr::rdata::SRV;

    use super::*;

    #[test]
    fn the_best_16_records_of_an_answer_count() {
        let server = |priority| RData::SRV(SRV::new(priority, 1, 5060, Name::root()));
        assert!(best((0..20).rev().map(server).collect()).into_iter().eq((0..16).map(server)));
    }
}
