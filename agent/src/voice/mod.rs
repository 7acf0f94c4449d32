//! L4: audio becomes a few numbers for each 16 ms of voiced speech, and is then dropped.

mod input;
mod pcm;
mod resample;
mod spectrum;

use std::collections::VecDeque;

use vouchline_rvp::Tolerance;

pub use self::input::VoiceInput;
pub use self::pcm::Pcm;
pub use self::spectrum::Frame;
use self::spectrum::{CEPSTRA, FRAME};

pub const RATE: u32 = 8000;
const HOP: usize = 128;
pub const FRAME_SECONDS: f64 = HOP as f64 / RATE as f64;
/// The frames in an enrolment sample, and the fewest and the most that are scored: 1.3, 0.8 and 3 seconds.
pub const WINDOW: usize = 80;
pub const FEWEST: usize = 50;
pub const MOST: usize = 188;
/// Cepstra are in nepers and pitch is a logarithm, so the floor is about 4% of either.
pub const TOLERANCE: Tolerance = Tolerance { floor: 0.04, cap: 10.0 };

/// The background is the quietest of this many frames, which is two seconds.
const BACKGROUND_FRAMES: usize = 125;
/// Speech has at least four times the background's power, which no steady hum or tone has.
const ABOVE_BACKGROUND: f32 = 4.0;
/// 60 dB under full scale.
const SILENCE: f32 = 1e-6;

/// Cuts a stream of 8 kHz samples into frames, and keeps the voiced ones.
#[derive(Default)]
pub struct Listener {
    /// Less than one frame, between calls.
    pending: Vec<f32>,
    powers: VecDeque<f32>,
}

impl Listener {
    pub fn hear(&mut self, pcm: &[i16]) -> Vec<Frame> {
        self.pending.extend(pcm.iter().map(|&sample| f32::from(sample) / 32768.0));
        let mut frames = Vec::new();
        let mut rest = self.pending.as_slice();
        while let Some(samples) = rest.first_chunk::<FRAME>() {
            let offset = samples.iter().sum::<f32>() / FRAME as f32;
            let samples = samples.map(|sample| sample - offset);
            let power = samples.iter().map(|sample| sample * sample).sum::<f32>() / FRAME as f32;
            if self.powers.len() == BACKGROUND_FRAMES {
                self.powers.pop_front();
            }
            self.powers.push_back(power);
            let background = self.powers.iter().copied().fold(f32::MAX, f32::min);
            if power > SILENCE && power > ABOVE_BACKGROUND * background {
                frames.extend(Frame::voiced(&samples));
            }
            rest = rest.get(HOP..).unwrap_or_default();
        }
        self.pending = rest.to_vec();
        frames
    }
}

/// The mean cepstrum and the median pitch. Neither depends on how loud the speech is.
pub fn features(frames: &[Frame]) -> Option<Vec<f64>> {
    if frames.len() < FEWEST {
        return None;
    }
    let mut means = vec![0.0; CEPSTRA];
    for frame in frames {
        for (mean, value) in means.iter_mut().zip(frame.cepstra) {
            *mean += f64::from(value) / frames.len() as f64;
        }
    }
    let mut pitches: Vec<f32> = frames.iter().map(|frame| frame.pitch_hz).collect();
    pitches.sort_by(f32::total_cmp);
    means.push(pitches.get(pitches.len() / 2)?.ln().into());
    Some(means)
}
