//! A key event of our own, as it gathers receipts.

use std::collections::BTreeMap;
use std::time::SystemTime;

use serde::{Serialize, Serializer};
use serde_json::json;

use super::secret::indexed;
use super::{SecretKey, WitnessPool};
use crate::key::{PublicKey, bare_signature, indexed_signature};
use crate::stream::Attachments;
use crate::{Aid, Said, Stream};

/// A signed key event.
#[derive(Debug, Clone)]
pub struct Event {
    body: String,
    aid: Aid,
    seal: Seal,
    signature: Option<String>,
    pool: WitnessPool,
    /// By the witness's place in the pool.
    receipts: BTreeMap<usize, String>,
    approval: Option<Seal>,
}

/// A commitment to one event of a log, a registry or a credential.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Seal {
    subject: String,
    sn: u64,
    said: Said,
}

impl Event {
    /// The JSON that is signed.
    pub fn body(&self) -> &str {
        &self.body
    }

    /// The seal with which a delegator approves it.
    pub fn seal(&self) -> &Seal {
        &self.seal
    }

    /// The witnesses that must receipt it.
    pub fn pool(&self) -> &WitnessPool {
        &self.pool
    }

    /// The witnesses that have receipted it.
    pub fn receipted_by(&self) -> impl Iterator<Item = &Aid> {
        self.receipts.keys().filter_map(|place| self.pool.witnesses().get(*place))
    }

    /// Keeps the receipts in `stream` that verify for this event.
    pub fn take_receipts(&mut self, stream: &Stream) {
        for offered in stream.log_messages(&self.aid).map(|message| message.attachments()) {
            for receipt in offered.receipts.iter().filter_map(|text| indexed_signature(text)) {
                self.take_receipt(receipt.index() as usize, &receipt);
            }
            for (key, text) in &offered.couples {
                let place = self.pool.witnesses().iter().position(|witness| witness.as_str() == key);
                if let Some((place, receipt)) = place.zip(bare_signature(text)) {
                    self.take_receipt(place, &receipt);
                }
            }
        }
    }

    /// Points at the delegator's event that seals this one, which keripy needs in order to find it.
    pub fn approved_in(&mut self, approval: &Event) {
        self.approval = Some(approval.seal.clone());
    }

    /// Its signature and receipts, as they go in a `CESR-ATTACHMENT` header.
    pub fn attachments(&self) -> String {
        self.groups(None)
    }

    /// The event with its attachments, as a witness that first saw it at `first_seen` replays it.
    pub fn to_cesr(&self, first_seen: Option<SystemTime>) -> Vec<u8> {
        format!("{}{}", self.body, Attachments::framed(&self.groups(first_seen))).into_bytes()
    }

    /// An `rct` message with all its receipts, which tells each witness of the others'.
    pub fn receipts_to_cesr(&self) -> Vec<u8> {
        let mut json = json!({
            "v": "KERI", "t": "rct", "d": self.seal.said, "i": self.aid, "s": format!("{:x}", self.seal.sn),
        });
        super::saidify(&mut json, &[]);
        let receipts =
            Attachments { receipts: self.receipts.values().cloned().collect(), ..Attachments::default() };
        format!("{json}{}", Attachments::framed(&receipts.groups(0))).into_bytes()
    }

    pub(super) fn signed(body: String, aid: Aid, seal: Seal, key: &SecretKey, pool: WitnessPool) -> Self {
        let signature = key.sign_indexed(&body, 0);
        Self { body, aid, seal, signature, pool, receipts: BTreeMap::new(), approval: None }
    }

    pub(super) fn receipt_with(&mut self, witness: &Aid, key: &SecretKey) {
        let place = self.pool.witnesses().iter().position(|aid| aid == witness);
        self.receipts.extend(place.and_then(|place| Some((place, key.sign_indexed(&self.body, place)?))));
    }

    fn take_receipt(&mut self, place: usize, receipt: &impl cesr::crypto::Signature) {
        let key = self.pool.witnesses().get(place).and_then(|witness| PublicKey::parse(witness.as_str()));
        let key = key.filter(|key| key.ed25519().is_some() && !self.receipts.contains_key(&place));
        if key.is_some_and(|key| key.verifies(&self.body, receipt)) {
            self.receipts.extend(indexed(receipt.raw(), place).map(|text| (place, text)));
        }
    }

    fn groups(&self, first_seen: Option<SystemTime>) -> String {
        let attachments = Attachments {
            signatures: self.signature.iter().cloned().collect(),
            receipts: self.receipts.values().cloned().collect(),
            first_seen,
            ..Attachments::default()
        };
        attachments.groups(self.seal.sn) + &self.approval.as_ref().map(Seal::as_source).unwrap_or_default()
    }
}

impl Seal {
    /// The sequence number of the event sealed.
    pub fn sn(&self) -> u64 {
        self.sn
    }

    /// The SAID of the event sealed.
    pub fn said(&self) -> &Said {
        &self.said
    }

    pub(super) fn new(subject: &str, sn: u64, said: &Said) -> Self {
        Self { subject: subject.to_owned(), sn, said: said.clone() }
    }

    pub(super) fn as_source(&self) -> String {
        Attachments::source_seal(self.sn, &self.said)
    }
}

impl Serialize for Seal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        json!({"i": self.subject, "s": format!("{:x}", self.sn), "d": self.said}).serialize(serializer)
    }
}
