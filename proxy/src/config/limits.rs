//! The `[limits]` table.

use std::num::NonZeroU32;
use std::time::Duration;

use serde::Deserialize;

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    max_calls: Option<NonZeroU32>,
    max_connections: Option<NonZeroU32>,
    failover_ms: Option<NonZeroU32>,
    ring_seconds: Option<NonZeroU32>,
    idle_call_seconds: Option<NonZeroU32>,
    idle_connection_seconds: Option<NonZeroU32>,
    slow_sender_seconds: Option<NonZeroU32>,
    drain_seconds: Option<u32>,
}

impl Limits {
    /// Calls that are established or being set up.
    pub fn max_calls(&self) -> usize {
        self.max_calls.map_or(200_000, NonZeroU32::get) as usize
    }

    /// Connections with one peer, in each direction.
    pub fn max_connections(&self) -> usize {
        self.max_connections.map_or(256, NonZeroU32::get) as usize
    }

    pub fn idle_connection(&self) -> Duration {
        seconds(self.idle_connection_seconds).unwrap_or(Duration::from_secs(3600))
    }

    /// How long one message, one handshake or one write may take.
    pub fn slow_sender(&self) -> Duration {
        seconds(self.slow_sender_seconds).unwrap_or(Duration::from_secs(10))
    }

    pub fn drain(&self) -> Duration {
        Duration::from_secs(self.drain_seconds.unwrap_or(60).into())
    }

    pub fn for_calls(&self) -> vouchline_sip::Limits {
        let mut limits = vouchline_sip::Limits::default();
        limits.failover =
            self.failover_ms.map_or(limits.failover, |ms| Duration::from_millis(ms.get().into()));
        limits.ringing = seconds(self.ring_seconds).unwrap_or(limits.ringing);
        limits.idle = seconds(self.idle_call_seconds).unwrap_or(limits.idle);
        limits
    }
}

fn seconds(setting: Option<NonZeroU32>) -> Option<Duration> {
    setting.map(|seconds| Duration::from_secs(seconds.get().into()))
}
