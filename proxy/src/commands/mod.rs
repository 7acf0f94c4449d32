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
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::SystemTime;

use anyhow::Result;
use chrono::{DateTime, FixedOffset};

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

/// Reads `--at`: RFC 3339, a SIP Date header's value, or seconds since 1970. A zone is never guessed.
pub fn parse_time(text: &str) -> Result<SystemTime, String> {
    let text = text.trim();
    let stated = text.parse::<DateTime<FixedOffset>>().or_else(|_| DateTime::parse_from_rfc2822(text));
    // Ten digits, so that neither milliseconds nor a date like 20260603 is taken for seconds.
    let counted = || DateTime::from_timestamp(text.parse().ok().filter(|_| text.len() == 10)?, 0);
    let time = stated.ok().map(|time| time.to_utc()).or_else(counted);
    time.map(SystemTime::from).ok_or_else(|| {
        "write the time with its zone, like 2026-06-03T14:00:00Z or 2026-06-03T15:00:00+01:00".into()
    })
}
