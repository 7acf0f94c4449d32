//! The right to a brand.

use vouchline_keri::{Aid, Said};

use super::Moment;
use super::authority::Authority;
use super::delegation::{Delegation, Reliance, first_that_holds};
use super::goal::covers;
use super::graph::{Graph, Node};
use crate::passport::Text;
use crate::reason::Finding;
use crate::text::quoted;
use crate::{Brand, Reason, Role, TrustSettings};

/// 5.1 step 12 and 5.2 step 13.
pub(super) fn check_brand<'a>(
    authority: &'a Authority,
    card: &[Text],
    goal: Option<&str>,
    moment: Moment,
    relied: &mut Reliance<'a>,
) -> Result<Option<Brand>, Finding> {
    if card.is_empty() {
        return Ok(None);
    }
    let matching = authority.brands.iter().filter(|right| right.first_lacking(card).is_none());
    let outcome = first_that_holds(matching, relied, |right, relied| {
        right.confirm(moment, relied)?;
        goal.map_or(Ok(()), |goal| right.confirm_goal(goal))
    });
    outcome.unwrap_or_else(|| Err(unmatched(authority, card)))?;
    Ok(Brand::from_card(card))
}

/// A brand credential that the dossier cites.
pub(super) struct BrandRight {
    said: Said,
    pub vcard: Vec<String>,
    /// What the brand may be used for; anything, if there is none.
    goals: Vec<String>,
    /// The delegations of which one must be in force; none if a brand root issued the credential itself.
    basis: Result<Vec<Delegation>, Finding>,
}

impl BrandRight {
    pub fn all(graph: &Graph, party: &Aid, trust: &TrustSettings) -> Vec<Self> {
        let read = |node: &Node| Self {
            said: node.said().clone(),
            vcard: node.strings("vcard").map(str::to_owned).collect(),
            goals: node.strings("goals").filter(|goal| !goal.trim().is_empty()).map(str::to_owned).collect(),
            basis: confirm_holder(node, party).and_then(|()| accept_brand_root(graph, node, trust)),
        };
        graph.cited_by(graph.root(), "", Role::Brand).into_iter().map(read).collect()
    }

    pub fn confirm<'a>(&'a self, moment: Moment, relied: &mut Reliance<'a>) -> Result<(), Finding> {
        let delegations = self.basis.as_ref().map_err(Finding::clone)?;
        first_that_holds(delegations, relied, |brandauth, relied| relied.add(brandauth, moment))
            .unwrap_or(Ok(()))
    }

    fn confirm_goal(&self, goal: &str) -> Result<(), Finding> {
        if self.goals.is_empty() || self.goals.iter().any(|allowed| covers(allowed, goal)) {
            return Ok(());
        }
        Err(Reason::BrandUnjustified.because(format!(
            "the goals of the brand credential {} do not cover {}; the signer must drop the card from such calls",
            self.said,
            quoted(goal)
        )))
    }

    fn first_lacking<'a>(&self, card: &'a [Text]) -> Option<&'a str> {
        card.iter().map(Text::as_ref).find(|line| !self.vcard.iter().any(|held| held == line))
    }
}

fn confirm_holder(brand: &Node, party: &Aid) -> Result<(), Finding> {
    if brand.is_held_by(party) {
        return Ok(());
    }
    Err(Reason::BrandUnjustified
        .because(format!("{brand} is not held by the party {party}: it is someone else's brand")))
}

fn accept_brand_root(graph: &Graph, brand: &Node, trust: &TrustSettings) -> Result<Vec<Delegation>, Finding> {
    if brand.is_issued_by_one_of(&trust.brand_roots) {
        return Ok(Vec::new());
    }
    let cited = [brand, graph.root()]
        .into_iter()
        .flat_map(|node| graph.cited_by(node, "brandauth", Role::Delegation));
    let delegations: Vec<_> = cited
        .filter(|node| node.is_held_by(brand.issuer()) && node.is_issued_by_one_of(&trust.brand_roots))
        .filter_map(Delegation::read)
        // A root's own signers and allocators hold delegations from it too.
        .filter(|delegation| !delegation.is_to_sign_or_allocate())
        .collect();
    if delegations.is_empty() {
        return Err(Reason::UntrustedRoot.because(format!(
            "{brand} was issued by {}, which holds no brandauth delegation to vet brands from a brand root; add it to \
             [trust] brand_roots only if you trust it to",
            brand.issuer()
        )));
    }
    Ok(delegations)
}

fn unmatched(authority: &Authority, card: &[Text]) -> Finding {
    let lacking = authority.brands.iter().find_map(|right| Some((&right.said, right.first_lacking(card)?)));
    Reason::BrandUnjustified.because(match lacking {
        Some((said, line)) => format!(
            "the card has {}, which is not in the vcard of the brand credential {said}; a card may only repeat its lines exactly",
            quoted(line)
        ),
        None => format!("the passport has a card, but the dossier {} cites no brand credential; the signer must drop the card", authority.dossier),
    })
}
