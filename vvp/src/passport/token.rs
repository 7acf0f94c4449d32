//! Finds the VVP tokens among `Identity` and `a=callee-passport` values.

use std::borrow::Cow;

use base64::Engine;
use serde::Deserialize;

use super::{BASE64, MOST_PASSPORTS, Text};

/// A compact JWS, without its parameters.
pub(crate) type Token<'a> = Cow<'a, str>;

/// The first few values that are VVP's, by a parameter or by the token's own header.
pub(crate) fn tokens(values: &[String]) -> impl Iterator<Item = Token<'_>> {
    values.iter().flat_map(|value| split(value, b',')).filter_map(ours).take(MOST_PASSPORTS)
}

fn ours(value: &str) -> Option<Token<'_>> {
    let mut parts = split(value, b';');
    let token = parts.next()?.trim_matches(|c: char| c.is_whitespace() || c == '"');
    // A line folded inside the token leaves white space, which base64url never holds.
    let token = match memchr::memchr2(b' ', b'\t', token.as_bytes()) {
        Some(_) => Cow::Owned(token.split_whitespace().collect()),
        None => Cow::Borrowed(token),
    };
    (parts.any(names_vvp) || header_names_vvp(&token)).then_some(token)
}

fn names_vvp(parameter: &str) -> bool {
    parameter.split_once('=').is_some_and(|(name, value)| {
        ["ppt", "type"].iter().any(|wanted| name.trim().eq_ignore_ascii_case(wanted))
            && value.trim().trim_matches('"').eq_ignore_ascii_case("vvp")
    })
}

fn header_names_vvp(token: &str) -> bool {
    #[derive(Deserialize)]
    struct Header<'a> {
        #[serde(borrow)]
        ppt: Text<'a>,
    }
    let json = token.split('.').next().and_then(|header| BASE64.decode(header).ok()).unwrap_or_default();
    serde_json::from_slice::<Header>(&json).is_ok_and(|header| header.ppt.0.eq_ignore_ascii_case("vvp"))
}

/// Splits at each `separator` that is outside quotes and angle brackets.
fn split(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = find_separator(text.as_bytes(), separator);
        rest = end.and_then(|end| text.get(end + 1..));
        text.get(..end.unwrap_or(text.len()))
    })
}

fn find_separator(bytes: &[u8], separator: u8) -> Option<usize> {
    let mut at = 0;
    loop {
        at += memchr::memchr3(separator, b'<', b'"', bytes.get(at..)?)?;
        let closing = match bytes.get(at)? {
            b'<' => b'>',
            b'"' => b'"',
            _ => return Some(at),
        };
        at += memchr::memchr(closing, bytes.get(at + 1..)?)? + 2;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(values: &[&str]) -> Vec<String> {
        let values: Vec<_> = values.iter().map(ToString::to_string).collect();
        tokens(&values).map(String::from).collect()
    }

    #[test]
    fn a_parameter_or_the_header_marks_a_token_as_ours() {
        assert_eq!(
            found(&["a;ppt=vvp", "b ; PPT = \"VVP\"", "c;type=vvp", "d;ppt=shaken", "e"]),
            ["a", "b", "c"]
        );
        let token = format!("{}.e30.c2ln", BASE64.encode(r#"{"ppt":"vvp"}"#));
        assert_eq!(found(&[&token]), [token]);
    }

    #[test]
    fn commas_and_semicolons_in_a_url_do_not_split() {
        assert_eq!(
            found(&["a;info=<http://h/x,y;ppt=vvp;z>;ppt=shaken, b c;info=<http://h/,>;ppt=vvp"]),
            ["bc"]
        );
    }

    #[test]
    fn at_most_four_are_judged() {
        assert_eq!(found(&["a;ppt=vvp"; 9]).len(), 4);
    }
}
