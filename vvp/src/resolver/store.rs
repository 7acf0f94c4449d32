//! Evidence on disk. Each file is replaced in one step, and all that is signed is verified again when read.
//!
//! `VERSION` holds the layout's number. `logs/AID.cesr` is a log with its witnesses' locations, `logs/AID.json`
//! says how far it had come and when it was confirmed, and `dossiers/` and `schemas/` hold what was fetched.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use vouchline_keri::{Aid, Location, Log, Said, Schema, Source, Stream};

use super::Lane;
use super::table::{NEVER, Tick, tick};
use super::tracked::{Floor, Tracked};
use crate::Error;

const VERSION: &str = "1";
const FOLDERS: [&str; 3] = ["logs", "dossiers", "schemas"];
/// Past this, logs that no trusted root vouches for are not added, so that strangers cannot fill the disk.
const MOST_BYTES_FOR_STRANGERS: u64 = 256 << 20;

pub(super) struct Store {
    dir: PathBuf,
    log_bytes: OnceLock<AtomicU64>,
}

/// What a log's signatures cannot say.
#[derive(Default, Serialize, Deserialize)]
struct Note {
    /// Its last event, unless that is the inception.
    head: Option<Said>,
    /// Milliseconds since 1970.
    confirmed: Option<i64>,
    hosts: Vec<String>,
}

/// A log as read back.
pub(super) struct StoredLog {
    log: Log,
    locations: Vec<Location>,
    note: Note,
}

impl Store {
    pub fn open(dir: &Path) -> Result<Self, Error> {
        let store = Self { dir: dir.to_owned(), log_bytes: OnceLock::new() };
        let unusable = |error| {
            Error(format!(
                "[store] dir {} cannot be used: {error}; name a folder that this user may write",
                dir.display()
            ))
        };
        match fs::read_to_string(dir.join("VERSION")) {
            Ok(version) if version.trim() != VERSION => {
                return Err(Error(format!(
                    "[store] dir {} has the layout {:?}, and this Vouchline knows {VERSION:?}; upgrade it, or name another folder",
                    dir.display(),
                    version.trim()
                )));
            }
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(unusable(error)),
            _ => {}
        }
        FOLDERS.iter().try_for_each(|folder| fs::create_dir_all(dir.join(folder))).map_err(unusable)?;
        store
            .locked(|| store.replace(&dir.join("VERSION"), format!("{VERSION}\n").as_bytes(), true))
            .map_err(unusable)?;
        Ok(store)
    }

    pub fn read_log(&self, aid: &Aid) -> Option<StoredLog> {
        let note =
            fs::read(self.path("logs", aid, "json")).ok().and_then(|json| serde_json::from_slice(&json).ok());
        let stream = read_stream(&self.path("logs", aid, "cesr"));
        if note.is_none() && stream.is_none() {
            return None;
        }
        let (mut log, stream) = (Log::new(aid.clone()), stream.unwrap_or_default());
        log.merge(&stream, Source::Witness);
        Some(StoredLog { log, locations: stream.locations(), note: note.unwrap_or_default() })
    }

    /// Writes `log` if it has changed, or if its confirmation is `every` milliseconds newer than the store's.
    pub fn save_log(&self, log: &Tracked, every: Tick) {
        let (path, confirmed) = (self.path("logs", &log.aid, "cesr"), log.confirmed());
        let due = log.unsaved.load(Relaxed) || confirmed - log.saved.load(Relaxed) >= every;
        if !due
            || log.log().is_empty()
            || (log.usage.lane() == Lane::Stranger && self.is_full_for(&path, log))
        {
            return;
        }
        let written = self.locked(|| {
            let changed = log.unsaved.swap(false, Relaxed) || !path.exists();
            // The note is drawn up first and written last, so it never claims more than the file holds.
            let note = serde_json::to_vec(&Note::of(log))?;
            if changed {
                self.write_events(&path, log)?;
            }
            self.replace(&path.with_extension("json"), &note, false)
        });
        log.saved.store(confirmed.max(NEVER + 1), Relaxed);
        log.unsaved.fetch_or(written.is_err(), Relaxed);
        report(&path, written);
    }

    fn write_events(&self, path: &Path, log: &Tracked) -> io::Result<()> {
        // Another process that shares the store may have seen more.
        let mut events = Log::clone(&log.log());
        if let Some(stream) = read_stream(path) {
            events.merge(&stream, Source::Witness);
        }
        let mut bytes = events.to_cesr();
        log.contacts(|contacts| contacts.locations().for_each(|location| bytes.extend(location.to_cesr())));
        self.log_bytes().fetch_add((bytes.len() as u64).saturating_sub(size(path)), Relaxed);
        self.replace(path, &bytes, true)
    }

