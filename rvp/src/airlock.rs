//! The predictive airlock: what the person is expected to do next, fixed before they do it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::digest;

const MIN_ACTIONS: u64 = 20;
const MAX_KINDS: usize = 64;
/// Each new action leaves this much of the older counts, so the model follows about the last hundred.
const RETAINED: f64 = 0.99;

type Counts = BTreeMap<String, f64>;

/// A first-order Markov model of up to 64 kinds of action.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Airlock {
    learnt: u64,
    last: Option<String>,
    overall: Counts,
    after: BTreeMap<String, Counts>,
}

/// How likely each next action is.
#[derive(Clone, Debug, PartialEq)]
pub struct Prediction {
    odds: Counts,
    hash: String,
}

impl Airlock {
    /// Nothing until 20 actions are learnt. `salt` is secret and new each time, so that the prediction's hash
    /// neither gives the model away nor links two calls.
    pub fn predict(&self, salt: &[u8]) -> Option<Prediction> {
        if self.learnt < MIN_ACTIONS {
            return None;
        }
        // The overall shares count as one action, which is what decides after a rare one.
        let mut odds = self.last.as_ref().and_then(|last| self.after.get(last)).cloned().unwrap_or_default();
        let total: f64 = self.overall.values().sum();
        for (action, count) in &self.overall {
            *odds.entry(action.clone()).or_default() += count / total;
        }
        let hash = digest::keyed(salt, &[digest::canonical(&serde_json::json!(odds)).as_bytes()]);
        Some(Prediction { odds, hash })
    }

    /// Learns an action that the enrolled person is known to have taken. Give it no other.
    pub fn learn(&mut self, action: &str) {
        if self.overall.len() >= MAX_KINDS && !self.overall.contains_key(action) {
            return;
        }
        count(&mut self.overall, action);
        if let Some(last) = self.last.replace(action.to_owned()) {
            count(self.after.entry(last).or_default(), action);
        }
        self.learnt = self.learnt.saturating_add(1);
    }
}

impl Prediction {
    /// 0 for the likeliest action, up to 1 for one never seen. L6 scores one minus this.
    pub fn delta(&self, action: &str) -> f64 {
        let best = self.odds.values().copied().fold(f64::MIN_POSITIVE, f64::max);
        1.0 - self.odds.get(action).map_or(0.0, |odds| odds / best)
    }

    pub(crate) fn hash(&self) -> &str {
        &self.hash
    }
}

fn count(counts: &mut Counts, action: &str) {
    counts.values_mut().for_each(|count| *count *= RETAINED);
    *counts.entry(action.to_owned()).or_default() += 1.0;
}
