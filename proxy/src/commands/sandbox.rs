//! `vouchline sandbox`: serves a whole ecosystem with ready configurations, and revokes or rotates in it.

use std::fmt;
use std::fs::{self, File};
use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::ValueEnum;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::timeout;
use vouchline_testbed::{Options, Organisation, Sandbox, Wiring, write_private};

/// Says how to reach the sandbox that serves a folder. Only the folder's owner can read its token.
const CONTROL_FILE: &str = "sandbox.json";
const CONTROL_VERSION: u32 = 1;
const MAX_CONTROL_BYTES: u64 = 4096;

/// Arguments of `vouchline sandbox`.
#[derive(Debug, clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Args {
    #[command(subcommand)]
    change: Option<Change>,
    /// Folder for the configurations and keys
    #[arg(long, global = true, default_value = "sandbox")]
    dir: PathBuf,
    /// Address of the witnesses, the web host and both proxies
    #[arg(long, default_value_t = Ipv4Addr::LOCALHOST.into())]
    ip: IpAddr,
    /// First of four HTTP ports [default: any that are free]
    #[arg(long, value_name = "PORT")]
    http_port: Option<u16>,
    /// First of four SIP ports: the bank's proxy and PBX, then the clinic's
    #[arg(long, value_name = "PORT", default_value_t = 5070, value_parser = clap::value_parser!(u16).range(1..=65532))]
    sip_port: u16,
    /// Further organisations, each with a dossier, for which the bank's proxy also signs
    #[arg(long, value_name = "COUNT", default_value_t = 0)]
    customers: usize,
}

#[derive(Debug, Clone, Copy, clap::Subcommand, Serialize, Deserialize)]
enum Change {
    /// Revoke a credential in the running sandbox
    Revoke {
        /// Whose credential: bank, clinic or customer-N
        organisation: Who,
        /// Which one
        credential: Which,
    },
    /// Rotate an organisation's signing key in the running sandbox, and rewrite its key file
    Rotate {
        /// Whose key: bank, clinic or customer-N
        organisation: Who,
    },
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
enum Who {
    Bank,
    Clinic,
    Customer(usize),
}

#[derive(Debug, Clone, Copy, ValueEnum, Serialize, Deserialize)]
enum Which {
    Dossier,
    Vetting,
    Allocation,
    Block,
    Brand,
    Delegation,
}

#[derive(Serialize, Deserialize)]
struct Control {
    v: u32,
    address: SocketAddr,
    token: String,
}

/// Serves the sandbox until it is interrupted, or changes the one that is being served.
pub async fn run(args: Args) -> Result<ExitCode> {
    match args.change {
        Some(change) => println!("{}", ask(&args.dir, change).await?),
        None => serve(&args).await?,
    }
    Ok(ExitCode::SUCCESS)
}

async fn serve(args: &Args) -> Result<()> {
    let _lock = claim(&args.dir, args.customers)?;
    let mut options = Options::default();
    (options.ip, options.base_port, options.customers) = (Some(args.ip), args.http_port, args.customers);
    let sandbox = Sandbox::start_with(options).await?;

    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let token = format!("{:032x}", rand::random::<u128>());
    let control = Control { v: CONTROL_VERSION, address: listener.local_addr()?, token };
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    write_private(&args.dir.join(CONTROL_FILE), &serde_json::to_string(&control)?)?;
    println!("{}", write_proxies(&sandbox, args)?);
    loop {
        tokio::select! {
            _ = interrupt.recv() => return Ok(()),
            _ = terminate.recv() => return Ok(()),
            connection = listener.accept() => {
                // A client that fails or stalls harms only itself.
                let answer = answer(connection?.0, &control.token, &sandbox, &args.dir);
                let _ = timeout(Duration::from_secs(2), answer).await;
            }
        }
    }
}

/// Locks a folder that is new, or was a sandbox's, so that no one's own files or running sandbox are replaced.
fn claim(dir: &Path, customers: usize) -> Result<File> {
    let shown = dir.display();
    fs::create_dir_all(dir).with_context(|| format!("cannot make the folder {shown}"))?;
    let in_the_way = ["bank.toml", "bank.key", "clinic.toml", "clinic.key"]
        .into_iter()
        .map(String::from)
        .chain((0..customers).map(|index| format!("{}.key", Who::Customer(index))))
        .find(|name| dir.join(name).exists());
    if let Some(name) = in_the_way.filter(|_| read_control(dir).is_err()) {
        bail!("{shown} already has a {name} that no sandbox wrote; choose another --dir");
    }
    let lock = File::open(dir).with_context(|| format!("cannot open {shown}"))?;
    lock.try_lock()
        .map_err(|_| anyhow!("a sandbox is already serving {shown}; stop it or choose another --dir"))?;
    Ok(lock)
}

/// Writes two proxies that face one another, and returns what to tell the user.
fn write_proxies(sandbox: &Sandbox, args: &Args) -> Result<String> {
    let address = |offset| SocketAddr::new(args.ip, args.sip_port + offset);
    let mut text = String::new();
    for (organisation, own, other) in [(sandbox.bank(), 0, 2), (sandbox.clinic(), 2, 0)] {
        let wiring = Wiring { listen: address(own), inside: address(own + 1), outside: address(other) };
        let config = sandbox.write_proxy(&args.dir, &organisation, &wiring)?;
        text += &format!(
            "{}\n  numbers  {}\n  dossier  {}\n  proxy    vouchline run --config {}\n  PBX      calls from {} to {}\n\n",
            organisation.name,
            organisation.numbers,
            organisation.evd,
            config.display(),
            wiring.inside,
            wiring.listen,
        );
    }
    if let Some((first, last)) = sandbox.customer(0).zip(sandbox.customer(args.customers.saturating_sub(1))) {
        let mut bank = File::options().append(true).open(args.dir.join("bank.toml"))?;
        bank.write_all(sandbox.write_customers(&args.dir)?.as_bytes())?;
        text +=
            &format!("Customers  {}..{}, one each, through the bank's proxy\n", first.number, last.number);
    }
    let witnesses: Vec<_> = sandbox.witnesses().into_iter().map(|witness| witness.url).collect();
    Ok(format!(
        "{text}Witnesses  {}\n\nWhile it runs, try:\n  vouchline sandbox revoke bank allocation --dir {dir}\n  \
         vouchline sandbox rotate bank --dir {dir}\n\nServing. Ctrl-C stops it, and its keys are then useless.",
        witnesses.join("  "),
        dir = args.dir.display(),
    ))
}

async fn answer(mut connection: TcpStream, token: &str, sandbox: &Sandbox, dir: &Path) -> Result<()> {
    let (offered, change): (String, Change) = receive(&mut connection).await?;
    ensure!(offered == token, "wrong token");
    let outcome = apply(change, sandbox, dir).map_err(|error| error.to_string());
    outcome.iter().for_each(|done| println!("{done}"));
    send(&mut connection, &outcome).await
}

fn apply(change: Change, sandbox: &Sandbox, dir: &Path) -> Result<String> {
    match change {
        Change::Revoke { organisation, credential } => {
            let Organisation { name, credentials: held, .. } = organisation.find(sandbox)?;
            let (what, said) = match credential {
                Which::Dossier => ("dossier", held.dossier),
                Which::Vetting => ("vetting", held.vetting),
                Which::Allocation => ("number allocation", held.allocation),
                Which::Block => ("carrier's number block", held.block),
                Which::Brand => ("brand", held.brand),
                Which::Delegation => ("delegation to its signer", held.delegation),
            };
            sandbox.revoke(&said)?;
            Ok(format!("Revoked {name}'s {what}, {said}."))
        }
        Change::Rotate { organisation } => {
            let Organisation { name, signer, .. } = organisation.find(sandbox)?;
            let key_file = dir.join(format!("{organisation}.key"));
            write_private(&key_file, &format!("{}\n", sandbox.rotate(&signer.aid)?.key))?;
            Ok(format!(
                "Rotated {name}'s signer. Its proxy signs with the retired key until SIGHUP or a restart."
            ))
        }
    }
}

impl Who {
    fn find(self, sandbox: &Sandbox) -> Result<Organisation> {
        match self {
            Self::Bank => Ok(sandbox.bank()),
            Self::Clinic => Ok(sandbox.clinic()),
            Self::Customer(index) => sandbox.customer(index).with_context(|| {
                format!("this sandbox has no {self}; --customers makes them, from customer-0 up")
            }),
        }
    }
}

impl FromStr for Who {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match (text, text.strip_prefix("customer-").map(str::parse)) {
            ("bank", _) => Ok(Self::Bank),
            ("clinic", _) => Ok(Self::Clinic),
            (_, Some(Ok(index))) => Ok(Self::Customer(index)),
            _ => Err("write bank, clinic, or a customer such as customer-0"),
        }
    }
}

