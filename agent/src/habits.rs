//! L5 and L6: when, how often and with whom the person usually talks.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use vouchline_rvp::{Airlock, Prediction};

use crate::Direction;

pub const MIN_CALLS: u64 = 20;
const MAX_PARTIES: usize = 256;
/// Each learnt call leaves this much of the older counts.
const RETAINED: f64 = 0.995;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Habits {
    pub calls: u64,
    hours: [f64; 24],
    /// The gap since the call before, in steps that triple from 10 s.
    paces: [f64; 10],
    /// The directions of three calls in a row, as bits.
    sequences: [f64; 8],
    /// Keyed hashes, the newest last.
    parties: VecDeque<u64>,
    airlock: Airlock,
    last: Option<Start>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Start {
    second: i64,
    sequence: usize,
    party: u64,
}

/// One call, as habits see it.
#[derive(Clone, Debug)]
pub struct Conduct {
    hour: usize,
    pace: Option<usize>,
    sequence: usize,
    party: u64,
    pub action: String,
}

impl Habits {
    /// Notes that a call began. Nothing is learnt from it yet.
    pub fn begin(&mut self, second: i64, hour: usize, direction: Direction, party: u64) -> Conduct {
        let is_outgoing = direction == Direction::Outgoing;
        let sequence = (self.last.map_or(0, |last| last.sequence) << 1 | usize::from(is_outgoing)) % 8;
        let last = self.last.replace(Start { second, sequence, party });
        let step = |last: Start| (second.saturating_sub(last.second).max(10) / 10).ilog(3) as usize;
        let whom = match last {
            Some(last) if last.party == party => "the same party again",
            _ if self.parties.contains(&party) => "a known party",
            _ => "a new party",
        };
        let action = format!("a call {} {whom}", if is_outgoing { "to" } else { "from" });
        Conduct {
            hour,
            pace: last.map(step).map(|step| step.min(self.paces.len() - 1)),
            sequence,
            party,
            action,
        }
    }

    /// How usual the hour, the pace and the sequence are, each from 0 to 1.
    pub fn judge(&self, conduct: &Conduct) -> Option<[f64; 3]> {
        let pace = conduct.pace.filter(|_| self.calls >= MIN_CALLS)?;
        Some([
            usual(&self.hours, conduct.hour),
            usual(&self.paces, pace),
            usual(&self.sequences, conduct.sequence),
        ])
    }

    pub fn predict(&self) -> Option<Prediction> {
        self.airlock.predict(&rand::random::<[u8; 32]>())
    }

    /// Learns from a call on which the person was verified.
    pub fn learn(&mut self, conduct: &Conduct) {
        // The hours on either side are nearly as usual.
        count(
            &mut self.hours,
            &[((conduct.hour + 23) % 24, 0.5), (conduct.hour, 1.0), ((conduct.hour + 1) % 24, 0.5)],
        );
        count(&mut self.paces, conduct.pace.map(|pace| (pace, 1.0)).as_slice());
        count(&mut self.sequences, &[(conduct.sequence, 1.0)]);
        self.parties.retain(|party| *party != conduct.party);
        self.parties.push_back(conduct.party);
        if self.parties.len() > MAX_PARTIES {
            self.parties.pop_front();
        }
        self.airlock.learn(&conduct.action);
        self.calls = self.calls.saturating_add(1);
    }
}

/// 1 for anything at least half as common as the commonest, down to 0 for what was never seen.
fn usual(counts: &[f64], at: usize) -> f64 {
    let most = counts.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    counts.get(at).map_or(0.0, |count| (2.0 * count / most).min(1.0))
}

fn count(counts: &mut [f64], additions: &[(usize, f64)]) {
    for (at, count) in counts.iter_mut().enumerate() {
        let added: f64 = additions.iter().filter(|(to, _)| *to == at).map(|(_, amount)| amount).sum();
        *count = *count * RETAINED + added;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_of_outgoing_calls_at_night_is_unlike_a_day_of_answering() {
        let mut habits = Habits::default();
        for call in 0..40 {
            let conduct = habits.begin(call * 600, 9 + call as usize / 6, Direction::Incoming, call as u64);
            assert_eq!(habits.judge(&conduct).is_some(), call >= 20);
            habits.learn(&conduct);
        }
        let prediction = habits.predict().unwrap();
        let ordinary = habits.begin(24_000, 11, Direction::Incoming, 100);
        assert_eq!(habits.judge(&ordinary), Some([1.0; 3]));
        assert_eq!(prediction.delta(&ordinary.action), 0.0);
        let odd = habits.begin(24_015, 3, Direction::Outgoing, 101);
        assert_eq!(habits.judge(&odd), Some([0.0; 3]));
        assert_eq!(prediction.delta(&odd.action), 1.0);
    }
}
