//! What the log's own thread does with the lines that calls have left.

use std::sync::Arc;
use std::time::SystemTime;

use anyhow::Result;
use parking_lot::Mutex;
use serde_json::{Value, json};
use vouchline_receipt::SigningKey;
use vouchline_vvp::Verdict;

use super::file::LogFile;
use super::receipts::Receipts;
use super::{Batch, FORMAT_VERSION, MAX_WAITING_BYTES, Recent, mask, timestamp};
use crate::config::Config;

/// What a configuration asks of the log, with its files open.
#[derive(Default)]
pub struct Plan {
    pub(super) file: Option<LogFile>,
    pub(super) receipts: Option<Arc<Receipts>>,
    pub(super) is_watched: bool,
    masks: bool,
}

pub(super) struct Scribe {
    plan: Plan,
    key: SigningKey,
    /// Swapped with the one that calls fill, so that neither is allocated again.
    batch: Batch,
    /// Finished lines, not yet chained. A full disk loses nothing until this is full too.
    unwritten: Vec<u8>,
    /// Lines lost since the last gap was recorded.
    gap: u64,
    is_failing: bool,
}

impl Plan {
    pub fn of(config: &Config) -> Result<Self> {
        let open = |path| LogFile::open(path, config.log.checkpoints.as_deref());
        let receipts = |settings| Receipts::load(settings, &config.settings.verify).map(Arc::new);
        Ok(Self {
            file: config.call_log.as_deref().map(open).transpose()?,
            receipts: config.receipts.as_ref().map(receipts).transpose()?,
            is_watched: config.http.is_some(),
            masks: config.log.mask_numbers,
        })
    }

    /// The line with its numbers masked and its receipts added, if either is asked for.
    fn rewrite(&self, line: &[u8], verdict: Option<&Verdict>) -> Option<Vec<u8>> {
        if !self.masks && self.receipts.is_none() {
            return None;
        }
        let mut line: Value = serde_json::from_slice(line).ok()?;
        if self.masks {
            mask::apply(&mut line);
        }
        if let Some(receipts) = &self.receipts {
            receipts.add_to(&mut line, verdict);
        }
        Some(line.to_string().into_bytes())
    }
}

impl Scribe {
    pub(super) fn new(key: SigningKey) -> Self {
        Self {
            plan: Plan::default(),
            key,
            batch: Batch::default(),
            unwritten: Vec::new(),
            gap: 0,
            is_failing: false,
        }
    }

    pub(super) fn adopt(&mut self, mut plan: Plan) {
        self.sign();
        match (&mut plan.file, &self.plan.file) {
            (Some(new), Some(old)) => new.follow(old),
            (None, _) => self.unwritten.clear(),
            (Some(_), None) => {}
        }
        self.plan = plan;
    }

    pub(super) fn reopen(&mut self) -> Result<()> {
        self.sign();
        self.plan.file.as_mut().map_or(Ok(()), LogFile::reopen)
    }

    /// Finishes the lines that are waiting, and gives how many of them there was no room for.
    pub(super) fn take(&mut self, waiting: &Mutex<Batch>, recent: &Recent) -> u64 {
        let mut batch = std::mem::take(&mut self.batch);
        std::mem::swap(&mut batch, &mut waiting.lock());
        let (mut start, mut lost) = (0, 0);
        let first_shown = batch.ends.len().saturating_sub(Recent::MOST_LINES);
        for (index, (end, verdict)) in batch.ends.drain(..).enumerate() {
            let line = batch.lines.get(std::mem::replace(&mut start, end)..end).unwrap_or_default();
            let rewritten = self.plan.rewrite(line, verdict.as_ref());
            let line = rewritten.as_deref().unwrap_or(line);
            lost += u64::from(!self.queue(line));
            if self.plan.is_watched && index >= first_shown {
                recent.add(line, verdict);
            }
        }
        self.gap += std::mem::take(&mut batch.lost);
        batch.lines.clear();
        self.batch = batch;
        lost
    }

    /// Whether the file has taken everything.
    pub(super) fn write_out(&mut self) -> bool {
        self.record_gap();
        let Some(file) = &mut self.plan.file else { return true };
        let written = file.append(&mut self.unwritten);
        if let Some(error) = written.as_ref().err().filter(|_| !self.is_failing) {
            tracing::error!("cannot write the call log {}: {error}; calls go on", file.path().display());
        }
        if file.is_due() {
            file.sign(&self.key);
        }
        self.is_failing = written.is_err();
        !self.is_failing
    }

    pub(super) fn sign(&mut self) {
        if let Some(file) = &mut self.plan.file {
            file.sign(&self.key);
        }
    }

    pub(super) fn unwritten_bytes(&self) -> usize {
        self.unwritten.len()
    }

    /// False if the line is lost.
    fn queue(&mut self, line: &[u8]) -> bool {
        if self.plan.file.is_none() {
            return true;
        }
        if self.unwritten.len() >= MAX_WAITING_BYTES {
            self.gap += 1;
            return false;
        }
        self.record_gap();
        self.unwritten.extend_from_slice(line);
        self.unwritten.push(b'\n');
        true
    }

    fn record_gap(&mut self) {
        if self.gap > 0 && self.unwritten.len() < MAX_WAITING_BYTES {
            let (lost, time) = (std::mem::take(&mut self.gap), timestamp(SystemTime::now()));
            tracing::error!("{lost} lines of the call log were lost, since the disk did not keep up");
            self.queue(
                json!({"v": FORMAT_VERSION, "time": time, "event": "gap", "lost": lost})
                    .to_string()
                    .as_bytes(),
            );
        }
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::super::{CallLog, chain};
    use super::*;

    #[test]
    fn lines_that_a_full_disk_loses_are_counted_and_the_gap_is_chained() {
        let to = |path: &std::path::Path| Plan {
            file: Some(LogFile::open(path, None).unwrap()),
            ..Plan::default()
        };
        let (log, dir) = (CallLog::new(&[0; 16]), tempfile::tempdir().unwrap());
        let write = |event| log.write_line(|out| serde_json::to_writer(out, &json!({"event": event})), None);
        log.switch_to(to("/dev/full".as_ref()));
        write("first");
        log.flush();
        assert!(log.is_failing() && log.lost() == 0);

        // Stands for the many lines that it takes to fill memory too.
        let held = log.scribe.lock().unwritten.len();
        log.scribe.lock().unwritten.resize(MAX_WAITING_BYTES, b'\n');
        (0..3).for_each(|_| write("lost"));
        log.switch_to(to(&dir.path().join("calls")));
        log.scribe.lock().unwritten.truncate(held);
        write("last");
        log.flush();

        let text = std::fs::read_to_string(dir.path().join("calls")).unwrap();
        let field = |line: &str, name: &str| serde_json::from_str::<Value>(line).unwrap()[name].clone();
        let read = |line| {
            json!([
                chain::read(str::as_bytes(line)).unwrap().head.seq,
                field(line, "event"),
                field(line, "lost")
            ])
        };
        let lines: Vec<_> = text.lines().map(read).collect();
        assert_eq!(json!(lines), json!([[1, "first", null], [2, "gap", 3], [3, "last", null]]));
        assert_eq!((log.lost(), log.is_failing()), (3, false));
    }
}
