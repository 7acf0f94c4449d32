//! The `rvpEvidence` block of a W3C verifiable credential.

use std::collections::BTreeSet;
use std::time::SystemTime;

use chrono::{DateTime, SecondsFormat, Utc};
use serde::{Deserialize, Serialize};

use crate::checker::{follows, is_fresh};
use crate::token::require;
use crate::{Fault, Resolution, Token};

/// A summary of consecutive tokens. The credential's own proof is what vouches for it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Evidence {
    /// Always `RVP`.
    pub protocol: String,
    /// Each token's hash, oldest first.
    pub verification_chain: Vec<String>,
    /// How many tokens there are.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chain_length: Option<usize>,
    /// The lowest confidence.
    pub chain_confidence_min: f64,
    /// The highest confidence.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chain_confidence_max: Option<f64>,
    /// The layers that had a signal, like `L1_keystroke`.
    pub methods_used: Vec<String>,
    /// The last token's time, in RFC 3339.
    pub last_verified: String,
    /// Whether there are several tokens, and none is a `HALT`.
    pub continuous: bool,
}

impl Evidence {
    /// Summarises one or more consecutive tokens of a chain.
    pub fn of(tokens: &[Token]) -> Result<Self, Fault> {
        let last = tokens.last().ok_or(Fault::Gap)?;
        require(tokens.iter().all(|token| token.nonce == last.nonce), Fault::Nonce)?;
        require(tokens.array_windows().all(|[before, after]| follows(after, &before.link)), Fault::Gap)?;
        let confidences = || tokens.iter().map(Token::confidence);
        Ok(Self {
            protocol: "RVP".into(),
            verification_chain: tokens.iter().map(|token| token.hash().to_owned()).collect(),
            chain_length: Some(tokens.len()),
            chain_confidence_min: confidences().fold(1.0, f64::min),
            chain_confidence_max: Some(confidences().fold(0.0, f64::max)),
            methods_used: layers(tokens).into_iter().map(method_name).collect(),
            last_verified: DateTime::<Utc>::from(last.time()).to_rfc3339_opts(SecondsFormat::Millis, true),
            continuous: tokens.len() > 1 && tokens.iter().all(|token| token.resolution != Resolution::Halt),
        })
    }

    /// Checks that the block claims only what these tokens show.
    pub fn check(&self, tokens: &[Token]) -> Result<(), Fault> {
        let stated_time = DateTime::parse_from_rfc3339(&self.last_verified).map_err(|_| Fault::Malformed)?;
        require(self.protocol == "RVP", Fault::Malformed)?;
        let shown = Self::of(tokens)?;
        require(self.verification_chain == shown.verification_chain, Fault::Hash)?;
        let used = layers(tokens);
        // What follows a layer's name describes it, and makers differ in that.
        let is_used = |method: &String| {
            let mut rests = used.iter().filter_map(|layer| method.strip_prefix(layer));
            rests.any(|rest| rest.is_empty() || rest.starts_with('_'))
        };
        let last_second = tokens.last().map(|last| DateTime::<Utc>::from(last.time()).timestamp());
        let agrees = self.chain_length.is_none_or(|length| length == tokens.len())
            && self.chain_confidence_min == shown.chain_confidence_min
            && self.chain_confidence_max.is_none_or(|max| Some(max) == shown.chain_confidence_max)
            && self.methods_used.iter().all(is_used)
            && Some(stated_time.timestamp()) == last_second
            && (shown.continuous || !self.continuous);
        require(agrees, Fault::Arithmetic)
    }

    /// Checks a presentation: the block, and a `current` token for the verifier's `nonce` that is fresh and about
    /// the same profile and device. The caller checks who signed that token, and decides what resolution will do.
    pub fn check_holder(
        &self,
        tokens: &[Token],
        current: &Token,
        nonce: &str,
        now: SystemTime,
    ) -> Result<(), Fault> {
        self.check(tokens)?;
        require(current.nonce == nonce, Fault::Nonce)?;
        require(tokens.last().is_some_and(|last| last.link.subject == current.link.subject), Fault::Gap)?;
        require(is_fresh(current, now), Fault::Stale)
    }
}

fn layers(tokens: &[Token]) -> BTreeSet<&str> {
    tokens.iter().flat_map(Token::methods).map(String::as_str).collect()
}

fn method_name(layer: &str) -> String {
    let kind = match layer {
        "L1" => "keystroke",
        "L2" => "biometric",
        "L2a" => "face",
        "L2b" => "fingerprint",
        "L2c" => "iris",
        "L3" => "device",
        "L4" => "vocal",
        "L5" => "behavioral",
        "L6" => "airlock",
        custom => return custom.to_owned(),
    };
    format!("{layer}_{kind}")
}
