//! Reads a log a line at a time, in constant memory, and can follow it through rotation.

use std::fmt;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use crate::text::printable;

/// A longer line is none of ours. It is cut to this, and so reads as damaged.
const MAX_LINE_BYTES: usize = 4 << 20;

pub(super) struct Reader {
    path: PathBuf,
    input: BufReader<File>,
    line: Vec<u8>,
    is_whole: bool,
    /// Whether a line without its end is still being written.
    pub(super) follows: bool,
    place: Place,
    pub(super) bytes_read: u64,
}

/// A line of a file, as `FILE:LINE`.
#[derive(Clone)]
pub(super) struct Place {
    file: Arc<str>,
    line: u64,
}

impl Reader {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let (name, file) = match path.to_str() {
            Some("-") => {
                ("standard input".into(), std::io::stdin().as_fd().try_clone_to_owned().map(File::from))
            }
            _ => (printable(&path.to_string_lossy()), File::open(path)),
        };
        let unreadable = || format!("cannot read {name}");
        let mut input = BufReader::with_capacity(256 << 10, file.with_context(unreadable)?);
        let start = input.fill_buf().with_context(unreadable)?;
        ensure!(
            !vouchline_text::is_utf16(start),
            "{name} is UTF-16; pipe it in: iconv -f UTF-16 -t UTF-8 FILE | vouchline log … -"
        );
        ensure!(
            !start.starts_with(b"\x1f\x8b"),
            "{name} is compressed; pipe the files in, oldest first: zcat -f FILES | vouchline log … -"
        );
        let place = Place { file: name.into(), line: 0 };
        Ok(Self {
            path: path.into(),
            input,
            line: Vec::new(),
            is_whole: false,
            follows: false,
            place,
            bytes_read: 0,
        })
    }

    /// The next line that is not blank. At the end of the file `None`, after which it may be asked again.
    pub(super) fn next(&mut self) -> Result<Option<(&[u8], &Place)>> {
        while self.read_line().with_context(|| format!("cannot read {}", self.place.file))? {
            self.place.line += 1;
            // An editor's byte-order mark, which joining files moves to any line.
            if self.line.starts_with("\u{feff}".as_bytes()) {
                self.line.drain(..3);
            }
            if !self.line.trim_ascii().is_empty() {
                return Ok(Some((self.line.trim_ascii_end(), &self.place)));
            }
        }
        Ok(None)
    }

    /// Whether its path now leads to another file, or to this one emptied.
    pub(super) fn is_replaced(&self) -> bool {
        let (Ok(open), Ok(named)) = (self.input.get_ref().metadata(), self.path.metadata()) else {
            return false;
        };
        // Until the node has been told to reopen, the new file is empty and the old one still grows.
        named.is_file() && named.len() > 0 && (named.ino() != open.ino() || named.len() < self.bytes_read)
    }

    pub(super) fn reopen(&mut self) -> Result<()> {
        *self = Self { follows: self.follows, ..Self::open(&self.path)? };
        Ok(())
    }

    fn read_line(&mut self) -> std::io::Result<bool> {
        if self.is_whole {
            self.line.clear();
        }
        let room = MAX_LINE_BYTES - self.line.len();
        let mut count = self.input.by_ref().take(room as u64).read_until(b'\n', &mut self.line)?;
        let is_cut = count == room && !self.line.ends_with(b"\n");
        if is_cut {
            count += self.input.skip_until(b'\n')?;
        }
        self.bytes_read += count as u64;
        self.is_whole = is_cut || self.line.ends_with(b"\n") || (!self.follows && !self.line.is_empty());
        Ok(self.is_whole)
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}
