//! Why an object was refused, or could not be made.

use std::fmt::Display;

/// An object failed a numbered step of one of the draft's verification procedures.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason} (H2H section {section}, step {step})")]
#[non_exhaustive]
pub struct Rejection {
    /// The procedure, such as `4.4`.
    pub section: &'static str,
    /// The step's number in it.
    pub step: u8,
    /// What was wrong. It never quotes text from the object.
    pub reason: String,
}

/// An object could not be made: a field is out of bounds, or the key store did not sign.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SignError(String);

impl SignError {
    /// For a key store to say why it did not sign.
    pub fn new(reason: impl Display) -> Self {
        Self(reason.to_string())
    }
}

/// A section and a step in it.
#[derive(Clone, Copy)]
pub(crate) struct Step(pub &'static str, pub u8);

impl Step {
    pub fn reject(self, reason: impl Display) -> Rejection {
        Rejection { section: self.0, step: self.1, reason: reason.to_string() }
    }

    pub fn require(self, holds: bool, otherwise: impl Display) -> Result<(), Rejection> {
        if holds { Ok(()) } else { Err(self.reject(otherwise)) }
    }

    pub fn check<T>(self, result: Result<T, impl Display>) -> Result<T, Rejection> {
        result.map_err(|reason| self.reject(reason))
    }
}
