//! Our Contact. It carries, encrypted, what a node with no state needs to relay the holder's later requests.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::dialog::Origin;
use super::end::{End, contact};
use super::shift::Step;
use super::{Network, Shared, Side};
use crate::syntax::put;
use crate::{Edits, Flow, Message, PeerId, Transport, Uri};

/// The URI parameter that holds the token.
pub(super) const PARAMETER: &str = "vl";
/// The token's first character is the format's version.
const VERSION: u8 = b'1';
/// Peers refuse URIs of many kilobytes. A call with routes this long does not survive a restart.
const MAX_PLAIN_BYTES: usize = 1024;

#[derive(Serialize, Deserialize)]
pub(super) struct Token<'a> {
    pub origin: Origin,
    /// The peer to which the Contact was given.
    pub holder: Option<PeerId>,
    /// The holder's route set, which is not yet known when the first request goes to the callee.
    pub holder_routes: Option<Cow<'a, [u8]>>,
    pub far: Cow<'a, End>,
    /// The caller's and the callee's shift. They follow the rest, and only in a call that has one.
    #[serde(skip)]
    pub marks: [Option<Step>; 2],
}

/// The leg on which a token is good.
#[derive(Clone, Copy)]
pub(super) struct Leg<'a> {
    pub holder: Side,
    pub call_id: &'a [u8],
    pub caller_tag: &'a [u8],
    pub callee_tag: &'a [u8],
}

impl<'a> Leg<'a> {
    /// The leg of `holder`, in a transaction that `requester` began.
    pub(super) fn new(holder: Side, call_id: &'a [u8], message: &Message<'a>, requester: Side) -> Self {
        match requester {
            Side::Caller => {
                Self { holder, call_id, caller_tag: message.from_tag, callee_tag: message.to_tag }
            }
            Side::Callee => {
                Self { holder, call_id, caller_tag: message.to_tag, callee_tag: message.from_tag }
            }
        }
    }

    fn context(&self, user: &[u8]) -> SmallVec<[u8; 256]> {
        // The callee gets its token before it has chosen a tag.
        let callee_tag = if self.holder == Side::Caller { self.callee_tag } else { &[] };
        let mut context = SmallVec::from_slice(&[VERSION, letter(self.holder)]);
        for part in [self.call_id, self.caller_tag, callee_tag, user] {
            context.push(b'\r');
            context.extend_from_slice(part);
        }
        context
    }
}

impl Token<'_> {
    /// The Contact header that stands for the one in `message`. The name, the user part and the header's parameters
    /// stay, with the host's edits, since trunk groups and feature tags travel there.
    pub(super) fn header(
        &self,
        (message, edits): (&Message<'_>, &Edits),
        leg: Leg<'_>,
        toward: &Flow,
        shared: &Shared,
        network: &impl Network,
    ) -> Vec<u8> {
        let theirs = contact(message);
        let (display, parameters) =
            theirs.map(|theirs| (theirs.display, theirs.parameters)).unwrap_or_default();
        let uri = Uri::parse(&self.far.target);
        let secure = uri.is_secure() && toward.transport == Transport::Tls;

        let mut out = Vec::with_capacity(384);
        out.extend_from_slice(b"Contact: ");
        edits.copy(&mut out, message, display);
        out.extend_from_slice(if secure { b"<sips:" } else { b"<sip:" });
        let user_start = out.len();
        match theirs.map(|theirs| theirs.uri().user()).filter(|&user| user == uri.user()) {
            Some(user) => edits.copy(&mut out, message, user),
            None => out.extend_from_slice(uri.user()),
        }
        let context = leg.context(out.split_at(user_start).1);
        if out.len() > user_start {
            out.push(b'@');
        }
        network.write_local_address(toward, &mut out);
        if toward.transport.is_reliable() && !secure {
            put(&mut out, &[b";transport=", toward.transport.name().as_bytes()]);
        }
        if let Ok(plain) = self.encode(&mut [0; MAX_PLAIN_BYTES]) {
            put(&mut out, &[b";", PARAMETER.as_bytes(), b"=", &[VERSION, letter(leg.holder)]]);
            shared.seal(&mut out, plain, &context);
        }
        out.push(b'>');
        edits.copy(&mut out, message, parameters);
        out.extend_from_slice(b"\r\n");
        out
    }

    /// The token that a request is addressed to, if we made it for this leg, and which end holds it.
    pub(super) fn open(request: &Message<'_>, shared: &Shared) -> Option<(Self, Side)> {
        let uri = Uri::parse(request.request_uri()?);
        let [VERSION, side, sealed @ ..] = uri.parameter(PARAMETER)? else { return None };
        let holder = [Side::Caller, Side::Callee].into_iter().find(|&each| letter(each) == *side)?;
        let context = Leg::new(holder, request.call_id(), request, holder).context(uri.user());
        let plain = shared.open(sealed, &context)?;
        let (token, rest) = postcard::take_from_bytes(&plain).ok()?;
        Some((Self { marks: postcard::from_bytes(rest).unwrap_or_default(), ..token }, holder))
    }

    fn encode<'b>(&self, buffer: &'b mut [u8]) -> postcard::Result<&'b mut [u8]> {
        match self.marks {
            [None, None] => postcard::to_slice(self, buffer),
            marks => postcard::to_slice(&(self, marks), buffer),
        }
    }
}

fn letter(side: Side) -> u8 {
    if side == Side::Caller { b'a' } else { b'b' }
}
