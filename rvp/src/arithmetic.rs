//! The sums that the maker and the checker of a token must agree on.

use crate::Resolution;

/// A score at or under this halts, whatever the other layers say.
pub const CONTRADICTION: f64 = -0.5;
const MIN_LAYERS: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Term {
    pub score: f64,
    pub weight: f64,
}

pub fn weighted_mean(terms: &[Term]) -> f64 {
    let weights: f64 = terms.iter().map(|term| term.weight).sum();
    let sum: f64 = terms.iter().map(|term| term.score * term.weight).sum();
    if weights > 0.0 { sum / weights } else { 0.0 }
}

pub fn resolve(terms: &[Term], total: f64, threshold: f64) -> Resolution {
    // To the draft, a score of zero says nothing.
    let signals = terms.iter().filter(|term| term.score != 0.0 && term.weight > 0.0).count();
    if total <= 0.0 || has_contradiction(terms) {
        Resolution::Halt
    } else if total >= threshold && signals >= MIN_LAYERS {
        Resolution::Go
    } else {
        Resolution::SoftVerify
    }
}

pub fn has_contradiction(terms: &[Term]) -> bool {
    terms.iter().any(|term| term.score <= CONTRADICTION)
}

/// Adding zero turns -0 into 0.
pub fn round(value: f64, decimals: i32) -> f64 {
    let scale = 10f64.powi(decimals);
    (value * scale).round() / scale + 0.0
}

/// The draft's class for a distance from what was expected.
pub fn deviation_class(delta: f64) -> &'static str {
    match delta {
        ..=0.1 => "nominal",
        ..=0.3 => "minor",
        ..=0.7 => "significant",
        _ => "critical",
    }
}
