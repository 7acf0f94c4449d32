//! Counts an event's signatures and receipts, across any number of copies, checking none of them twice.

use std::collections::BTreeSet;

use cesr::core::primitives::Siger;
use cesr::crypto::Signature;

use super::event::Keys;
use super::state::KeyState;
use crate::key::{PublicKey, bare_signature, indexed_signature};
use crate::stream::Attachments;

/// How much may be hashed for one event in one merge. Each check hashes the whole event, so a huge one under
/// many signatures would otherwise cost their product. An ordinary event never gets near it.
const HASHING_ALLOWANCE: usize = 32 << 20;

#[derive(Debug, Clone, Default)]
pub(super) struct Tally {
    signers: BTreeSet<usize>,
    /// Which of the previously committed keys have signed.
    revealed: BTreeSet<usize>,
    witnesses: BTreeSet<usize>,
    /// The signatures behind those counts.
    pub proof: Attachments,
}

/// What an event must satisfy.
pub(super) struct Ballot<'a> {
    body: &'a str,
    state: &'a KeyState,
    /// For a rotation, the keys that committed to it.
    rotates_from: Option<&'a Keys>,
    allowance: usize,
}

impl Tally {
    /// Checks those of `offered` that could bring the event closer to its thresholds.
    pub fn count(&mut self, offered: Attachments, ballot: &mut Ballot<'_>) {
        for text in offered.signatures {
            if self.signing_shortfall(ballot).is_some() && self.count_signature(&text, ballot).is_some() {
                self.proof.signatures.insert(text);
            }
        }
        for text in offered.receipts {
            let Some(receipt) = indexed_signature(&text) else { continue };
            if self.count_receipt(receipt.index() as usize, &receipt, ballot) {
                self.proof.receipts.insert(text);
            }
        }
        for (key, text) in offered.couples {
            let witness = ballot.state.witnesses.iter().position(|witness| witness.as_str() == key);
            if witness
                .zip(bare_signature(&text))
                .is_some_and(|(at, sig)| self.count_receipt(at, &sig, ballot))
            {
                self.proof.couples.insert((key, text));
            }
        }
    }

    /// What the event still lacks, to complete "the event …".
    pub fn shortfall(&self, ballot: &Ballot<'_>) -> Option<String> {
        let (has, needs) = (self.witnesses.len(), ballot.state.witness_threshold);
        let receipts =
            || (has < needs).then(|| format!("has {has} of the {needs} witness receipts that it needs"));
        self.signing_shortfall(ballot).map(str::to_owned).or_else(receipts)
    }

    /// How likely an incomplete event is to be real: 0 if nothing verified. A stranger can sign a rotation with
    /// keys and witnesses of their own, but cannot get past 1.
    pub fn standing(&self, ballot: &Ballot<'_>) -> u8 {
        let authorised = if ballot.rotates_from.is_some() { &self.revealed } else { &self.signers };
        match (!authorised.is_empty(), !self.witnesses.is_empty()) {
            (true, receipted) => 2 + u8::from(receipted),
            (false, receipted) => u8::from(receipted || !self.signers.is_empty()),
        }
    }

    pub fn signing_shortfall(&self, ballot: &Ballot<'_>) -> Option<&'static str> {
        if !ballot.state.keys.threshold.is_met_by(&self.signers) {
            return Some("lacks valid signatures for its signing threshold");
        }
        let committed = ballot.rotates_from?.next.as_ref();
        let opened = committed.is_some_and(|(_, threshold)| threshold.is_met_by(&self.revealed));
        (!opened).then_some("is not signed by enough of the keys that the log had committed to")
    }

    /// A signature's indices are not signed, so a copy with a wrong second index must not shadow the right one.
    fn count_signature(&mut self, text: &str, ballot: &mut Ballot<'_>) -> Option<()> {
        let signature = indexed_signature(text)?;
        let index = signature.index() as usize;
        let key = ballot.state.keys.current.get(index)?;
        let reveals =
            ballot.commitment_opened(key, &signature).filter(|place| !self.revealed.contains(place));
        let is_news = reveals.is_some() || !self.signers.contains(&index);
        (is_news && ballot.verifies(key, &signature)).then(|| {
            self.signers.insert(index);
            self.revealed.extend(reveals);
        })
    }

    fn count_receipt(&mut self, index: usize, receipt: &impl Signature, ballot: &mut Ballot<'_>) -> bool {
        let state = ballot.state;
        self.witnesses.len() < state.witness_threshold
            && !self.witnesses.contains(&index)
            && state.witness_keys.get(index).is_some_and(|key| ballot.verifies(key, receipt))
            && self.witnesses.insert(index)
    }
}

impl<'a> Ballot<'a> {
    pub fn new(body: &'a str, state: &'a KeyState, rotates_from: Option<&'a Keys>) -> Self {
        Self { body, state, rotates_from, allowance: HASHING_ALLOWANCE }
    }

    fn commitment_opened(&self, key: &PublicKey, signature: &Siger<'_>) -> Option<usize> {
        let (digests, _) = self.rotates_from?.next.as_ref()?;
        let place = signature.ondex()? as usize;
        digests.get(place)?.digests(key.as_str().as_bytes()).then_some(place)
    }

    fn verifies(&mut self, key: &PublicKey, signature: &impl Signature) -> bool {
        self.allowance = self.allowance.saturating_sub(self.body.len());
        self.allowance > 0 && key.verifies(self.body, signature)
    }
}
