//! Judges a dossier without a call: every signer, allocation and brand that it cites is held to the rules.

use std::time::{Duration, UNIX_EPOCH};

use super::allocation::{Chain, numbers};
use super::authority::Authority;
use super::delegation::{Bound, Reliance, first_that_holds};
use super::graph::Node;
use super::{Cited, Moment, check_dossier};
use crate::reason::{Finding, gravest};
use crate::steps::{Check, Side, Tally};
use crate::text::printable;
use crate::verdict::{Judgement, Proof};
use crate::{Brand, CredentialSummary, DossierReport, NumberRange, Reason, Role};

pub(crate) fn audit(cited: Result<Cited, Finding>, moment: Moment) -> DossierReport {
    let credentials = cited.iter().flat_map(|cited| cited.dossier.graph.nodes()).map(summarise).collect();
    let mut judgement = Judgement::new(Side::Callee, None);
    let (mut signers, mut numbers) = (Vec::new(), Vec::new());
    if let Some(dossier) = check_dossier(cited, &mut judgement)
        && let Some(authority) = judgement.tally.step(Check::Party, dossier.authority())
    {
        judgement.proof = check_everything(authority, moment, &mut judgement.tally);
        if judgement.proven().is_some() {
            signers = authority.signer_aids().iter().map(ToString::to_string).collect();
            numbers = NumberRange::joined(
                authority.chains.iter().flat_map(|chain| chain.leaf.numbers.clone()).collect(),
            );
        }
    }
    DossierReport { verdict: judgement.into(), signers, numbers, credentials }
}

fn check_everything(authority: &Authority, moment: Moment, tally: &mut Tally) -> Option<Proof> {
    let mut relied = Reliance::default();
    let issuer = authority.confirm_partys_side(
        &authority.issuer,
        "the dossier",
        &authority.dossier,
        moment,
        &mut relied,
    );
    let delegates = authority
        .signers
        .iter()
        .map(|delsig| authority.confirm_delegation(delsig, None, moment, &mut relied));
    let signers = tally.step(Check::Signer, gravest([issuer].into_iter().chain(delegates)));
    let numbers = tally.step(Check::Number, check_allocations(authority, moment));
    let brands = tally
        .step(Check::Brand, gravest(authority.brands.iter().map(|right| right.confirm(moment, &mut relied))));
    tally.step(Check::Business, relied.observable(moment.settings));
    signers.and(numbers).and(brands)?;
    let brand = authority.brands.iter().find_map(|right| Brand::from_card(&right.vcard));
    Some(Proof { party: authority.party.clone(), brand, unchecked: relied.unchecked() })
}

fn check_allocations(authority: &Authority, moment: Moment) -> Result<(), Finding> {
    if authority.chains.is_empty() {
        let detail =
            format!("the dossier {} cites no number credential, so it can back no call", authority.dossier);
        return Err(Reason::NumberUnauthorized.because(detail));
    }
    let by_leaf = authority.chains.chunk_by(|a, b| a.leaf.said == b.leaf.said);
    gravest(by_leaf.map(|chains| check_allocation(authority, chains, moment)))
}

/// `chains` start at one allocation. An inbound-only number is sound, so they are judged as a callee's.
fn check_allocation(authority: &Authority, chains: &[Chain], moment: Moment) -> Result<(), Finding> {
    let Some(first) = chains.first() else { return Ok(()) };
    first.confirm_holder(authority, |holder| {
        authority.signers.iter().any(|delsig| delsig.holder == *holder)
    })?;
    if first.leaf.numbers.is_empty() {
        return Err(Reason::NumberUnauthorized
            .because(format!("the number credential {} lists no number that can be read", first.leaf.said)));
    }
    first.leaf.numbers.iter().try_for_each(|range| {
        first_that_holds(chains, &mut Reliance::default(), |chain, _| {
            chain.allows(*range, Side::Callee, moment)
        })
        .unwrap_or(Ok(()))
    })
}

fn summarise(node: &Node) -> CredentialSummary {
    let (claims, end): (&[&str], _) = match node.role {
        Some(Role::Vetting | Role::Qualification) => (&["LEI", "lids"], None),
        Some(Role::Delegation) => (&["c_proto", "c_goal"], Some("c_before")),
        Some(Role::Number) => (&["channel"], Some("endDate")),
        Some(Role::Brand) => (&["vcard"], None),
        Some(Role::Dossier) | None => (&[], None),
    };
    let ends = end.and_then(|name| match Bound::read(node.attribute(name)) {
        Bound::At(end) => UNIX_EPOCH.checked_add(Duration::from_secs(end.try_into().unwrap_or(0))),
        Bound::Open | Bound::Unreadable => None,
    });
    let inbound_only = (*node.attribute("doNotOriginate") == true).then_some("doNotOriginate");
    let claims = claims.iter().flat_map(|name| node.strings(name)).chain(inbound_only);
    CredentialSummary {
        said: node.said().to_string(),
        role: node.role,
        schema: node.credential.schema().to_string(),
        issuer: node.issuer().to_string(),
        holder: node.credential.issuee().map(ToString::to_string),
        claims: claims.take(32).map(|claim| printable(claim, 200)).collect(),
        numbers: if node.role == Some(Role::Number) { numbers(node) } else { Vec::new() },
        ends,
        edges: node
            .credential
            .edges()
            .iter()
            .map(|edge| (printable(&edge.label, 64), edge.target.to_string()))
            .collect(),
    }
}
