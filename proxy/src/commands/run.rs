//! `vouchline run`: the B2BUA, until a signal ends it.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use tracing::{error, info};

use crate::config::Config;
use crate::node::Node;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration file. SIGHUP reads it again
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false).init();
    let mut hangup = signal(SignalKind::hangup())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let node = Node::start(Config::load(&args.config)?).await?;
    if let Some(url) = node.url() {
        info!("serving {url}");
    }
    let listeners: Vec<_> = node.listeners().map(|each| each.to_string()).collect();
    if !listeners.is_empty() {
        info!("listening on {}", listeners.join(", "));
    }

    let mut draining = false;
    let drained = node.drain();
    tokio::pin!(drained);
    loop {
        tokio::select! {
            _ = hangup.recv() => reload(&node, &args.config).await,
            _ = terminate.recv() => if std::mem::replace(&mut draining, true) { break },
            _ = interrupt.recv() => break,
            () = &mut drained, if draining => break,
        }
    }
    Ok(ExitCode::SUCCESS)
}

async fn reload(node: &Node, path: &Path) {
    node.reopen_log();
    match async { node.reload(Config::load(path)?).await }.await {
        Ok(()) => info!("reloaded {}", path.display()),
        Err(problem) => error!("not reloaded, so the earlier configuration stays: {problem:#}"),
    }
}
