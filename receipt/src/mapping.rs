//! A mapping document: the decision table and its threshold (sections 4.6 and 5).

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::claims::Gate;
use crate::{Adversarial, Error, Verdict, is_digest, sha256_hex};

/// Published, so never to be edited: a new rule needs a new file with a new identifier.
const CURRENT: &str = include_str!("../mappings/vouchline-1.json");
/// The recommendation when the input is out of range, or no rule fits it.
const ERROR: &str = "error";

/// How a recommendation follows from a verdict, and a gate from the recommendation.
#[derive(Debug, Clone)]
pub struct Mapping {
    table: Table,
    text: String,
    digest: String,
    /// Of its RFC 8785 form, for a copy that was laid out again.
    canonical_digest: String,
}

/// An unknown field might be a condition that we would overlook, so it is refused.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    v: u8,
    id: String,
    threshold: f64,
    rules: Vec<Rule>,
    gates: BTreeMap<String, Gate>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct Rule {
    verdict: Vec<Verdict>,
    confidence: Confidence,
    adversarial_result: Vec<Adversarial>,
    recommendation: String,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Confidence {
    AtLeastThreshold,
    BelowThreshold,
    Any,
}

impl Mapping {
    /// The one that Vouchline issues under: the draft's table, with a threshold of 0.85.
    pub fn current() -> Result<Self, Error> {
        Self::parse(CURRENT)
    }

    /// Reads a mapping document.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let unreadable = |error| Error(format!("it is not a mapping document ({error})"));
        let table: Table = serde_json::from_str(text).map_err(unreadable)?;
        if table.v != 1 || !(0.0..=1.0).contains(&table.threshold) {
            return Err(Error("a mapping document has a v of 1, and a threshold from 0 to 1".into()));
        }
        let canonical_digest =
            sha256_hex(serde_json_canonicalizer::pipe(text).map_err(unreadable)?.as_bytes());
        Ok(Self { table, text: text.to_owned(), digest: sha256_hex(text.as_bytes()), canonical_digest })
    }

    /// What `v_gate_mapping` calls it.
    pub fn id(&self) -> &str {
        &self.table.id
    }

    /// The document, to be served byte for byte.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The least confidence that is enough.
    pub fn threshold(&self) -> f64 {
        self.table.threshold
    }

    pub(crate) fn digest(&self) -> &str {
        &self.digest
    }

    pub(crate) fn has_digest(&self, stated: &str) -> bool {
        is_digest(stated, &self.digest) || is_digest(stated, &self.canonical_digest)
    }

    /// The first rule that fits decides.
    pub(crate) fn recommend(&self, verdict: Verdict, confidence: f64, adversarial: Adversarial) -> &str {
        let fits = |rule: &&Rule| {
            let is_within = match rule.confidence {
                Confidence::AtLeastThreshold => (self.table.threshold..=1.0).contains(&confidence),
                Confidence::BelowThreshold => (0.0..self.table.threshold).contains(&confidence),
                Confidence::Any => (0.0..=1.0).contains(&confidence),
            };
            is_within && rule.verdict.contains(&verdict) && rule.adversarial_result.contains(&adversarial)
        };
        self.table.rules.iter().find(fits).map_or(ERROR, |rule| &rule.recommendation)
    }

    /// No mapping can open the gate on an error (section 5.3).
    pub(crate) fn gate(&self, recommendation: &str) -> Gate {
        let listed = self.table.gates.get(recommendation).filter(|_| recommendation != ERROR);
        listed.copied().unwrap_or(Gate::Halt)
    }
}
