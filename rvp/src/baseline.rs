//! A person's usual values of some features, and how far a new sample is from them.

use serde::{Deserialize, Serialize};

/// The score is 0 this many standard deviations beyond the person's usual distance. It passes the default
/// threshold up to about two, and halts from about six.
const DEVIATIONS_AT_ZERO: f64 = 5.0;
/// The standard deviation of a normal variable's size, over its mean size.
const SIZE_VARIATION: f64 = 0.755;
const MIN_SCORE_TO_LEARN: f64 = 0.85;
const LEARNING_RATE: f64 = 0.05;
/// How far a centre can ever move from its enrolled value, in spreads.
const LEASH: f64 = 0.5;

/// Statistics of enrolment samples. No sample can be read back from it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Baseline {
    features: Vec<Feature>,
    cap: f64,
    /// The mean and the standard deviation of the person's own distances.
    usual: f64,
    deviation: f64,
}

/// What is known about a kind of sample before any person is seen.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tolerance {
    /// The least spread of a feature. One sitting shows less variety than a month will.
    pub floor: f64,
    /// The most spreads that one feature can add to a distance, so that one slip does not decide.
    pub cap: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Feature {
    enrolled: f64,
    centre: f64,
    spread: f64,
}

impl Baseline {
    /// The fewest samples that [`Baseline::fit`] takes.
    pub const MIN_SAMPLES: usize = 8;

    /// Nothing if the samples are too few, differ in length or are not finite. The work is quadratic in their
    /// number, since each is measured against all the others to learn the person's usual distance.
    pub fn fit(samples: &[Vec<f64>], tolerance: Tolerance) -> Option<Self> {
        let width = samples.first()?.len();
        let is_sound = |sample: &Vec<f64>| sample.len() == width && sample.iter().all(|x| x.is_finite());
        let is_tolerant = tolerance.floor > 0.0 && tolerance.cap > 1.0;
        if samples.len() < Self::MIN_SAMPLES || width == 0 || !is_tolerant || !samples.iter().all(is_sound) {
            return None;
        }
        let without = |left_out: Option<usize>| {
            let kept = || samples.iter().enumerate().filter(move |(index, _)| Some(*index) != left_out);
            let column = |at: usize| kept().filter_map(|(_, sample)| sample.get(at).copied()).collect();
            let features = (0..width).map(|at| Feature::fit(column(at), tolerance)).collect();
            Self { features, cap: tolerance.cap, usual: 0.0, deviation: 0.0 }
        };
        let own = samples.iter().enumerate().map(|(index, sample)| without(Some(index)).distance(sample));
        let own: Vec<f64> = own.collect::<Option<_>>()?;
        let usual = mean(own.iter().copied());
        let deviation = mean(own.iter().map(|distance| (distance - usual).powi(2))).sqrt();
        // A person is taken to vary at least as much as independent features of these spreads would.
        let least_deviation = SIZE_VARIATION / (width as f64).sqrt();
        Some(Self { usual: usual.max(1.0), deviation: deviation.max(least_deviation), ..without(None) })
    }

    /// The mean number of spreads between a sample and the centres. Nothing if it is of another kind.
    pub fn distance(&self, sample: &[f64]) -> Option<f64> {
        self.distance_from(sample, |feature| feature.centre)
    }

    /// From 1, at the person's usual distance or nearer, down to -1.
    pub fn score(&self, sample: &[f64]) -> Option<f64> {
        self.distance(sample).map(|distance| self.score_at(distance))
    }

    /// The score for a distance.
    pub fn score_at(&self, distance: f64) -> f64 {
        let excess = ((distance - self.usual) / self.deviation).max(0.0);
        (1.0 - (excess / DEVIATIONS_AT_ZERO).powi(2)).max(-1.0)
    }

    /// Moves a little toward a sample, and says whether it did.
    ///
    /// An impostor cannot walk the baseline toward themselves. A sample must match the *enrolled* centres, however
    /// far they have moved since; a centre stays within half a spread of its enrolled value; spreads never grow.
    pub fn adapt(&mut self, sample: &[f64]) -> bool {
        let distance = self.distance_from(sample, |feature| feature.enrolled);
        if distance.is_none_or(|distance| self.score_at(distance) < MIN_SCORE_TO_LEARN) {
            return false;
        }
        for (feature, value) in self.features.iter_mut().zip(sample) {
            let reach = LEASH * feature.spread;
            let target = value.max(feature.enrolled - reach).min(feature.enrolled + reach);
            feature.centre += LEARNING_RATE * (target - feature.centre);
        }
        true
    }

    fn distance_from(&self, sample: &[f64], centre: fn(&Feature) -> f64) -> Option<f64> {
        let is_comparable = sample.len() == self.features.len() && sample.iter().all(|x| x.is_finite());
        let spreads = |(feature, value): (&Feature, &f64)| (value - centre(feature)).abs() / feature.spread;
        is_comparable.then(|| mean(self.features.iter().zip(sample).map(spreads).map(|x| x.min(self.cap))))
    }
}

impl Feature {
    /// The median, and the mean distance from it with outliers pulled in.
    fn fit(mut values: Vec<f64>, tolerance: Tolerance) -> Self {
        values.sort_by(f64::total_cmp);
        let middle = [(values.len().saturating_sub(1)) / 2, values.len() / 2];
        let centre = mean(middle.into_iter().filter_map(|at| values.get(at).copied()));
        let spread_within = |limit: f64| mean(values.iter().map(|value| (value - centre).abs().min(limit)));
        let spread = spread_within(tolerance.cap * spread_within(f64::INFINITY));
        Self { enrolled: centre, centre, spread: spread.max(tolerance.floor) }
    }
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}
