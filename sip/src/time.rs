//! The time that callers pass in, and the timer values of RFC 3261, section 17.

use std::ops::Add;
use std::time::Duration;

pub(crate) const T1: Duration = Duration::from_millis(500);
pub(crate) const T2: Duration = Duration::from_secs(4);
pub(crate) const T4: Duration = Duration::from_secs(5);
/// 64 times T1: Timers B, D, F, H, J, L and M.
pub(crate) const TRANSACTION_LIFE: Duration = Duration::from_secs(32);

/// Milliseconds since the Unix epoch. It must never go back, so derive it from a monotonic clock.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub struct Time(pub u64);

impl Time {
    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)))
    }
}

/// A retransmission timer that starts at T1 and doubles.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Backoff {
    pub due: Time,
    interval: Duration,
}

impl Backoff {
    pub(crate) fn start(now: Time) -> Self {
        Self { due: now + T1, interval: T1 }
    }

    /// Whether it is time to send again. If so, the next interval is twice as long, up to `cap`.
    pub(crate) fn fire(&mut self, now: Time, cap: Duration) -> bool {
        let due = self.due <= now;
        if due {
            self.interval = (self.interval * 2).min(cap);
            // Counting from the due time keeps the host's tick from adding up, unless the host has stalled.
            self.due = (self.due + self.interval).max(now + T1);
        }
        due
    }

    pub(crate) fn slow_down(&mut self) {
        self.interval = T2;
    }
}

pub(crate) fn earliest(deadlines: impl IntoIterator<Item = Option<Time>>) -> Option<Time> {
    deadlines.into_iter().flatten().min()
}
