//! Brings a stream down to 8 kHz with a windowed sinc, so that nothing above the telephone's band folds into it.

use std::f64::consts::PI;

use super::RATE;

/// How far the filter reaches each way, in output samples.
const REACH: f64 = 24.0;
const CUTOFF: f64 = 3900.0 / RATE as f64;
const STEPS: f64 = 256.0;

pub struct Resampler {
    ratio: f64,
    kernel: Vec<f64>,
    pending: Vec<f64>,
    /// Where the next output falls in `pending`.
    position: f64,
}

impl Resampler {
    /// `rate` is at least 8 kHz.
    pub fn new(rate: u32) -> Self {
        let ratio = f64::from(rate) / f64::from(RATE);
        let tap = |step: usize| {
            let time = (step as f64 / STEPS).max(1e-9);
            (2.0 * PI * CUTOFF * time).sin() / (PI * time) * (PI * time / REACH / 2.0).cos().powi(2) / ratio
        };
        Self {
            ratio,
            kernel: (0..(REACH * STEPS) as usize).map(tap).collect(),
            pending: Vec::new(),
            position: 0.0,
        }
    }

    pub fn push(&mut self, samples: impl Iterator<Item = f64>) -> Vec<i16> {
        if self.ratio == 1.0 {
            return samples.map(|sample| sample as i16).collect();
        }
        self.pending.extend(samples);
        let reach = REACH * self.ratio;
        let first = |position: f64| (position - reach).max(0.0) as usize;
        let mut output = Vec::new();
        while self.position + reach < self.pending.len() as f64 {
            let near = self.pending.iter().enumerate().take((self.position + reach) as usize + 1);
            let weighted = near.skip(first(self.position)).filter_map(|(at, sample)| {
                let step = (at as f64 - self.position).abs() / self.ratio * STEPS;
                Some(sample * self.kernel.get(step.round() as usize)?)
            });
            output.push(weighted.sum::<f64>().round() as i16);
            self.position += self.ratio;
        }
        let used = first(self.position).min(self.pending.len());
        self.pending.drain(..used);
        self.position -= used as f64;
        output
    }
}
