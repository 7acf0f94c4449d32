//! One module for each command.

pub mod agent;
pub mod check;
pub mod demo;
pub mod devices;
pub mod dossier;
pub mod generate;
pub mod id;
pub mod log;
pub mod receipt;
pub mod run;
pub mod sandbox;
pub mod verify;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::SystemTime;

use anyhow::Result;

use crate::text::parse_time;

/// What a command needs to judge evidence.
#[derive(clap::Args)]
struct Judging {
    /// The configuration file; only [trust] is needed
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Judge as of this time, like 2026-06-03T14:00:00Z [default: a captured call's own time, or else now]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    at: Option<SystemTime>,
}

/// The exit status of a command that says whether all was well.
fn exit_code(outcome: Result<bool>) -> Result<ExitCode> {
    match outcome {
        Ok(true) => Ok(ExitCode::SUCCESS),
        Ok(false) => Ok(ExitCode::FAILURE),
        // The reader, such as `head`, has seen enough.
        Err(error) if error.downcast_ref().map(std::io::Error::kind) == Some(ErrorKind::BrokenPipe) => {
            Ok(ExitCode::FAILURE)
        }
        Err(error) => Err(error),
    }
}

fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}
