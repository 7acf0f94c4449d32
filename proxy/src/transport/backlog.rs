//! Tells overload from a burst, by how long datagrams have waited in the socket.

use std::time::{Duration, SystemTime};

/// Far below T1, so that new calls are refused before anyone retransmits.
const TOLERATED_WAIT: Duration = Duration::from_millis(50);
/// A burst or a pause of the process clears sooner than this.
const SUSTAINED: Duration = Duration::from_millis(500);
/// Refusing calls empties the queue, which must not count as the end of the overload.
const MEMORY: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Backlog {
    late_since: Option<SystemTime>,
    last_standing: Option<SystemTime>,
}

impl Backlog {
    /// Whether a datagram that has waited this long is part of a queue that does not clear.
    pub(super) fn is_standing(&mut self, now: SystemTime, waited: Duration) -> bool {
        if waited <= TOLERATED_WAIT {
            self.late_since = None;
            return false;
        }
        let since = |then: SystemTime| now.duration_since(then).ok();
        let is_standing = since(*self.late_since.get_or_insert(now)).is_some_and(|late| late >= SUSTAINED)
            || self.last_standing.and_then(since).is_some_and(|ago| ago < MEMORY);
        if is_standing {
            self.last_standing = Some(now);
        }
        is_standing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_lasting_queue_is_overload() {
        let mut backlog = Backlog::default();
        let mut standing = |at, waited| {
            backlog.is_standing(
                SystemTime::UNIX_EPOCH + Duration::from_millis(at),
                Duration::from_millis(waited),
            )
        };
        assert!(!standing(0, 3000) && !standing(400, 100) && !standing(450, 1), "a pause that is made up");
        assert!(!standing(1000, 60) && standing(1500, 200), "half a second behind");
        assert!(!standing(1600, 10) && standing(1700, 60), "shedding holds the wait at the limit");
        assert!(!standing(1800, 1) && !standing(4000, 60), "a later burst");
    }
}
