//! The brand on the phone: the display name, and rich call data in Call-Info (RFC 9796).

use vouchline_sip::{Address, Edits, Header, Message, Name, Uri};
use vouchline_vvp::{LogoCheck, Verdict, Verifier};

/// RFC 9796 asks for no more.
const MAX_REASON_CHARS: usize = 64;

/// What a valid call may show.
pub struct Presentation<'a> {
    pub name: Option<&'a str>,
    /// Left out unless it matches the hash in its card, if that has one.
    pub logo: Option<&'a str>,
    check: LogoCheck,
    reason: Option<String>,
}

impl<'a> Presentation<'a> {
    /// `None` unless the verdict is valid.
    pub fn of(verdict: &'a Verdict, verifier: &Verifier) -> Option<Self> {
        verdict.party()?;
        let brand = verdict.brand();
        let check = brand.map_or(LogoCheck::Unneeded, |brand| verifier.check_logo(brand));
        let logo = brand.and_then(|brand| brand.logo.as_deref()).filter(|url| is_web_address(url));
        Some(Self {
            name: brand.map(|brand| brand.name.as_str()),
            logo: logo.filter(|_| matches!(check, LogoCheck::Unneeded | LogoCheck::Passed(_))),
            check,
            reason: verdict.call_reason().map(|reason| reason.chars().take(MAX_REASON_CHARS).collect()),
        })
    }

    /// What stands in front of the caller's URI, or nothing.
    pub fn display_name(&self) -> String {
        self.name.map(|name| quoted(name) + " ").unwrap_or_default()
    }

    /// The values of Call-Info. `is_named` says that no display name but the proven one is left on the call.
    pub fn call_info(&self, is_named: bool) -> impl Iterator<Item = String> {
        let name =
            self.name.filter(|_| is_named).map(|_| "<data:>;purpose=jcard;verified=\"true\"".to_owned());
        let integrity = match &self.check {
            LogoCheck::Passed(digest) => format!(";integrity=\"{digest}\""),
            _ => String::new(),
        };
        let logo = self.logo.map(|url| format!("<{url}>;purpose=icon;verified=\"true\"{integrity}"));
        // The caller signed its reason, but nobody vetted it, so it is not called verified.
        let reason = self
            .reason
            .as_ref()
            .map(|reason| format!("<data:>;purpose=jcard;call-reason={}", quoted(reason)));
        [name, logo, reason].into_iter().flatten()
    }

    /// Puts it on an INVITE. It must come before the edits that put brackets round a bare URI.
    pub(super) fn show(&self, request: &Message<'_>, is_proven: impl Fn(Uri<'_>) -> bool, edits: &mut Edits) {
        let asserted = request.elements(Name::AssertedIdentity).map(Address::parse);
        let (name, mut is_named) = (self.display_name(), true);
        for address in asserted.chain([Some(request.from())]).filter(|_| self.name.is_some()) {
            match address {
                // A name beside another number would pass for the verified one.
                Some(address) if !is_proven(address.uri()) => edits.splice(request, address.display(), b""),
                Some(address) => edits.splice(request, address.display(), name.as_bytes()),
                None => is_named = false,
            }
        }
        for header in request.headers().iter().filter(|header| self.name.is_some() && has_other_name(header))
        {
            edits.remove(request, header);
        }
        self.call_info(is_named).for_each(|value| edits.add("Call-Info", &value));
    }
}

/// Whether the caller asked not to be shown (RFC 3323, RFC 3325).
pub(super) fn is_private(request: &Message<'_>) -> bool {
    let hides = |header: &Header<'_>| {
        header.value().split(|byte| b";,".contains(byte)).any(|wish| {
            ["id", "user", "header"]
                .iter()
                .any(|each| wish.trim_ascii().eq_ignore_ascii_case(each.as_bytes()))
        })
    };
    request.from().uri().user().eq_ignore_ascii_case(b"anonymous")
        || request
            .headers()
            .iter()
            .any(|header| header.name().eq_ignore_ascii_case(b"Privacy") && hides(header))
}

/// Takes out the sender's own pictures, cards and reasons, which a phone would show as if they were ours.
pub(super) fn remove_rich_data(request: &Message<'_>, edits: &mut Edits) {
    for header in request.headers().iter().filter(|header| is_call_info(header)) {
        if is_rich(header.value()) {
            edits.remove(request, header);
            let plain = header.elements().filter(|element| !is_rich(element));
            plain.for_each(|element| edits.add("Call-Info", &String::from_utf8_lossy(element)));
        }
    }
}

pub(super) fn is_call_info(header: &Header<'_>) -> bool {
    [b"Call-Info", b"Call_Info"].iter().any(|name| header.name().eq_ignore_ascii_case(*name))
}

/// Some phones take the caller's name from these before they look at From.
fn has_other_name(header: &Header<'_>) -> bool {
    ["Remote-Party-ID", "P-Preferred-Identity"]
        .iter()
        .any(|name| header.name().eq_ignore_ascii_case(name.as_bytes()))
}

/// It searches and does not parse, since phones differ in how they read a broken value. An element that is added
/// again misses the removal of `verified` and `verstat`, so one with either, or with an escape, counts too.
fn is_rich(value: &[u8]) -> bool {
    let value = String::from_utf8_lossy(value).to_ascii_lowercase();
    ["icon", "card", "call-reason", "verified", "verstat", "%"].iter().any(|word| value.contains(word))
}

fn is_web_address(url: &str) -> bool {
    let scheme = url.split_once("://").unwrap_or_default().0;
    ["https", "http"].iter().any(|each| scheme.eq_ignore_ascii_case(each))
        && url.bytes().all(|byte| byte.is_ascii_graphic() && !b"<>\"\\".contains(&byte))
}

/// The verifier has already taken out control characters.
fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}
