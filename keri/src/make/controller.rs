//! The holder of a single-key, pre-rotated identifier.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::{Event, Seal, SecretKey, saidify};
use crate::{Aid, History, Said};

const MAX_WITNESSES: usize = 64;

/// Makes the events of one identifier. Signing is deterministic, so the same keys give the same events again.
#[derive(Debug, Clone)]
pub struct Controller {
    aid: Aid,
    sn: u64,
    head: Said,
    key: SecretKey,
    next: SecretKey,
    pool: WitnessPool,
    delegated: bool,
}

/// An identifier's witnesses, and how many of them must receipt each event. The default has none.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct WitnessPool {
    witnesses: Vec<Aid>,
    threshold: usize,
}

/// Why an event cannot be made.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MakeError {
    /// The threshold is 0, or more than the number of witnesses, which this holds.
    #[error("the witness threshold must be from 1 to the number of witnesses, {0}")]
    Threshold(usize),
    /// The witness list cannot be used.
    #[error("witnesses must be at most 64 different non-transferable identifiers, which start with B")]
    Witnesses,
    /// The keys are not the ones that the log names.
    #[error("the keys are not the current and next keys of {0}")]
    WrongKeys(Aid),
}

impl Controller {
    /// A new identifier that signs with `key` and commits to `next`. A `delegator` must seal the event.
    pub fn incept(
        key: SecretKey,
        next: SecretKey,
        pool: WitnessPool,
        delegator: Option<&Aid>,
    ) -> (Self, Event) {
        let mut json = json!({
            "v": "KERI", "t": if delegator.is_some() { "dip" } else { "icp" }, "d": "", "i": "", "s": "0",
            "kt": "1", "k": [key.public_text()], "nt": "1", "n": [next.commitment()],
            "bt": format!("{:x}", pool.threshold), "b": pool.witnesses, "c": [], "a": [],
        });
        if let Some(delegator) = delegator {
            json["di"] = json!(delegator);
        }
        let head = saidify(&mut json, &["d", "i"]);
        let aid = Aid::of_inception(&head);
        let controller = Self { aid, sn: 0, head, key, next, pool, delegated: delegator.is_some() };
        let event = controller.sign(&json);
        (controller, event)
    }

    /// Takes up an identifier where its verified log ends.
    pub fn resume(history: &History, key: SecretKey, next: SecretKey) -> Result<Self, MakeError> {
        let is_current = history.signing_key() == Ok(&key.signing_key().verifying_key());
        if !is_current || !history.commits_to(&next.public_text()) {
            return Err(MakeError::WrongKeys(history.aid().clone()));
        }
        let pool =
            WitnessPool { witnesses: history.witnesses().to_vec(), threshold: history.witness_threshold() };
        let (aid, head) = (history.aid().clone(), history.said().clone());
        Ok(Self { aid, sn: history.sn(), head, key, next, pool, delegated: history.delegator().is_some() })
    }

    /// The identifier.
    pub fn aid(&self) -> &Aid {
        &self.aid
    }

    /// The key that signs now.
    pub fn key(&self) -> &SecretKey {
        &self.key
    }

    /// The witnesses now.
    pub fn pool(&self) -> &WitnessPool {
        &self.pool
    }

    /// An event that anchors `seals`.
    pub fn interact(&mut self, seals: &[Seal]) -> Event {
        self.append(
            json!({"v": "KERI", "t": "ixn", "d": "", "i": self.aid, "s": "", "p": self.head, "a": seals}),
        )
    }

    /// An event that makes the next key current, commits to `next` and changes the witnesses to `pool`.
    pub fn rotate(&mut self, next: SecretKey, pool: WitnessPool) -> Event {
        self.key = std::mem::replace(&mut self.next, next);
        let before = std::mem::take(&mut self.pool.witnesses);
        let added: Vec<_> = pool.witnesses.iter().filter(|aid| !before.contains(aid)).cloned().collect();
        let (kept, cut): (Vec<_>, Vec<_>) = before.into_iter().partition(|aid| pool.witnesses.contains(aid));
        self.pool = WitnessPool { witnesses: [kept, added.clone()].concat(), threshold: pool.threshold };
        self.append(json!({
            "v": "KERI", "t": if self.delegated { "drt" } else { "rot" }, "d": "", "i": self.aid, "s": "",
            "p": self.head, "kt": "1", "k": [self.key.public_text()], "nt": "1", "n": [self.next.commitment()],
            "bt": format!("{:x}", pool.threshold), "br": cut, "ba": added, "a": [],
        }))
    }

    fn append(&mut self, mut json: Value) -> Event {
        self.sn += 1;
        json["s"] = format!("{:x}", self.sn).into();
        self.head = saidify(&mut json, &["d"]);
        self.sign(&json)
    }

    fn sign(&self, json: &Value) -> Event {
        let seal = Seal::new(self.aid.as_str(), self.sn, &self.head);
        Event::signed(json.to_string(), self.aid.clone(), seal, &self.key, self.pool.clone())
    }
}

impl WitnessPool {
    /// A pool in which `threshold` of `witnesses` must receipt each event.
    pub fn new(witnesses: Vec<Aid>, threshold: usize) -> Result<Self, MakeError> {
        let usable: HashSet<_> = witnesses.iter().filter(|aid| aid.is_non_transferable()).collect();
        if usable.len() != witnesses.len() || witnesses.len() > MAX_WITNESSES {
            return Err(MakeError::Witnesses);
        }
        if !(1..=witnesses.len()).contains(&threshold) {
            return Err(MakeError::Threshold(witnesses.len()));
        }
        Ok(Self { witnesses, threshold })
    }

    /// The witnesses, in order.
    pub fn witnesses(&self) -> &[Aid] {
        &self.witnesses
    }

    /// How many must receipt each event.
    pub fn threshold(&self) -> usize {
        self.threshold
    }
}
