//! Plays both ends of many SIP calls over UDP, on one thread, so that it leaves the machine to what it measures.
//!
//! It prints one line of JSON for each phase. `testbed/run_bench.py` drives it.

mod calls;
mod message;
mod plan;
mod report;
mod wire;

use std::process::ExitCode;

const USAGE: &str = "usage: vouchline-load CALLER CALLEE FIRST_HOP PHASE...
  The first three are loopback addresses with ports. A phase is rate=CALLS_A_SECOND,seconds=N and any of:
  hold=SECONDS  how long an answered call lasts (0)
  from=DIGITS   the first calling number, without its + (442079460123)
  callers=N     how many numbers, from that one up, take turns (1)
  to=DIGITS     the called number (441614960123)
  mixed=1       of every seven calls one is cancelled, one is busy and one sends a re-INVITE";

fn main() -> ExitCode {
    let words: Vec<_> = std::env::args().skip(1).collect();
    let plan = plan::Plan::parse(&words).map_err(|problem| format!("{problem}\n{USAGE}"));
    match plan.and_then(|plan| calls::run(&plan).map_err(|error| error.to_string())) {
        Ok(reports) => {
            reports.into_iter().for_each(|report| println!("{}", report.into_json()));
            ExitCode::SUCCESS
        }
        Err(problem) => {
            eprintln!("vouchline-load: {problem}");
            ExitCode::from(2)
        }
    }
}
