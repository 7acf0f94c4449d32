//! The addresses in a configuration: where we listen, what we advertise, and where peers are.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use ipnet::IpNet;
use serde::Deserialize;
use vouchline_sip::Transport;

/// `udp://192.0.2.1:5060`
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Listen {
    pub transport: Transport,
    pub address: SocketAddr,
}

impl TryFrom<String> for Listen {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let read = || match with_transport(text.trim())? {
            (transport, Host::Ip(ip), port) => Some(Self {
                transport,
                address: SocketAddr::new(ip, port.unwrap_or(transport.default_port())),
            }),
            _ => None,
        };
        read().ok_or_else(|| format!("{text:?} is not a listener; write udp://, tcp:// or tls:// and an IP address, like \"udp://192.0.2.1:5060\""))
    }
}

impl fmt::Display for Listen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}", self.transport.name(), self.address)
    }
}

/// `udp://host:port`, which is taken as it stands, or `sip:host`, which is located by RFC 3263.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Target {
    pub transport: Option<Transport>,
    pub host: Host,
    pub port: Option<u16>,
    pub is_uri: bool,
}

impl Target {
    /// Its `host[:port]`, for a Request-URI.
    pub fn authority(&self) -> String {
        self.port.map_or_else(|| self.host.to_string(), |port| format!("{}:{port}", self.host))
    }

    fn from_uri(text: &str) -> Option<Self> {
        let (scheme, rest) = text.split_once(':')?;
        let (location, stated) = match rest.split_once(";transport=") {
            Some((location, name)) => (location, Some(Transport::named(name.as_bytes())?)),
            None => (rest, None),
        };
        let transport = match (scheme, stated) {
            ("sip", stated) => stated,
            ("sips", None | Some(Transport::Tcp | Transport::Tls)) => Some(Transport::Tls),
            _ => return None,
        };
        host_port(location).map(|(host, port)| Self { transport, host, port, is_uri: true })
    }
}

impl TryFrom<String> for Target {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let plain = with_transport(text.trim()).map(|(transport, host, port)| Self {
            transport: Some(transport),
            host,
            port,
            is_uri: false,
        });
        let target = plain
            .or_else(|| Self::from_uri(&text.trim().to_ascii_lowercase()))
            .filter(|target| target.port != Some(0));
        target.ok_or_else(|| format!("{text:?} is not a target; write it like \"udp://192.0.2.1:5060\", \"tls://sbc.example\" or \"sip:sbc.example\""))
    }
}

/// The host, and perhaps the port, that a peer is told to reach us at.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Advertise {
    pub host: Host,
    pub port: Option<u16>,
}

impl TryFrom<String> for Advertise {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let (host, port) = host_port(text.trim()).ok_or_else(|| {
            format!(
                "{text:?} cannot be advertised; write a host and perhaps a port, like \"203.0.113.7:5060\""
            )
        })?;
        Ok(Self { host, port })
    }
}

/// An address or a network, and perhaps the one port, that a peer sends from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct SourceRule {
    pub network: IpNet,
    pub port: Option<u16>,
}

impl TryFrom<String> for SourceRule {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let network = |text: &str| {
            let text = text.replace(['[', ']'], "");
            text.parse::<IpNet>()
                .ok()
                .or_else(|| text.parse::<IpAddr>().ok().map(|ip| ip.to_canonical().into()))
        };
        let text = text.trim();
        let with_port = || {
            text.rsplit_once(':')
                .and_then(|(address, port)| Some((network(address)?, Some(port.parse().ok()?))))
        };
        let rule = if text.contains("]:") {
            with_port()
        } else {
            network(text).map(|network| (network, None)).or_else(with_port)
        };
        let (network, port) = rule.ok_or_else(|| {
            format!("{text:?} is not a source; write an IP address or a network, like \"192.0.2.1\", \"192.0.2.1:5060\" or \"192.0.2.0/24\"")
        })?;
        Ok(Self { network: network.trunc(), port })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Host {
    Ip(IpAddr),
    /// In lower case.
    Name(String),
}

impl Host {
    /// Reads a host, with or without the brackets of an IPv6 address.
    pub fn parse(text: &str) -> Option<Self> {
        let bare = text.strip_prefix('[').and_then(|inner| inner.strip_suffix(']')).unwrap_or(text);
        if let Ok(ip) = bare.parse::<IpAddr>() {
            return Some(Self::Ip(ip.to_canonical()));
        }
        let is_label = |label: &str| {
            (1..64).contains(&label.len())
                && label.bytes().all(|each| each.is_ascii_alphanumeric() || b"-_".contains(&each))
        };
        let name = text.strip_suffix('.').unwrap_or(text);
        // A last label of digits is a mistyped address.
        let is_name = name.split('.').all(is_label) && name.rsplit('.').next()?.parse::<u32>().is_err();
        is_name.then(|| Self::Name(name.to_ascii_lowercase()))
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(IpAddr::V6(ip)) => write!(f, "[{ip}]"),
            Self::Ip(ip) => ip.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

fn with_transport(text: &str) -> Option<(Transport, Host, Option<u16>)> {
    let (scheme, rest) = text.split_once("://")?;
    let (host, port) = host_port(rest.strip_suffix('/').unwrap_or(rest))?;
    Some((Transport::named(scheme.as_bytes())?, host, port))
}

fn host_port(text: &str) -> Option<(Host, Option<u16>)> {
    match text.rsplit_once(':') {
        Some((host, port)) if !text.ends_with(']') && text.parse::<Ipv6Addr>().is_err() => {
            Some((Host::parse(host)?, Some(port.parse().ok()?)))
        }
        _ => Some((Host::parse(text)?, None)),
    }
}
