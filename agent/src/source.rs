//! Where a sensor's bytes come from.

use std::fs::File;
use std::io::{self, BufReader, ErrorKind, IsTerminal};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

pub struct Source {
    pub reader: BufReader<File>,
    pub name: String,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    File,
    Pipe,
    Device,
}

impl Source {
    /// `-` is the standard input. A named pipe opens once it has a writer.
    pub fn open(path: &Path) -> Result<Self> {
        let (name, opened) = if path == Path::new("-") {
            ("the standard input".into(), io::stdin().as_fd().try_clone_to_owned().map(File::from))
        } else {
            (path.display().to_string(), File::open(path))
        };
        let file = match opened {
            Err(error) if error.kind() == ErrorKind::PermissionDenied && path.starts_with("/dev/input") => {
                bail!("cannot read {name}; add this user to the group `input`")
            }
            opened => opened.with_context(|| format!("cannot read {name}"))?,
        };
        ensure!(!file.is_terminal(), "{name} is a terminal; give a file, a pipe or an input device");
        let kind = match file.metadata().with_context(|| format!("cannot read {name}"))?.file_type() {
            kind if kind.is_dir() => bail!("{name} is a folder; give the files in it"),
            kind if kind.is_file() => Kind::File,
            kind if kind.is_char_device() => Kind::Device,
            _ => Kind::Pipe,
        };
        Ok(Self { reader: BufReader::new(file), name, kind })
    }
}
