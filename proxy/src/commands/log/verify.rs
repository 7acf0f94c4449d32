//! `vouchline log verify`: walks the chain, holds it against the checkpoints, and says what that cannot show.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use vouchline_receipt::Jwks;

use super::reader::{Place, Reader};
use super::{Input, is_checkpoints, node_key};
use crate::call_log::chain::{self, Flaw, Head, Link};
use crate::call_log::checkpoint::{self, Checkpoint};
use crate::commands::receipt::load_jwks;
use crate::config::Config;
use crate::text::printable;

const MOST_FAULTS_SHOWN: u64 = 100;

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
    let mut walk = Walk { has_keys: keys.is_some(), ..Walk::default() };
    // Checkpoints first: a live log then holds every line that they sign.
    for path in args.checkpoint_files(&logs, config.as_ref()) {
        let mut reader = Reader::open(&path)?;
        while let Some((jws, place)) = reader.next()? {
            match Checkpoint::read(&String::from_utf8_lossy(jws), keys.as_ref()) {
                Ok(checkpoint) => walk.checkpoints.entry(checkpoint.seq).or_default().push(checkpoint),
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

#[derive(Default)]
struct Walk {
    has_keys: bool,
    checkpoints: BTreeMap<u64, Vec<Checkpoint>>,
    lines: u64,
    faults: u64,
    first: Option<u64>,
    highest: u64,
    last: Option<Head>,
    /// Lines that failed since `last`. Each may have been the next link.
    flawed: u64,
    /// The last line that a checkpoint signs, and when.
    signed: Option<(u64, String)>,
    lost: u64,
}

impl Walk {
    fn step(&mut self, line: &[u8], place: &Place) -> io::Result<()> {
        self.lines += 1;
        let link = match chain::read(line) {
            Ok(link) => link,
            Err(flaw) => {
                self.flawed += 1;
                let edited = "this line was edited: it does not have the hash that it states";
                return self.fault(place, if flaw == Flaw::Edited { edited } else { "this line is damaged" });
            }
        };
        if let Some(problem) = self.broken_link(&link) {
            self.fault(place, problem)?;
        }
        let Head { seq, .. } = link.head;
        (self.first, self.highest) = (self.first.or(Some(seq)), self.highest.max(seq));
        (self.last, self.flawed) = (Some(link.head), 0);
        self.lost = self.lost.saturating_add(lost_in(line));
        for checkpoint in self.checkpoints.remove(&seq).unwrap_or_default() {
            if checkpoint.head() == Some(link.head) {
                self.signed = Some((seq, checkpoint.time));
            } else {
                let time = checkpoint.time;
                self.fault(
                    place,
                    format_args!("the chain up to here is not the one that was signed at {time}"),
                )?;
            }
        }
        Ok(())
    }

    fn broken_link(&self, Link { head: Head { seq, .. }, prev, opens_file }: &Link) -> Option<String> {
        let Some(last) = self.last else {
            let is_headless = !opens_file && self.flawed == 0;
            return is_headless
                .then(|| format!("the file's first lines were removed: it begins at entry {seq}"));
        };
        match seq.checked_sub(last.seq) {
            Some(1) if *prev == last.hash => None,
            _ if *prev == Head::START.hash && *opens_file => {
                Some(format!("a new chain begins after entry {}", last.seq))
            }
            Some(1) => {
                Some("the line before this one was replaced: it is not the one that this follows".into())
            }
            None | Some(0) => {
                Some(format!("entry {seq} follows entry {}: it was moved or repeated", last.seq))
            }
            Some(step) if step - 1 <= self.flawed => None,
            Some(2) => {
                Some(format!("entry {} is missing before this line: it was removed or moved", seq - 1))
            }
            Some(_) => Some(format!(
                "entries {} to {} are missing before this line: they were removed or moved",
                last.seq + 1,
                seq - 1
            )),
        }
    }

    /// Later lines may be in a later file, but not those that were signed as part of the last one read.
    fn check_tail(&mut self) -> io::Result<()> {
        let end = self.highest.saturating_add(self.flawed);
        let later = self.checkpoints.values().flatten().filter(|each| each.seq > end);
        let cut = later.rev().find(|each| each.first <= self.highest || self.lines == 0);
        if let Some(Checkpoint { seq, time, .. }) = cut {
            let problem =
                format!("it is cut off: it ends at entry {end}, but entry {seq} was signed at {time}");
            self.fault("the tail", problem)?;
        } else if self.has_keys && self.signed.is_none() && self.lines > 0 && self.faults == 0 {
            self.fault(
                "the checkpoints",
                "none signs any of these lines; name their file with --checkpoints",
            )?;
        }
        Ok(())
    }

    fn sum_up(&self, out: &mut impl Write) -> io::Result<()> {
        let (first, last) = (self.first.unwrap_or_default(), self.highest);
        match (self.lines, self.faults) {
            (0, 0) => return writeln!(out, "There are no lines to verify."),
            (lines, 0) => writeln!(out, "OK: {lines} lines, entries {first} to {last}, form one chain.")?,
            (lines, faults) => writeln!(out, "FAILED: faults found in {lines} lines: {faults}.")?,
        }
        if self.lost > 0 {
            writeln!(
                out,
                "The chain records that {} lines were lost when the disk did not keep up.",
                self.lost
            )?;
        }
        if first > 1 {
            writeln!(out, "Entries before {first} are in earlier files, which were not given.")?;
        }
        match &self.signed {
            _ if self.faults > 0 => {}
            None => {
                writeln!(out, "No checkpoint covers them, so anyone could have written the whole chain.")?
            }
            Some(_) if !self.has_keys => writeln!(
                out,
                "The checkpoints agree, but their signatures were not checked, so anyone could have written both; give --jwks or --config."
            )?,
            Some((seq, time)) => {
                let rest = if *seq < last {
                    " Later entries are not signed, and could have been rewritten."
                } else {
                    ""
                };
                writeln!(out, "Entries up to {seq} were signed at {}.{rest}", printable(time))?;
            }
        }
        match self.checkpoints.last_key_value().filter(|(seq, _)| **seq > last) {
            Some((seq, _)) => {
                writeln!(out, "The chain goes on to entry {seq} at least, in lines that were not given.")
            }
            None => writeln!(
                out,
                "Whether a tail was cut off after entry {last} cannot be known from these files; only a later checkpoint, kept elsewhere, would show it."
            ),
        }
    }

    fn fault(&mut self, place: impl Display, problem: impl Display) -> io::Result<()> {
        self.faults += 1;
        if self.faults > MOST_FAULTS_SHOWN {
            return Ok(());
        }
        writeln!(io::stdout(), "{place}: {}", printable(&problem.to_string()))
    }
}

/// How many lines a gap stands for. Few lines are gaps, so few are parsed.
fn lost_in(line: &[u8]) -> u64 {
    let gap = memchr::memmem::find(line, b"\"event\":\"gap\"");
    gap.and_then(|_| serde_json::from_slice::<serde_json::Value>(line).ok()?.get("lost")?.as_u64())
        .unwrap_or(0)
}
