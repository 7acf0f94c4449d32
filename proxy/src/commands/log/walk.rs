//! Walks the chain, holds it against the checkpoints, and says what that cannot show.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Write};

use super::reader::Place;
use crate::call_log::chain::{self, Flaw, Head, Link};
use crate::call_log::checkpoint::Checkpoint;
use crate::text::printable;

const MOST_FAULTS_SHOWN: u64 = 100;

#[derive(Default)]
pub(super) struct Walk {
    has_keys: bool,
    checkpoints: BTreeMap<u64, Vec<Checkpoint>>,
    lines: u64,
    pub(super) faults: u64,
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
    pub(super) fn new(has_keys: bool) -> Self {
        Self { has_keys, ..Self::default() }
    }

    /// Notes a checkpoint. All of them come before the first line.
    pub(super) fn expect(&mut self, checkpoint: Checkpoint) {
        self.checkpoints.entry(checkpoint.seq).or_default().push(checkpoint);
    }

    pub(super) fn step(&mut self, line: &[u8], place: &Place) -> io::Result<()> {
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
    pub(super) fn check_tail(&mut self) -> io::Result<()> {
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

    pub(super) fn sum_up(&self, out: &mut impl Write) -> io::Result<()> {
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

    pub(super) fn fault(&mut self, place: impl Display, problem: impl Display) -> io::Result<()> {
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
