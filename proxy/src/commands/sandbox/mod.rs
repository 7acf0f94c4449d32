//! `vouchline sandbox`: serves a whole ecosystem with ready configurations, and revokes or rotates in it.

mod change;
mod control;

use std::fs::{self, File};
use std::io::Write;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, bail};
use tokio::signal::unix::{SignalKind, signal};
use vouchline_testbed::{Options, Sandbox, Wiring};

use self::change::{Change, Who};
use self::control::Server;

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

/// Serves the sandbox until it is interrupted, or changes the one that is being served.
pub async fn run(args: Args) -> Result<ExitCode> {
    match args.change {
        Some(change) => println!("{}", control::ask(&args.dir, change).await?),
        None => serve(&args).await?,
    }
    Ok(ExitCode::SUCCESS)
}

async fn serve(args: &Args) -> Result<()> {
    let _lock = claim(&args.dir, args.customers)?;
    let mut options = Options::default();
    (options.ip, options.base_port, options.customers) = (Some(args.ip), args.http_port, args.customers);
    let sandbox = Sandbox::start_with(options).await?;

    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let server = Server::open(&args.dir).await?;
    println!("{}", write_proxies(&sandbox, args)?);
    tokio::select! {
        _ = interrupt.recv() => Ok(()),
        _ = terminate.recv() => Ok(()),
        failure = server.serve(|change| change::apply(change, &sandbox, &args.dir)) => failure,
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
    if let Some(name) = in_the_way.filter(|_| !control::is_known(dir)) {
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
