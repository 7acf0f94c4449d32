//! The account of one verification moment, for the person alone.

use std::fmt;

use serde::{Deserialize, Serialize};
use vouchline_rvp::{Layer, Reading, Resolution};

/// A result, and what each layer had to do with it. It never leaves the device.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Moment {
    pub(crate) time: String,
    pub(crate) resolution: Resolution,
    pub(crate) confidence: f64,
    pub(crate) threshold: f64,
    pub(crate) layers: Vec<Part>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Part {
    pub layer: Layer,
    pub score: Option<f64>,
    pub why: String,
}

/// A layer's reading, with its reason.
#[derive(Clone)]
pub struct Finding {
    pub reading: Reading,
    pub why: String,
}

impl Finding {
    pub fn new(reading: Reading, why: impl Into<String>) -> Self {
        Self { reading, why: why.into() }
    }

    pub fn silent(why: impl Into<String>) -> Self {
        Self::new(Reading::NoSignal, why)
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { time, resolution, confidence, threshold, layers } = self;
        write!(f, "{resolution} at {time}: confidence {confidence:.3}, threshold {threshold}")?;
        if *resolution == Resolution::SoftVerify && confidence >= threshold {
            write!(f, ", but only one layer had a signal")?;
        }
        for Part { layer, score, why } in layers {
            let score = score.map_or("-".into(), |score| format!("{score:.3}"));
            write!(f, "\n  {layer:<3} {score:>6}  {why}")?;
        }
        Ok(())
    }
}
