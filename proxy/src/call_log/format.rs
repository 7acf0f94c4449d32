//! What the log's writers and readers agree on.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use chrono::{DateTime, SecondsFormat, Utc};
use serde_json::Value;

pub const FORMAT_VERSION: u8 = 1;

/// What a logged passport says, unverified.
pub fn claims(passport: &str) -> Option<Value> {
    let payload = passport.split('.').nth(1)?.trim_end_matches('=');
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(payload).ok()?).ok()
}

/// Its `iat`, unverified too.
pub fn issued_at(passport: &str) -> Option<SystemTime> {
    UNIX_EPOCH.checked_add(Duration::try_from_secs_f64(claims(passport)?["iat"].as_f64()?).ok()?)
}

/// A time as the log writes it.
pub fn timestamp(time: SystemTime) -> String {
    DateTime::<Utc>::from(time).to_rfc3339_opts(SecondsFormat::Millis, true)
}
