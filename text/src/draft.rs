//! Writes a file so that a power cut leaves the old one or the new one, whole.

use std::fs::File;
use std::io::{Result, Write};
use std::path::Path;

use tempfile::NamedTempFile;

/// A temporary file of mode 0600, beside the one that it is to become.
pub struct Draft<'a> {
    file: NamedTempFile,
    path: &'a Path,
}

impl<'a> Draft<'a> {
    /// A draft of `path`.
    pub fn of(path: &'a Path) -> Result<Self> {
        Self::with_suffix(path, "")
    }

    /// One whose own name ends in `suffix`, by which what a crash leaves behind can be found.
    pub fn with_suffix(path: &'a Path, suffix: &str) -> Result<Self> {
        Ok(Self { file: NamedTempFile::with_suffix_in(suffix, folder_of(path))?, path })
    }

    /// For a change of owner or mode before the file appears.
    pub fn file(&self) -> &File {
        self.file.as_file()
    }

    /// Puts `bytes` in the place of whatever is there.
    pub fn replace(self, bytes: &[u8]) -> Result<()> {
        self.finish(bytes, |file, path| Ok(file.persist(path)?))
    }

    /// As [`replace`](Self::replace), but a file that is there stays, and the error is `AlreadyExists`.
    pub fn create(self, bytes: &[u8]) -> Result<()> {
        self.finish(bytes, |file, path| Ok(file.persist_noclobber(path)?))
    }

    fn finish(mut self, bytes: &[u8], rename: fn(NamedTempFile, &Path) -> Result<File>) -> Result<()> {
        self.file.write_all(bytes)?;
        self.file().sync_all()?;
        rename(self.file, self.path)?;
        File::open(folder_of(self.path))?.sync_all()
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::io::ErrorKind;
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn only_replace_takes_the_place_of_a_file_and_no_draft_stays() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("key");
        let draft = || Draft::of(&path).unwrap();
        draft().create(b"first").unwrap();
        assert_eq!(draft().create(b"second").unwrap_err().kind(), ErrorKind::AlreadyExists);
        assert_eq!(fs::read(&path).unwrap(), b"first");
        draft().replace(b"third").unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"third");
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
        assert_eq!(fs::read_dir(&dir).unwrap().count(), 1);
    }
}
