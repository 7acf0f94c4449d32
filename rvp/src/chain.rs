//! Making tokens. Each names the one before it, and each call is one chain.

use std::time::{Duration, SystemTime};

use chrono::{DateTime, SecondsFormat, SubsecRound, Utc};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::arithmetic::{deviation_class, round};
use crate::token::{Link, hash_of};
use crate::{Layer, Outcome, Reading, Resolution, Token, digest};

/// The tokens of one side of one call.
#[derive(Clone, Debug)]
pub struct Chain {
    nonce: String,
    subject: Subject,
    last: Option<Link>,
}

/// The pseudonyms of a person and a device.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subject {
    pub(crate) profile_hash: String,
    pub(crate) device_hash: String,
}

impl Chain {
    /// `nonce` is the `jti` of the passport for this side of the call.
    pub fn new(nonce: &str, subject: Subject) -> Self {
        Self { nonce: nonce.to_owned(), subject, last: None }
    }

    /// The token for an outcome that took `elapsed` to reach. A `HALT` does not show what caused it.
    pub fn next(&mut self, outcome: &Outcome, now: SystemTime, elapsed: Duration) -> Token {
        let previous = self.last.take();
        // A clock that is set back must not break the chain.
        let now = previous.as_ref().map_or(now, |previous| previous.time.max(now));
        let time = DateTime::<Utc>::from(now).trunc_subsecs(3);
        let length = previous.as_ref().map_or(1, |previous| previous.length.saturating_add(1));
        let timestamp = time.to_rfc3339_opts(SecondsFormat::Millis, true);
        let seed = digest::of_json(&json!([self.nonce, self.subject, length, timestamp]));
        let id = format!("rvp-{}", seed.chars().rev().take(12).collect::<String>());
        let mut json = json!({
            "protocol": "RVP",
            "version": "1.1",
            "token_id": id,
            "timestamp": timestamp,
            "nonce": self.nonce,
            "subject": self.subject,
            "chain_length": length,
            "tibet": {
                "erin": "verification_moment",
                "eraan": ["profile_hash", "device_hash"],
                "eromheen": {"location": "local"},
                "erachter": "call",
            },
        });
        let methods = state_findings(&mut json, outcome, elapsed);
        let (previous_token, previous_hash) = previous.map(|link| (link.id, link.hash)).unzip();
        if let (Some(id), Some(hash)) = (&previous_token, &previous_hash) {
            json["previous_token"] = json!(id);
            json["previous_hash"] = json!(hash);
        }
        let hash = hash_of(&json);
        json["token_hash"] = json!(hash);
        let link = Link { id, hash, length, time: time.into(), subject: self.subject.clone() };
        self.last = Some(link.clone());
        let (nonce, resolution, confidence) =
            (self.nonce.clone(), outcome.resolution(), outcome.confidence());
        Token { json, link, previous_token, previous_hash, nonce, resolution, confidence, methods }
    }
}

impl Subject {
    /// Pseudonyms that one other party always sees the same, and that two parties cannot match up.
    pub fn keyed(secret: &[u8], profile: &[u8], device: &[u8], other_party: &str) -> Self {
        Self {
            profile_hash: digest::keyed(secret, &[b"profile", profile, other_party.as_bytes()]),
            device_hash: digest::keyed(secret, &[b"device", device, other_party.as_bytes()]),
        }
    }
}

/// Writes the `cascade`, `evidence` and `airlock` blocks, and returns the layers with a signal.
fn state_findings(token: &mut Value, outcome: &Outcome, elapsed: Duration) -> Vec<String> {
    let resolution = outcome.resolution();
    // Which layers were read, and for how long, would tell an impostor what to work on.
    let is_open = resolution != Resolution::Halt;
    let shown: Vec<_> = outcome.results().filter(|_| is_open).collect();
    let activated: Vec<&str> = shown.iter().map(|(layer, _)| layer.as_str()).collect();
    let results: Map<String, Value> = (shown.iter())
        .map(|(layer, term)| {
            let category =
                if term.score < 0.0 { "contradiction" } else { deviation_class(delta(term.score)) };
            (
                layer.to_string(),
                json!({"confidence": term.score, "weight": term.weight, "category": category}),
            )
        })
        .collect();
    token["evidence"] = json!({
        "telemetry_hash": digest::of_json(&json!(results)),
        "cascade_path": ([activated.as_slice(), &[resolution.as_str()]].concat().join("->")),
        "time_elapsed_ms": if is_open { u32::try_from(elapsed.as_millis()).unwrap_or(u32::MAX) } else { 0 },
    });
    token["cascade"] = json!({
        "layers_activated": activated,
        "layer_results": results,
        "accumulated_confidence": outcome.confidence(),
        "threshold": outcome.threshold,
        "resolution": resolution,
    });
    if is_open {
        state_skipped(&mut token["cascade"], outcome);
        if let (Some(hash), Some(delta)) = (&outcome.prediction, outcome.score(&Layer::AIRLOCK).map(delta)) {
            let class = deviation_class(delta);
            token["airlock"] = json!({"prediction_hash": hash, "delta": delta, "deviation_class": class});
        }
    }
    shown.iter().filter(|(_, term)| term.score != 0.0).map(|(layer, _)| layer.to_string()).collect()
}

fn state_skipped(cascade: &mut Value, outcome: &Outcome) {
    cascade["layers_skipped"] = outcome.skipped.iter().map(|(layer, _)| layer.as_str()).collect();
    for (layer, reading) in &outcome.skipped {
        match reading {
            Reading::TimedOut => cascade["layers_failed"][layer.as_str()] = json!("timeout"),
            Reading::Failed => cascade["layers_failed"][layer.as_str()] = json!("error"),
            Reading::Score(_) | Reading::NoSignal => {}
        }
    }
}

fn delta(score: f64) -> f64 {
    round(1.0 - score, 3)
}
