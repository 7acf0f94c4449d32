//! Tells overload from a burst, by how long datagrams have waited in the socket, and by when it overflows.

use std::mem::replace;
use std::time::{Duration, SystemTime};

/// Far below T1, so that new calls are refused before anyone retransmits.
const TOLERATED_WAIT: Duration = Duration::from_millis(100);
/// A burst or a pause of the process clears sooner than this.
const SUSTAINED: Duration = Duration::from_millis(500);
/// A short queue on a stalling machine is not of our calls' making, so refusing them would not help.
const LONG_QUEUE: u32 = 2000;
/// Refusing calls empties the queue, which must not count as the end of the overload.
const MEMORY: Duration = Duration::from_secs(2);
/// How long an overflow counts as the measure of the socket.
const OVERFLOW_MEMORY: Duration = Duration::from_secs(10);
/// Datagrams that came before times were asked for seem not to have waited, so this many after an overflow count too.
const MEASURED_AFTER_OVERFLOW: u32 = 256;
/// No socket fills sooner.
const LEAST_WAIT_WHEN_FULL: Duration = Duration::from_millis(1);

/// What the system says of a datagram.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub at: SystemTime,
    /// How many the socket had dropped by then. It is 0 if nobody was asking when the datagram came.
    pub drops: u32,
}

#[derive(Default)]
pub(super) struct Backlog {
    drops: u32,
    last_wait: Duration,
    overflow: Option<Overflow>,
    late_since: Option<SystemTime>,
    late_in_a_row: u32,
    last_standing: Option<SystemTime>,
}

/// The last time that the socket dropped datagrams.
struct Overflow {
    seen: SystemTime,
    wait_when_full: Duration,
    datagrams_since: u32,
}

impl Backlog {
    /// Whether a datagram is part of a queue that does not clear.
    pub(super) fn is_standing(&mut self, now: SystemTime, arrival: Arrival) -> bool {
        let since = |then: SystemTime| now.duration_since(then).ok();
        let waited = since(arrival.at).unwrap_or_default();
        self.measure_socket(now, waited, arrival.drops);
        // A small socket, or a fast node, overflows before anything has waited long. Its queue is held at half.
        let overflow =
            self.overflow.as_ref().filter(|each| since(each.seen).is_some_and(|ago| ago < OVERFLOW_MEMORY));
        let when_full = overflow.map(|each| each.wait_when_full).filter(|wait| *wait >= LEAST_WAIT_WHEN_FULL);
        if waited <= when_full.map_or(TOLERATED_WAIT, |wait| TOLERATED_WAIT.min(wait / 2)) {
            (self.late_since, self.late_in_a_row) = (None, 0);
            return false;
        }
        self.late_in_a_row = self.late_in_a_row.saturating_add(1);
        let has_lasted = since(*self.late_since.get_or_insert(now)).is_some_and(|late| late >= SUSTAINED);
        let is_standing = (has_lasted && self.late_in_a_row >= LONG_QUEUE)
            || self.last_standing.and_then(since).is_some_and(|ago| ago < MEMORY);
        if is_standing {
            self.last_standing = Some(now);
        }
        is_standing
    }

    fn measure_socket(&mut self, now: SystemTime, waited: Duration, drops: u32) {
        // The datagram before the drops found the socket full. This one may have come much later.
        let wait_before = replace(&mut self.last_wait, waited);
        if drops != 0 && replace(&mut self.drops, drops) != drops {
            self.overflow = Some(Overflow { seen: now, wait_when_full: wait_before, datagrams_since: 0 });
        }
        if let Some(overflow) =
            self.overflow.as_mut().filter(|each| each.datagrams_since < MEASURED_AFTER_OVERFLOW)
        {
            overflow.wait_when_full = overflow.wait_when_full.max(waited);
            overflow.datagrams_since += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether any of so many datagrams is refused. Times are in milliseconds.
    fn refuses(backlog: &mut Backlog, at: u64, datagrams: u32, waited: u64, drops: u32) -> bool {
        let now = SystemTime::UNIX_EPOCH + Duration::from_millis(60_000 + at);
        let arrival = Arrival { at: now - Duration::from_millis(waited), drops };
        (0..datagrams).filter(|_| backlog.is_standing(now, arrival)).count() > 0
    }

    #[test]
    fn a_socket_that_keeps_overflowing_is_overload_however_short_its_queue() {
        let mut backlog = Backlog::default();
        let mut standing = |at, datagrams, waited, drops| refuses(&mut backlog, at, datagrams, waited, drops);
        assert!(!standing(0, 3000, 8, 0) && !standing(600, 3000, 8, 0), "busy, and nothing is lost");
        assert!(
            !standing(700, 3000, 8, 50) && !standing(800, 1, 1, 50) && !standing(1300, 1, 8, 90),
            "bursts"
        );
        assert!(!standing(1400, 3000, 8, 200) && standing(1800, 1, 8, 900), "half a second of loss");
        assert!(!standing(1900, 1, 4, 900) && standing(2000, 1, 5, 900), "shedding holds it half full");
        assert!(!standing(12_000, 3000, 8, 900) && !standing(12_600, 3000, 8, 900), "long afterwards");
    }

    #[test]
    fn drops_that_are_reported_late_or_without_times_do_not_make_a_socket_seem_small() {
        let mut backlog = Backlog::default();
        let mut standing = |at, datagrams, waited, drops| refuses(&mut backlog, at, datagrams, waited, drops);
        assert!(!standing(0, 3000, 40, 50) && !standing(1, 3000, 40, 60) && standing(600, 1, 40, 70));
        assert!(!standing(700, 1, 0, 80) && !standing(800, 3000, 19, 80));
        assert!(!standing(5000, 3000, 3, 80) && !standing(5010, 128, 3, 99) && !standing(5020, 3000, 40, 99));
        assert!(
            !standing(5600, 3000, 19, 99) && !standing(6200, 3000, 19, 99),
            "a pause, with no times asked for"
        );
    }

    #[test]
    fn an_old_count_of_drops_is_no_new_overflow_after_datagrams_without_one() {
        let mut backlog = Backlog::default();
        let mut standing = |at, datagrams, waited, drops| refuses(&mut backlog, at, datagrams, waited, drops);
        assert!(!standing(0, 3000, 40, 50) && !standing(100, 300, 2, 0) && !standing(110, 3000, 2, 50));
        assert!(!standing(700, 3000, 2, 50));
    }

    #[test]
    fn only_a_long_and_lasting_queue_is_overload() {
        let mut backlog = Backlog::default();
        let mut standing = |at, datagrams, waited| refuses(&mut backlog, at, datagrams, waited, 0);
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
