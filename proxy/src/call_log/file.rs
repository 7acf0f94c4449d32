//! The log's file and its checkpoints: finding where the chain stood, and adding to it.

use std::fs::{File, OpenOptions};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use vouchline_receipt::SigningKey;

use super::chain::{self, Head};
use super::checkpoint::{self, Checkpoint};

const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(10);
/// Chained and written at once. It is small, since a failed write has the work done again.
const CHUNK_BYTES: usize = 256 << 10;
/// How much of a file's start or end is searched for a whole line.
const SEARCHED_BYTES: u64 = 4 << 20;

pub(super) struct LogFile {
    path: PathBuf,
    file: File,
    /// A pipe or a device has none unless it is configured.
    checkpoints: Option<PathBuf>,
    head: Head,
    /// The `seq` of this file's first line.
    first: Option<u64>,
    signed: u64,
    signed_at: Option<Instant>,
    sealed: Vec<u8>,
    may_be_torn: bool,
}

impl LogFile {
    pub(super) fn open(path: &Path, checkpoints: Option<&Path>) -> Result<Self> {
        let file = open_to_append(path).with_context(|| {
            format!("cannot open the call log {}; make its folder, or change [log] calls", path.display())
        })?;
        let checkpoints = checkpoints.map(Path::to_owned).or_else(|| {
            // /dev/stdout may lead to a regular file, but nothing belongs beside it.
            (path.is_file() && !path.starts_with("/dev")).then(|| checkpoint::beside(path))
        });
        let signed = checkpoints.as_deref().and_then(last_checkpoint).unwrap_or(Head::START);
        // After a crash, a file that was rotated away may hold lines that no checkpoint covers.
        let written = last_link(path).or_else(|| (signed.seq > 0).then(|| last_rotated(path)).flatten());
        // Going on from a checkpoint past the last line keeps a cut-off tail evident.
        let head = written.filter(|written| written.seq > signed.seq).unwrap_or(signed);
        let (first, path) = (first_seq(path), path.to_owned());
        // Lines found unsigned are not signed for their own sake; the next one that we write covers them.
        Ok(Self {
            path,
            file,
            checkpoints,
            head,
            first,
            signed: head.seq,
            signed_at: None,
            sealed: Vec::new(),
            may_be_torn: true,
        })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Goes on with the chain that `old` was writing, unless this is another file with a chain of its own.
    pub(super) fn follow(&mut self, old: &Self) {
        if self.path == old.path || self.head == Head::START {
            (self.head, self.signed, self.signed_at) = (old.head, old.signed, old.signed_at);
        }
        if self.path == old.path {
            self.first = first_seq(&self.path);
        }
    }

    pub(super) fn reopen(&mut self) -> Result<()> {
        let mut new = Self::open(&self.path, self.checkpoints.as_deref())?;
        new.follow(self);
        *self = new;
        Ok(())
    }

    /// Chains and writes whole lines from the front of `lines`, and removes those that the file took.
    pub(super) fn append(&mut self, lines: &mut Vec<u8>) -> io::Result<()> {
        let (mut taken, mut outcome) = (0, Ok(()));
        while taken < lines.len() && outcome.is_ok() {
            outcome = self.append_chunk(&lines[taken..], &mut taken);
        }
        lines.drain(..taken);
        outcome
    }

    pub(super) fn is_due(&self) -> bool {
        self.signed_at.is_none_or(|then| then.elapsed() >= CHECKPOINT_INTERVAL)
    }

    /// Adds a checkpoint, if there are lines that none covers.
    pub(super) fn sign(&mut self, key: &SigningKey) {
        let Some(path) = self.checkpoints.as_deref().filter(|_| self.signed != self.head.seq) else { return };
        self.signed_at = Some(Instant::now());
        // Or a power cut could leave a checkpoint without its lines. A pipe cannot be synced.
        _ = self.file.sync_data();
        let start = if is_torn(path) { "\n" } else { "" };
        let written = Checkpoint::sign(self.head, self.first.unwrap_or(self.head.seq), key)
            .and_then(|jws| Ok(open_to_append(path)?.write_all(format!("{start}{jws}\n").as_bytes())?));
        match written {
            Ok(()) => self.signed = self.head.seq,
            Err(error) => tracing::error!(
                "cannot add a checkpoint to {}: {error}; make its folder writable, or set [log] checkpoints",
                path.display()
            ),
        }
    }

    fn append_chunk(&mut self, lines: &[u8], taken: &mut usize) -> io::Result<()> {
        if self.may_be_torn && is_torn(&self.path) {
            self.file.write_all(b"\n")?;
        }
        let size = self.file.metadata().ok().filter(|file| file.is_file()).map(|file| file.len());
        if size == Some(0) {
            self.first = None;
        }
        let (mut head, mut start, mut ends) = (self.head, 0, Vec::new());
        self.sealed.clear();
        for end in memchr::memchr_iter(b'\n', lines) {
            head.seal(&lines[start..end], start == 0 && self.first.is_none(), &mut self.sealed);
            start = end + 1;
            ends.push((self.sealed.len(), start, head));
            if self.sealed.len() >= CHUNK_BYTES {
                break;
            }
        }
        let (written, outcome) = write_most(&mut self.file, &self.sealed);
        let (whole, used, head) = ends.into_iter().rfind(|end| end.0 <= written).unwrap_or((0, 0, self.head));
        if let Some(size) = size.filter(|_| written > whole) {
            // The line that did not fit will be written again, whole.
            _ = self.file.set_len(size + whole as u64);
        }
        self.first = self.first.or((used > 0).then_some(self.head.seq.saturating_add(1)));
        (self.head, self.may_be_torn) = (head, outcome.is_err());
        *taken += used;
        outcome
    }
}

fn write_most(file: &mut File, bytes: &[u8]) -> (usize, io::Result<()>) {
    let mut written = 0;
    while written < bytes.len() {
        match file.write(&bytes[written..]) {
            Ok(0) => return (written, Err(ErrorKind::WriteZero.into())),
            Ok(count) => written += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return (written, Err(error)),
        }
    }
    (written, Ok(()))
}

fn open_to_append(path: &Path) -> io::Result<File> {
    OpenOptions::new().create(true).append(true).mode(0o640).open(path)
}

/// Whether a crash or a full disk has left the last line without its end, which would spoil the next.
fn is_torn(path: &Path) -> bool {
    let last_byte = || {
        let (file, mut byte) = (open_regular(path)?, [0]);
        file.read_exact_at(&mut byte, file.metadata().ok()?.len().checked_sub(1)?).ok().map(|()| byte)
    };
    last_byte().is_some_and(|byte| byte != *b"\n")
}

fn open_regular(path: &Path) -> Option<File> {
    path.is_file().then(|| File::open(path).ok()).flatten()
}

/// The `seq` of a regular file's first sound line.
pub fn first_seq(path: &Path) -> Option<u64> {
    let mut lines =
        BufReader::new(open_regular(path)?.take(SEARCHED_BYTES)).split(b'\n').map_while(Result::ok);
    lines.find_map(|line| Some(chain::read(&line).ok()?.head.seq))
}

fn last_link(path: &Path) -> Option<Head> {
    last_line(path, |line| Some(chain::read(line).ok()?.head))
}

fn last_checkpoint(path: &Path) -> Option<Head> {
    last_line(path, |line| Checkpoint::read(str::from_utf8(line).ok()?, None).ok()?.head())
}

/// The last line of the newest file whose name extends the log's, such as `calls.jsonl.1`.
fn last_rotated(log: &Path) -> Option<Head> {
    let (log, name) = (std::path::absolute(log).ok()?, log.file_name()?.to_str()?);
    let files = log.parent()?.read_dir().ok()?.flatten().map(|file| file.path());
    let rotated = files.filter(|path| {
        *path != log
            && path.extension().is_none_or(|extension| extension != checkpoint::EXTENSION)
            && path.file_name().is_some_and(|each| each.to_string_lossy().starts_with(name))
    });
    last_link(&rotated.max_by_key(|path| path.metadata().and_then(|file| file.modified()).ok())?)
}

fn last_line<T>(path: &Path, read: impl Fn(&[u8]) -> Option<T>) -> Option<T> {
    let (mut file, mut tail) = (open_regular(path)?, Vec::new());
    file.seek(SeekFrom::Start(file.metadata().ok()?.len().saturating_sub(SEARCHED_BYTES))).ok()?;
    file.take(SEARCHED_BYTES).read_to_end(&mut tail).ok()?;
    tail.rsplit(|&byte| byte == b'\n').find_map(read)
}
