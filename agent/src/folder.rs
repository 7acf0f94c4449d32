//! The agent's folder: the device's secret, and files that are encrypted under it.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::{env, fmt};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use vouchline_rvp::DeviceKey;
use vouchline_text::Draft;

use crate::secret::Secret;

const SECRET_FILE: &str = "device.secret";
const SEALED: &str = ".sealed";
/// Starts each sealed file, and is followed by the version as one byte.
const MAGIC: &[u8] = b"vouchline sealed";
const VERSION: u8 = 1;
pub(crate) const PASSPHRASE: &str = "VOUCHLINE_AGENT_PASSPHRASE";

/// Where one person's agent keeps everything.
#[derive(Clone)]
pub struct Folder {
    path: PathBuf,
    /// A passphrase is slow to stretch on purpose, so that is done once.
    opened: Arc<OnceLock<([u8; 32], Secret)>>,
}

#[derive(Serialize, Deserialize)]
struct StoredSecret {
    v: u8,
    random: [u8; 32],
    has_passphrase: bool,
    /// Tells a wrong passphrase from a damaged file.
    check: [u8; 32],
}

impl Folder {
    /// Touches nothing yet.
    pub fn new(dir: impl Into<PathBuf>) -> Self {
        Self { path: dir.into(), opened: Arc::default() }
    }

    /// `vouchline/agent` in the user's data folder.
    pub fn usual() -> Result<Self> {
        let stated = env::var_os("XDG_DATA_HOME").map(PathBuf::from).filter(|dir| dir.is_absolute());
        let data = stated.or_else(|| Some(env::home_dir()?.join(".local/share")));
        Ok(Self::new(data.context("there is no home folder; give --dir")?.join("vouchline/agent")))
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Makes the folder and the device's secret, unless they are there.
    pub fn create(&self) -> Result<()> {
        let made = DirBuilder::new().recursive(true).mode(0o700).create(&self.path);
        made.with_context(|| format!("cannot make the folder {self}"))?;
        let _lock = self.lock()?;
        if self.path.join(SECRET_FILE).exists() {
            return self.secret().map(drop);
        }
        let (random, passphrase) = (rand::random(), passphrase());
        let secret = Secret::new(random, passphrase.as_deref());
        let check = secret.derive("check");
        self.opened.get_or_init(|| (random, secret));
        let stored = StoredSecret { v: VERSION, random, has_passphrase: passphrase.is_some(), check };
        replace(&self.path, SECRET_FILE, &serde_json::to_vec(&stored)?)
    }

    /// The key that signs tokens and that the proxy knows this device by.
    pub fn device_key(&self) -> Result<DeviceKey> {
        Ok(DeviceKey::from_seed(self.secret()?.derive("device key")))
    }

    /// Encrypts a value into `NAME.sealed`.
    pub(crate) fn write_sealed<T: Serialize>(&self, name: &str, value: &T) -> Result<()> {
        let sealed = self.secret()?.seal(name, serde_json::to_vec(value)?)?;
        replace(&self.path, &format!("{name}{SEALED}"), &[MAGIC, &[VERSION], &sealed].concat())
    }

    /// Reads what was sealed under this name; nothing if there is none.
    pub fn read_sealed<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let path = self.path.join(format!("{name}{SEALED}"));
        let Some(bytes) = read_if_there(&path)? else { return Ok(None) };
        let (version, sealed) =
            bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first).ok_or_else(|| damaged(&path))?;
        ensure!(*version <= VERSION, newer(&path));
        let plain = self.secret()?.open(name, sealed).ok_or_else(|| damaged(&path))?;
        // It is authentic, so only another version's layout can fail here.
        serde_json::from_slice(&plain).map(Some).map_err(|_| newer(&path))
    }

    /// Erases the device's secret and all that is encrypted under it, and returns those files' names. Other files
    /// stay. It needs no passphrase.
    pub fn forget(&self) -> Result<Vec<String>> {
        if !self.path.exists() {
            return Ok(Vec::new());
        }
        let _lock = self.lock()?;
        let mut names = self.file_names()?;
        names.retain(|name| name == SECRET_FILE || name.ends_with(SEALED));
        // The secret goes first: without it, whatever a crash leaves is noise.
        names.sort_by_key(|name| (name != SECRET_FILE, name.clone()));
        for path in names.iter().map(|name| self.path.join(name)) {
            erase(&path).with_context(|| format!("cannot erase {}", path.display()))?;
        }
        Ok(names)
    }

    /// Keeps other processes' changes out until it is dropped.
    pub(crate) fn lock(&self) -> Result<File> {
        let locked = File::open(&self.path).and_then(|folder| folder.lock().map(|()| folder));
        locked.with_context(|| format!("cannot lock {self}"))
    }

    /// Reads the file each time, so that nothing can be written once it is forgotten.
    pub(crate) fn secret(&self) -> Result<Secret> {
        let path = self.path.join(SECRET_FILE);
        let bytes = read_if_there(&path)?.ok_or_else(|| self.not_enrolled())?;
        let json: serde_json::Value = serde_json::from_slice(&bytes).map_err(|_| damaged(&path))?;
        ensure!(json["v"].as_u64() <= Some(VERSION.into()), newer(&path));
        let stored: StoredSecret = serde_json::from_value(json).map_err(|_| damaged(&path))?;
        if let Some((_, secret)) = self.opened.get().filter(|(random, _)| *random == stored.random) {
            return Ok(secret.clone());
        }
        let secret = Secret::new(stored.random, passphrase().filter(|_| stored.has_passphrase).as_deref());
        if secret.derive("check") != stored.check {
            ensure!(stored.has_passphrase, damaged(&path));
            bail!("{self} is locked; set {PASSPHRASE} to the passphrase that it was enrolled with");
        }
        self.opened.get_or_init(|| (stored.random, secret.clone()));
        Ok(secret)
    }

    pub(crate) fn not_enrolled(&self) -> anyhow::Error {
        anyhow!("nobody is enrolled in {self}; run `vouchline agent enrol`, or give the right --dir")
    }

    fn file_names(&self) -> Result<Vec<String>> {
        let entries = fs::read_dir(&self.path).and_then(Iterator::collect::<io::Result<Vec<_>>>);
        let entries = entries.with_context(|| format!("cannot list {self}"))?;
        Ok(entries.iter().filter_map(|entry| entry.file_name().into_string().ok()).collect())
    }
}

