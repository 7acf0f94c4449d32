//! The sandbox, the two proxies and the phones, and the verdicts of a call between them.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::TempDir;
use vouchline_sip::Transport;
use vouchline_testbed::{Organisation, Sandbox, Wiring};
use vouchline_vvp::Verdict;

use super::phone::{self, Dialling, PATIENCE, Phone, Received};
use crate::config::Config;
use crate::node::Node;

/// The fields of a line of the call log that are its verdict.
const VERDICT_FIELDS: [&str; 7] = ["status", "reason", "detail", "signer", "party", "brand", "unchecked"];

pub struct Stage {
    bank: Site,
    clinic: Site,
    /// Reaches the clinic's proxy without passing the bank's.
    outsider: Phone,
    /// Where calls for the clinic are sent.
    entrance: SocketAddr,
    pub sandbox: Sandbox,
    /// The Identity header of the first call that had one.
    pub overheard: Option<String>,
    /// Last, so that it is removed after the proxies have stopped.
    _folder: TempDir,
}

/// A call's numbers, and the verdicts that the proxies logged and told the phones.
pub struct Outcome {
    pub from: String,
    pub to: String,
    pub caller: Value,
    pub callee: Value,
}

/// An organisation's phone and proxy.
struct Site {
    phone: Phone,
    proxy: SocketAddr,
    log: PathBuf,
    _node: Node,
}

impl Stage {
    /// With a `carrier`, every call between the two proxies, and the outsider's, goes through that one.
    pub async fn set(carrier: Option<SocketAddr>) -> Result<Self> {
        let folder =
            tempfile::tempdir().context("cannot make a temporary folder; set TMPDIR to a writable one")?;
        let (sandbox, outsider) = (Sandbox::start().await?, Phone::new().await?);
        // Each proxy must know the other's port before either starts.
        let reserve = || UdpSocket::bind((Ipv4Addr::LOCALHOST, 0));
        let (bank_port, clinic_port) = (reserve()?, reserve()?);
        let entrance = carrier.unwrap_or(clinic_port.local_addr()?);
        let (to_bank, to_clinic) =
            ([carrier.unwrap_or(bank_port.local_addr()?), outsider.address], [entrance]);
        let bank = Site::open(&sandbox, &sandbox.bank(), folder.path(), bank_port, &to_clinic).await?;
        let clinic = Site::open(&sandbox, &sandbox.clinic(), folder.path(), clinic_port, &to_bank).await?;
        Ok(Self { bank, clinic, outsider, entrance, sandbox, overheard: None, _folder: folder })
    }

    /// The bank's proxy, the clinic's, and the outsider.
    pub fn addresses(&self) -> [SocketAddr; 3] {
        [self.bank.proxy, self.clinic.proxy, self.outsider.address]
    }

    /// Empties the logs and forgets the overheard passport, so that scenes can be played for ever.
    pub fn forget(&mut self) -> std::io::Result<()> {
        self.overheard = None;
        [&self.bank, &self.clinic].into_iter().try_for_each(|site| std::fs::write(&site.log, ""))
    }

    /// The bank's phone calls the clinic through both proxies.
    pub async fn call_from_bank(&mut self, from: &str) -> Result<Outcome> {
        let to = self.sandbox.clinic().number;
        let dialling = Dialling { proxy: self.bank.proxy, from, to: &to, identity: None };
        let (invite, answer) = phone::call(&self.bank.phone, &dialling, &self.clinic.phone).await?;
        self.overheard = self.overheard.take().or(invite.header("Identity"));
        let caller = self.clinic.verdict("caller", &invite).await?;
        let callee = match answer {
            Some(answer) => self.bank.verdict("callee", &answer).await?,
            None => serde_json::to_value(Verdict::absent())?,
        };
        Ok(Outcome { from: from.to_owned(), to, caller, callee })
    }

    /// Someone with no proxy calls the clinic, so nothing judges the answer.
    pub async fn call_from_outside(&self, from: &str, identity: &str) -> Result<Outcome> {
        let to = self.sandbox.clinic().number;
        let dialling = Dialling { proxy: self.entrance, from, to: &to, identity: Some(identity) };
        let (invite, _) = phone::call(&self.outsider, &dialling, &self.clinic.phone).await?;
        let caller = self.clinic.verdict("caller", &invite).await?;
        Ok(Outcome { from: from.to_owned(), to, caller, callee: serde_json::to_value(Verdict::absent())? })
    }
}

impl Site {
    /// Starts a proxy on `port` that takes calls from all of `outside`, and sends its own to the first.
    async fn open(
        sandbox: &Sandbox,
        organisation: &Organisation,
        folder: &Path,
        port: UdpSocket,
        outside: &[SocketAddr],
    ) -> Result<Self> {
        let (phone, proxy) = (Phone::new().await?, port.local_addr()?);
        let (&carrier, others) = outside.split_first().context("a proxy needs an outside")?;
        let wiring = Wiring { listen: proxy, inside: phone.address, outside: carrier };
        let path = sandbox.write_proxy(folder, organisation, &wiring)?;
        let peer = |source| {
            format!(
                "\n[[peers]]\nname = '{source}'\nside = 'outside'\nsources = ['{source}']\nforward_to = 'pbx'\n"
            )
        };
        std::fs::write(
            &path,
            std::fs::read_to_string(&path)? + &others.iter().map(peer).collect::<String>(),
        )?;

        let mut config = Config::load(&path)?;
        config.sip.listen.retain(|listen| listen.transport == Transport::Udp);
        // A debug build on a busy machine may need longer than the default for the first call.
        config.settings.verify.budget_ms = 10_000;
        let log = config.call_log.clone().context("the sandbox's configuration has no call log")?;
        drop(port);
        Ok(Self { phone, proxy, log, _node: Node::start(config).await? })
    }

    /// The verdict in this proxy's log, which must be the one that it told its phone in `message`.
    async fn verdict(&self, side: &str, message: &Received) -> Result<Value> {
        let logged = tokio::time::timeout(PATIENCE, self.logged(side, message)).await;
        let verdict = logged.with_context(|| format!("the proxy logged no verdict on the {side}"))??;
        for (header, field) in [("Status", "/status"), ("Error", "/reason"), ("Brand-Name", "/brand/name")] {
            let told = message.header(&format!("X-VVP-{header}")).unwrap_or_default();
            let logged = verdict.pointer(field).and_then(Value::as_str).unwrap_or_default();
            ensure!(
                told.eq_ignore_ascii_case(logged),
                "X-VVP-{header} was {told:?}, but the log says {logged:?}"
            );
        }
        Ok(verdict)
    }

    async fn logged(&self, side: &str, message: &Received) -> Result<Value> {
        let call_id = message.header("Call-ID").unwrap_or_default();
        let wanted = [("event", "verdict"), ("side", side), ("call_id", &call_id)];
        loop {
            let log = tokio::fs::read_to_string(&self.log).await?;
            let mut lines =
                log.lines().filter_map(|line| serde_json::from_str::<serde_json::Map<_, _>>(line).ok());
            if let Some(mut line) = lines.find(|line| {
                wanted.iter().all(|(key, value)| line.get(*key).is_some_and(|found| found == value))
            }) {
                line.retain(|key, _| VERDICT_FIELDS.contains(&key.as_str()));
                return Ok(line.into());
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }
}
