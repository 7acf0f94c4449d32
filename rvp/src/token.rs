//! Reading a token: its shape, its hash and its arithmetic.

use std::collections::BTreeMap;
use std::fmt;
use std::time::SystemTime;

use chrono::DateTime;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::Value;

use crate::arithmetic::{self, Term};
use crate::cascade::MAX_LAYERS;
use crate::{Fault, Layer, Resolution, Subject, digest};

const MAX_BYTES: usize = 8 << 10;
/// Other makers round to two decimals.
const ROUNDING: f64 = 0.005 + 1e-9;

/// A token whose shape, hash and arithmetic are right. A [`Checker`](crate::Checker) ties it to a call.
#[derive(Clone, Debug, PartialEq)]
pub struct Token {
    pub(crate) json: Value,
    pub(crate) link: Link,
    pub(crate) previous_token: Option<String>,
    pub(crate) previous_hash: Option<String>,
    pub(crate) nonce: String,
    pub(crate) resolution: Resolution,
    pub(crate) confidence: f64,
    pub(crate) methods: Vec<String>,
}

/// What the next token of a chain must agree with.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Link {
    pub id: String,
    pub hash: String,
    pub length: u64,
    pub time: SystemTime,
    pub subject: Subject,
}

impl Token {
    /// Reads a token of at most 8 KiB from JSON text.
    pub fn parse(json: &[u8]) -> Result<Self, Fault> {
        require(json.len() <= MAX_BYTES, Fault::Malformed)?;
        Self::from_value(serde_json::from_slice(json).map_err(|_| Fault::Malformed)?)
    }

    /// Reads a token that is already parsed, such as a passport's `rvp` claim.
    pub fn from_value(json: Value) -> Result<Self, Fault> {
        require(json.to_string().len() <= MAX_BYTES, Fault::Malformed)?;
        let stated = Stated::deserialize(&json).map_err(|_| Fault::Malformed)?;
        let time = DateTime::parse_from_rfc3339(&stated.timestamp).map_err(|_| Fault::Malformed)?.into();
        require(stated.is_well_formed(), Fault::Malformed)?;
        require(stated.token_hash == hash_of(&json), Fault::Hash)?;
        require(stated.cascade.adds_up(), Fault::Arithmetic)?;
        let Stated { token_id: id, token_hash: hash, subject, cascade, .. } = stated;
        let is_halt = cascade.resolution == Resolution::Halt;
        Ok(Self {
            json,
            link: Link { id, hash, length: stated.chain_length.unwrap_or(1), time, subject },
            previous_token: stated.previous_token,
            previous_hash: stated.previous_hash,
            nonce: stated.nonce.ok_or(Fault::Nonce)?,
            resolution: cascade.resolution,
            confidence: if is_halt { 0.0 } else { cascade.accumulated_confidence },
            methods: cascade.methods(),
        })
    }

    /// The whole token.
    pub fn as_value(&self) -> &Value {
        &self.json
    }

    /// `token_hash`, which the device signs.
    pub fn hash(&self) -> &str {
        &self.link.hash
    }

    /// The `jti` of the passport for this side of the call.
    pub fn nonce(&self) -> &str {
        &self.nonce
    }

    /// The token's place in its chain, from 1.
    pub fn chain_length(&self) -> u64 {
        self.link.length
    }

    /// When the device says that it made the token.
    pub fn time(&self) -> SystemTime {
        self.link.time
    }

    /// The result, by the maker's threshold.
    pub fn resolution(&self) -> Resolution {
        self.resolution
    }

    /// From 0 to 1; 0 for a `HALT`.
    pub fn confidence(&self) -> f64 {
        self.confidence
    }

    /// The layers that had a signal, in order. Our `HALT` tokens name none.
    pub fn methods(&self) -> &[String] {
        &self.methods
    }
}

/// The RFC 8785 form.
impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&digest::canonical(&self.json))
    }
}

