//! The passports that calls have spent.

use std::collections::HashMap;

use ahash::RandomState;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use smallvec::SmallVec;

use crate::Reason;
use crate::passport::Passport;
use crate::reason::Finding;

const SHARDS: usize = 64;
/// Two million in all: over 30,000 calls a second with passports that live for 30 s.
const MOST_PER_SHARD: usize = 32_768;
/// A call may be judged as of its arrival this long afterwards: the longest budget, and a little.
const MARGIN_SECONDS: i64 = 32;

/// The passports that one call holds. Give it to [`Verifier::release`](crate::Verifier::release) if the call
/// fails; dropping it leaves them spent until they expire.
#[derive(Debug, Default)]
pub struct Spent(SmallVec<[Key; 1]>);

/// A caller's passport, as every verifier of a cluster knows it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Mark {
    /// For each way to read its signature, 16 bytes of the SHA-256 of the signed bytes and that signature. With the
    /// signature in it, a forger cannot use up a passport before it is made.
    pub digests: Vec<[u8; 16]>,
    /// Whether the call spends it, or only asks.
    pub spends: bool,
    /// Its `iat`.
    pub issued: i64,
    /// When it may be forgotten, in seconds since 1970.
    pub expires: i64,
    /// The half that all its keys in the ledger have in common.
    stem: u64,
}

/// A keyed hash, so nobody can aim for a collision.
type Key = (u64, u64);

/// What identifies a caller's passport.
pub(crate) struct Ticket {
    /// Of the signed bytes, since a signature has several spellings.
    content: Key,
    /// Of those bytes with each reading of the signature.
    signed: [Option<Key>; 2],
    /// Of those bytes with the Call-ID that may ask about them again.
    repeat: Option<Key>,
    /// Whether the call's outcome will never be seen.
    pub is_unfollowed: bool,
    expires: i64,
    mark: Option<Box<Mark>>,
}

pub(crate) struct Ledger {
    hashers: [RandomState; 2],
    shards: [Mutex<Shard>; SHARDS],
}

#[derive(Default)]
struct Shard {
    expiries: HashMap<Key, i64, RandomState>,
    /// The size at which expired entries are next cleared, which spreads the cost evenly over the calls.
    clear_at: usize,
    cleared: i64,
}

impl Ledger {
    pub fn new() -> Self {
        Self {
            hashers: [RandomState::new(), RandomState::new()],
            shards: std::array::from_fn(|_| Mutex::default()),
        }
    }

    pub fn ticket(&self, passport: &Passport, unfollowed: Option<&str>, is_clustered: bool) -> Ticket {
        let [first, second] = self.hashers.each_ref().map(|hasher| hasher.hash_one(passport.signed));
        let with = |signature: ed25519_dalek::Signature| {
            (first, self.hashers[1].hash_one((second, signature.r_bytes(), signature.s_bytes())))
        };
        Ticket {
            content: (first, second),
            signed: passport.signatures.map(|reading| reading.map(with)),
            repeat: unfollowed
                .filter(|call_id| !call_id.is_empty())
                .map(|call_id| (first, self.hashers[1].hash_one((second, call_id)))),
            is_unfollowed: unfollowed.is_some(),
            expires: passport.exp.unwrap_or(0),
            mark: is_clustered.then(|| Box::new(Mark::of(passport, first))),
        }
    }

    /// Adds `ticket` to `spent`, unless another call holds it.
    ///
    /// A passport that is not `proven` still lets its call through, so it is spent too. But it holds only its own
    /// signature, or a forger could use up a passport before it is made, and only half the room.
    pub fn spend(&self, ticket: &Ticket, proven: bool, now: i64, spent: &mut Spent) -> Result<(), Finding> {
        let mut shard = self.shard(ticket.content).lock();
        if shard.is_repeat(ticket) {
            return Ok(());
        }
        shard.refuse_copy(ticket, spent)?;
        shard.clear_expired(now);
        if shard.expiries.len() >= if proven { MOST_PER_SHARD } else { MOST_PER_SHARD / 2 } {
            return Err(Reason::Timeout.because(
                "too many passports are in use to remember this one, so a replay could not be caught",
            ));
        }
        for key in
            if proven { [Some(ticket.content), ticket.repeat] } else { ticket.signed }.into_iter().flatten()
        {
            shard.expiries.insert(key, ticket.expires.saturating_add(MARGIN_SECONDS));
            spent.0.push(key);
        }
        Ok(())
    }

