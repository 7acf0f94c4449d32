//! What became of one phase's calls.

use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Default)]
pub struct Report {
    pub placed: usize,
    /// Went as its story says, to the end.
    pub completed: usize,
    /// Got 503 for its first INVITE.
    pub refused: usize,
    /// Got another unexpected answer to that, or none.
    pub failed: usize,
    /// Was answered, but a later request failed.
    pub lost: usize,
    pub retransmissions: usize,
    /// How far the last call was behind its time, which shows whether the rate was kept.
    pub behind: Duration,
    /// From sending each first INVITE to its arrival at the callee.
    pub delays: Vec<Duration>,
    /// How many calls showed each verdict, unexpected status and so on.
    pub seen: BTreeMap<String, usize>,
}

impl Report {
    pub fn note(&mut self, what: &str, value: &str) {
        let plain = value.chars().filter(char::is_ascii_alphanumeric).take(20);
        *self.seen.entry(what.chars().chain([' ']).chain(plain).collect()).or_default() += 1;
    }

    pub fn into_json(mut self) -> String {
        self.delays.sort_unstable();
        let percentile = |percent: usize| {
            let rank = (self.delays.len() * percent).div_ceil(100).saturating_sub(1);
            self.delays.get(rank).map_or(0, Duration::as_micros)
        };
        let Self { placed, completed, refused, failed, lost, retransmissions, seen, .. } = &self;
        format!(
            r#"{{"placed":{placed},"completed":{completed},"refused":{refused},"failed":{failed},"lost":{lost},"retransmissions":{retransmissions},"behind_us":{},"p50_us":{},"p99_us":{},"seen":{seen:?}}}"#,
            self.behind.as_micros(),
            percentile(50),
            percentile(99),
        )
    }
}
