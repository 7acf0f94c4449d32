//! Each layer's reading at one moment.

use std::time::{Duration, Instant};

use vouchline_rvp::{Layer, Reading};

use crate::agent::Shared;
use crate::habits::MIN_CALLS;
use crate::moment::Finding;
use crate::profile::{Profile, pseudonym};
use crate::samples::Newest;
use crate::{ByKind, Likeness, machine, typing};

/// The most that the setting (L3, L5) can score. It is under the threshold, since anyone at the person's desk in
/// their working hours has the same setting.
const SETTING: f64 = 0.8;
/// L3's score for the enrolled key and machine alone.
const MACHINE: f64 = 0.5;
const LAYER_TIMEOUT: Duration = Duration::from_millis(100);
/// For all the layers together. The proxy waits 200 ms.
const MOMENT_TIMEOUT: Duration = Duration::from_millis(150);

/// What is known when a moment begins.
pub struct Layers<'a> {
    agent: &'a Shared,
    pub began: Instant,
    pub newest: Newest,
    pub network: Option<u64>,
    pub is_enrolled_machine: bool,
    keystroke: Finding,
    device: Finding,
    vocal: Finding,
}

impl<'a> Layers<'a> {
    pub fn gather(agent: &'a Shared) -> Self {
        let began = Instant::now();
        let newest = {
            let mut samples = agent.samples.lock();
            samples.expire(agent.settings.fresh);
            samples.newest()
        };
        let machine = pseudonym(&agent.secret, "machine", &machine::identity());
        let network = machine::network().map(|name| pseudonym(&agent.secret, "network", &name));
        let profile = &agent.kept.lock().profile;
        let (likeness, fresh) = (profile.traits.judge(&newest), agent.settings.fresh.as_secs());
        Self {
            agent,
            began,
            newest,
            network,
            is_enrolled_machine: machine == profile.machine,
            keystroke: keystroke(profile, &likeness, fresh),
            device: device(profile, machine, network),
            vocal: vocal(profile, likeness.voice, fresh),
        }
    }

    /// Any layer but L5 and L6, which belong to the call.
    pub fn read(&self, layer: &Layer) -> Finding {
        match (layer.as_str(), self.agent.probes.get(layer)) {
            ("L1", _) => self.keystroke.clone(),
            ("L3", _) => self.device.clone(),
            ("L4", _) => self.vocal.clone(),
            (_, Some(probe)) => {
                let deadline = (Instant::now() + LAYER_TIMEOUT).min(self.began + MOMENT_TIMEOUT);
                probe.ask(self.agent.settings.fresh, deadline)
            }
            (_, None) => Finding::silent("no command is configured"),
        }
    }
}

/// If the person both typed freely and typed the phrase, the worse counts.
fn keystroke(profile: &Profile, likeness: &ByKind<Option<Likeness>>, fresh: u64) -> Finding {
    let kinds = [(likeness.typing, "the typing"), (likeness.phrase, "the phrase")];
    let judged = kinds.into_iter().filter_map(|(likeness, what)| Some((likeness?, what)));
    if let Some((likeness, what)) = judged.min_by(|a, b| a.0.score.total_cmp(&b.0.score)) {
        return scored(likeness, what);
    }
    Finding::silent(match (&profile.traits.0.typing, &profile.traits.0.phrase) {
        (None, None) => "no typing is enrolled".into(),
        (None, Some(_)) => format!("the phrase was not typed in the last {fresh} s"),
        (Some(_), _) => {
            format!("fewer than {} keys were typed in a run in the last {fresh} s", typing::WINDOW)
        }
    })
}

fn device(profile: &Profile, machine: u64, network: Option<u64>) -> Finding {
    let (score, why) = match network {
        _ if machine != profile.machine => (-1.0, "this is not the machine that was enrolled"),
        Some(network) if profile.networks.contains(&network) => {
            (SETTING, "the enrolled machine, on a known network")
        }
        None if profile.networks.is_empty() => {
            (SETTING, "the enrolled machine, with no default route as before")
        }
        _ => (MACHINE, "the enrolled machine, on a new network"),
    };
    Finding::new(Reading::Score(score), why)
}

fn vocal(profile: &Profile, likeness: Option<Likeness>, fresh: u64) -> Finding {
    match (&profile.voice_consent, likeness) {
        (None, _) => Finding::silent("there is no consent to measure the voice"),
        (Some(_), None) => Finding::silent(format!("silence, or too little speech, in the last {fresh} s")),
        (Some(_), Some(likeness)) => scored(likeness, "the voice"),
    }
}

pub fn behavioural(usual: Option<[f64; 3]>) -> Finding {
    usual.map_or_else(too_few_calls, |[hour, pace, sequence]| {
        let why = format!("how usual the call is: hour {hour:.2}, pace {pace:.2}, sequence {sequence:.2}");
        Finding::new(Reading::Score(SETTING * (hour + pace + sequence) / 3.0), why)
    })
}

pub fn airlock(delta: Option<f64>, action: &str) -> Finding {
    delta.map_or_else(too_few_calls, |delta| {
        Finding::new(Reading::Score(1.0 - delta), format!("{action} is {delta:.2} from the prediction"))
    })
}

fn too_few_calls() -> Finding {
    Finding::silent(format!("fewer than {MIN_CALLS} verified calls have been learnt"))
}

fn scored(likeness: Likeness, what: &str) -> Finding {
    let why = format!("{what} is {:.2} spreads from the profile, where about 1 is usual", likeness.distance);
    Finding::new(Reading::Score(likeness.score), why)
}

#[cfg(test)]
mod tests {
    use vouchline_rvp::Resolution;

    use super::*;
    use crate::synthetic::Person;
    use crate::{Agent, Direction, Folder, Samples};

    #[test]
    fn a_new_network_is_learnt_and_another_machine_halts() {
        let dir = tempfile::tempdir().unwrap();
        let (folder, mut person, mut samples) = (Folder::new(dir.path()), Person::new(0), Samples::default());
        samples.add_keys(&person.typing(300));
        crate::enrol(&folder, &samples, false).unwrap();
        let agent = Agent::open(folder).unwrap();
        agent.feed_keys(&person.typing(40));
        agent.0.change(|profile| {
            assert_eq!(device(profile, profile.machine, Some(7)).reading, Reading::Score(MACHINE));
            let mut moved = profile.clone();
            moved.learn_network(7);
            assert_eq!(device(&moved, moved.machine, Some(7)).reading, Reading::Score(SETTING));
        });
        let resolution =
            || agent.call("n", "+15551230000", Direction::Outgoing).next_token().token.resolution();
        assert_eq!(resolution(), Resolution::Go);
        agent.0.change(|profile| profile.machine ^= 1);
        assert_eq!(resolution(), Resolution::Halt);
        assert!(agent.last_moment().unwrap().to_string().contains("not the machine that was enrolled"));
    }
}