    /// Finds a replay as [`Self::spend`] does, and spends nothing.
    pub fn check(&self, ticket: &Ticket) -> Result<(), Finding> {
        let shard = self.shard(ticket.content).lock();
        if shard.is_repeat(ticket) { Ok(()) } else { shard.refuse_copy(ticket, &Spent::default()) }
    }

    pub fn release(&self, spent: Spent) {
        for key in spent.0 {
            self.shard(key).lock().expiries.remove(&key);
        }
    }

    /// Releases one of a call's passports, and gives back the others.
    pub fn release_one(&self, spent: Spent, mark: &Mark) -> Option<Spent> {
        let (freed, kept) = spent.0.into_iter().partition(|key| key.0 == mark.stem);
        self.release(Spent(freed));
        Spent(kept).if_any()
    }

    fn shard(&self, key: Key) -> &Mutex<Shard> {
        &self.shards[key.0 as usize % SHARDS]
    }
}

impl Ticket {
    /// `None` outside a cluster, and for a signature that cannot be read.
    pub fn into_mark(self, is_call_valid: bool) -> Option<Mark> {
        let mark = self.mark.filter(|mark| !mark.digests.is_empty())?;
        Some(Mark { spends: is_call_valid || !self.is_unfollowed, ..*mark })
    }
}

impl Mark {
    fn of(passport: &Passport, stem: u64) -> Self {
        let digest = |signature: &ed25519_dalek::Signature| {
            let digest =
                Sha256::new_with_prefix(passport.signed).chain_update(signature.to_bytes()).finalize();
            std::array::from_fn(|index| digest[index])
        };
        Self {
            digests: passport.signatures.iter().flatten().map(digest).collect(),
            spends: true,
            issued: passport.iat,
            expires: passport.exp.unwrap_or(0).saturating_add(MARGIN_SECONDS),
            stem,
        }
    }
}

impl Spent {
    pub(crate) fn if_any(self) -> Option<Self> {
        (!self.0.is_empty()).then_some(self)
    }
}

impl Shard {
    fn is_repeat(&self, ticket: &Ticket) -> bool {
        ticket.repeat.is_some_and(|key| self.expiries.contains_key(&key))
    }

    fn refuse_copy(&self, ticket: &Ticket, own: &Spent) -> Result<(), Finding> {
        let held = |key: &Key| self.expiries.contains_key(key) && !own.0.contains(key);
        if ticket.signed.iter().flatten().chain([&ticket.content]).any(held) {
            return Err(Reason::Replay.because(
                "another call that carried this passport is in progress or was answered; this one is a copy, unless an \
                 element on the path forks one INVITE to this verifier twice",
            ));
        }
        Ok(())
    }

    fn clear_expired(&mut self, now: i64) {
        if self.expiries.len() >= self.clear_at && now != self.cleared {
            self.expiries.retain(|_, expiry| *expiry > now);
            self.clear_at = (2 * self.expiries.len()).clamp(64, MOST_PER_SHARD / 2);
            self.cleared = now;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every one falls in the same shard.
    fn ticket(serial: u64, expires: i64) -> Ticket {
        Ticket {
            content: (0, serial),
            signed: [Some((0, !serial)), None],
            repeat: None,
            is_unfollowed: false,
            expires,
            mark: None,
        }
    }

    #[test]
    fn the_ledger_is_bounded_and_fails_closed_until_passports_expire() {
        let ledger = Ledger::new();
        let spend =
            |serial, proven, now| ledger.spend(&ticket(serial, 30), proven, now, &mut Spent::default());
        let unproven = (0..40_000).filter(|serial| spend(*serial, false, 0).is_ok()).count();
        let proven = (40_000..80_000).filter(|serial| spend(*serial, true, 0).is_ok()).count();
        assert_eq!((unproven, proven), (MOST_PER_SHARD / 2, MOST_PER_SHARD / 2));
        assert_eq!(spend(90_000, true, 29).unwrap_err().reason, Reason::Timeout);
        assert_eq!(spend(40_000, true, 29).unwrap_err().reason, Reason::Replay);
        assert!(spend(90_000, true, 30 + MARGIN_SECONDS).is_ok());
    }
}
