//! A timing wheel: setting a timer is a push, and none is ever cancelled.

use crate::Time;

const SLOT_MS: u64 = 16;
const SLOTS: u64 = 4096;

/// When an owner's live entry in the wheel fires. Any other entry of that owner is stale.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Alarm(u64);

impl Alarm {
    /// Whether `fired` is the live entry, which it then no longer is.
    pub(crate) fn take(&mut self, fired: Self) -> bool {
        let live = *self == fired;
        if live {
            *self = Self::default();
        }
        live
    }
}

/// An owner looks at its own deadlines when it is woken, and sets the next. So a deadline beyond the wheel's
/// turn of about a minute needs no second level: its owner is woken early.
pub(crate) struct Wheel<K> {
    slots: Vec<Vec<K>>,
    /// The last slot that has fired.
    turned: u64,
}

impl<K> Wheel<K> {
    pub(crate) fn new(now: Time) -> Self {
        Self { slots: (0..SLOTS).map(|_| Vec::new()).collect(), turned: now.0 / SLOT_MS }
    }

    /// Wakes `key` no later than the slot of `deadline`.
    pub(crate) fn set(&mut self, key: K, alarm: &mut Alarm, deadline: Time) {
        let slot = deadline.0.div_ceil(SLOT_MS).clamp(self.turned + 1, self.turned + SLOTS);
        if (alarm.0 == 0 || slot < alarm.0)
            && let Some(keys) = self.slots.get_mut((slot % SLOTS) as usize)
        {
            *alarm = Alarm(slot);
            keys.push(key);
        }
    }

    /// The keys of the next slot that is due.
    pub(crate) fn turn(&mut self, now: Time) -> Option<(Alarm, Vec<K>)> {
        while self.turned < now.0 / SLOT_MS {
            self.turned += 1;
            let keys = self.slots.get_mut((self.turned % SLOTS) as usize)?;
            if !keys.is_empty() {
                return Some((Alarm(self.turned), std::mem::take(keys)));
            }
        }
        None
    }
}