impl fmt::Display for Who {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bank => f.write_str("bank"),
            Self::Clinic => f.write_str("clinic"),
            Self::Customer(index) => write!(f, "customer-{index}"),
        }
    }
}

async fn ask(dir: &Path, change: Change) -> Result<String> {
    let exchange = async {
        let control = read_control(dir)?;
        let mut connection = TcpStream::connect(control.address).await?;
        send(&mut connection, &(control.token, change)).await?;
        receive::<Result<String, String>>(&mut connection).await
    };
    let outcome = timeout(Duration::from_secs(30), exchange).await.unwrap_or_else(|late| Err(late.into()));
    let advice =
        || format!("no sandbox is serving {0}; start one with `vouchline sandbox --dir {0}`", dir.display());
    outcome.with_context(advice)?.map_err(|why| anyhow!(why))
}

fn read_control(dir: &Path) -> Result<Control> {
    let control: Control = serde_json::from_slice(&fs::read(dir.join(CONTROL_FILE))?)?;
    ensure!(control.v == CONTROL_VERSION, "{CONTROL_FILE} is from another version of vouchline");
    Ok(control)
}

async fn send(connection: &mut TcpStream, message: &impl Serialize) -> Result<()> {
    connection.write_all(&serde_json::to_vec(message)?).await?;
    Ok(connection.shutdown().await?)
}

async fn receive<T: serde::de::DeserializeOwned>(connection: &mut TcpStream) -> Result<T> {
    let mut bytes = Vec::new();
    connection.take(MAX_CONTROL_BYTES).read_to_end(&mut bytes).await?;
    Ok(serde_json::from_slice(&bytes)?)
}
