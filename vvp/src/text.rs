//! Keeps a stranger's text harmless and short, and writes times for people.

use std::time::{SystemTime, UNIX_EPOCH};

use chrono::{DateTime, SecondsFormat};

/// Replaces whatever could start a line, drive a terminal or reorder text, and cuts at `most` characters.
pub(crate) fn printable(text: &str, most: usize) -> String {
    if text.len() <= most && text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
        return text.to_owned();
    }
    match text.char_indices().nth(most) {
        Some((end, _)) => vouchline_text::printable(&text[..end]) + "…",
        None => vouchline_text::printable(text),
    }
}

/// A stranger's text, fit to stand inside a sentence.
pub(crate) fn quoted(text: &str) -> String {
    format!("\"{}\"", printable(text, 120))
}

/// Whole seconds since 1970, which is how the rules count time.
pub(crate) fn seconds(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).map_or(0, |since| i64::try_from(since.as_secs()).unwrap_or(i64::MAX))
}

/// RFC 3339 in UTC.
pub(crate) fn date(seconds: i64) -> String {
    DateTime::from_timestamp(seconds, 0)
        .map_or_else(|| seconds.to_string(), |time| time.to_rfc3339_opts(SecondsFormat::Secs, true))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_and_reordering_characters_do_not_get_through() {
        assert_eq!(printable("a\r\n\u{1b}[2J\u{202e}é", 20), "a���[2J�é");
        assert_eq!(printable("ééééé", 3), "ééé…");
    }
}
