//! Keeps a stranger's URL from reaching this machine or the networks behind it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::sync::Arc;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use tokio::sync::Semaphore;

/// A look-up holds a thread until the system gives up on it, long after our own timeout.
const MOST_LOOKUPS: usize = 64;

const fn v4(a: u8, b: u8, c: u8, bits: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, 0), bits)
}

const fn v6(a: u16, b: u16, bits: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, 0, 0, 0, 0, 0, 0), bits)
}

/// IANA's special-purpose networks, multicast and the reserved rest, and Azure's host address.
const SPECIAL_V4: [Ipv4Net; 15] = [
    v4(0, 0, 0, 8),
    v4(10, 0, 0, 8),
    v4(100, 64, 0, 10),
    v4(127, 0, 0, 8),
    Ipv4Net::new_assert(Ipv4Addr::new(168, 63, 129, 16), 32),
    v4(169, 254, 0, 16),
    v4(172, 16, 0, 12),
    v4(192, 0, 0, 24),
    v4(192, 0, 2, 24),
    v4(192, 88, 99, 24),
    v4(192, 168, 0, 16),
    v4(198, 18, 0, 15),
    v4(198, 51, 100, 24),
    v4(203, 0, 113, 24),
    v4(224, 0, 0, 3),
];
const GLOBAL_V6: Ipv6Net = v6(0x2000, 0, 3);
/// Within the global range: protocol assignments with Teredo, documentation, and 6to4.
const SPECIAL_V6: [Ipv6Net; 4] =
    [v6(0x2001, 0, 23), v6(0x2001, 0xdb8, 32), v6(0x2002, 0, 16), v6(0x3fff, 0, 20)];
const NAT64: Ipv6Net = v6(0x64, 0xff9b, 96);

/// Resolves names for the HTTP client, so that the addresses checked are the ones connected to.
#[derive(Clone)]
pub(super) struct Guard {
    allow: Arc<[IpNet]>,
    lookups: Arc<Semaphore>,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error(
        "{0} is a loopback, private or other special address; list its network in [fetch] allow if it is meant"
    )]
    Special(IpAddr),
    #[error("its name does not resolve ({0})")]
    Unknown(String),
}

impl Guard {
    pub fn new(allow: &[IpNet]) -> Self {
        Self { allow: allow.into(), lookups: Arc::new(Semaphore::new(MOST_LOOKUPS)) }
    }

    pub fn check(&self, address: IpAddr) -> Result<(), Refusal> {
        let address = canonical(address);
        let allowed = !is_special(address) || self.allow.iter().any(|network| network.contains(&address));
        if allowed { Ok(()) } else { Err(Refusal::Special(address)) }
    }

    /// The addresses of `name` that may be contacted: at least one.
    async fn permitted(&self, name: &str) -> Result<Vec<SocketAddr>, Refusal> {
        let mut addresses = self.look_up(name).await?;
        let refusal = addresses.iter().find_map(|address| self.check(address.ip()).err());
        addresses.retain(|address| self.check(address.ip()).is_ok());
        refusal.filter(|_| addresses.is_empty()).map_or(Ok(addresses), Err)
    }

    /// A web proxy picks the address itself, so all must pass. Networks that have one often resolve no outside
    /// name, so an unknown name passes unless it looks like an inside one.
    pub async fn check_for_proxy(&self, name: &str) -> Result<(), Refusal> {
        match self.look_up(name).await {
            Ok(addresses) => addresses.iter().try_for_each(|address| self.check(address.ip())),
            Err(unknown) if is_inside_name(name) => Err(unknown),
            Err(_) => Ok(()),
        }
    }

    async fn look_up(&self, name: &str) -> Result<Vec<SocketAddr>, Refusal> {
        let (turn, name) = (self.lookups.clone().acquire_owned().await, name.to_owned());
        let found = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            (name, 0).to_socket_addrs().map(Vec::from_iter)
        });
        found
            .await
            .unwrap_or_else(|error| Err(error.into()))
            .map_err(|error| Refusal::Unknown(error.to_string()))
    }
}

impl Resolve for Guard {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = self.clone();
        Box::pin(async move { Ok(Box::new(guard.permitted(name.as_str()).await?.into_iter()) as Addrs) })
    }
}

/// An IPv6 address that stands for an IPv4 one is judged as that.
fn canonical(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(v6) if NAT64.contains(&v6) => Ipv4Addr::from_bits(v6.to_bits() as u32).into(),
        _ => address.to_canonical(),
    }
}

fn is_special(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => SPECIAL_V4.iter().any(|network| network.contains(&v4)),
        IpAddr::V6(v6) => !GLOBAL_V6.contains(&v6) || SPECIAL_V6.iter().any(|network| network.contains(&v6)),
    }
}

fn is_inside_name(name: &str) -> bool {
    let suffixes = ["localhost", "localdomain", "local", "internal", "lan", "home", "corp", "arpa", "svc"];
    name.trim_end_matches('.').rsplit_once('.').is_none_or(|(_, last)| suffixes.contains(&last))
}

// These classify addresses and names. No name server is asked, and nothing is contacted.
#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn only_64_names_are_looked_up_at_once() {
        let guard = Guard::new(&[]);
        let mut running: Vec<_> = std::iter::from_fn(|| guard.lookups.try_acquire().ok()).collect();
        let mut next = Box::pin(guard.look_up("127.0.0.1"));
        assert!(running.len() == 64 && (&mut next).now_or_never().is_none());
        running.pop();
        assert_eq!(guard.lookups.available_permits(), 0, "the one that waited has the turn");
        assert_eq!(next.await.unwrap(), ["127.0.0.1:0".parse().unwrap()]);
    }

    fn passes(allow: &[&str], address: &str) -> bool {
        let allow: Vec<_> = allow.iter().map(|network| network.parse().unwrap()).collect();
        Guard::new(&allow).check(address.parse().unwrap()).is_ok()
    }

    #[test]
    fn special_addresses_are_refused_in_every_spelling() {
        let addresses = "0.0.0.0 10.1.2.3 100.100.100.200 127.9.9.9 168.63.129.16 169.254.169.254 172.31.0.1 192.0.0.192 \
                         192.168.0.1 198.19.0.1 224.0.0.1 255.255.255.255 :: ::1 ::127.0.0.1 ::ffff:10.0.0.1 \
                         64:ff9b::a9fe:a9fe 64:ff9b:1::1 2001::1 2001:db8::1 2002:7f00:1:: fd00:ec2::254 fe80::1 ff02::1";
        for address in addresses.split_whitespace() {
            assert!(!passes(&[], address), "{address}");
        }
    }

    #[test]
    fn public_and_listed_addresses_pass() {
        for address in
            ["1.2.3.4", "172.32.0.1", "100.128.0.1", "2606:4700::1", "::ffff:1.2.3.4", "64:ff9b::102:304"]
        {
            assert!(passes(&[], address), "{address}");
        }
        assert!(passes(&["10.1.0.0/16"], "10.1.2.3") && passes(&["10.1.0.0/16"], "::ffff:10.1.2.3"));
        assert!(!passes(&["10.1.0.0/16"], "10.2.0.1"));
    }

    #[test]
    fn inside_names_are_told_from_outside_ones() {
        assert!(["intranet", "db.internal.", "a.localhost", "printer.local"].into_iter().all(is_inside_name));
        assert!(!is_inside_name("witness.example"));
    }
}
