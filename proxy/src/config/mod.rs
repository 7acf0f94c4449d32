//! The configuration file. Every error names its line and the fix.

mod cluster;
mod endpoint;
mod http;
mod identity;
mod limits;
mod log;
mod peer;
mod people;
mod secret;
mod source;
mod tls;
mod typed;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, bail};
use serde::Deserialize;
use toml::Spanned;
use vouchline_sip::Transport;
use vouchline_vvp::{
    FetchSettings, NumberPlan, Settings, Status, StoreSettings, TrustSettings, VerifySettings,
};

pub use self::cluster::Redis;
pub use self::endpoint::{Advertise, Host, Listen, Target};
pub use self::http::{Http, Token};
pub use self::identity::Identity;
pub use self::limits::Limits;
pub use self::log::{LogSettings, ReceiptSettings};
use self::log::{LogTable, ReceiptTable};
pub use self::peer::{PeerConfig, Side};
pub use self::people::People;
pub use self::secret::SecretFile;
use self::source::Source;
pub use self::tls::Tls;
use self::typed::Word;

/// A configuration that has been checked as a whole, with the files that it names read.
pub struct Config {
    pub sip: Sip,
    pub peers: Vec<PeerConfig>,
    pub identities: Vec<Arc<Identity>>,
    pub tls: Option<Tls>,
    pub http: Option<Http>,
    pub cluster: Option<Arc<Redis>>,
    pub settings: Settings,
    pub numbers: NumberPlan,
    pub policy: Policy,
    pub people: People,
    pub limits: Limits,
    pub call_log: Option<PathBuf>,
    pub log: LogSettings,
    pub receipts: Option<ReceiptSettings>,
}

pub struct Sip {
    pub listen: Vec<Listen>,
    pub advertise: Option<Advertise>,
    pub dns_servers: Vec<SocketAddr>,
    pub secret: SecretFile,
    /// The threads that read each UDP listener.
    pub workers: usize,
}

