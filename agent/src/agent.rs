//! The running agent: one person's profile, and what their sensors gave lately.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, bail};
use parking_lot::Mutex;
use vouchline_rvp::{DeviceKey, Layer};

use crate::probe::Probe;
use crate::profile::Profile;
use crate::secret::Secret;
use crate::settings::Settings;
use crate::{Call, Direction, Folder, KeyEvent, Moment, Samples, Traits};

/// A moment may have to wait while this much audio is analysed.
const VOICE_PIECE: usize = 800;

/// A handle to it. Clones share everything.
#[derive(Clone)]
pub struct Agent(pub(crate) Arc<Shared>);

pub struct Shared {
    folder: Folder,
    key: DeviceKey,
    pub secret: Secret,
    pub settings: Settings,
    pub probes: BTreeMap<Layer, Arc<Probe>>,
    pub samples: Mutex<Samples>,
    pub kept: Mutex<Kept>,
}

pub struct Kept {
    pub profile: Profile,
    pub has_changed: bool,
}

impl Agent {
    /// Opens a folder in which someone is enrolled.
    pub fn open(folder: Folder) -> Result<Self> {
        let profile = Profile::read(&folder)?.ok_or_else(|| folder.not_enrolled())?;
        let settings = Settings::load(&folder)?;
        let commands = settings.commands.iter();
        Ok(Self(Arc::new(Shared {
            key: folder.device_key()?,
            secret: folder.secret()?,
            folder,
            probes: commands
                .map(|(layer, command)| (layer.clone(), Probe::new(layer, command.clone())))
                .collect(),
            settings,
            samples: Mutex::new(Samples::live()),
            kept: Mutex::new(Kept { profile, has_changed: false }),
        })))
    }

    /// Its folder.
    pub fn folder(&self) -> &Folder {
        &self.0.folder
    }

    /// The key that signs its tokens.
    pub fn device_key(&self) -> &DeviceKey {
        &self.0.key
    }

    /// Begins the chain for one call. `nonce` is the `jti` of this side's passport.
    pub fn call(&self, nonce: &str, other_party: &str, direction: Direction) -> Call {
        Call::begin(self.clone(), nonce, other_party, direction)
    }

    /// Takes key events as just typed.
    pub fn feed_keys(&self, events: &[KeyEvent]) {
        self.0.samples.lock().add_keys(events);
    }

    /// Takes 8 kHz mono audio as just heard. Without the person's consent it is not looked at.
    pub fn feed_voice(&self, pcm: &[i16]) {
        if self.may_listen() {
            pcm.chunks(VOICE_PIECE).for_each(|piece| self.0.samples.lock().add_voice(piece));
        }
    }

    /// Whether the person consented to L4.
    pub fn may_listen(&self) -> bool {
        self.0.kept.lock().profile.voice_consent.is_some()
    }

    /// Why the last token was what it was.
    pub fn last_moment(&self) -> Option<Moment> {
        self.0.kept.lock().profile.last_moment.clone()
    }

    /// Waits for the commands that a moment left running, so that the next one has their answers. Says whether
    /// there were any.
    pub fn await_commands(&self) -> bool {
        self.0.probes.values().filter(|probe| probe.wait()).count() > 0
    }

    /// Drops stale samples and saves what was learnt; call it every second or so. It fails once the person has
    /// been forgotten, and the agent then knows their traits no longer.
    pub fn tend(&self) -> Result<()> {
        let folder = self.folder();
        self.0.samples.lock().expire(self.0.settings.fresh);
        let _lock = folder.path().exists().then(|| folder.lock()).transpose()?;
        let stored = Profile::read(folder)?.map(|profile| profile.id);
        let mut kept = self.0.kept.lock();
        if stored != Some(kept.profile.id) {
            (kept.profile.traits, kept.profile.voice_consent) = (Traits::default(), None);
            bail!("the profile in {folder} was erased");
        }
        let changed = std::mem::take(&mut kept.has_changed).then(|| kept.profile.clone());
        // A slow disk must not hold up a token.
        drop(kept);
        changed.map_or(Ok(()), |profile| profile.write(folder))
    }
}

impl Shared {
    pub fn change<T>(&self, change: impl FnOnce(&mut Profile) -> T) -> T {
        let mut kept = self.kept.lock();
        kept.has_changed = true;
        change(&mut kept.profile)
    }
}
