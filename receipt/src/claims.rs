//! What a receipt says (section 4.2).

use serde::{Deserialize, Serialize};

/// What was found of the claim.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// The evidence bears it out.
    Supported,
    /// The evidence contradicts it.
    Refuted,
    /// The evidence could not be checked.
    Unverifiable,
    /// There is no evidence.
    Unknown,
}

/// How the claim stood up to the checks for an attack.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Adversarial {
    /// All ran and passed.
    Resilient,
    /// One failed.
    Vulnerable,
    /// One did not run.
    NotChecked,
}

/// What a verifier concluded, for an [`Issuer`](crate::Issuer) to sign.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Assessment<'a> {
    /// The claim's text. Only its hash enters the receipt.
    pub claim: &'a str,
    /// `v_verdict`.
    pub verdict: Verdict,
    /// `v_confidence`, from 0 to 1.
    pub confidence: f64,
    /// `v_adversarial_result`.
    pub adversarial: Adversarial,
    /// `v_method`: the pipeline that judged.
    pub method: Option<&'a str>,
    /// `v_sources_used`.
    pub sources: &'a [&'a str],
    /// `v_calibration`.
    pub calibration: Option<Calibration<'a>>,
    /// `v_evidence.valid_until`, in seconds since 1970.
    pub evidence_valid_until: Option<i64>,
}

impl<'a> Assessment<'a> {
    /// One with no provenance.
    pub fn new(claim: &'a str, verdict: Verdict, confidence: f64, adversarial: Adversarial) -> Self {
        let (method, calibration, evidence_valid_until) = (None, None, None);
        Self {
            claim,
            verdict,
            confidence,
            adversarial,
            method,
            sources: &[],
            calibration,
            evidence_valid_until,
        }
    }
}

/// What gives a confidence its meaning (section 7).
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Calibration<'a> {
    /// The anchor's name.
    pub anchor: &'a str,
    /// Its version.
    pub version: &'a str,
    /// Its seed, or the name of the run.
    pub seed: &'a str,
    /// How it is scored.
    pub scoring: &'a str,
    /// When it must be done again, in seconds since 1970.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub valid_until: Option<i64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Gate {
    Act,
    Halt,
}

/// A payload as it is read. Times are JWT's, which may have a fraction.
#[derive(Deserialize)]
pub(crate) struct Claims {
    pub iss: String,
    pub iat: f64,
    pub exp: f64,
    pub nbf: Option<f64>,
    pub v_verdict: Verdict,
    pub v_confidence: f64,
    pub v_adversarial_result: Adversarial,
    pub v_recommendation: String,
    pub v_gate: Gate,
    pub v_gate_mapping: String,
    pub v_gate_mapping_hash: String,
    pub v_claim: Binding,
    pub v_calibration: Option<Expiring>,
    pub v_evidence: Option<Evidence>,
}

#[derive(Deserialize)]
pub(crate) struct Binding {
    pub text: Option<String>,
    pub hash: Option<String>,
}

/// Section 4.2 makes it a URI, and section 6.1 gives it a field.
#[derive(Deserialize)]
#[serde(untagged)]
pub(crate) enum Evidence {
    Uri(#[expect(dead_code, reason = "only its type is checked")] String),
    Expiring(Expiring),
}

#[derive(Deserialize)]
pub(crate) struct Expiring {
    pub valid_until: Option<Time>,
}

/// The draft gives `valid_until` no form, so both usual ones are read.
#[derive(Deserialize)]
#[serde(untagged)]
pub(crate) enum Time {
    Seconds(f64),
    Rfc3339(String),
}