/// Which verdicts end a call.
pub struct Policy {
    pub reject_callers: Vec<Status>,
    pub reject_callees: Vec<Status>,
    pub emergency_numbers: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    sip: SipTable,
    peers: Vec<Spanned<peer::PeerTable>>,
    identities: Vec<Spanned<identity::IdentityTable>>,
    tls: Option<Spanned<tls::TlsTable>>,
    http: Option<http::HttpTable>,
    cluster: Option<cluster::ClusterTable>,
    trust: TrustSettings,
    verify: VerifySettings,
    fetch: FetchSettings,
    store: StoreSettings,
    numbers: NumberPlan,
    policy: PolicyTable,
    devices: people::DevicesTable,
    rvp: people::RvpTable,
    limits: Limits,
    log: LogTable,
    receipts: Option<ReceiptTable>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct SipTable {
    listen: Vec<Spanned<Listen>>,
    advertise: Option<Advertise>,
    dns_servers: Vec<Spanned<String>>,
    secret_file: Option<PathBuf>,
    workers: Option<Spanned<usize>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct PolicyTable {
    reject: Vec<Spanned<Word<Status>>>,
    reject_callees: Option<Vec<Spanned<Word<Status>>>>,
    emergency_numbers: Vec<Spanned<String>>,
}

impl Config {
    /// Reads a configuration, with its keys and certificates.
    pub fn load(path: &Path) -> Result<Self> {
        let source = Source::read(path)?;
        let mut file: File = source.parse()?;
        let identities = identity::load(std::mem::take(&mut file.identities), &source)?;
        let tls = tls::load(file.tls.take(), &file.sip.listen, &source)?;
        let http = http::load(file.http.take(), tls.is_some(), &source)?;
        let receipts = file.receipts.take().map(|table| table.load(&source)).transpose()?;
        let cluster = file.cluster.take().map(|table| table.load(&source).map(Arc::new)).transpose()?;
        Ok(Self { identities, tls, http, receipts, cluster, ..Self::check(file, &source)? })
    }

    /// Reads a configuration without its keys, which whoever judges a saved call may not be allowed to read.
    pub fn load_for_judging(path: &Path) -> Result<Self> {
        let source = Source::read(path)?;
        Self::check(source.parse()?, &source)
    }

    /// Fails unless this describes a proxy, or a server for HTTP alone.
    pub fn require_proxy(&self) -> Result<()> {
        if self.http.is_some() && self.sip.listen.is_empty() && self.peers.is_empty() {
            return Ok(());
        }
        if self.sip.listen.is_empty() {
            bail!("there is nothing to listen on; add [sip] with listen = [\"udp://192.0.2.1:5060\"]");
        }
        if self.peers.is_empty() {
            bail!(
                "there are no peers; add a [[peers]] table for each side, with name, side, sources, targets and forward_to"
            );
        }
        Ok(())
    }

    fn check(file: File, source: &Source) -> Result<Self> {
        let mut settings =
            Settings { trust: file.trust, verify: file.verify, fetch: file.fetch, store: file.store };
        settings.rebase(source.dir());
        let sip = file.sip.check(source)?;
        Ok(Self {
            peers: peer::check(file.peers, &sip.listen, source)?,
            sip,
            identities: Vec::new(),
            tls: None,
            http: None,
            cluster: None,
            settings,
            numbers: file.numbers,
            policy: file.policy.check(source)?,
            people: people::check(file.devices, file.rvp, source)?,
            limits: file.limits,
            log: file.log.settings(source),
            receipts: None,
            call_log: file.log.calls.map(|path| source.dir().join(path)),
        })
    }
}

impl SipTable {
    fn check(self, source: &Source) -> Result<Sip> {
        let mut listen: Vec<Listen> = Vec::new();
        for each in &self.listen {
            let new = each.get_ref();
            let on_datagrams = |listen: &Listen| listen.transport == Transport::Udp;
            let shares_port =
                |old: &Listen| old.address == new.address && on_datagrams(old) == on_datagrams(new);
            if let Some(old) = listen.iter().find(|old| shares_port(old) && new.address.port() != 0) {
                return Err(source.error(
                    each,
                    format!("{new} needs the port that {old} has; remove it or change its port"),
                ));
            }
            if listen.len() == usize::from(u8::MAX) {
                return Err(
                    source.error(each, "there are over 255 listeners; listen on a wildcard address instead")
                );
            }
            listen.push(*new);
        }
        let dns_server = |text: &Spanned<String>| {
            let address = text.get_ref().trim();
            let server = address.parse().or_else(|_| address.parse().map(|ip| SocketAddr::new(ip, 53)));
            server.map_err(|_| {
                source.error(text, "a DNS server is an IP address, with a port if that is not 53")
            })
        };
        let dns_servers = self.dns_servers.iter().map(dns_server).collect::<Result<_>>()?;
        if let Some(workers) = self.workers.as_ref().filter(|each| !(1..=16).contains(each.get_ref())) {
            return Err(source.error(workers, "workers must be from 1 to 16; for more, run several nodes"));
        }
        Ok(Sip {
            workers: self.workers.map_or(1, Spanned::into_inner),
            listen,
            advertise: self.advertise,
            dns_servers,
            secret: SecretFile::new(source.dir(), self.secret_file),
        })
    }
}

impl PolicyTable {
    fn check(self, source: &Source) -> Result<Policy> {
        let statuses = |listed: &[Spanned<Word<Status>>]| match listed
            .iter()
            .find(|each| each.get_ref().0 == Status::Valid)
        {
            Some(valid) => Err(source.error(
                valid,
                "a valid call cannot be rejected; list \"invalid\", \"indeterminate\" or \"absent\"",
            )),
            None => Ok(listed.iter().map(|each| each.get_ref().0).collect::<Vec<_>>()),
        };
        let reject_callers = statuses(&self.reject)?;
        let reject_callees = match &self.reject_callees {
            Some(listed) => statuses(listed)?,
            // Few callees sign, so rejecting unsigned callers must not stop every outgoing call.
            None => reject_callers.iter().copied().filter(|&status| status != Status::Absent).collect(),
        };
        let emergency_number = |text: &Spanned<String>| {
            peer::dial_string(text.get_ref())
                .ok_or_else(|| source.error(text, "write an emergency number as it is dialled, like \"110\""))
        };
        let emergency_numbers = self.emergency_numbers.iter().map(emergency_number).collect::<Result<_>>()?;
        Ok(Policy { reject_callers, reject_callees, emergency_numbers })
    }
}
