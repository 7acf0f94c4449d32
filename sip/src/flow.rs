//! Where a message came from or goes to.

use std::net::SocketAddr;
use std::num::NonZeroU64;

use serde::{Deserialize, Serialize};

/// A path between one of our listeners and a remote address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Flow {
    /// Whose address it is, if it is a configured peer's.
    pub peer: Option<PeerId>,
    /// What carries the messages.
    pub transport: Transport,
    /// The host's number for the listener on our side.
    pub listener: u8,
    /// The other side.
    pub remote: SocketAddr,
    /// The connection to use while it lasts. After that, one is made to `remote`.
    #[serde(skip)]
    pub connection: Option<ConnectionId>,
}

impl Flow {
    /// Whether a message on `other` comes from the party at this flow's end. The address alone is enough, so that a
    /// call outlives its peer's removal from the configuration.
    pub(crate) fn same_party(&self, other: &Self) -> bool {
        let same_address = self.remote.ip() == other.remote.ip() && self.is_as_private_as(other);
        same_address || (self.peer.is_some() && self.peer == other.peer)
    }

    fn is_as_private_as(&self, other: &Self) -> bool {
        self.transport != Transport::Tls || other.transport == Transport::Tls
    }
}

/// A peer, by a digest of its name that is the same on every node and after every restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct PeerId(#[serde(with = "postcard::fixint::le")] u64);

impl PeerId {
    /// The identifier of the peer with this name.
    pub fn of(name: &str) -> Self {
        Self(stable_hash(name.as_bytes()))
    }
}

/// FNV-1a. Its results are in Contacts and Call-IDs that outlive the process, so it must never change.
pub(crate) fn stable_hash(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0xcbf2_9ce4_8422_2325, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3))
}

/// The host's number for a TCP or TLS connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ConnectionId(pub NonZeroU64);

/// A SIP transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Transport {
    /// Datagrams, which transactions retransmit.
    Udp,
    /// A plain stream.
    Tcp,
    /// A stream under TLS.
    Tls,
}

impl Transport {
    /// The transport with this name, in any letter case.
    pub fn named(name: &[u8]) -> Option<Self> {
        [Self::Udp, Self::Tcp, Self::Tls]
            .into_iter()
            .find(|each| name.eq_ignore_ascii_case(each.name().as_bytes()))
    }

    /// The name, in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Udp => "udp",
            Self::Tcp => "tcp",
            Self::Tls => "tls",
        }
    }

    /// The port that is meant when none is given.
    pub fn default_port(self) -> u16 {
        if self == Self::Tls { 5061 } else { 5060 }
    }

    pub(crate) fn is_reliable(self) -> bool {
        self != Self::Udp
    }
}
