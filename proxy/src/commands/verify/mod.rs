//! `vouchline verify`: judges the calls in saved SIP messages, logs and captures.

mod report;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, ensure};
use vouchline_vvp::Verifier;

use self::report::Report;
use super::is_stdin;
use crate::config::Config;
use crate::facts::Numbering;
use crate::judge::Judge;
use crate::trace::{self, Call, Calls, Reading};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    judging: super::Judging,
    /// Take this peer's technical prefix off dialled numbers
    #[arg(long, value_name = "NAME")]
    peer: Option<String>,
    /// Print one JSON object for each call
    #[arg(long)]
    json: bool,
    /// A saved INVITE, a log, or a pcap or pcapng file; - is standard input
    invite: PathBuf,
    /// The response to that INVITE, if it was saved apart
    answer: Option<PathBuf>,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let config = Config::load_for_judging(&args.judging.config)?;
    let judge = Judge::new(Verifier::new(config.settings.clone())?, args.judging.at);
    let mut report = Report::new(args.json);
    // Reading blocks, and each call is judged before more is read, so a capture of any size fits in memory.
    let outcome = tokio::task::block_in_place(|| {
        let runtime = tokio::runtime::Handle::current();
        let is_capture = each_call(&args, &config, &mut |call| {
            runtime.block_on(judge.call(&call)).into_iter().try_for_each(|judged| report.add(judged))
        })?;
        report.finish(is_capture)
    });
    super::exit_code(outcome)
}

/// Hands on each call in the files, and says whether one of them was a capture.
fn each_call(args: &Args, config: &Config, found: &mut dyn FnMut(Call) -> Result<()>) -> Result<bool> {
    let prefix = args.peer.as_deref().map(|name| technical_prefix(config, name)).transpose()?.flatten();
    let mut calls = Calls::new(Numbering::new(&config.numbers).between(prefix, None));
    ensure!(
        !(is_stdin(&args.invite) && args.answer.as_deref().is_some_and(is_stdin)),
        "standard input can be read only once; give one -, and paste both messages into it"
    );
    let mut is_capture = read(&args.invite, Reading::require_invite, &mut calls, found)?;
    if let Some(answer) = &args.answer {
        is_capture |= read(answer, Reading::require_response, &mut calls, found)?;
        if !is_capture && calls.pair_up() {
            let name = name(answer);
            eprintln!(
                "warning: {name}: its Call-ID, From tag or CSeq is not the INVITE's; is it from another call?"
            );
        }
    }
    let strays = calls.strays();
    if strays > 0 {
        eprintln!("warning: signed answers that were not judged, since their INVITE is missing: {strays}");
    }
    calls.finish().try_for_each(found)?;
    Ok(is_capture)
}

/// Reads one file, and says whether it was a capture.
fn read(
    path: &Path,
    require: fn(&Reading) -> Result<()>,
    calls: &mut Calls<'_>,
    found: &mut dyn FnMut(Call) -> Result<()>,
) -> Result<bool> {
    let reading = open(path)
        .and_then(|input| trace::read(input, calls, found))
        .and_then(|reading| require(&reading).map(|()| reading))
        .with_context(|| name(path))?;
    reading.warnings().for_each(|warning| eprintln!("warning: {}: {warning}", name(path)));
    Ok(reading.is_capture)
}

fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    Ok(if is_stdin(path) { Box::new(std::io::stdin()) } else { Box::new(File::open(path)?) })
}

fn technical_prefix<'a>(config: &'a Config, name: &str) -> Result<Option<&'a str>> {
    let peer = config.peers.iter().find(|peer| peer.name == name).ok_or_else(|| {
        let known: Vec<_> = config.peers.iter().map(|peer| &peer.name).collect();
        anyhow!("no peer is named {name:?}; give --peer one of {known:?}")
    })?;
    Ok(peer.technical_prefix.as_deref())
}

fn name(path: &Path) -> String {
    if is_stdin(path) { "standard input".into() } else { path.display().to_string() }
}
