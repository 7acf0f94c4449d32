//! `vouchline log verify`: finds the logs, checkpoints and keys, and walks the chain.

use std::io;
use std::path::PathBuf;

use anyhow::Result;
use vouchline_receipt::Jwks;

use super::reader::Reader;
use super::walk::Walk;
use super::{Input, is_checkpoints, node_key};
use crate::call_log::checkpoint::{self, Checkpoint};
use crate::commands::receipt::load_jwks;
use crate::config::Config;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// The output of `vouchline log key`; may be repeated [default: the key of the node in --config]
    #[arg(long, value_name = "FILE|URL")]
    jwks: Vec<String>,
    /// A file of checkpoints; may be repeated [default: FILE.checkpoints]
    #[arg(long, value_name = "FILE")]
    checkpoints: Vec<PathBuf>,
}

/// Whether nothing is wrong.
pub(super) async fn run(args: &Args) -> Result<bool> {
    let config = args.input.config()?;
    let (logs, keys) = (args.input.logs(config.as_ref())?, args.keys(config.as_ref()).await?);
    let mut walk = Walk::new(keys.is_some());
    // Checkpoints first: a live log then holds every line that they sign.
    for path in args.checkpoint_files(&logs, config.as_ref()) {
        let mut reader = Reader::open(&path)?;
        while let Some((jws, place)) = reader.next()? {
            match Checkpoint::read(&String::from_utf8_lossy(jws), keys.as_ref()) {
                Ok(checkpoint) => walk.expect(checkpoint),
                Err(error) => walk.fault(place, format_args!("this checkpoint does not count: {error}"))?,
            }
        }
    }
    for path in &logs {
        let mut reader = Reader::open(path)?;
        while let Some((line, place)) = reader.next()? {
            walk.step(line, place)?;
        }
    }
    walk.check_tail()?;
    walk.sum_up(&mut io::stdout().lock())?;
    Ok(walk.faults == 0)
}

impl Args {
    async fn keys(&self, config: Option<&Config>) -> Result<Option<Jwks>> {
        if self.jwks.is_empty() {
            return config.map(node_key).transpose();
        }
        let mut keys = Jwks::default();
        for source in &self.jwks {
            keys.merge(load_jwks(source).await?);
        }
        Ok(Some(keys))
    }

    fn checkpoint_files(&self, logs: &[PathBuf], config: Option<&Config>) -> Vec<PathBuf> {
        let mut files = self.checkpoints.clone();
        if files.is_empty() {
            let configured = config.and_then(|config| {
                config.log.checkpoints.clone().or(config.call_log.as_deref().map(checkpoint::beside))
            });
            let named = self.input.files.iter().filter(|path| is_checkpoints(path)).cloned();
            let found = logs.iter().map(|log| checkpoint::beside(log)).chain(named).chain(configured);
            files.extend(found.filter(|path| path.is_file()));
            files.sort();
            files.dedup();
        }
        files
    }
}