impl Serialize for Token {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.json.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Token {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_value(Value::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

pub(crate) fn hash_of(token: &Value) -> String {
    let mut rest = token.clone();
    if let Some(fields) = rest.as_object_mut() {
        fields.remove("token_hash");
    }
    format!("rvp:{}", digest::of_json(&rest))
}

pub(crate) fn require(holds: bool, fault: Fault) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err(fault) }
}

#[derive(Deserialize)]
struct Stated {
    protocol: String,
    version: String,
    token_id: String,
    timestamp: String,
    nonce: Option<String>,
    subject: Subject,
    cascade: StatedCascade,
    previous_token: Option<String>,
    previous_hash: Option<String>,
    chain_length: Option<u64>,
    token_hash: String,
}

#[derive(Deserialize)]
struct StatedCascade {
    layers_activated: Vec<Layer>,
    layer_results: BTreeMap<Layer, StatedResult>,
    accumulated_confidence: f64,
    threshold: f64,
    resolution: Resolution,
}

#[derive(Deserialize)]
struct StatedResult {
    confidence: f64,
    weight: Option<f64>,
    category: Option<String>,
    signal_category: Option<String>,
}

impl Stated {
    fn is_well_formed(&self) -> bool {
        let is_hex = |text: &str| text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
        let is_hash = |text: &str| {
            text.strip_prefix("sha256:").is_some_and(|hex| (8..=64).contains(&hex.len()) && is_hex(hex))
        };
        self.protocol == "RVP"
            && self.version.strip_prefix("1.").is_some_and(|minor| minor.parse::<u16>().is_ok())
            && self.token_id.strip_prefix("rvp-").is_some_and(|hex| hex.len() == 12 && is_hex(hex))
            && is_hash(&self.subject.profile_hash)
            && is_hash(&self.subject.device_hash)
            && self.chain_length != Some(0)
            && self.cascade.is_well_formed()
    }
}

impl StatedCascade {
    fn is_well_formed(&self) -> bool {
        let mut activated: Vec<&Layer> = self.layers_activated.iter().collect();
        activated.sort();
        activated.len() <= MAX_LAYERS
            && activated.array_windows().all(|[before, after]| before != after)
            && self.layer_results.keys().all(|layer| activated.contains(&layer))
            && self.layer_results.values().all(|one| one.category.is_some() || one.signal_category.is_some())
    }

    fn adds_up(&self) -> bool {
        let stated = self.accumulated_confidence;
        let Some((terms, totals)) = self.totals() else { return false };
        let is_in_range = terms.iter().all(|term| term.score.abs() <= 1.0 && term.weight >= 0.0)
            && self.threshold > 0.0
            && self.threshold <= 1.0;
        let matches = totals.iter().any(|total| (total - stated).abs() <= ROUNDING) && stated <= 1.0;
        is_in_range
            && match self.resolution {
                // A hard stop needs no reason that the token shows, and may state no confidence.
                Resolution::Halt => matches || stated == 0.0,
                resolution => matches && resolution == arithmetic::resolve(&terms, stated, self.threshold),
            }
    }

    /// The weighted mean or, as in the drafts' examples, the plain sum if no layer states a weight. A score of 0
    /// can mean "no signal" or be a real score, so the mean is right with or without those layers.
    fn totals(&self) -> Option<(Vec<Term>, [f64; 2])> {
        let results = || self.layer_results.values();
        let is_weighted = results().any(|one| one.weight.is_some());
        let term = |one: &StatedResult| {
            let unstated = if is_weighted { (one.confidence == 0.0).then_some(0.0) } else { Some(1.0) };
            Some(Term { score: one.confidence, weight: one.weight.or(unstated)? })
        };
        let terms: Vec<Term> = results().map(term).collect::<Option<_>>()?;
        let signals: Vec<Term> = terms.iter().copied().filter(|term| term.score != 0.0).collect();
        let totals = if is_weighted {
            [arithmetic::weighted_mean(&terms), arithmetic::weighted_mean(&signals)]
        } else {
            [terms.iter().map(|term| term.score).sum(); 2]
        };
        Some((terms, totals))
    }

    fn methods(&self) -> Vec<String> {
        let has_signal =
            |layer: &&Layer| self.layer_results.get(layer).is_some_and(|one| one.confidence != 0.0);
        self.layers_activated.iter().filter(has_signal).map(Layer::to_string).collect()
    }
}
