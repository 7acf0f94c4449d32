//! What SIP messages say about a call, in the terms that verification takes.

use vouchline_sdp::Description;
use vouchline_sip::{Address, Header, Message, Name, Uri};
use vouchline_vvp::{CalleeFacts, CallerFacts, Number, NumberPlan};

/// How to read the telephone numbers of one call.
#[derive(Clone, Copy)]
pub struct Numbering<'a> {
    plan: &'a NumberPlan,
    technical_prefixes: [Option<&'a str>; 2],
}

impl<'a> Numbering<'a> {
    pub fn new(plan: &'a NumberPlan) -> Self {
        Self { plan, technical_prefixes: [None; 2] }
    }

    /// With the technical prefixes of the peers on either side.
    pub fn between(self, source: Option<&'a str>, destination: Option<&'a str>) -> Self {
        Self { technical_prefixes: [source, destination], ..self }
    }

    /// The number of a caller.
    pub fn calling(&self, uri: Uri<'_>) -> Option<Number> {
        self.plan.read(std::str::from_utf8(uri.user()).ok()?)
    }

    /// The number that was dialled, behind any technical prefix.
    pub fn called(&self, uri: Uri<'_>) -> Option<Number> {
        self.plan.read(self.dialled(uri)?)
    }

    /// The number that a call is being delivered to.
    pub fn target(&self, uri: Uri<'_>) -> Option<Number> {
        self.plan.read_leniently(self.dialled(uri).unwrap_or(&String::from_utf8_lossy(uri.user())))
    }

    /// Whether a phone might take for a number what [`calling`](Self::calling) takes for a name.
    fn looks_like_a_number(&self, uri: Uri<'_>) -> bool {
        self.plan.read_leniently(&String::from_utf8_lossy(uri.user())).is_some()
    }

    /// The user part behind any technical prefix.
    pub fn dialled<'u>(&self, uri: Uri<'u>) -> Option<&'u str> {
        let user = std::str::from_utf8(uri.user()).ok()?;
        Some(
            self.technical_prefixes
                .iter()
                .flatten()
                .find_map(|prefix| strip_prefix(user, prefix))
                .unwrap_or(user),
        )
    }
}

/// A prefix often ends in `#`, which a URI may spell `%23`.
fn strip_prefix<'u>(user: &'u str, prefix: &str) -> Option<&'u str> {
    prefix.bytes().try_fold(user, |rest, wanted| {
        let escaped = || {
            rest.strip_prefix('%')?
                .split_at_checked(2)
                .filter(|(hex, _)| u8::from_str_radix(hex, 16) == Ok(wanted))
        };
        rest.strip_prefix(char::from(wanted)).or_else(|| escaped().map(|(_, rest)| rest))
    })
}

/// The facts that a caller's passport is made from, or held to.
pub fn caller(invite: &Message<'_>, numbering: &Numbering<'_>) -> CallerFacts {
    let mut orig = Vec::new();
    // An element with no colon is the start of a display name that holds an unquoted comma.
    for element in invite.elements(Name::AssertedIdentity).filter(|element| element.contains(&b':')) {
        let uri = Address::parse(element).map(|address| address.uri());
        let number = uri.and_then(|uri| numbering.calling(uri));
        // A phone might read a number out of what we cannot read, so that matches no passport.
        if number.is_some() || uri.is_none_or(|uri| numbering.looks_like_a_number(uri)) {
            orig.push(number);
        }
    }
    if orig.is_empty() {
        orig.push(numbering.calling(invite.from().uri()));
    }
    CallerFacts {
        identities: invite.all(Name::Identity).map(Header::unfolded).collect(),
        orig,
        to: numbering.called(invite.to().uri()),
        request_uri: invite.request_uri().and_then(|uri| numbering.target(Uri::parse(uri))),
        unfollowed: None,
    }
}

/// The facts that a callee's passport is held to. All but `passports` come from the INVITE, never from the answer.
pub fn callee(
    passports: Vec<String>,
    call_id: &[u8],
    cseq: u32,
    to: Option<Number>,
    caller_goal: Option<String>,
) -> CalleeFacts {
    CalleeFacts {
        passports,
        call_id: String::from_utf8_lossy(call_id).into_owned(),
        cseq,
        to,
        caller_goal,
        invite_arrived: None,
    }
}

/// The callee's passports in a response, or `None` if it has no session description.
pub fn callee_passports(response: &Message<'_>) -> Option<Vec<String>> {
    Some(
        description(response)?.passports().map(|value| String::from_utf8_lossy(value).into_owned()).collect(),
    )
}

/// The session description in a message's body.
pub fn description<'a>(message: &Message<'a>) -> Option<Description<'a>> {
    Description::find(message.value(Name::ContentType)?, message.body())
}
