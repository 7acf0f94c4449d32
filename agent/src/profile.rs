//! All that is kept about the person, and their enrolment.

use anyhow::{Result, ensure};
use chrono::{SecondsFormat, Utc};
use serde::{Deserialize, Serialize};

use crate::habits::Habits;
use crate::secret::Secret;
use crate::settings::Settings;
use crate::{Folder, Moment, Samples, Traits, machine};

const NAME: &str = "profile";
const VERSION: u64 = 1;
const MAX_NETWORKS: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
pub struct Profile {
    v: u64,
    /// Random. Tokens name the profile by this, so that they stay the same as it adapts.
    pub id: [u8; 16],
    pub enrolled: String,
    /// When the person agreed to have their voice measured.
    pub voice_consent: Option<String>,
    pub traits: Traits,
    /// When the traits last adapted, in seconds since 1970.
    pub adapted: i64,
    pub machine: u64,
    pub networks: Vec<u64>,
    pub habits: Habits,
    pub last_moment: Option<Moment>,
}

/// Fails if someone is enrolled in `folder`. Replacing them would hand their device's key to another person.
pub fn check_vacant(folder: &Folder) -> Result<()> {
    ensure!(
        Profile::read(folder)?.is_none(),
        "someone is already enrolled in {folder}; run `vouchline agent forget` first, or choose another --dir"
    );
    Settings::load(folder).map(drop)
}

/// Makes a profile from `samples`, and records the consent that any speech in them needs. Nothing is written if
/// they are too few.
pub fn enrol(folder: &Folder, samples: &Samples, consents_to_voice: bool) -> Result<()> {
    ensure!(consents_to_voice || !samples.has_audio, "a voice is measured only with the person's consent");
    let traits = Traits::fit(samples)?;
    ensure!(
        traits != Traits::default() || !Settings::load(folder)?.commands.is_empty(),
        "too few samples to enrol: there are none; give --keys or --voice, or configure L2 in agent.toml"
    );
    folder.create()?;
    let _lock = folder.lock()?;
    check_vacant(folder)?;
    let secret = folder.secret()?;
    let profile = Profile {
        v: VERSION,
        id: rand::random(),
        enrolled: timestamp(),
        voice_consent: samples.has_audio.then(timestamp),
        traits,
        adapted: Utc::now().timestamp(),
        machine: pseudonym(&secret, "machine", &machine::identity()),
        networks: machine::network().map(|name| pseudonym(&secret, "network", &name)).into_iter().collect(),
        habits: Habits::default(),
        last_moment: None,
    };
    profile.write(folder)
}

impl Profile {
    pub fn read(folder: &Folder) -> Result<Option<Self>> {
        let profile: Option<Self> = folder.read_sealed(NAME)?;
        let is_known = profile.as_ref().is_none_or(|profile| profile.v <= VERSION);
        ensure!(is_known, "the profile in {folder} was written by a newer vouchline; use that one");
        Ok(profile)
    }

    pub fn write(&self, folder: &Folder) -> Result<()> {
        folder.write_sealed(NAME, self)
    }

    pub fn learn_network(&mut self, network: u64) {
        self.networks.retain(|known| *known != network);
        self.networks.insert(0, network);
        self.networks.truncate(MAX_NETWORKS);
    }
}

/// Recognises a name later without keeping it.
pub fn pseudonym(secret: &Secret, kind: &str, name: &str) -> u64 {
    secret.derive(&format!("{kind} {name}")).iter().fold(0, |hash, &byte| hash << 8 | u64::from(byte))
}

pub fn timestamp() -> String {
    Utc::now().to_rfc3339_opts(SecondsFormat::Secs, true)
}
