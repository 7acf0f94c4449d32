//! The `X-VVP-*` and `X-RVP-*` headers: ours are added toward the inside, and nobody else's get there.

use std::borrow::Cow;

use percent_encoding::percent_decode;
use vouchline_sip::{Edits, Message, Name};
use vouchline_vvp::{Human, Status, Verdict};

use super::brand::{self, Presentation};
use super::verstat;
use crate::routing::Peer;

const STATUS: &str = "X-VVP-Status";

/// Adds the headers that state a verdict.
pub(super) fn state(verdict: &Verdict, shown: Option<&Presentation<'_>>, edits: &mut Edits) {
    verdict_headers(verdict, shown).for_each(|(name, value)| edits.add(name, &value));
}

/// A brand's text is already one short line. With `shown`, a logo that failed its check is left out here too.
pub fn verdict_headers<'a>(
    verdict: &'a Verdict,
    shown: Option<&Presentation<'_>>,
) -> impl Iterator<Item = (&'static str, Cow<'a, str>)> + use<'a> {
    let status = match verdict.status() {
        Status::Valid => "VALID",
        Status::Invalid => "INVALID",
        Status::Indeterminate => "INDETERMINATE",
        Status::Absent => "ABSENT",
    };
    let name = verdict.brand().map(|brand| brand.name.as_str()).filter(|name| !name.is_empty());
    let logo = verdict.brand().and_then(|brand| brand.logo.as_deref());
    let logo = logo.filter(|_| shown.is_none_or(|shown| shown.logo.is_some()));
    let headers = [
        (STATUS, Some(status.into())),
        ("X-VVP-Error", verdict.reason().map(|reason| reason.code().into())),
        ("X-VVP-Brand-Name", name.map(Cow::from)),
        ("X-VVP-Brand-Logo", logo.map(Cow::from)),
    ];
    headers
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
        .chain(verdict.human().into_iter().flat_map(human_headers))
}

/// The headers that say how sure the far end's device is of its person.
pub(super) fn human_headers<'a>(
    human: &Human,
) -> impl Iterator<Item = (&'static str, Cow<'a, str>)> + use<'a> {
    let confidence = format!("{:.2}", human.confidence());
    [("X-RVP-Resolution", human.resolution().into()), ("X-RVP-Confidence", confidence.into())].into_iter()
}

/// The edits that take from a message whatever its sender may not claim.
pub(super) fn scrubbed(message: &Message<'_>, sender: &Peer) -> Edits {
    if sender.is_inside() { Edits::default() } else { without_claims(message, sender.config.trust_verstat) }
}

pub(super) fn without_claims(message: &Message<'_>, keeps_verstat: bool) -> Edits {
    let mut edits = Edits::default();
    for header in message.headers() {
        if brand::is_call_info(header) {
            verstat::remove_verified(message, header, &mut edits);
        }
        match header.kind() {
            Name::Other if is_verdict(header.name()) || (!keeps_verstat && verstat::is_header(header)) => {
                edits.remove(message, header)
            }
            Name::Contact | Name::ReferTo if embeds_verdict(header.value()) => edits.remove(message, header),
            Name::Via | Name::CallId | Name::CSeq | Name::Identity | Name::ContentType => {}
            _ if keeps_verstat => {}
            _ => verstat::remove(message, header, &mut edits),
        }
    }
    edits
}

pub(super) fn has_status(message: &Message<'_>) -> bool {
    message.headers().iter().any(|header| header.name().eq_ignore_ascii_case(STATUS.as_bytes()))
}

/// Some PBXs turn `-` into `_` when they make variables of headers, so both spellings go.
fn is_verdict(name: &[u8]) -> bool {
    match name {
        [b'x' | b'X', b'-' | b'_', b'v' | b'V' | b'r' | b'R', v, p, b'-' | b'_', ..] => {
            [*v, *p].eq_ignore_ascii_case(b"vp")
        }
        _ => false,
    }
}

/// Whoever follows a redirect or a transfer copies the `?headers` of its URI into a new INVITE (RFC 3261, 19.1.5).
fn embeds_verdict(value: &[u8]) -> bool {
    let Some(start) = memchr::memchr(b'?', value) else { return false };
    let headers = percent_decode(&value[start..]).collect::<Vec<_>>().to_ascii_lowercase();
    let holds = |word: &str| memchr::memmem::find(&headers, word.as_bytes()).is_some();
    headers.windows("X-VVP-".len()).any(is_verdict) || (holds("call-info") && holds("verified"))
}
