//! Made-up people for demos and tests. They are far steadier than real ones, so they say nothing of accuracy.

use std::f64::consts::PI;

use anyhow::Result;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::voice::RATE;
use crate::{Agent, Folder, KeyEvent, Samples};

/// Hold and flight in milliseconds, pitch in hertz, and how much higher than a man's the formants are.
const BUILDS: [[f64; 4]; 4] = [
    [90.0, 200.0, 110.0, 1.0],
    [45.0, 420.0, 205.0, 1.2],
    [150.0, 110.0, 150.0, 0.85],
    [230.0, 700.0, 260.0, 1.1],
];
/// The first three formants of five vowels.
const VOWELS: [[f64; 3]; 5] = [
    [700.0, 1150.0, 2450.0],
    [520.0, 1800.0, 2500.0],
    [320.0, 2200.0, 2850.0],
    [550.0, 900.0, 2400.0],
    [380.0, 1050.0, 2300.0],
];
const SYLLABLE: usize = 1800;
const GAP: usize = 400;

/// A typist and speaker who always gives the same samples in the same order.
pub struct Person {
    build: [f64; 4],
    random: StdRng,
    clock: f64,
}

impl Person {
    /// People 0 to 3 are far apart. The rest are slower and higher kin of theirs.
    pub fn new(number: u64) -> Self {
        let [hold, flight, pitch, tract] = BUILDS[(number % 4) as usize];
        let shift = 1.0 + (number / 4 % 8) as f64 / 20.0;
        let build = [hold * shift, flight * shift, pitch * shift, tract];
        Self { build, random: StdRng::seed_from_u64(number), clock: 0.0 }
    }

    /// Enrols their typing and their voice.
    pub fn enrol(&self, folder: &Folder) -> Result<()> {
        let mut earlier = Self { random: StdRng::seed_from_u64(u64::MAX), ..*self };
        let mut samples = Samples::default();
        samples.add_keys(&earlier.typing(600));
        samples.add_voice(&earlier.speech(14.0));
        crate::enrol(folder, &samples, true)
    }

    /// Types and speaks enough to replace all that the agent had sensed.
    pub fn act(&mut self, agent: &Agent) {
        agent.feed_keys(&self.typing(40));
        agent.feed_voice(&self.speech(4.0));
    }

    /// The events of this many keystrokes, after a pause.
    pub fn typing(&mut self, keys: usize) -> Vec<KeyEvent> {
        let [hold, flight, ..] = self.build;
        let mut events = Vec::new();
        self.clock += 5000.0;
        for key in (0..26).cycle().take(keys) {
            self.clock += self.about(flight, 0.08).round();
            let up = self.clock + self.about(hold, 0.08).round();
            events.extend([(self.clock, KeyEvent::Down(self.clock, key)), (up, KeyEvent::Up(up, key))]);
        }
        events.sort_by(|a, b| a.0.total_cmp(&b.0));
        events.into_iter().map(|(_, event)| event).collect()
    }

    /// Vowels and pauses, at 8 kHz.
    pub fn speech(&mut self, seconds: f64) -> Vec<i16> {
        let syllables =
            VOWELS.into_iter().cycle().flat_map(|vowel| [vec![0; GAP], self.vowel(vowel)].concat());
        syllables.take((seconds * f64::from(RATE)) as usize).collect()
    }

    /// Pulses through a resonator for each formant.
    fn vowel(&mut self, formants: [f64; 3]) -> Vec<i16> {
        let [.., pitch, tract] = self.build;
        let period = (f64::from(RATE) / self.about(pitch, 0.03)) as usize;
        let mut wave: Vec<f64> = (0..SYLLABLE).map(|at| if at % period == 0 { 1.0 } else { 0.0 }).collect();
        for formant in formants {
            let angle = 2.0 * PI * self.about(formant * tract, 0.02) / f64::from(RATE);
            let (radius, mut last, mut before) = (0.94, 0.0, 0.0);
            let feedback = 2.0 * radius * angle.cos();
            for sample in &mut wave {
                *sample += feedback * last - radius * radius * before;
                (before, last) = (last, *sample);
            }
        }
        let peak = wave.iter().fold(f64::MIN_POSITIVE, |peak, sample| sample.abs().max(peak));
        wave.iter().map(|sample| (sample / peak * 12_000.0) as i16).collect()
    }

    fn about(&mut self, value: f64, share: f64) -> f64 {
        value * self.random.random_range(1.0 - share..=1.0 + share)
    }
}
