//! What the signalling says about a call, which its passports must agree with.

use std::time::SystemTime;

use crate::Number;
use crate::passport::{Decoded, Passport, Token, tokens};
use crate::steps::Side;

/// What an INVITE says about the caller.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct CallerFacts {
    /// The values of the `Identity` headers, unfolded. One may hold several, joined by commas.
    pub identities: Vec<String>,
    /// Each number in P-Asserted-Identity, or else From. `None` is a From that holds no number.
    pub orig: Vec<Option<Number>>,
    /// The number in To.
    pub to: Option<Number>,
    /// The number in the Request-URI.
    pub request_uri: Option<Number>,
    /// The Call-ID, or an empty text, of a live call whose outcome will never be seen. Only a valid verdict then
    /// spends the passport, and asking again with the same Call-ID is no replay.
    pub unfollowed: Option<String>,
}

/// What a response, and the INVITE that it answers, say about the callee.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct CalleeFacts {
    /// The values of `a=callee-passport`, with their parameters.
    pub passports: Vec<String>,
    /// The INVITE's Call-ID.
    pub call_id: String,
    /// The INVITE's sequence number.
    pub cseq: u32,
    /// The number in the INVITE's To.
    pub to: Option<Number>,
    /// The goal in the caller's passport: see [`stated_goal`].
    pub caller_goal: Option<String>,
    /// On a live call, when the INVITE arrived. The passport may be that old.
    pub invite_arrived: Option<SystemTime>,
}

/// One end of a call.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Facts {
    /// The end that sent the INVITE.
    Caller(CallerFacts),
    /// The end that answered it.
    Callee(CalleeFacts),
}

impl Facts {
    pub(crate) fn side(&self) -> Side {
        match self {
            Self::Caller(_) => Side::Caller,
            Self::Callee(_) => Side::Callee,
        }
    }

    pub(crate) fn unfollowed(&self) -> Option<&str> {
        match self {
            Self::Caller(caller) => caller.unfollowed.as_deref(),
            Self::Callee(_) => None,
        }
    }

    pub(crate) fn tokens(&self) -> impl Iterator<Item = Token<'_>> {
        tokens(match self {
            Self::Caller(caller) => &caller.identities,
            Self::Callee(callee) => &callee.passports,
        })
    }
}

/// The goal that an INVITE's VVP passport states. Nothing is verified.
pub fn stated_goal(identities: &[String]) -> Option<String> {
    tokens(identities).find_map(|token| {
        let decoded = Decoded::new(&token).ok()?;
        Passport::read(&decoded, Side::Caller).ok()?.goal.map(String::from)
    })
}

/// The `jti` that an INVITE's VVP passport states. Nothing is verified.
pub fn stated_jti(identities: &[String]) -> Option<String> {
    tokens(identities).find_map(|token| crate::human::jti(&token))
}
