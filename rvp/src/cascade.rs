//! The cascade: layers are read in order until there is confidence enough.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::arithmetic::{self, Term, round};
use crate::{Layer, Prediction, SettingError};

pub(crate) const MAX_LAYERS: usize = 16;

/// The layers to read, their weights, and the confidence that gives `GO`.
#[derive(Clone, Debug, PartialEq)]
pub struct Cascade {
    threshold: f64,
    layers: Vec<(Layer, f64)>,
}

/// What a layer has to say.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Reading {
    /// From -1 (someone else) to 1 (the enrolled person). Anything outside counts as `Failed`.
    Score(f64),
    /// There is nothing to judge, so the layer is skipped.
    NoSignal,
    /// The sensor did not answer in time.
    TimedOut,
    /// The sensor is broken.
    Failed,
}

/// The result of one verification moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Resolution {
    /// At least two layers together meet the threshold.
    Go,
    /// There is some confidence, but not enough.
    SoftVerify,
    /// There is none, or a layer contradicts the profile.
    Halt,
}

/// What one run of the cascade found. It stays on the device; a [`Chain`](crate::Chain) makes a token of it.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    pub(crate) threshold: f64,
    /// The layers with a signal, in the order of reading. Their weights are as configured.
    scores: Vec<(Layer, Term)>,
    pub(crate) skipped: Vec<(Layer, Reading)>,
    pub(crate) prediction: Option<String>,
    is_stopped: bool,
}

impl Cascade {
    /// Reads layers until two or more meet the threshold, one contradicts the profile, or none is left.
    ///
    /// L2 disturbs the person, so it is put off while the layers before it leave no deficit. L4 is read even
    /// after the threshold is met, and then counts only if it is negative: typing must not excuse a stranger's
    /// voice.
    pub fn run(&self, mut read: impl FnMut(&Layer) -> Reading) -> Outcome {
        let mut outcome = self.begin();
        let mut put_off = None;
        for (layer, weight) in &self.layers {
            let reading = if outcome.is_stopped {
                Reading::NoSignal
            } else if outcome.resolution() == Resolution::Go {
                let dissent = (*layer == Layer::VOCAL).then(|| read(layer));
                dissent.filter(|voice| matches!(voice, Reading::Score(..0.0))).unwrap_or(Reading::NoSignal)
            } else if *layer == Layer::BIOMETRIC && outcome.confidence() >= self.threshold {
                put_off = Some((layer, weight));
                continue;
            } else {
                read(layer)
            };
            outcome.record(layer, *weight, reading);
        }
        if let Some((layer, weight)) = put_off {
            let is_needed = !outcome.is_stopped && outcome.resolution() != Resolution::Go;
            outcome.record(layer, *weight, if is_needed { read(layer) } else { Reading::NoSignal });
        }
        outcome
    }

    /// A `HALT` that reads no layer: for an unknown device, or after an earlier hard stop.
    pub fn hard_stop(&self) -> Outcome {
        Outcome { is_stopped: true, ..self.begin() }
    }

    /// The confidence that gives `GO`.
    pub fn threshold(&self) -> f64 {
        self.threshold
    }

    /// Sets the threshold, which is above 0 and at most 1.
    pub fn set_threshold(&mut self, threshold: f64) -> Result<(), SettingError> {
        if !(threshold > 0.0 && threshold <= 1.0) {
            return Err(SettingError("the threshold must be above 0 and at most 1, like 0.85"));
        }
        self.threshold = threshold;
        Ok(())
    }

    /// Sets a layer's weight. A new layer is read last, and a weight of 0 removes one.
    pub fn set_weight(&mut self, layer: Layer, weight: f64) -> Result<(), SettingError> {
        let has_room = self.layers.len() < MAX_LAYERS;
        if weight == 0.0 {
            self.layers.retain(|(known, _)| *known != layer);
        } else if !(0.1..=10.0).contains(&weight) {
            return Err(SettingError("a weight is from 0.1 to 10, or 0 to turn the layer off"));
        } else if let Some(known) = self.layers.iter_mut().find(|(known, _)| *known == layer) {
            known.1 = weight;
        } else if has_room {
            self.layers.push((layer, weight));
        } else {
            return Err(SettingError("a cascade has at most 16 layers; remove one"));
        }
        Ok(())
    }

    /// The layers, in order.
    pub fn layers(&self) -> impl Iterator<Item = &Layer> {
        self.layers.iter().map(|(layer, _)| layer)
    }

    fn begin(&self) -> Outcome {
        let (scores, skipped) = (Vec::new(), Vec::new());
        Outcome { threshold: self.threshold, scores, skipped, prediction: None, is_stopped: false }
    }
}

/// L1 to L6 and a threshold of 0.85. The layers that sense the person outweigh those that sense the setting.
impl Default for Cascade {
    fn default() -> Self {
        let layers = vec![
            (Layer::KEYSTROKE, 3.0),
            (Layer::BIOMETRIC, 4.0),
            (Layer::DEVICE, 1.0),
            (Layer::VOCAL, 3.0),
            (Layer::BEHAVIOURAL, 1.0),
            (Layer::AIRLOCK, 0.5),
        ];
        Self { threshold: 0.85, layers }
    }
}

impl Outcome {
    /// `GO`, `SOFT_VERIFY` or `HALT`.
    pub fn resolution(&self) -> Resolution {
        arithmetic::resolve(&self.terms(), self.confidence(), self.threshold)
    }

    /// The weighted mean of the layers with a signal; 0 for a `HALT`.
    pub fn confidence(&self) -> f64 {
        if self.is_stopped { 0.0 } else { round(arithmetic::weighted_mean(&self.terms()), 3).max(0.0) }
    }

    /// Whether this is a `HALT` that only a check of high assurance should lift.
    pub fn is_hard_stop(&self) -> bool {
        self.is_stopped
    }

    /// A layer's score, if it counted.
    pub fn score(&self, layer: &Layer) -> Option<f64> {
        self.scores.iter().find(|(scored, _)| scored == layer).map(|(_, term)| term.score)
    }

    /// Names the prediction behind L6, for the token's `airlock` block.
    #[must_use]
    pub fn predicted_by(self, prediction: &Prediction) -> Self {
        Self { prediction: Some(prediction.hash().to_owned()), ..self }
    }

    /// The scores as a token states them, with weights that add up to 1.
    pub(crate) fn results(&self) -> impl Iterator<Item = (&Layer, Term)> {
        let weights: f64 = self.scores.iter().map(|(_, term)| term.weight).sum();
        let share = move |term: &Term| Term { weight: round(term.weight / weights, 4), ..*term };
        self.scores.iter().map(move |(layer, term)| (layer, share(term)))
    }

    fn terms(&self) -> Vec<Term> {
        self.results().map(|(_, term)| term).collect()
    }

    fn record(&mut self, layer: &Layer, weight: f64, reading: Reading) {
        match reading {
            Reading::Score(score @ -1.0..=1.0) => {
                self.scores.push((layer.clone(), Term { score: round(score, 3), weight }));
                self.is_stopped = arithmetic::has_contradiction(&self.terms());
            }
            Reading::Score(_) => self.skipped.push((layer.clone(), Reading::Failed)),
            silent => self.skipped.push((layer.clone(), silent)),
        }
    }
}

impl Resolution {
    /// The word that tokens and headers use.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Go => "GO",
            Self::SoftVerify => "SOFT_VERIFY",
            Self::Halt => "HALT",
        }
    }
}

impl fmt::Display for Resolution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}
