//! The identifier on disk. Every key is durable before any event that needs it leaves this machine.

use std::fmt;
use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, Serialize};
use vouchline_keri::make::{SecretKey, WitnessPool};
use vouchline_keri::{History, Log, Source, Stream};
use vouchline_text::Draft;

use super::witness::Endpoint;

const STATE_FILE: &str = "identifier.json";
const KEY_FILE: &str = "signer.key";
const VERSION: u64 = 1;

pub struct Folder(PathBuf);

#[derive(Serialize, Deserialize)]
pub struct State {
    v: u64,
    /// The current key as a CESR seed. Empty before the inception.
    pub key: String,
    /// The key that the next event reveals.
    pub next: String,
    pub witnesses: Vec<Endpoint>,
    /// Every finished event with its receipts, as CESR.
    pub log: String,
    /// The event under way. Signing is deterministic, so this gives the same event after a crash.
    pub plan: Option<Plan>,
}

#[derive(Serialize, Deserialize)]
pub struct Plan {
    /// The key that the event commits to.
    pub next: String,
    pub witnesses: Vec<Endpoint>,
    pub threshold: usize,
}

impl Folder {
    pub fn new(dir: &Path) -> Self {
        Self(dir.to_owned())
    }

    pub fn key_file(&self) -> PathBuf {
        self.0.join(KEY_FILE)
    }

    pub fn has_identifier(&self) -> bool {
        self.0.join(STATE_FILE).exists()
    }

    /// Makes the folder if it is not there, and locks it.
    pub fn create(&self) -> Result<File> {
        let made = DirBuilder::new().recursive(true).mode(0o700).create(&self.0);
        made.and_then(|()| File::open(self.0.join(".."))?.sync_all())
            .with_context(|| format!("cannot make the folder {self}"))?;
        self.lock()
    }

    /// Two rotations at once would sign two different events.
    pub fn lock(&self) -> Result<File> {
        let lock = File::open(&self.0).with_context(|| self.advice())?;
        lock.try_lock().map_err(|_| anyhow!("another `vouchline id` is working in {self}; wait for it"))?;
        Ok(lock)
    }

    /// Saves a new identifier, unless that would cost anyone a key.
    pub fn begin(&self, state: State) -> Result<State> {
        let is_free = !self.has_identifier() && !self.key_file().exists();
        ensure!(is_free, "{self} already holds a key, which would be lost; choose another --dir");
        self.save(&state).map(|()| state)
    }

    pub fn load(&self) -> Result<State> {
        let path = self.0.join(STATE_FILE);
        let bytes = fs::read(&path).with_context(|| self.advice())?;
        // Without serde's message, which may quote a key.
        let damaged = |_| anyhow!("{} is damaged; restore it from a backup", path.display());
        let json: serde_json::Value =
            serde_json::from_slice(&crate::text::decode(&bytes)).map_err(damaged)?;
        let newer = json["v"].as_u64().is_some_and(|version| version > VERSION);
        ensure!(!newer, "{} was written by a newer vouchline; use that one", path.display());
        serde_json::from_value(json).map_err(damaged)
    }

    pub fn save(&self, state: &State) -> Result<()> {
        self.replace(STATE_FILE, &serde_json::to_string_pretty(state)?)
    }

    pub fn save_key(&self, key: &str) -> Result<()> {
        self.replace(KEY_FILE, key)
    }

    fn replace(&self, name: &str, text: &str) -> Result<()> {
        let path = self.0.join(name);
        let written = Draft::of(&path).and_then(|draft| draft.replace(format!("{text}\n").as_bytes()));
        written.with_context(|| format!("cannot write {}", path.display()))
    }

    fn advice(&self) -> String {
        format!("cannot read an identifier in {self}; make one with `vouchline id create`, or give its --dir")
    }
}

impl fmt::Display for Folder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.display().fmt(f)
    }
}

impl State {
    pub fn new(plan: Plan) -> Self {
        let next = SecretKey::generate().to_text();
        Self {
            v: VERSION,
            key: String::new(),
            next,
            witnesses: Vec::new(),
            log: String::new(),
            plan: Some(plan),
        }
    }

    pub fn is_incepted(&self) -> bool {
        !self.log.is_empty()
    }

    /// The stored log, verified again.
    pub fn verified_log(&self) -> Result<Log> {
        let stream = Stream::parse(self.log.as_bytes()).context("the stored log is damaged")?;
        let mut log = Log::new(stream.identifiers().next().context("the stored log is empty")?.clone());
        log.merge(&stream, Source::Other);
        Ok(log)
    }

    pub fn history(&self) -> Result<History> {
        self.verified_log()?.history(None, None).context("the stored log is damaged")
    }
}

impl Plan {
    pub fn new(witnesses: Vec<Endpoint>, threshold: usize) -> Result<Self> {
        let plan = Self { next: SecretKey::generate().to_text(), witnesses, threshold };
        plan.pool().map(|_| plan)
    }

    pub fn pool(&self) -> Result<WitnessPool> {
        Ok(WitnessPool::new(
            self.witnesses.iter().map(|witness| witness.aid.clone()).collect(),
            self.threshold,
        )?)
    }
}
