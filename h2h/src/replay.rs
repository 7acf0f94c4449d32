//! Replay state for the messages of one session (sections 7.3 and 7.4).

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

const MIN_WINDOW: u16 = 64;

/// Which message numbers have been accepted. If this is lost, its session must not be accepted again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Replay {
    /// How far behind the highest a number may be.
    window: u16,
    /// The numbers accepted, from the window's edge to the highest.
    seen: BTreeSet<u64>,
}

impl Replay {
    /// For a transport that keeps order: each number must exceed the last (section 7.3.1).
    pub fn ordered() -> Self {
        Self { window: 0, seen: BTreeSet::new() }
    }

    /// For one that does not: a sliding window of `size`, or of 64 if that is more (section 7.3.2).
    pub fn windowed(size: u16) -> Self {
        Self { window: size.max(MIN_WINDOW), seen: BTreeSet::new() }
    }

    pub(crate) fn check(&self, id: u64) -> Result<(), &'static str> {
        if id == 0 {
            Err("message_id counts from 1")
        } else if self.seen.contains(&id) {
            Err("this message has been accepted before")
        } else if id < self.edge() {
            Err("this message is too far behind a later one")
        } else {
            Ok(())
        }
    }

    pub(crate) fn accept(&mut self, id: u64) {
        self.seen.insert(id);
        self.seen = self.seen.split_off(&self.edge());
    }

    fn edge(&self) -> u64 {
        self.seen.last().map_or(0, |highest| highest.saturating_sub(self.window.into()))
    }
}
