//! The lexical rules that header values share (RFC 3261, section 25.1).

use std::net::IpAddr;

use crate::search::find;

/// The elements of a comma-separated value. Commas in quotes or angle brackets do not separate.
pub(crate) fn list(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    split(value, b',').map(<[u8]>::trim_ascii).filter(|element| !element.is_empty())
}

/// One `;name=value` parameter.
#[derive(Clone, Copy)]
pub(crate) struct Parameter<'a> {
    /// All of it after the semicolon.
    pub whole: &'a [u8],
    pub name: &'a [u8],
}

impl Parameter<'_> {
    pub(crate) fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name.as_bytes())
    }
}

/// The parameters after the first semicolon of `text`.
pub(crate) fn parameters(text: &[u8]) -> impl Iterator<Item = Parameter<'_>> {
    split(text, b';').skip(1).map(|whole| Parameter { whole, name: split_before(whole, b'=').0.trim_ascii() })
}

/// The value of the first parameter with this name, which is empty for a flag.
pub(crate) fn parameter<'a>(text: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let mut rest = text.get(find_outside_quotes(text, b';')? + 1..)?;
    loop {
        let (whole, after) = rest.split_at(find_outside_quotes(rest, b';').unwrap_or(rest.len()));
        if let Some((start, more)) = whole.trim_ascii_start().split_at_checked(name.len())
            && start.eq_ignore_ascii_case(name.as_bytes())
            && let value @ ([] | [b'=', ..]) = more.trim_ascii_start()
        {
            return Some(value.get(1..).unwrap_or_default().trim_ascii());
        }
        rest = after.get(1..)?;
    }
}

/// What stands before the first semicolon.
pub(crate) fn before_parameters(text: &[u8]) -> &[u8] {
    split_before(text, b';').0.trim_ascii()
}

fn split(text: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = find_outside_quotes(text, separator).unwrap_or(text.len());
        rest = text.get(end + 1..);
        text.get(..end)
    })
}

/// The first `wanted` that is in neither a quoted string nor angle brackets.
pub(crate) fn find_outside_quotes(text: &[u8], wanted: u8) -> Option<usize> {
    // Most lists of parameters start with their separator, and most display names are empty.
    if *text.first()? == wanted {
        return Some(0);
    }
    let mut rest = text;
    loop {
        let (found, after) = rest.get(find([wanted, b'"', b'<'], rest)?..)?.split_first()?;
        rest = match *found {
            b'"' => after_quotes(after)?,
            byte if byte == wanted => return Some(text.len() - after.len() - 1),
            _ => cut(after, b'>')?.1,
        };
    }
}

/// What follows the quoted string that `rest` starts inside.
fn after_quotes(mut rest: &[u8]) -> Option<&[u8]> {
    loop {
        match rest.get(find(*b"\"\\", rest)?..)?.split_first()? {
            (b'"', after) => return Some(after),
            (_, escaped) => rest = escaped.get(1..)?,
        }
    }
}

/// The text on either side of the first `separator`.
pub(crate) fn cut(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let (before, rest) = split_before(text, separator);
    Some((before, rest.get(1..)?))
}

/// Splits in front of the first `separator`, or at the end.
pub(crate) fn split_before(text: &[u8], separator: u8) -> (&[u8], &[u8]) {
    text.split_at(find([separator], text).unwrap_or(text.len()))
}

/// The first word, and the trimmed rest.
pub(crate) fn word(text: &[u8]) -> (&[u8], &[u8]) {
    let text = text.trim_ascii();
    let (word, rest) = text.split_at(text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len()));
    (word, rest.trim_ascii())
}

/// Digits only: no sign and no spaces.
pub(crate) fn decimal(text: &[u8]) -> Option<u32> {
    text.first()?;
    text.iter().try_fold(0u32, |sum, &byte| sum.checked_mul(10)?.checked_add(char::from(byte).to_digit(10)?))
}

pub(crate) fn is_token(text: &[u8]) -> bool {
    !text.is_empty() && text.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-.!%*_+`'~".contains(byte))
}

/// Appends each part.
#[inline]
pub(crate) fn put(out: &mut Vec<u8>, parts: &[&[u8]]) {
    parts.iter().for_each(|part| out.extend_from_slice(part));
}

pub(crate) fn put_decimal(out: &mut Vec<u8>, number: u64) {
    if number >= 10 {
        put_decimal(out, number / 10);
    }
    out.push(b'0' + (number % 10) as u8);
}

pub(crate) fn put_ip(out: &mut Vec<u8>, ip: IpAddr) {
    let IpAddr::V4(ip) = ip else { return out.extend_from_slice(ip.to_string().as_bytes()) };
    for octet in ip.octets() {
        put_decimal(out, octet.into());
        out.push(b'.');
    }
    out.pop();
}

pub(crate) fn put_hex(out: &mut Vec<u8>, number: u64) {
    out.extend((0..16).rev().map(|digit| b"0123456789abcdef"[(number >> (digit * 4)) as usize & 15]));
}

pub(crate) fn hex(text: &[u8]) -> Option<u64> {
    text.iter()
        .try_fold(0u64, |sum, &byte| Some(sum.checked_mul(16)? | u64::from(char::from(byte).to_digit(16)?)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find_byte_by_byte(text: &[u8], wanted: u8) -> Option<usize> {
        let (mut quoted, mut bracketed, mut escaped) = (false, false, false);
        text.iter().position(|&byte| {
            match byte {
                _ if escaped => escaped = false,
                b'\\' if quoted => escaped = true,
                b'"' if !bracketed => quoted = !quoted,
                _ if quoted => {}
                b'>' if bracketed => bracketed = false,
                _ if bracketed => {}
                _ if byte == wanted => return true,
                b'<' => bracketed = true,
                _ => {}
            }
            false
        })
    }

    #[test]
    fn a_parameter_is_the_first_of_that_name_in_the_list() {
        const ALPHABET: &[u8; 6] = b"\"; =aA";
        for number in 0..6_usize.pow(6) {
            let text: Vec<_> = (0..6).map(|place| ALPHABET[number / 6_usize.pow(place) % 6]).collect();
            let expected = parameters(&text).find(|each| each.is("a")).map(|each| each.whole);
            let expected = expected.map(|whole| cut(whole, b'=').unwrap_or_default().1.trim_ascii());
            assert_eq!(parameter(&text, "a"), expected, "{}", text.escape_ascii());
        }
    }

    #[test]
    fn every_short_mix_of_quotes_and_brackets_is_searched_as_a_state_machine_would() {
        const ALPHABET: &[u8; 6] = b"\"\\<>;a";
        for number in 0..6_usize.pow(6) {
            let text: Vec<_> = (0..6).map(|place| ALPHABET[number / 6_usize.pow(place) % 6]).collect();
            for wanted in *b";<" {
                let expected = find_byte_by_byte(&text, wanted);
                assert_eq!(find_outside_quotes(&text, wanted), expected, "{}", text.escape_ascii());
            }
        }
    }
}
