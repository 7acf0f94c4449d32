//! Measures what signing and verifying cost in CPU time, and exits 1 if a target is missed.
//!
//!     cargo run --release -p vouchline-vvp --example cost [CASE]
//!
//! `CASE` is the folder of a conformance case that holds a dossier, such as the field trial's.

mod cold;
mod warm;

use std::error::Error;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

type Outcome<T> = Result<T, Box<dyn Error>>;

fn main() -> Outcome<ExitCode> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut met = true;
    if let Some(case) = std::env::args_os().nth(1) {
        met &= runtime.block_on(cold::case(Path::new(&case)))?;
    }
    met &= runtime.block_on(cold::long_logs())?;
    met &= runtime.block_on(warm::calls())?;
    Ok(if met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// CPU time, unlike the wall clock, leaves out whatever else the machine is doing.
fn cpu(clock: ClockId) -> Duration {
    clock_gettime(clock).map(Duration::from).unwrap_or_default()
}

fn median<T: PartialOrd + Copy + Default>(mut samples: Vec<T>) -> T {
    samples.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    samples.get(samples.len() / 2).copied().unwrap_or_default()
}

fn target(name: &str, measured: f64, most: f64, unit: &str) -> bool {
    println!(
        "{name}: {measured:.2} {unit}, target at most {most}: {}",
        if measured <= most { "met" } else { "MISSED" }
    );
    measured <= most
}
