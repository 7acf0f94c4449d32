//! The sandbox, the two proxies and the phones, and the verdicts of a call between them.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::TempDir;
use vouchline_agent::{Folder, link};
use vouchline_sip::Transport;
use vouchline_testbed::{Organisation, Sandbox, Wiring};
use vouchline_vvp::Verdict;

use super::phone::{self, Dialling, PATIENCE, Phone, Received};
use crate::config::Config;
use crate::devices::List;
use crate::node::Node;

/// The fields of a line of the call log that are its verdict.
const VERDICT_FIELDS: [&str; 8] =
    ["status", "reason", "detail", "signer", "party", "brand", "unchecked", "human"];
/// Tokens come far more often than usual, and may take longer to make, as on a busy machine.
const PEOPLE: &str = "\n[http]\nlisten = '127.0.0.1:0'\n[rvp]\ninterval_seconds = 1\nwait_ms = 10000\n";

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
    folder: TempDir,
}

/// One of the two organisations.
#[derive(Clone, Copy)]
pub enum End {
    Bank,
    Clinic,
}

/// A call's numbers, and the verdicts that the proxies logged and told the phones.
pub struct Outcome {
    pub from: String,
    pub to: String,
    pub caller: Value,
    pub callee: Value,
    /// What the callee's agent showed, if it challenged the caller.
    pub challenge: Option<String>,
}

/// An organisation's phone and proxy.
struct Site {
    phone: Phone,
    proxy: SocketAddr,
    log: PathBuf,
    number: String,
    devices: PathBuf,
    node: Node,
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
        Ok(Self { bank, clinic, outsider, entrance, sandbox, overheard: None, folder })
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
        let (outcome, identity) = self.place(from, async { Ok(()) }).await?;
        self.overheard = self.overheard.take().or(identity);
        Ok(outcome)
    }

    /// The bank calls the clinic, and hangs up when `during` is done.
    pub async fn talk<T>(&self, during: impl Future<Output = Result<T>>) -> Result<(Outcome, T)> {
        let mut said = None;
        let (outcome, _) =
            self.place(&self.bank.number, async { during.await.map(|each| said = Some(each)) }).await?;
        Ok((outcome, said.context("the call was declined")?))
    }

    /// A new device, enrolled with this end's proxy for its number.
    pub async fn enrol(&self, end: End) -> Result<Folder> {
        let Site { number, devices, node, .. } = self.site(end);
        let code = List::change(devices, |list| Ok(list.issue(number, None, PATIENCE)))?;
        let folder = Folder::new(self.folder.path().join(format!("device-{:x}", rand::random::<u64>())));
        link::join(&folder, node.url().context("the proxy serves no HTTP")?, &code, None).await?;
        Ok(folder)
    }

    /// The first report on a later token in this end's log that `is_wanted`.
    pub async fn report(&self, end: End, is_wanted: impl Fn(&Value) -> bool) -> Result<Value> {
        let logged = self.site(end).logged(|line| line["event"] == "human" && is_wanted(&line["human"]));
        let line =
            tokio::time::timeout(PATIENCE, logged).await.context("the proxy reported no later token")?;
        Ok(line?["human"].take())
    }

    fn site(&self, end: End) -> &Site {
        match end {
            End::Bank => &self.bank,
            End::Clinic => &self.clinic,
        }
    }

    /// Also returns the Identity header that reached the clinic.
    async fn place(
        &self,
        from: &str,
        talk: impl Future<Output = Result<()>>,
    ) -> Result<(Outcome, Option<String>)> {
        let to = self.sandbox.clinic().number;
        let dialling = Dialling { proxy: self.bank.proxy, from, to: &to, identity: None };
        let (invite, answer) = phone::call(&self.bank.phone, &dialling, &self.clinic.phone, talk).await?;
        let caller = self.clinic.verdict("caller", &invite).await?;
        let callee = match answer {
            Some(answer) => self.bank.verdict("callee", &answer).await?,
            None => serde_json::to_value(Verdict::absent())?,
        };
        Ok((
            Outcome { challenge: None, from: from.to_owned(), to, caller, callee },
            invite.header("Identity"),
        ))
    }

    /// Someone with no proxy calls the clinic, so nothing judges the answer.
    pub async fn call_from_outside(&self, from: &str, identity: &str) -> Result<Outcome> {
        let to = self.sandbox.clinic().number;
        let dialling = Dialling { proxy: self.entrance, from, to: &to, identity: Some(identity) };
        let (invite, _) =
            phone::call(&self.outsider, &dialling, &self.clinic.phone, async { Ok(()) }).await?;
        let caller = self.clinic.verdict("caller", &invite).await?;
        Ok(Outcome {
            challenge: None,
            from: from.to_owned(),
            to,
            caller,
            callee: serde_json::to_value(Verdict::absent())?,
        })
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
            std::fs::read_to_string(&path)? + &others.iter().map(peer).collect::<String>() + PEOPLE,
        )?;

        let mut config = Config::load(&path)?;
        config.sip.listen.retain(|listen| listen.transport == Transport::Udp);
        // A debug build on a busy machine may need longer than the default for the first call.
        config.settings.verify.budget_ms = 10_000;
        let log = config.call_log.clone().context("the sandbox's configuration has no call log")?;
        let (number, devices) = (organisation.number.clone(), path.with_extension("devices"));
        config.people.devices = Some(devices.clone());
        drop(port);
        Ok(Self { phone, proxy, log, number, devices, node: Node::start(config).await? })
    }

    /// The verdict in this proxy's log, which must be the one that it told its phone in `message`.
    async fn verdict(&self, side: &str, message: &Received) -> Result<Value> {
        let call_id = message.header("Call-ID").unwrap_or_default();
        let logged = self
            .logged(|line| line["event"] == "verdict" && line["side"] == side && line["call_id"] == *call_id);
        let logged = tokio::time::timeout(PATIENCE, logged).await;
        let mut verdict = logged.with_context(|| format!("the proxy logged no verdict on the {side}"))??;
        verdict
            .as_object_mut()
            .into_iter()
            .for_each(|line| line.retain(|key, _| VERDICT_FIELDS.contains(&key.as_str())));
        for (header, field) in [
            ("X-VVP-Status", "/status"),
            ("X-VVP-Error", "/reason"),
            ("X-VVP-Brand-Name", "/brand/name"),
            ("X-RVP-Resolution", "/human/resolution"),
        ] {
            let told = message.header(header).unwrap_or_default();
            let logged = verdict.pointer(field).and_then(Value::as_str).unwrap_or_default();
            ensure!(told.eq_ignore_ascii_case(logged), "{header} was {told:?}, but the log says {logged:?}");
        }
        Ok(verdict)
    }

    /// Waits for a line of the log that `is_wanted`.
    async fn logged(&self, is_wanted: impl Fn(&Value) -> bool) -> Result<Value> {
        loop {
            let log = tokio::fs::read_to_string(&self.log).await?;
            if let Some(line) =
                log.lines().filter_map(|line| serde_json::from_str(line).ok()).find(&is_wanted)
            {
                return Ok(line);
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }
}
