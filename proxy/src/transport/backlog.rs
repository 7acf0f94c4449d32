//! Tells overload from a burst, by how long datagrams have waited in the socket.

use std::time::{Duration, SystemTime};

/// Far below T1, so that new calls are refused before anyone retransmits.
const TOLERATED_WAIT: Duration = Duration::from_millis(100);
/// A burst or a pause of the process clears sooner than this.
const SUSTAINED: Duration = Duration::from_millis(500);
/// A short queue on a stalling machine is not of our calls' making, so refusing them would not help.
const LONG_QUEUE: u32 = 2000;
/// Refusing calls empties the queue, which must not count as the end of the overload.
const MEMORY: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Backlog {
    late_since: Option<SystemTime>,
    late_in_a_row: u32,
    last_standing: Option<SystemTime>,
}

impl Backlog {
    /// Whether a datagram that has waited this long is part of a queue that does not clear.
    pub(super) fn is_standing(&mut self, now: SystemTime, waited: Duration) -> bool {
        if waited <= TOLERATED_WAIT {
            (self.late_since, self.late_in_a_row) = (None, 0);
            return false;
        }
        let since = |then: SystemTime| now.duration_since(then).ok();
        self.late_in_a_row = self.late_in_a_row.saturating_add(1);
        let has_lasted = since(*self.late_since.get_or_insert(now)).is_some_and(|late| late >= SUSTAINED);
        let is_standing = (has_lasted && self.late_in_a_row >= LONG_QUEUE)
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
    fn only_a_long_and_lasting_queue_is_overload() {
        let mut backlog = Backlog::default();
        let mut standing = |at, datagrams, waited| {
            let (now, waited) =
                (SystemTime::UNIX_EPOCH + Duration::from_millis(at), Duration::from_millis(waited));
            (0..datagrams).filter(|_| backlog.is_standing(now, waited)).count() > 0
        };
        assert!(
            !standing(0, 5000, 3000) && !standing(400, 10, 200) && !standing(450, 1, 1),
            "a pause that is made up"
        );
        assert!(
            !standing(1000, 50, 300) && !standing(3000, 50, 300) && !standing(3001, 1, 1),
            "a stalling machine"
        );
        assert!(!standing(4000, 2000, 110) && standing(4500, 1, 200), "half a second behind");
        assert!(!standing(4600, 1, 10) && standing(4700, 1, 110), "shedding holds the wait at the limit");
        assert!(!standing(4800, 1, 1) && !standing(7000, 1, 110), "a later burst");
    }
}
