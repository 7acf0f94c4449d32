//! How a person types and sounds.

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use vouchline_rvp::Baseline;

use crate::samples::{Newest, Sample};
use crate::{ByKind, Samples, typing, voice};

const MIN_KEYSTROKES: usize = 300;
const MIN_PHRASES: usize = 10;

/// A baseline for each kind of sample that was enrolled.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Traits(pub(crate) ByKind<Option<Baseline>>);

/// How near a sample is to the enrolled person.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Likeness {
    /// In spreads, of which the person's own samples are about 1.
    pub distance: f64,
    /// The layer's score, from -1 to 1.
    pub score: f64,
}

impl Traits {
    /// Fails, saying how much more is needed, if a kind of sample is there but scarce.
    pub fn fit(samples: &Samples) -> Result<Self> {
        let all = samples.all();
        // A few stray keys around the phrases are not an attempt to enrol free typing.
        let has_typing = samples.keystrokes() >= if samples.phrases() > 0 { MIN_KEYSTROKES } else { 1 };
        Ok(Self(ByKind {
            typing: has_typing.then(|| fit_typing(&all.typing, samples.keystrokes())).transpose()?,
            phrase: (samples.phrases() > 0).then(|| fit_phrase(&all.phrase)).transpose()?,
            voice: samples.has_audio.then(|| fit_voice(&all.voice, samples.speech_seconds())).transpose()?,
        }))
    }

    /// Judges the newest sample of each kind, where there is one and that kind was enrolled.
    pub fn compare(&self, samples: &Samples) -> ByKind<Option<Likeness>> {
        self.judge(&samples.newest())
    }

    pub(crate) fn judge(&self, newest: &Newest) -> ByKind<Option<Likeness>> {
        let judge = |baseline: &Option<Baseline>, sample: &Option<Sample>| {
            let (baseline, sample) = baseline.as_ref().zip(sample.as_ref())?;
            let distance = baseline.distance(&sample.features)? * sample.strictness;
            Some(Likeness { distance, score: baseline.score_at(distance) })
        };
        ByKind {
            typing: judge(&self.0.typing, &newest.typing),
            phrase: judge(&self.0.phrase, &newest.phrase),
            voice: judge(&self.0.voice, &newest.voice),
        }
    }

    pub(crate) fn adapt(&mut self, newest: &Newest) {
        let ByKind { typing, phrase, voice } = &mut self.0;
        for (baseline, sample) in [(typing, &newest.typing), (phrase, &newest.phrase), (voice, &newest.voice)]
        {
            if let (Some(baseline), Some(sample)) = (baseline, sample) {
                baseline.adapt(&sample.features);
            }
        }
    }
}

fn fit_typing(windows: &[Vec<f64>], keystrokes: usize) -> Result<Baseline> {
    ensure!(
        keystrokes >= MIN_KEYSTROKES,
        "too few samples to enrol: {keystrokes} keystrokes, and at least {MIN_KEYSTROKES} are needed; type more"
    );
    Baseline::fit(windows, typing::FREE_TOLERANCE)
        .context("too few samples to enrol: most keys came over 2 s apart; are the times in milliseconds?")
}

fn fit_phrase(phrases: &[Vec<f64>]) -> Result<Baseline> {
    let count = phrases.len();
    ensure!(
        count >= MIN_PHRASES,
        "too few samples to enrol: {count} typings of the phrase, and at least {MIN_PHRASES} are needed"
    );
    Baseline::fit(phrases, typing::PHRASE_TOLERANCE)
        .context("the typings of the phrase differ in their number of keys; leave out the mistyped ones")
}

fn fit_voice(windows: &[Vec<f64>], seconds: f64) -> Result<Baseline> {
    if seconds == 0.0 {
        bail!("the audio holds only silence, noise or tones; check the microphone and the format");
    }
    let needed = (Baseline::MIN_SAMPLES * voice::WINDOW) as f64 * voice::FRAME_SECONDS;
    Baseline::fit(windows, voice::TOLERANCE).with_context(|| {
        format!(
            "too few samples to enrol: {seconds:.1} s of voiced speech, and at least {needed:.1} s are needed; \
             record about 30 s of talking"
        )
    })
}
