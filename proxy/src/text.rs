//! Text from people: their files, numbers and times.

use std::path::Path;
use std::time::SystemTime;

use anyhow::{Context, Result};
use chrono::{DateTime, FixedOffset};
pub use vouchline_text::{decode, printable};

pub fn read(path: &Path) -> Result<String> {
    vouchline_text::read(path).with_context(|| unreadable(path))
}

pub fn read_pem(path: &Path) -> Result<String> {
    vouchline_text::read_pem(path).with_context(|| unreadable(path))
}

fn unreadable(path: &Path) -> String {
    format!("cannot read {}", path.display())
}

/// A number that was copied from a page or an address book, with ASCII's spaces and dashes and no invisible marks.
pub fn plain_number(text: &str) -> String {
    let plain = |each: char| match each {
        '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}' => None,
        '\u{2010}'..='\u{2015}' | '\u{2212}' => Some('-'),
        _ => Some(if each.is_whitespace() { ' ' } else { each }),
    };
    text.chars().filter_map(plain).collect()
}

/// Reads a time: RFC 3339, a SIP Date header's value, or seconds since 1970. A zone is never guessed.
pub fn parse_time(text: &str) -> Result<SystemTime, String> {
    let text = text.trim();
    let stated = text.parse::<DateTime<FixedOffset>>().or_else(|_| DateTime::parse_from_rfc2822(text));
    // Ten digits, so that neither milliseconds nor a date like 20260603 is taken for seconds.
    let counted = || DateTime::from_timestamp(text.parse().ok().filter(|_| text.len() == 10)?, 0);
    let time = stated.ok().map(|time| time.to_utc()).or_else(counted);
    time.map(SystemTime::from).ok_or_else(|| {
        "write the time with its zone, like 2026-06-03T14:00:00Z or 2026-06-03T15:00:00+01:00".into()
    })
}
