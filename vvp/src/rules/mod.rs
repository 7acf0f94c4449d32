//! The rules of verification, as pure functions of a passport, a call, a time and evidence.
//!
//! Each step of the draft's sections 5.1 and 5.2 is a function that names it. [`open`] runs those that need
//! no evidence, and [`prove`] the rest, which caller and callee share.

mod allocation;
mod audit;
mod authority;
mod branding;
mod call;
mod delegation;
mod goal;
mod graph;
mod key;
mod roles;
mod schedule;
mod standing;

use std::sync::Arc;

use vouchline_keri::{History, LogError};

pub(crate) use self::audit::audit;
pub(crate) use self::authority::Dossier;
use self::delegation::Reliance;
pub(crate) use self::graph::{Graph, Node};
pub(crate) use self::standing::Standing;
use crate::passport::Passport;
use crate::reason::Finding;
use crate::steps::{Check, Side, Tally};
use crate::verdict::{Judgement, Proof};
use crate::{Facts, Number, VerifySettings};

/// A call at its reference time.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a> {
    pub facts: &'a Facts,
    pub moment: Moment<'a>,
}

/// The reference time in seconds, with the settings that say what time allows.
#[derive(Clone, Copy)]
pub(crate) struct Moment<'a> {
    pub now: i64,
    pub settings: &'a VerifySettings,
}

/// What was found for a passport's `kid` and `evd`, as of the reference time.
pub(crate) struct Evidence {
    pub signer: Result<SignerLog, Finding>,
    pub dossier: Result<Cited, Finding>,
}

pub(crate) struct SignerLog {
    pub history: Result<History, LogError>,
    /// Whether enough witnesses have answered for it lately.
    pub confirmed: Result<(), Finding>,
}

pub(crate) struct Cited {
    pub dossier: Arc<Dossier>,
    pub standing: Arc<Standing>,
    /// Whether enough witnesses have answered lately for every issuer.
    pub confirmed: Result<(), Finding>,
}

/// A timely passport that was made for its call.
#[derive(Clone, Copy)]
pub(crate) struct Opened {
    /// The number that the dossier must cover. A callee may have been reached by name.
    number: Option<Number>,
}

/// The steps that need no evidence.
pub(crate) fn open(passport: &Passport, call: Call, tally: &mut Tally) -> Option<Opened> {
    tally.step(
        Check::Timing,
        call::evaluate_timing(passport, call.facts, call.moment.now, call.moment.settings),
    )?;
    let number = tally.step(Check::Context, call::match_call(passport, call.facts))?;
    Some(Opened { number })
}

/// The steps that need evidence. One that cannot be decided does not stop the others, since any invalid
/// finding outranks it.
pub(crate) fn prove(
    passport: &Passport,
    opened: Opened,
    call: Call,
    evidence: Evidence,
    judgement: &mut Judgement,
) {
    let signed = check_signer(passport, evidence.signer, judgement);
    if judgement.tally.is_invalid() {
        return;
    }
    let Some(dossier) = check_dossier(evidence.dossier, judgement) else { return };
    let proof = check_authority(passport, opened, call, &dossier, &mut judgement.tally);
    if call.facts.side() == Side::Caller {
        judgement.tally.step(Check::Destination, call::confirm_destination(passport, call.facts));
    }
    judgement.proof = signed.and(proof);
}

fn check_signer(
    passport: &Passport,
    log: Result<SignerLog, Finding>,
    judgement: &mut Judgement,
) -> Option<()> {
    let tally = &mut judgement.tally;
    let SignerLog { history, confirmed } = tally.step(Check::KeyState, log)?;
    let history = tally.step(Check::KeyState, history.map_err(|error| key::unusable_log(&error)))?;
    judgement.notes.extend(standing::near_the_reference_time(&history));
    let key = tally.step(Check::KeyState, key::fetch_key_state(&history))?;
    tally.step(Check::KeyState, confirmed);
    tally.step(Check::Signature, key::verify_signature(passport, key, &history))?;
    (judgement.signer, judgement.key) = (Some(history.aid().clone()), Some(key.to_bytes()));
    judgement.is_unwitnessed = history.quorum() == 0;
    Some(())
}

/// Gives the dossier unless it is missing or invalid.
fn check_dossier(cited: Result<Cited, Finding>, judgement: &mut Judgement) -> Option<Arc<Dossier>> {
    let tally = &mut judgement.tally;
    let Cited { dossier, standing, confirmed } = tally.step(Check::Dossier, cited)?;
    judgement.dossier = Some(dossier.said().clone());
    judgement.notes.extend(standing.notes.iter().cloned());
    tally.step(Check::Dossier, standing.genuine.clone());
    tally.step(Check::Dossier, dossier.well_formed());
    tally.step(Check::Revocation, standing.unrevoked.clone().and(confirmed));
    (!tally.is_invalid()).then_some(dossier)
}

fn check_authority(
    passport: &Passport,
    opened: Opened,
    call: Call,
    dossier: &Dossier,
    tally: &mut Tally,
) -> Option<Proof> {
    let authority = tally.step(Check::Party, dossier.authority())?;
    let (signer, side, moment) = (passport.signer(), call.facts.side(), call.moment);
    let mut relied = Reliance::default();
    let goal = passport.goal.as_deref();
    let grant = tally
        .step(Check::Signer, authority.confirm_signer_authorized(signer, side, goal, moment, &mut relied));
    let number =
        tally.step(Check::Number, allocation::compare_number(authority, opened.number, signer, side, moment));
    let brand =
        tally.step(Check::Brand, branding::check_brand(authority, &passport.card, goal, moment, &mut relied));
    let business = goal::check_business_logic(authority, grant?, passport, call, &mut relied);
    tally.step(Check::Business, business)?;
    tally.step(Check::Business, relied.observable(moment.settings));
    number?;
    Some(Proof { party: authority.party.clone(), brand: brand?, unchecked: relied.unchecked() })
}
