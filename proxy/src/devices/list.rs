//! The stored list of devices and one-time codes, which the proxy and the operator's commands both change.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use chrono::{DateTime, SecondsFormat, Utc};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use vouchline_rvp::DevicePublicKey;
use vouchline_text::Draft;

const VERSION: u64 = 1;
/// Crockford's alphabet, which has no letters that are taken for each other.
const ALPHABET: &[u8; 32] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";

#[derive(Serialize, Deserialize)]
pub struct List {
    v: u64,
    pub devices: Vec<Device>,
    codes: Vec<Code>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Device {
    pub id: String,
    /// An E.164 number, or another SIP user.
    pub user: String,
    /// The operator's note.
    pub name: Option<String>,
    pub key: DevicePublicKey,
    pub enrolled: String,
    pub revoked: Option<String>,
}

/// Only its digest is stored, so reading the file enrols nobody.
#[derive(Serialize, Deserialize)]
struct Code {
    digest: String,
    user: String,
    name: Option<String>,
    expires: String,
}

impl List {
    /// A file that does not exist yet is an empty list.
    pub fn read(path: &Path) -> Result<Self> {
        let shown = path.display();
        let bytes = match fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Ok(Self { v: VERSION, devices: Vec::new(), codes: Vec::new() });
            }
            read => read.with_context(|| format!("cannot read the list of devices {shown}"))?,
        };
        let damaged =
            || format!("the list of devices {shown} is damaged; restore it, or remove it and enrol again");
        let json: serde_json::Value =
            serde_json::from_slice(&crate::text::decode(&bytes)).with_context(damaged)?;
        let version = json.get("v").and_then(serde_json::Value::as_u64);
        ensure!(version <= Some(VERSION), "{shown} was written by a newer vouchline; use that one");
        serde_json::from_value(json).with_context(damaged)
    }

    /// Reads, changes and replaces the file, with other processes kept out. On an error it is left as it was.
    pub fn change<T>(path: &Path, change: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let unwritable = || format!("cannot write {}; its folder must exist and be writable", path.display());
        let _lock = lock(path).with_context(unwritable)?;
        let mut list = Self::read(path)?;
        list.codes.retain(Code::is_current);
        let outcome = change(&mut list)?;
        let write = || {
            let draft = Draft::of(path)?;
            // An operator who is root must not leave a file that the proxy cannot read.
            let owner = fs::metadata(path).or_else(|_| fs::metadata(path.with_file_name(".")))?;
            _ = fchown(draft.file(), Some(owner.uid()), Some(owner.gid()));
            draft.replace((serde_json::to_string_pretty(&list)? + "\n").as_bytes())
        };
        write().with_context(unwritable)?;
        Ok(outcome)
    }

    /// A new code of 80 random bits, which enrols one device for `user`.
    pub fn issue(&mut self, user: &str, name: Option<String>, life: Duration) -> String {
        let letter = |_| char::from(ALPHABET[rand::random_range(0..ALPHABET.len())]);
        let code = [(); 4].map(|()| (0..4).map(letter).collect::<String>()).join("-");
        self.codes.push(Code { digest: digest_of(&code), user: user.to_owned(), name, expires: stamp(life) });
        code
    }

    /// Spends a code on a device, whose earlier enrolment it replaces.
    pub fn redeem(&mut self, code: &str, key: &DevicePublicKey) -> Result<()> {
        let digest = digest_of(code);
        let Some(at) = self.codes.iter().position(|each| each.digest == digest) else { bail!(UnknownCode) };
        let Code { user, name, .. } = self.codes.remove(at);
        let id = hex_digest(&key.to_string()).chars().take(12).collect();
        self.devices.retain(|device| device.key != *key);
        self.devices.push(Device {
            id,
            user,
            name,
            key: key.clone(),
            enrolled: stamp(Duration::ZERO),
            revoked: None,
        });
        Ok(())
    }

    /// Revokes the device with this id, or all the devices and unused codes of this user. Returns how many of each.
    pub fn revoke(&mut self, id: &str, user: &str) -> (usize, usize) {
        let named = self.devices.iter_mut().filter(|device| device.id == id || device.user == user);
        let devices = named.map(|device| device.revoked.get_or_insert_with(|| stamp(Duration::ZERO))).count();
        (devices, self.codes.extract_if(.., |code| code.user == user).count())
    }

    /// The user of each code that can still be used, and when it expires.
    pub fn unused_codes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.codes.iter().filter(|code| code.is_current()).map(|code| (&*code.user, &*code.expires))
    }
}

impl Code {
    fn is_current(&self) -> bool {
        self.expires.parse::<DateTime<Utc>>().is_ok_and(|expires| expires > Utc::now())
    }
}

/// The one failure of an enrolment that is the device's business.
#[derive(Debug)]
pub struct UnknownCode;

impl std::fmt::Display for UnknownCode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("that code is wrong, used or expired; ask the proxy's operator for a new one")
    }
}

impl std::error::Error for UnknownCode {}

/// Locks `PATH.lock`, since the list itself is replaced and other programs may hold a lock on its folder.
fn lock(path: &Path) -> std::io::Result<File> {
    let path = path.with_added_extension("lock");
    // Reading is enough to lock it, whoever made it.
    let file = File::open(&path).or_else(|_| File::create(&path))?;
    file.lock().map(|()| file)
}

/// A code may be typed in any case, without its dashes, and with the letters that look like digits.
fn digest_of(code: &str) -> String {
    let plain: String = code.chars().filter(|each| each.is_alphanumeric()).collect();
    hex_digest(&plain.to_ascii_uppercase().replace('O', "0").replace(['I', 'L'], "1"))
}

fn hex_digest(text: &str) -> String {
    format!("{:x}", Sha256::digest(text))
}

fn stamp(from_now: Duration) -> String {
    (Utc::now() + from_now).to_rfc3339_opts(SecondsFormat::Secs, true)
}
