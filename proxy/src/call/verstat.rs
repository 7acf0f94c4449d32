//! The `verstat` parameter (3GPP TS 24.229, section 7.2A.20), by which phones and PBXs learn of a verified number.

use vouchline_sip::{Address, Edits, Header, Message, Name, Uri};
use vouchline_vvp::Status;

const NAME: &[u8] = b"verstat";

/// The value for the number that was judged.
pub fn value(status: Status) -> &'static str {
    match status {
        Status::Valid => "TN-Validation-Passed",
        Status::Invalid => "TN-Validation-Failed",
        Status::Indeterminate | Status::Absent => "No-TN-Validation",
    }
}

/// Marks From and each P-Asserted-Identity. Only a URI that `is_proven` can pass.
pub(super) fn mark(
    request: &Message<'_>,
    status: Status,
    is_proven: impl Fn(Uri<'_>) -> bool,
    edits: &mut Edits,
) {
    for address in request.elements(Name::AssertedIdentity).filter_map(Address::parse).chain([request.from()])
    {
        let status =
            if status == Status::Valid && !is_proven(address.uri()) { Status::Absent } else { status };
        edits.add_uri_parameter(request, &address, &[";verstat=", value(status)].concat());
    }
}

/// Whether the header is itself a verstat, as in `X-Verstat: TN-Validation-Passed`.
pub(super) fn is_header(header: &Header<'_>) -> bool {
    header.name().last_chunk::<7>().is_some_and(|end| end.eq_ignore_ascii_case(NAME))
}

/// Removes every verstat from a header: in a URI or beside it, escaped or not. Equipment finds it by parsing or by
/// searching, so it goes wherever it stands. What is removed holds no quote or bracket that shapes the header.
pub(super) fn remove(message: &Message<'_>, header: &Header<'_>, edits: &mut Edits) {
    remove_named(NAME, message, header, edits);
}

/// Removes, in the same way, the `verified` by which Call-Info says that a verifier has checked it (RFC 9796).
pub(super) fn remove_verified(message: &Message<'_>, header: &Header<'_>, edits: &mut Edits) {
    remove_named(b"verified", message, header, edits);
}

/// `name` starts with a `v`.
fn remove_named(name: &[u8], message: &Message<'_>, header: &Header<'_>, edits: &mut Edits) {
    let value = header.value();
    let mut from = 0;
    while let Some(found) = value.get(from..).and_then(|rest| memchr::memchr3(b'v', b'V', b'%', rest)) {
        let (before, rest) = value.split_at(from + found);
        let separator = before.trim_ascii_end().strip_suffix(b";").filter(|before| !before.ends_with(b"\\"));
        from = match after_parameter(name, rest, separator.is_some()) {
            Some(after) => {
                let end = value.len() - after.len();
                edits.splice(
                    message,
                    value.get(separator.unwrap_or(before).len()..end).unwrap_or_default(),
                    b"",
                );
                end
            }
            None => before.len() + 1,
        };
    }
}

/// What follows the parameter that `text` starts with. Outside a parameter, the bare word is left alone.
fn after_parameter<'a>(name: &[u8], text: &'a [u8], is_parameter: bool) -> Option<&'a [u8]> {
    let rest = name.iter().try_fold(text, |rest, &wanted| after_character(rest, wanted))?;
    // Every further `= value` goes too, or it would join a bare name that stands in front of what is removed.
    std::iter::successors(after_value(rest), |&rest| after_value(rest))
        .last()
        .or_else(|| (is_parameter && after_word(rest).len() == rest.len()).then_some(rest))
}

/// What follows the `=value` that `text` starts with.
fn after_value(text: &[u8]) -> Option<&[u8]> {
    let value = after_character(text.trim_ascii_start(), b'=')?.trim_ascii_start();
    let after_quoted = value.strip_prefix(b"\"").and_then(|inner| after_word(inner).strip_prefix(b"\""));
    Some(after_word(after_quoted.unwrap_or(value)))
}

fn after_character(text: &[u8], wanted: u8) -> Option<&[u8]> {
    let (found, rest) = match text {
        [b'%', high, low, rest @ ..] => {
            (u8::from_str_radix(std::str::from_utf8(&[*high, *low]).ok()?, 16).ok()?, rest)
        }
        [first, rest @ ..] => (*first, rest),
        [] => return None,
    };
    found.eq_ignore_ascii_case(&wanted).then_some(rest)
}

fn after_word(text: &[u8]) -> &[u8] {
    let end = text.iter().position(|byte| byte.is_ascii_whitespace() || b";,@<>\"\\".contains(byte));
    text.split_at(end.unwrap_or(text.len())).1
}
