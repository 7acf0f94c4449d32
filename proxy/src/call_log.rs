//! The call log: one JSON line for each verdict and each passport signed.
//!
//! Calls append to memory and wake nobody. A thread of the log's own writes it out, so a slow disk stalls no call.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use chrono::{DateTime, SecondsFormat, Utc};
use parking_lot::Mutex;
use serde::{Serialize, Serializer};
use vouchline_vvp::{Human, Number, Verdict};

const FORMAT_VERSION: u8 = 1;
pub const FLUSH_INTERVAL: Duration = Duration::from_millis(200);
const MAX_WAITING_BYTES: usize = 32 << 20;

/// One line, without its version.
#[derive(Serialize)]
pub struct Entry<'a> {
    #[serde(serialize_with = "rfc3339")]
    pub time: SystemTime,
    pub event: Event,
    pub call_id: &'a str,
    /// `caller` or `callee`: whose passport it is.
    pub side: &'static str,
    /// The peer at that side's end.
    pub peer: &'a str,
    pub orig: Option<Number>,
    pub dest: Option<Number>,
    #[serde(flatten)]
    pub verdict: Option<&'a Verdict>,
    /// What a later token came to. The first is part of the verdict.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub human: Option<&'a Human>,
    pub passport: Option<&'a str>,
    pub dossier: Option<&'a str>,
    pub elapsed_us: u64,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Event {
    Signed,
    Verdict,
    /// A later token about the far end's person, or the lack of one.
    Human,
    /// An H2H object went from that side's agent to the other's.
    H2h,
}

#[derive(Default)]
pub struct CallLog {
    is_on: AtomicBool,
    is_failing: AtomicBool,
    lost: AtomicU64,
    waiting: Mutex<Waiting>,
    output: Mutex<Output>,
}

#[derive(Default)]
struct Waiting {
    lines: Vec<u8>,
    lost: u64,
}

#[derive(Default)]
struct Output {
    file: Option<(PathBuf, File)>,
    /// What the file has not yet taken. A full disk loses nothing until memory is full too.
    unwritten: Vec<u8>,
    is_failing: bool,
}

impl CallLog {
    pub fn write(&self, entry: &Entry<'_>) {
        #[derive(Serialize)]
        struct Line<'a> {
            v: u8,
            #[serde(flatten)]
            entry: &'a Entry<'a>,
        }

        if !self.is_on.load(Ordering::Relaxed) {
            return;
        }
        let mut line = Vec::with_capacity(2048);
        let written = serde_json::to_writer(&mut line, &Line { v: FORMAT_VERSION, entry });
        line.push(b'\n');
        let mut waiting = self.waiting.lock();
        if written.is_ok() && waiting.lines.len() < MAX_WAITING_BYTES {
            waiting.lines.extend_from_slice(&line);
        } else {
            waiting.lost += 1;
            self.lost.fetch_add(1, Ordering::Relaxed);
        }
    }

    pub fn is_failing(&self) -> bool {
        self.is_failing.load(Ordering::Relaxed)
    }

    pub fn lost(&self) -> u64 {
        self.lost.load(Ordering::Relaxed)
    }

    /// Opens a log file, for [`Self::switch_to`].
    pub fn open(path: &Path) -> Result<(PathBuf, File)> {
        let file = OpenOptions::new().create(true).append(true).mode(0o640).open(path);
        let file = file.with_context(|| {
            format!("cannot open the call log {}; make its folder, or change [log] calls", path.display())
        })?;
        Ok((path.to_owned(), file))
    }

    /// Writes what is waiting to the old file, and later lines to the new one.
    pub fn switch_to(&self, file: Option<(PathBuf, File)>) {
        self.flush();
        self.is_on.store(file.is_some(), Ordering::Relaxed);
        self.output.lock().file = file;
    }

    /// Opens the same path again, after the file has been moved away.
    pub fn reopen(&self) -> Result<()> {
        let path = self.output.lock().file.as_ref().map(|(path, _)| path.clone());
        self.switch_to(path.as_deref().map(Self::open).transpose()?);
        Ok(())
    }

    pub fn flush(&self) {
        let mut output = self.output.lock();
        let is_written = output.write_out();
        self.is_failing.store(output.is_failing, Ordering::Relaxed);
        if !is_written {
            return;
        }
        let mut waiting = self.waiting.lock();
        std::mem::swap(&mut waiting.lines, &mut output.unwritten);
        let lost = std::mem::take(&mut waiting.lost);
        drop(waiting);
        if lost > 0 {
            tracing::error!("{lost} lines of the call log were lost, since the disk did not keep up");
        }
        output.write_out();
    }
}

impl Output {
    /// Whether nothing is left unwritten.
    fn write_out(&mut self) -> bool {
        let Some((path, file)) = &mut self.file else { return false };
        while !self.unwritten.is_empty() {
            match file.write(&self.unwritten).and_then(|count| {
                if count > 0 { Ok(count) } else { Err(std::io::ErrorKind::WriteZero.into()) }
            }) {
                Ok(count) => drop(self.unwritten.drain(..count)),
                Err(error) => {
                    if !std::mem::replace(&mut self.is_failing, true) {
                        tracing::error!("cannot write the call log {}: {error}; calls go on", path.display());
                    }
                    return false;
                }
            }
        }
        self.is_failing = false;
        true
    }
}

fn rfc3339<S: Serializer>(time: &SystemTime, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&DateTime::<Utc>::from(*time).to_rfc3339_opts(SecondsFormat::Millis, true))
}
