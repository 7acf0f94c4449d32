//! The far end's checks: the nonce, the chain and the age.

use std::time::{Duration, SystemTime};

use crate::token::{Link, require};
use crate::{Fault, Token};

const MAX_AGE: Duration = Duration::from_secs(10);

/// Follows the tokens of one side of one call.
#[derive(Clone, Debug)]
pub struct Checker {
    nonce: String,
    last: Option<Link>,
    heard: Option<SystemTime>,
    is_broken: bool,
}

impl Checker {
    /// `nonce` is the `jti` of the passport for that side.
    pub fn new(nonce: &str) -> Self {
        Self { nonce: nonce.to_owned(), last: None, heard: None, is_broken: false }
    }

    /// Checks the next token.
    ///
    /// One from another call, or the last one again, changes nothing. A stale one keeps its place in the chain,
    /// so the next can pass. A gap is final, since the missing token may have been a `HALT`.
    pub fn check(&mut self, token: &Token, now: SystemTime) -> Result<(), Fault> {
        require(!self.nonce.is_empty() && token.nonce == self.nonce, Fault::Nonce)?;
        require(!self.is_broken, Fault::Gap)?;
        require(self.last.as_ref().is_none_or(|last| last.hash != token.link.hash), Fault::Repeated)?;
        self.is_broken = !self.last.as_ref().map_or_else(|| is_first(token), |last| follows(token, last));
        require(!self.is_broken, Fault::Gap)?;
        self.last = Some(token.link.clone());
        self.heard = Some(now);
        require(is_fresh(token, now), Fault::Stale)
    }

    /// Whether the chain began, and has not grown for `patience`.
    pub fn has_stopped(&self, now: SystemTime, patience: Duration) -> bool {
        self.heard.and_then(|heard| now.duration_since(heard).ok()).is_some_and(|quiet| quiet >= patience)
    }
}

fn is_first(token: &Token) -> bool {
    token.link.length == 1 && token.previous_token.is_none() && token.previous_hash.is_none()
}

pub(crate) fn follows(token: &Token, last: &Link) -> bool {
    token.previous_hash.as_ref() == Some(&last.hash)
        && token.previous_token.as_ref() == Some(&last.id)
        && Some(token.link.length) == last.length.checked_add(1)
        && token.link.subject == last.subject
        && token.link.time >= last.time
}

pub(crate) fn is_fresh(token: &Token, now: SystemTime) -> bool {
    now.duration_since(token.link.time).unwrap_or_else(|ahead| ahead.duration()) <= MAX_AGE
}
