//! What verification concludes about one end of a call.

use std::sync::Arc;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};
use vouchline_keri::{Aid, Said};

use crate::passport::Decoded;
use crate::steps::{Side, Tally};
use crate::text::printable;
use crate::verifier::Unsettled;
use crate::{Brand, Human, HumanChain, Outcome, Reason, Status, Step};

/// The conclusion about one end of a call. Only verification makes a valid one.
#[derive(Debug, Clone, Default)]
pub struct Verdict(Option<Arc<Judgement>>);

/// The organisation that is accountable for the call.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Party {
    /// Its KERI identifier.
    pub aid: String,
    /// Its Legal Entity Identifier, if its vetting credential gives one.
    pub lei: Option<String>,
}

/// All that is known of a passport once the rules have run.
#[derive(Debug, Clone)]
pub(crate) struct Judgement {
    pub side: Side,
    pub token: Option<String>,
    pub tally: Tally,
    pub signer: Option<Aid>,
    /// The key that made the signature.
    pub key: Option<[u8; 32]>,
    /// The signer has no witnesses, so whoever serves its log could be hiding a rotation.
    pub is_unwitnessed: bool,
    pub dossier: Option<Said>,
    pub notes: Vec<String>,
    /// Set by the last of the rules, from what all the others established.
    pub proof: Option<Proof>,
    pub mentions_rvp: bool,
    /// What the `rvp` claim comes to, and the chain that it begins.
    pub human: Option<Box<(Human, HumanChain)>>,
    /// What it takes to judge the call again, once the rest of a cluster has been asked.
    pub unsettled: Option<Arc<Unsettled>>,
}

#[derive(Debug, Clone)]
pub(crate) struct Proof {
    pub party: Arc<Party>,
    pub brand: Option<Brand>,
    pub unchecked: Vec<String>,
}

impl Judgement {
    pub fn new(side: Side, token: Option<&str>) -> Self {
        let token = token.map(str::to_owned);
        Self {
            side,
            token,
            tally: Tally::default(),
            signer: None,
            key: None,
            is_unwitnessed: false,
            dossier: None,
            notes: Vec::new(),
            proof: None,
            mentions_rvp: false,
            human: None,
            unsettled: None,
        }
    }

    /// The proof, if nothing stands against it.
    pub fn proven(&self) -> Option<&Proof> {
        self.proof.as_ref().filter(|_| self.tally.finding().is_none())
    }

    pub fn reason(&self) -> Option<Reason> {
        self.tally.finding().map(|finding| finding.reason)
    }

    pub fn status(&self) -> Status {
        match (self.tally.finding(), &self.proof) {
            (Some(finding), _) => finding.reason.status(),
            (None, Some(_)) => Status::Valid,
            (None, None) => Status::Indeterminate,
        }
    }
}

impl From<Judgement> for Verdict {
    fn from(judgement: Judgement) -> Self {
        Self(Some(Arc::new(judgement)))
    }
}

impl Verdict {
    /// The verdict on a call without a VVP passport.
    pub fn absent() -> Self {
        Self(None)
    }

    /// What it comes to.
    pub fn status(&self) -> Status {
        self.0.as_ref().map_or(Status::Absent, |judgement| judgement.status())
    }

    /// Why it is invalid or indeterminate.
    pub fn reason(&self) -> Option<Reason> {
        self.0.as_ref()?.reason()
    }

    /// What is at fault and what to do about it: one line, free of control characters.
    pub fn detail(&self) -> Option<&str> {
        Some(&self.0.as_ref()?.tally.finding()?.detail)
    }

    /// The identifier whose key made the signature, if the signature verified.
    pub fn signer(&self) -> Option<&str> {
        self.0.as_ref()?.signer.as_ref().map(Aid::as_str)
    }

    /// Who is accountable for the call. Only a valid verdict has one.
    pub fn party(&self) -> Option<&Party> {
        Some(&self.proof()?.party)
    }

    /// The brand that the passport's card names. Only a valid verdict has one.
    pub fn brand(&self) -> Option<&Brand> {
        self.proof()?.brand.as_ref()
    }

    /// Why the caller says that it calls, without control characters. It is signed, but no credential backs it.
    /// Only a valid verdict has one.
    pub fn call_reason(&self) -> Option<String> {
        let reason = Decoded::new(self.proof().and(self.passport())?).ok()?.call_reason()?;
        Some(printable(reason.trim(), 200)).filter(|reason| !reason.is_empty())
    }

    /// The constraints that a valid call is subject to and that a verifier cannot observe, sorted.
    pub fn unchecked(&self) -> &[String] {
        self.proof().map_or(&[], |proof| &proof.unchecked)
    }

    /// Cautions, such as a rotation within a minute of a past call, or a cluster that could not be asked.
    pub fn notes(&self) -> &[String] {
        self.0.as_ref().map_or(&[], |judgement| &judgement.notes)
    }

    /// The token that was judged, as the call carried it.
    pub fn passport(&self) -> Option<&str> {
        self.0.as_ref()?.token.as_deref()
    }

    /// The SAID of the dossier that the passport cites, if verification got as far as reading it.
    pub fn dossier(&self) -> Option<&str> {
        self.0.as_ref()?.dossier.as_ref().map(Said::as_str)
    }

    /// Each step with its outcome, in the order of checking. Empty when there is no passport.
    pub fn steps(&self) -> Vec<Step> {
        self.0.as_ref().map_or_else(Vec::new, |judgement| judgement.tally.steps(judgement.side))
    }

    /// The checks for a replay, for news that witnesses have not confirmed, and for a forked log, as one:
    /// `Failed` if one of them is the reason, `Passed` if all ran and passed, and otherwise `Skipped`.
    /// For a signer without witnesses, the second cannot run.
    pub fn attack_checks(&self) -> Outcome {
        match (self.reason(), &self.0) {
            (Some(Reason::Replay | Reason::WitnessUnavailable | Reason::Duplicity), _) => Outcome::Failed,
            (_, Some(judgement)) if judgement.is_unwitnessed => Outcome::Skipped,
            (_, Some(judgement)) if judgement.tally.withstood_attacks(judgement.side) => Outcome::Passed,
            _ => Outcome::Skipped,
        }
    }

    pub(crate) fn judgement(&self) -> Option<&Judgement> {
        self.0.as_deref()
    }

    fn proof(&self) -> Option<&Proof> {
        self.0.as_ref()?.proven()
    }
}

impl Serialize for Verdict {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("status", &self.status())?;
        map.serialize_entry("reason", &self.reason())?;
        map.serialize_entry("detail", &self.detail())?;
        map.serialize_entry("signer", &self.signer())?;
        if let Some(party) = self.party() {
            map.serialize_entry("party", party)?;
        }
        if let Some(brand) = self.brand() {
            map.serialize_entry("brand", brand)?;
        }
        map.serialize_entry("unchecked", self.unchecked())?;
        if !self.notes().is_empty() {
            map.serialize_entry("notes", self.notes())?;
        }
        if let Some(human) = self.human() {
            map.serialize_entry("human", human)?;
        }
        map.end()
    }
}
