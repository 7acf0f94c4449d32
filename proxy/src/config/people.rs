//! The `[devices]` and `[rvp]` tables.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde::Deserialize;
use toml::Spanned;

use super::source::Source;

/// What the proxy does about the people on a call.
pub struct People {
    /// The list of enrolled devices. Without one, no agent can connect.
    pub devices: Option<PathBuf>,
    /// The longest that a call is held for its first token.
    pub wait: Duration,
    /// The time between our tokens.
    pub interval: Duration,
    /// How long the far end may go without a token before its chain has stopped.
    pub patience: Duration,
    /// Whether every outgoing call asks for the callee's later tokens.
    pub follow_callees: bool,
    pub end_on_halt: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DevicesTable {
    file: Option<PathBuf>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct RvpTable {
    wait_ms: Option<Spanned<i64>>,
    interval_seconds: Option<Spanned<i64>>,
    stopped_after_seconds: Option<Spanned<i64>>,
    follow_callees: bool,
    end_on_halt: bool,
}

pub(super) fn check(devices: DevicesTable, rvp: RvpTable, source: &Source) -> Result<People> {
    let number = |stated: &Option<Spanned<i64>>, range: RangeInclusive<i64>, default| match stated {
        Some(stated) if range.contains(stated.get_ref()) => Ok(stated.get_ref().unsigned_abs()),
        Some(stated) => {
            Err(source.error(stated, format!("write a number from {} to {}", range.start(), range.end())))
        }
        None => Ok(default),
    };
    Ok(People {
        devices: devices.file.map(|file| source.dir().join(file)),
        wait: Duration::from_millis(number(&rvp.wait_ms, 0..=10_000, 200)?),
        interval: Duration::from_secs(number(&rvp.interval_seconds, 1..=30, 30)?),
        patience: Duration::from_secs(number(&rvp.stopped_after_seconds, 1..=3600, 45)?),
        follow_callees: rvp.follow_callees || rvp.end_on_halt,
        end_on_halt: rvp.end_on_halt,
    })
}