impl fmt::Display for Folder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.display().fmt(f)
    }
}

/// The draft has a name that `forget` erases.
pub(crate) fn replace(dir: &Path, name: &str, bytes: &[u8]) -> Result<()> {
    let path = dir.join(name);
    let written = Draft::with_suffix(&path, SEALED).and_then(|draft| draft.replace(bytes));
    written.with_context(|| format!("cannot write {}", path.display()))
}

pub(crate) fn read_if_there(path: &Path) -> Result<Option<Vec<u8>>> {
    if_there(path, |path| fs::read(path))
}

pub(crate) fn if_there<T>(path: &Path, read: fn(&Path) -> io::Result<T>) -> Result<Option<T>> {
    match read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        read => read.map(Some).with_context(|| format!("cannot read {}", path.display())),
    }
}

/// Overwrites the file first, which helps on file systems that write in place.
fn erase(path: &Path) -> io::Result<()> {
    if path.symlink_metadata()?.is_file()
        && let Ok(mut file) = OpenOptions::new().write(true).open(path)
    {
        io::copy(&mut io::repeat(0).take(file.metadata()?.len()), &mut file)?;
        file.sync_all()?;
    }
    fs::remove_file(path)
}

fn passphrase() -> Option<Vec<u8>> {
    env::var_os(PASSPHRASE).map(|text| text.into_encoded_bytes()).filter(|bytes| !bytes.is_empty())
}

fn damaged(path: &Path) -> anyhow::Error {
    anyhow!("{} is damaged; restore it, or run `vouchline agent forget` and enrol again", path.display())
}

fn newer(path: &Path) -> anyhow::Error {
    anyhow!("{} was written by a newer vouchline; use that one", path.display())
}
