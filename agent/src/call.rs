//! One call's chain of verification moments, and what the profile learns from it.

use std::collections::BTreeMap;
use std::time::SystemTime;

use chrono::{Local, Timelike, Utc};
use vouchline_rvp::{Chain, Layer, Outcome, Prediction, Reading, Resolution, SignedToken, Subject};

use crate::habits::Conduct;
use crate::layers::{self, Layers};
use crate::moment::{Finding, Part};
use crate::profile::{Profile, pseudonym, timestamp};
use crate::{Agent, Moment, Samples};

/// Traits adapt at most this often, so that no one sitting moves them far.
const ADAPT_SECONDS: i64 = 3600;

/// Who placed a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// The person did.
    Outgoing,
    /// The other party did.
    Incoming,
}

/// The tokens of one call. Drop it when the call ends.
pub struct Call {
    agent: Agent,
    chain: Chain,
    conduct: Conduct,
    usual: Option<[f64; 3]>,
    prediction: Option<Prediction>,
    is_stopped: bool,
    had_go: bool,
    had_halt: bool,
}

impl Call {
    pub(crate) fn begin(agent: Agent, nonce: &str, other_party: &str, direction: Direction) -> Self {
        let (secret, now) = (&agent.0.secret, Local::now());
        let party = pseudonym(secret, "party", other_party);
        agent.0.change(|profile| {
            let prediction = profile.habits.predict();
            let conduct = profile.habits.begin(now.timestamp(), now.hour() as usize, direction, party);
            let subject = Subject::keyed(
                &secret.derive("subject"),
                &profile.id,
                &profile.machine.to_be_bytes(),
                other_party,
            );
            Self {
                agent: agent.clone(),
                chain: Chain::new(nonce, subject),
                usual: profile.habits.judge(&conduct),
                conduct,
                prediction,
                is_stopped: false,
                had_go: false,
                had_halt: false,
            }
        })
    }

    /// Runs the cascade. If a layer has a command, this blocks for up to 150 ms.
    pub fn next_token(&mut self) -> SignedToken {
        let agent = self.agent.clone();
        let mut findings = BTreeMap::new();
        let mut layers = Layers::gather(&agent.0);
        if self.is_stopped && self.lift_stop(&layers, &mut findings) {
            let began = layers.began;
            layers = Layers::gather(&agent.0);
            layers.began = began;
        }
        let outcome = self.cascade(&layers, &mut findings);
        let moment = self.account(&outcome, &findings);
        self.note(&outcome);
        agent.0.change(|profile| {
            if outcome.resolution() == Resolution::Go {
                adapt(profile, &layers);
            }
            profile.last_moment = Some(moment);
        });
        agent.device_key().sign(self.chain.next(&outcome, SystemTime::now(), layers.began.elapsed()))
    }

    /// Only the platform's own check lifts a hard stop. What was typed and heard before it is then dropped.
    fn lift_stop(&mut self, layers: &Layers, findings: &mut BTreeMap<Layer, Finding>) -> bool {
        let finding = layers.read(&Layer::BIOMETRIC);
        self.is_stopped = finding.reading != Reading::Score(1.0);
        findings.insert(Layer::BIOMETRIC, finding);
        if !self.is_stopped {
            *self.agent.0.samples.lock() = Samples::live();
        }
        !self.is_stopped
    }

    fn cascade(&self, layers: &Layers, findings: &mut BTreeMap<Layer, Finding>) -> Outcome {
        let cascade = &self.agent.0.settings.cascade;
        if !layers.is_enrolled_machine {
            findings.insert(Layer::DEVICE, layers.read(&Layer::DEVICE));
        }
        if self.is_stopped || !layers.is_enrolled_machine {
            return cascade.hard_stop();
        }
        let action = &self.conduct.action;
        let outcome = cascade.run(|layer| {
            let finding = match layer.as_str() {
                "L5" => layers::behavioural(self.usual),
                "L6" => layers::airlock(self.prediction.as_ref().map(|known| known.delta(action)), action),
                _ => layers.read(layer),
            };
            findings.entry(layer.clone()).insert_entry(finding).get().reading
        });
        match &self.prediction {
            Some(prediction) => outcome.predicted_by(prediction),
            None => outcome,
        }
    }

    fn account(&self, outcome: &Outcome, findings: &BTreeMap<Layer, Finding>) -> Moment {
        let cascade = &self.agent.0.settings.cascade;
        let unread = match (self.is_stopped, outcome.is_hard_stop()) {
            (true, _) => "not read: an earlier hard stop in this call stands until L2 passes",
            (false, true) => "not read after a hard stop",
            (false, false) => "not needed",
        };
        let part = |layer: &Layer| {
            let why = findings.get(layer).map_or(unread, |finding| &finding.why).to_owned();
            Part { layer: layer.clone(), score: outcome.score(layer), why }
        };
        Moment {
            time: timestamp(),
            resolution: outcome.resolution(),
            confidence: outcome.confidence(),
            threshold: cascade.threshold(),
            layers: cascade.layers().map(part).collect(),
        }
    }

    fn note(&mut self, outcome: &Outcome) {
        self.had_go |= outcome.resolution() == Resolution::Go;
        self.had_halt |= outcome.resolution() == Resolution::Halt;
        if outcome.is_hard_stop() && !self.is_stopped {
            self.is_stopped = true;
            // A finger from before the contradiction says nothing about who is there now.
            self.agent.0.probes.get(&Layer::BIOMETRIC).inspect(|probe| probe.doubt());
        }
    }
}

/// Habits are learnt only from a call that reached `GO` and never halted.
impl Drop for Call {
    fn drop(&mut self) {
        if self.had_go && !self.had_halt {
            self.agent.0.change(|profile| profile.habits.learn(&self.conduct));
        }
    }
}

fn adapt(profile: &mut Profile, layers: &Layers) {
    if let Some(network) = layers.network {
        profile.learn_network(network);
    }
    let now = Utc::now().timestamp();
    if now.saturating_sub(profile.adapted) >= ADAPT_SECONDS {
        profile.traits.adapt(&layers.newest);
        profile.adapted = now;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Folder;
    use crate::synthetic::Person;

    #[test]
    fn traits_adapt_only_on_go_and_once_an_hour() {
        let dir = tempfile::tempdir().unwrap();
        let (folder, mut samples) = (Folder::new(dir.path()), Samples::default());
        samples.add_keys(&Person::new(0).typing(300));
        crate::enrol(&folder, &samples, false).unwrap();
        let agent = Agent::open(folder).unwrap();
        agent.0.change(|profile| profile.adapted -= ADAPT_SECONDS);
        let adapts_to = |person: u64| {
            let before = agent.0.kept.lock().profile.traits.clone();
            agent.feed_keys(&Person::new(person).typing(40));
            agent.call("n", "+15551230000", Direction::Outgoing).next_token();
            agent.0.kept.lock().profile.traits != before
        };
        assert_eq!([adapts_to(1), adapts_to(0), adapts_to(0)], [false, true, false]);
    }
}
