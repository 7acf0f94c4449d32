//! The library, as a device and a far end use it.
#![allow(clippy::unwrap_used, reason = "a test's helpers may fail it too")]

mod cascade;
mod chains;
mod profiles;
mod tokens;

use std::time::{Duration, SystemTime};

use serde_json::Value;
use vouchline_rvp::{Cascade, Chain, Outcome, Reading, Subject, Token};

const NONCE: &str = "the-jti";

fn at(seconds: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000 + seconds)
}

fn reading(scores: &[(&str, f64)], layer: &str) -> Reading {
    scores
        .iter()
        .find(|(name, _)| *name == layer)
        .map_or(Reading::NoSignal, |(_, score)| Reading::Score(*score))
}

fn outcome(scores: &[(&str, f64)]) -> Outcome {
    Cascade::default().run(|layer| reading(scores, layer.as_str()))
}

fn chain(nonce: &str, other_party: &str) -> Chain {
    Chain::new(nonce, Subject::keyed(b"secret", b"profile", b"device", other_party))
}

fn token(outcome: &Outcome) -> Token {
    chain(NONCE, "+15551230000").next(outcome, at(0), Duration::from_millis(3))
}

/// Hashes as another maker would. For ASCII keys and short decimals, sorted JSON is the RFC 8785 form.
fn rehashed(mut json: Value) -> Value {
    json.as_object_mut().unwrap().remove("token_hash");
    json.sort_all_objects();
    let text = json.to_string().replace(".0,", ",").replace(".0}", "}");
    json["token_hash"] = hash(&text).into();
    json
}

fn hash(text: &str) -> String {
    let digest = ring::digest::digest(&ring::digest::SHA256, text.as_bytes());
    format!("rvp:sha256:{}", digest.as_ref().iter().map(|byte| format!("{byte:02x}")).collect::<String>())
}
