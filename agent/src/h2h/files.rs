//! The book's files: JSON with a version, changed under a lock, and replaced whole.

use std::fs::{DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Book;
use crate::folder::{read_if_there, replace};

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    v: u32,
    #[serde(flatten)]
    content: T,
}

#[derive(Deserialize)]
struct Version {
    v: u32,
}

impl Book {
    /// A file that cannot be read is an error, and never taken for an empty one.
    pub(super) fn read<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let path = self.dir.join(name);
        let Some(bytes) = read_if_there(&path)? else { return Ok(None) };
        let damaged =
            || format!("{} is damaged; move it away, and pair with your contacts again", path.display());
        let Version { v } = serde_json::from_slice(&bytes).with_context(damaged)?;
        ensure!(v <= VERSION, "{} was written by a newer vouchline; use that one", path.display());
        Ok(Some(serde_json::from_slice::<Versioned<T>>(&bytes).with_context(damaged)?.content))
    }

    pub(super) fn write(&self, name: &str, content: &impl Serialize) -> Result<()> {
        replace(&self.dir, name, &serde_json::to_vec_pretty(&Versioned { v: VERSION, content })?)
    }

    /// Keeps other changes out until it is dropped. Never hold it while the person is asked anything.
    pub(super) fn lock(&self) -> Result<File> {
        let lock = || {
            DirBuilder::new().recursive(true).mode(0o700).create(&self.dir)?;
            let folder = File::open(&self.dir)?;
            folder.lock().map(|()| folder)
        };
        lock().with_context(|| format!("cannot lock {}", self.dir.display()))
    }
}
