//! `vouchline log`: searches the call log, checks its chain, and judges its calls again.

mod audit;
mod line;
mod pairs;
mod reader;
mod show;
mod verify;
mod walk;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use vouchline_receipt::Jwks;

use crate::call_log::checkpoint;
use crate::config::Config;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List calls, each with its caller's and its callee's verdict
    Show(show::Args),
    /// Check that no line was edited, removed or moved
    Verify(verify::Args),
    /// Judge each call again as of its own time, and list those whose evidence was revoked since
    Audit(audit::Args),
    /// Print the public key that signs the checkpoints, as a JWKS for an auditor to keep
    Key {
        /// The node's configuration file
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
}

/// Which log to read.
#[derive(clap::Args)]
struct Input {
    /// The node's configuration file
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The log's files, in any order; - is standard input [default: the configuration's [log] calls]
    #[arg(value_name = "FILE", required_unless_present = "config")]
    files: Vec<PathBuf>,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let outcome = match args.command {
        Command::Show(args) => tokio::task::block_in_place(|| show::run(&args)),
        Command::Verify(args) => verify::run(&args).await,
        Command::Audit(args) => audit::run(&args).await,
        Command::Key { config } => print_key(&config),
    };
    super::exit_code(outcome)
}

impl Input {
    fn config(&self) -> Result<Option<Config>> {
        self.config.as_deref().map(Config::load_for_judging).transpose()
    }

    /// The files of lines, oldest first. A pattern like `calls.jsonl*` also names the checkpoints, which are left out.
    fn logs(&self, config: Option<&Config>) -> Result<Vec<PathBuf>> {
        let mut logs: Vec<_> = self.files.iter().filter(|path| !is_checkpoints(path)).cloned().collect();
        if logs.is_empty() {
            let configured = config.and_then(|config| config.call_log.clone());
            logs.push(
                configured.context("no log is named; give its file, or a configuration with [log] calls")?,
            );
        }
        logs.sort_by_cached_key(|path| crate::call_log::first_seq(path).unwrap_or(u64::MAX));
        Ok(logs)
    }
}

fn is_checkpoints(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.split(['.', '-']).skip(1).any(|part| part == checkpoint::EXTENSION)
}

fn node_key(config: &Config) -> Result<Jwks> {
    let mut jwks = Jwks::default();
    jwks.add(&checkpoint::key(&config.sip.secret.existing_key()?));
    Ok(jwks)
}

fn print_key(config: &Path) -> Result<bool> {
    let jwks = node_key(&Config::load_for_judging(config)?)?;
    writeln!(std::io::stdout(), "{}", serde_json::to_string_pretty(&jwks)?)?;
    Ok(true)
}
