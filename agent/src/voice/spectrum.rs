//! The mel cepstrum and the pitch of one frame, from 200 to 3500 Hz.

use std::array;
use std::f32::consts::PI;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use microfft::real::rfft_512;

use super::RATE;

pub const FRAME: usize = 256;
pub const CEPSTRA: usize = 19;
const BINS: usize = 256;
const BIN_HZ: f32 = RATE as f32 / 512.0;
const BANDS: usize = 24;
const LOW_HZ: f32 = 200.0;
const HIGH_HZ: f32 = 3500.0;
/// Periods in samples, for 400 Hz down to 67 Hz.
const PERIODS: RangeInclusive<usize> = 20..=120;
const MIN_PERIODICITY: f32 = 0.45;
/// Bands over 35 dB under a frame's strongest hold more of the line's noise than of the voice.
const RANGE: f32 = 3e-4;

#[derive(Clone, Copy)]
pub struct Frame {
    pub cepstra: [f32; CEPSTRA],
    pub pitch_hz: f32,
}

struct Tables {
    window: [f32; FRAME],
    window_correlation: [f32; BINS],
    /// Each band's first bin and weights.
    bands: [(usize, Vec<f32>); BANDS],
    cosines: [[f32; BANDS]; CEPSTRA],
}

static TABLES: LazyLock<Tables> = LazyLock::new(|| {
    let window = array::from_fn(|at| (PI * (at as f32 + 0.5) / FRAME as f32).sin().powi(2));
    let cosine =
        |order: usize, band: usize| (PI * (order + 1) as f32 * (band as f32 + 0.5) / BANDS as f32).cos();
    Tables {
        window,
        window_correlation: correlation(&power(window.into_iter())),
        bands: array::from_fn(band),
        cosines: array::from_fn(|order| {
            array::from_fn(|band| cosine(order, band) * (2.0 / BANDS as f32).sqrt())
        }),
    }
});

impl Frame {
    /// Nothing for noise, a whisper, or the tones of a telephone.
    pub fn voiced(samples: &[f32; FRAME]) -> Option<Self> {
        let power = power(samples.iter().zip(TABLES.window).map(|(sample, weight)| sample * weight));
        let pitch_hz = pitch(&power).filter(|_| !is_tone(&power))?;
        let energies = TABLES
            .bands
            .each_ref()
            .map(|(first, weights)| dot(power.get(*first..).unwrap_or_default(), weights));
        let floor = RANGE * energies.into_iter().fold(f32::MIN_POSITIVE / RANGE, f32::max);
        let levels = energies.map(|energy| (energy + floor).ln() / 2.0);
        Some(Self { cepstra: TABLES.cosines.each_ref().map(|cosines| dot(cosines, &levels)), pitch_hz })
    }
}

/// The period at which the frame is most like itself, with a slight lean to short ones against octave errors.
fn pitch(power: &[f32; BINS]) -> Option<f32> {
    let own = correlation(power);
    let likeness = |period: usize| Some(own.get(period)? / TABLES.window_correlation.get(period)?);
    let peak = |period: usize| {
        let here = likeness(period)?;
        (here >= MIN_PERIODICITY && here >= likeness(period - 1)? && here >= likeness(period + 1)?)
            .then(|| (period, here.min(1.0) - 0.1 * (period as f32).log2()))
    };
    let (period, _) = PERIODS.filter_map(peak).max_by(|a, b| a.1.total_cmp(&b.1))?;
    Some(RATE as f32 / period as f32)
}

/// Ringing and key tones are one or two lines, each eight bins wide under the window.
fn is_tone(power: &[f32; BINS]) -> bool {
    let mut tilted: [f32; BINS] = array::from_fn(|bin| power.get(bin).map_or(0.0, |power| power * tilt(bin)));
    let (lines, _, rest) = tilted.select_nth_unstable_by(16, |a, b| b.total_cmp(a));
    rest.iter().sum::<f32>() < 0.01 * lines.iter().sum::<f32>()
}

fn power(samples: impl Iterator<Item = f32>) -> [f32; BINS] {
    let mut padded = [0.0; 2 * BINS];
    padded.iter_mut().zip(samples).for_each(|(to, from)| *to = from);
    let bins = rfft_512(&mut padded);
    // The library packs the highest frequency in here.
    bins[0].im = 0.0;
    bins.map(|bin| bin.re * bin.re + bin.im * bin.im)
}

/// The autocorrelation, as a share of its value at no lag.
fn correlation(power: &[f32; BINS]) -> [f32; BINS] {
    let mut mirrored = array::from_fn(|bin| power.get(bin.min(2 * BINS - bin)).copied().unwrap_or_default());
    let lags = rfft_512(&mut mirrored).map(|lag| lag.re);
    lags.map(|lag| lag / lags[0].max(f32::MIN_POSITIVE))
}

/// A triangle on the mel scale.
fn band(index: usize) -> (usize, Vec<f32>) {
    let mel = |hz: f32| (1.0 + hz / 700.0).ln();
    let step = (mel(HIGH_HZ) - mel(LOW_HZ)) / (BANDS + 1) as f32;
    let centre = mel(LOW_HZ) + step * (index + 1) as f32;
    let weight = |bin: usize| (1.0 - (mel(bin as f32 * BIN_HZ) - centre).abs() / step) * tilt(bin);
    let first = (0..BINS).find(|&bin| weight(bin) > 0.0).unwrap_or(BINS);
    (first, (first..BINS).map(weight).take_while(|&weight| weight > 0.0).collect())
}

/// Pre-emphasis: 6 dB an octave, which undoes the fall of a voice's spectrum.
fn tilt(bin: usize) -> f32 {
    (bin * bin) as f32
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
