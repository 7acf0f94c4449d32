//! Text from people: their files, and what is shown of a stranger's.

use std::path::Path;

use anyhow::{Context, Result};
pub use vouchline_text::decode;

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

/// A stranger's text, without what could start a line, drive a terminal or reorder what follows.
pub fn printable(text: &str) -> String {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.replace(is_unsafe, "\u{fffd}")
}