    /// A log that is there already may still grow a little, so that its rotations are not forgotten.
    fn is_full_for(&self, path: &Path, log: &Tracked) -> bool {
        let used = self.log_bytes().load(Relaxed) + log.log().weight() as u64;
        used > MOST_BYTES_FOR_STRANGERS * if path.exists() { 2 } else { 1 }
    }

    fn log_bytes(&self) -> &AtomicU64 {
        self.log_bytes
            .get_or_init(|| self.files("logs").map(|path| size(&path).max(4096)).sum::<u64>().into())
    }

    /// The dossiers that are stored, the newest first.
    pub fn dossiers(&self) -> Vec<Said> {
        let mut files: Vec<_> = self.files("dossiers").collect();
        files.sort_by_cached_key(|path| {
            std::cmp::Reverse(path.metadata().and_then(|file| file.modified()).ok())
        });
        files.iter().filter_map(|path| path.file_stem()?.to_str()?.parse().ok()).collect()
    }

    pub fn read_dossier(&self, said: &Said) -> Option<Stream> {
        read_stream(&self.path("dossiers", said, "cesr"))
    }

    pub fn write_dossier(&self, said: &Said, bytes: &[u8]) {
        self.write(&self.path("dossiers", said, "cesr"), bytes);
    }

    pub fn read_schema(&self, said: &Said) -> Option<Schema> {
        Schema::parse(&fs::read(self.path("schemas", said, "json")).ok()?)
            .ok()
            .filter(|schema| schema.said() == said)
    }

    pub fn write_schema(&self, said: &Said, bytes: &[u8]) {
        self.write(&self.path("schemas", said, "json"), bytes);
    }

    /// Identifiers and SAIDs are base64url, so they cannot leave the folder.
    fn path(&self, folder: &str, name: &impl std::fmt::Display, extension: &str) -> PathBuf {
        self.dir.join(folder).join(format!("{name}.{extension}"))
    }

    fn files(&self, folder: &str) -> impl Iterator<Item = PathBuf> {
        self.dir.join(folder).read_dir().into_iter().flatten().flatten().map(|entry| entry.path())
    }

    fn write(&self, path: &Path, bytes: &[u8]) {
        report(path, self.locked(|| self.replace(path, bytes, true)));
    }

    /// One writer at a time, across processes. A crash frees the lock.
    fn locked(&self, write: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let lock = File::open(&self.dir)?;
        lock.lock()?;
        write()
    }

    /// Only under the lock, which is why one scratch file is enough and a crash leaves no more.
    fn replace(&self, path: &Path, bytes: &[u8], durably: bool) -> io::Result<()> {
        let scratch = self.dir.join("writing");
        let mut file = File::create(&scratch)?;
        file.write_all(bytes)?;
        if durably {
            file.sync_all()?;
        }
        fs::rename(&scratch, path)?;
        path.parent().filter(|_| durably).map_or(Ok(()), |folder| File::open(folder)?.sync_all())
    }
}

impl Note {
    fn of(log: &Tracked) -> Self {
        let head = log.mark().and_then(|mark| if let Floor::Head(said) = mark { Some(said) } else { None });
        let confirmed = Some(log.confirmed() + clock_offset()).filter(|time| *time > 0);
        Self { head, confirmed, hosts: log.contacts(|contacts| contacts.hosts().to_vec()) }
    }
}

impl StoredLog {
    /// `floor` is what memory remembers of it, which is never older than what the store does.
    pub fn revive(self, floor: Option<Floor>) -> Tracked {
        let Note { head, confirmed, hosts } = self.note;
        let log = Tracked::new(self.log, floor.or(head.map(Floor::Head)));
        let confirmed = confirmed.map(|time| time.max(0) - clock_offset()).filter(|time| *time <= tick() + 1);
        log.saved.store(confirmed.unwrap_or(NEVER + 1), Relaxed);
        let witnesses = log.witnesses();
        log.update(|contacts| {
            contacts.follow(&witnesses);
            for location in &self.locations {
                contacts.locate(location.witness(), std::slice::from_ref(location));
            }
            if let Some(time) = confirmed {
                witnesses.iter().for_each(|witness| contacts.answered(witness, time, None));
                hosts.iter().for_each(|host| contacts.hosted(host, time));
            }
        });
        log
    }
}

/// What to add to a tick for milliseconds since 1970.
fn clock_offset() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64) - tick()
}

fn read_stream(path: &Path) -> Option<Stream> {
    let parsed = Stream::parse(&fs::read(path).ok()?);
    parsed
        .inspect_err(|error| tracing::warn!("{} is damaged and is fetched again: {error}", path.display()))
        .ok()
}

fn size(path: &Path) -> u64 {
    path.metadata().map_or(0, |file| file.len())
}

/// A failure to write never fails a call.
fn report(path: &Path, written: io::Result<()>) {
    if let Err(error) = written {
        tracing::warn!("{} cannot be written, so a restart will not remember it: {error}", path.display());
    }
}
