//! Times as KERI writes them.

use std::time::SystemTime;

use chrono::{DateTime, SecondsFormat, Utc};

const DATE_TIME_CODE: &str = "1AAG";

pub(crate) fn from_iso(text: &str) -> Option<SystemTime> {
    DateTime::parse_from_rfc3339(text).ok().map(SystemTime::from)
}

pub(crate) fn to_iso(time: SystemTime) -> String {
    DateTime::<Utc>::from(time).to_rfc3339_opts(SecondsFormat::Micros, false)
}

/// CESR spells a time in ISO 8601, with letters for the characters that base64 lacks.
pub(crate) fn from_cesr(text: &str) -> Option<SystemTime> {
    from_iso(&text.strip_prefix(DATE_TIME_CODE)?.replace('c', ":").replace('d', ".").replace('p', "+"))
}

pub(crate) fn to_cesr(time: SystemTime) -> String {
    format!("{DATE_TIME_CODE}{}", to_iso(time).replace(':', "c").replace('.', "d").replace('+', "p"))
}

/// The earlier of two times, where either may be unknown.
pub(crate) fn earliest(a: Option<SystemTime>, b: Option<SystemTime>) -> Option<SystemTime> {
    a.into_iter().chain(b).min()
}
