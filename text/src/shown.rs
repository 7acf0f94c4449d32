//! A stranger's text on its way to a terminal, a header or a log.

/// Replaces whatever could start a line, drive a terminal or reorder what follows.
pub fn printable(text: &str) -> String {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.replace(is_unsafe, "\u{fffd}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_and_reordering_characters_do_not_get_through() {
        assert_eq!(printable("a\r\n\u{1b}[2J\u{202e}é\u{2028}\u{2066}"), "a���[2J�é��");
    }
}
