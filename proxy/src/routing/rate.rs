//! A peer's limit on new calls.

use std::num::NonZeroU32;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const BURST: Duration = Duration::from_secs(1);

/// Lets one second's worth of calls through at once, and then the stated rate.
pub struct RateLimit {
    interval: Duration,
    /// When the calls let through so far will have been paid for.
    paid_until: Mutex<Option<Instant>>,
}

impl RateLimit {
    pub(super) fn new(per_second: NonZeroU32) -> Self {
        Self { interval: BURST / per_second.get(), paid_until: Mutex::new(None) }
    }

    pub fn allows(&self, now: Instant) -> bool {
        let mut paid_until = self.paid_until.lock();
        let next = paid_until.map_or(now, |paid| paid.max(now)) + self.interval;
        let allowed = next <= now + BURST;
        if allowed {
            *paid_until = Some(next);
        }
        allowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_followed_by_the_steady_rate() {
        let (limit, start) = (RateLimit::new(NonZeroU32::new(10).unwrap()), Instant::now());
        let allowed = |ms| (0..100).filter(|_| limit.allows(start + Duration::from_millis(ms))).count();
        assert_eq!([allowed(0), allowed(99), allowed(100), allowed(600), allowed(60_000)], [10, 0, 1, 5, 10]);
    }
}
