//! The manifest: what is collected, why, and for how long.

use std::fmt;

use anyhow::Result;
use serde::Serialize;
use vouchline_rvp::Layer;

use crate::profile::Profile;
use crate::settings::Settings;
use crate::{Folder, Moment};

const ERASURE: &str = "`vouchline agent forget` erases all of it.";
const SENT: &str =
    "Only scores and pseudonyms leave this device. What is kept is encrypted, and stays until it is erased.";

/// What `vouchline agent status` shows.
#[derive(Serialize)]
pub struct Status {
    v: u8,
    enrolled: String,
    voice_consent: Option<String>,
    collected: Vec<Collected>,
    erasure: &'static str,
    last_moment: Option<Moment>,
}

#[derive(Serialize)]
struct Collected {
    layer: Layer,
    signal: String,
    purpose: &'static str,
    kept: String,
}

impl Status {
    /// Reads it from an enrolled folder.
    pub fn read(folder: &Folder) -> Result<Self> {
        let profile = Profile::read(folder)?.ok_or_else(|| folder.not_enrolled())?;
        let settings = Settings::load(folder)?;
        // Habits and networks are learnt even while their layers are turned off.
        let standard = [Layer::KEYSTROKE, Layer::DEVICE, Layer::VOCAL, Layer::BEHAVIOURAL, Layer::AIRLOCK];
        let mut layers: Vec<&Layer> = standard.iter().chain(settings.commands.keys()).collect();
        layers.sort();
        let collected =
            layers.into_iter().filter_map(|layer| collected(layer, &profile, &settings)).collect();
        let Profile { enrolled, voice_consent, last_moment, .. } = profile;
        Ok(Self { v: 1, enrolled, voice_consent, collected, erasure: ERASURE, last_moment })
    }
}

fn collected(layer: &Layer, profile: &Profile, settings: &Settings) -> Option<Collected> {
    let (traits, fresh) = (&profile.traits.0, settings.fresh.as_secs());
    let (signal, purpose, kept) = match layer.as_str() {
        "L1" if traits.typing.is_some() || traits.phrase.is_some() => (
            "How long keys are held, and the time between them; never which keys".into(),
            "to recognise your typing",
            format!("medians and spreads; single timings stay in memory for {fresh} s"),
        ),
        "L3" => (
            "This machine's identifier and its default route".into(),
            "to recognise this device",
            format!("keyed hashes of the machine and of its networks ({})", profile.networks.len()),
        ),
        "L4" if profile.voice_consent.is_some() => (
            "The spectrum and pitch of speech; never the audio".into(),
            "to recognise your voice",
            format!("medians and spreads; up to 3 s of spectra stay in memory for {fresh} s"),
        ),
        "L5" => (
            "The hour, pace and direction of calls".into(),
            "to notice unusual calling",
            format!("counts from verified calls ({}), and when the last call began", profile.habits.calls),
        ),
        "L6" => (
            "Whether the other party is new, known or the same as before".into(),
            "to predict the next call",
            "counts, and keyed hashes of up to 256 numbers".into(),
        ),
        _ => (
            format!("The answer of `{}`", settings.commands.get(layer)?.program),
            "to confirm that you are there",
            "its score in the last moment".into(),
        ),
    };
    Some(Collected { layer: layer.clone(), signal, purpose, kept })
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Enrolled: {}", self.enrolled)?;
        writeln!(
            f,
            "Consent to measure the voice: {}",
            self.voice_consent.as_deref().unwrap_or("not given")
        )?;
        writeln!(f, "\nCollected")?;
        for Collected { layer, signal, purpose, kept } in &self.collected {
            writeln!(f, "  {layer:<3} {signal}.\n      Used {purpose}. Kept: {kept}.")?;
        }
        writeln!(f, "{SENT}\n{}\n", self.erasure)?;
        match &self.last_moment {
            Some(moment) => write!(f, "Last score: {moment}"),
            None => write!(f, "Last score: none yet"),
        }
    }
}
