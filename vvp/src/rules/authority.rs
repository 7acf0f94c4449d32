//! A dossier reduced, once, to what calls need: who the party is, and who may sign for it.
//!
//! Anyone can cite anyone's credentials under any label, and be issued one without consenting. So a label
//! only says where to look; what counts is a credential's role, its issuer and its holder.

use std::sync::Arc;

use vouchline_keri::{Aid, Said};

use super::Moment;
use super::allocation::Chain;
use super::branding::BrandRight;
use super::delegation::{Delegation, Reliance, first_that_holds};
use super::graph::{Graph, Node};
use crate::reason::Finding;
use crate::steps::Side;
use crate::{Party, Reason, Role, TrustSettings};

/// A traversed dossier, read under one set of roots.
pub(crate) struct Dossier {
    pub graph: Graph,
    /// Whether every credential fits its schema.
    pub schemas: Result<(), Finding>,
    authority: Result<Authority, Finding>,
}

/// What a dossier proves, once a trusted root vouches for its party.
pub(super) struct Authority {
    pub party: Arc<Party>,
    pub party_aid: Aid,
    pub dossier: Said,
    pub issuer: Aid,
    /// The `alloc` delegations that put their holders on the party's side.
    allocators: Vec<Delegation>,
    /// The `delsig` delegations, from whomever.
    pub signers: Vec<Delegation>,
    /// The `bproxy` delegations, from whomever.
    pub proxies: Vec<Delegation>,
    pub chains: Vec<Chain>,
    pub brands: Vec<BrandRight>,
}

/// Why a signer may sign.
#[derive(Clone, Copy)]
pub(super) enum Grant<'a> {
    Party,
    /// A callee that issued the dossier.
    Issuer,
    Delegated(&'a Delegation),
}

impl Dossier {
    pub fn new(graph: Graph, schemas: Result<(), Finding>, trust: &TrustSettings) -> Self {
        Self { authority: Authority::reduce(&graph, trust), graph, schemas }
    }

    pub fn said(&self) -> &Said {
        self.graph.root().said()
    }

    /// Whether it comes from a party that a trusted root vouches for, which no stranger can arrange.
    pub fn is_vouched(&self) -> bool {
        self.authority.as_ref().is_ok_and(Authority::is_issued_by_its_party)
    }

    /// Those whose passports it may back.
    pub fn signers(&self) -> Vec<Aid> {
        self.authority.as_ref().map(Authority::signer_aids).unwrap_or_default()
    }

    /// Expands the calendars around `now`, so that a signalling thread need not.
    pub fn prepare(&self, now: i64) {
        if let Some(authority) = self.authority.as_ref().ok().filter(|_| self.is_vouched()) {
            let delegations = authority.allocators.iter().chain(&authority.signers).chain(&authority.proxies);
            let granted = delegations.filter(|delegation| authority.is_on_partys_side(&delegation.issuer));
            granted.for_each(|delegation| delegation.prepare(now));
        }
    }

    /// Whether it has the parts that a dossier must, each fitting its schema.
    pub(super) fn well_formed(&self) -> Result<(), Finding> {
        match &self.authority {
            Err(finding) if finding.reason == Reason::DossierInvalid => Err(finding.clone()),
            _ => self.schemas.clone(),
        }
    }

    pub(super) fn authority(&self) -> Result<&Authority, Finding> {
        self.authority.as_ref().map_err(Finding::clone)
    }
}

impl Authority {
    fn reduce(graph: &Graph, trust: &TrustSettings) -> Result<Self, Finding> {
        let root = graph.root();
        let (vetting, party) = identify_party(graph)?;
        accept_identity_root(graph, vetting, trust)?;
        let delegations =
            |label| graph.cited_by(root, label, Role::Delegation).into_iter().filter_map(Delegation::read);
        Ok(Self {
            party: Arc::new(Party { aid: party.to_string(), lei: lei(vetting) }),
            party_aid: party.clone(),
            dossier: root.said().clone(),
            issuer: root.issuer().clone(),
            allocators: delegations("alloc")
                .filter(|alloc| alloc.issuer == *party && alloc.may_allocate())
                .collect(),
            signers: delegations("delsig").collect(),
            proxies: delegations("bproxy").collect(),
            chains: Chain::all(graph, trust),
            brands: BrandRight::all(graph, party, trust),
        })
    }

    /// 5.1 step 10 and 5.2 step 9. Of several delegations to one signer, one that covers `goal` is preferred.
    pub fn confirm_signer_authorized<'a>(
        &'a self,
        signer: &str,
        side: Side,
        goal: Option<&str>,
        moment: Moment,
        relied: &mut Reliance<'a>,
    ) -> Result<Grant<'a>, Finding> {
        self.confirm_partys_side(&self.issuer, "the dossier", &self.dossier, moment, relied)?;
        if signer == self.party_aid.as_str() {
            return Ok(Grant::Party);
        }
        let fits = |delsig: &&Delegation| goal.is_none_or(|goal| delsig.allows_goal(goal));
        let held = || self.signers.iter().filter(|delsig| delsig.holder.as_str() == signer);
        let candidates = held().filter(fits).chain(held().filter(|delsig| !fits(delsig)));
        let delegated = first_that_holds(candidates, relied, |delsig, relied| {
            self.confirm_delegation(delsig, Some(side), moment, relied).map(|()| Grant::Delegated(delsig))
        });
        match delegated {
            Some(Ok(grant)) => Ok(grant),
            _ if side == Side::Callee && signer == self.issuer.as_str() => Ok(Grant::Issuer),
            Some(Err(finding)) => Err(finding),
            None => Err(Reason::SignerUnauthorized.because(format!(
                "the signer {signer} is not the party {}, and the dossier {} cites no delsig delegation to it; \
                 anyone can cite a dossier, but only those whom it names may sign",
                self.party_aid, self.dossier
            ))),
        }
    }

    /// Whether `delsig` lets its holder sign now: on `side`, or without one on either.
    pub fn confirm_delegation<'a>(
        &'a self,
        delsig: &'a Delegation,
        side: Option<Side>,
        moment: Moment,
        relied: &mut Reliance<'a>,
    ) -> Result<(), Finding> {
        if ![Side::Caller, Side::Callee]
            .into_iter()
            .any(|each| side.is_none_or(|side| side == each) && delsig.may_sign(each))
        {
            let role = if side == Some(Side::Callee) { "callee" } else { "op" };
            return Err(Reason::SignerUnauthorized.because(format!(
                "the delegation credential {} does not let {} sign on this end of a call; its c_proto must hold \"vvp:{role}\"",
                delsig.said, delsig.holder
            )));
        }
        self.rely_on(delsig, moment, relied)
    }

    /// A delegation counts if it comes from the party's side and is in force.
    pub fn rely_on<'a>(
        &'a self,
        delegation: &'a Delegation,
        moment: Moment,
        relied: &mut Reliance<'a>,
    ) -> Result<(), Finding> {
        self.confirm_partys_side(
            &delegation.issuer,
            "the delegation credential",
            &delegation.said,
            moment,
            relied,
        )?;
        relied.add(delegation, moment)
    }

    /// Whether the issuer of a credential is the party or one of its allocators.
    pub fn confirm_partys_side<'a>(
        &'a self,
        issuer: &Aid,
        kind: &str,
        said: &Said,
        moment: Moment,
        relied: &mut Reliance<'a>,
    ) -> Result<(), Finding> {
        if *issuer == self.party_aid {
            return Ok(());
        }
        let allocs = self.allocators.iter().filter(|alloc| alloc.holder == *issuer);
        first_that_holds(allocs, relied, |alloc, relied| relied.add(alloc, moment)).unwrap_or_else(|| {
            Err(Reason::SignerUnauthorized.because(format!(
                "{kind} {said} was issued by {issuer}, which is not the party {} and holds no alloc delegation from it \
                 whose c_goal covers ops.it.telco.tnalloc",
                self.party_aid
            )))
        })
    }

    pub fn is_on_partys_side(&self, aid: &Aid) -> bool {
        *aid == self.party_aid || self.allocators.iter().any(|alloc| alloc.holder == *aid)
    }

    fn is_issued_by_its_party(&self) -> bool {
        self.is_on_partys_side(&self.issuer)
    }

    /// The delegated signers, or the party if it has none.
    pub fn signer_aids(&self) -> Vec<Aid> {
        let mut signers: Vec<_> = self.signers.iter().map(|delsig| delsig.holder.clone()).collect();
        signers.sort();
        signers.dedup();
        if signers.is_empty() { vec![self.party_aid.clone()] } else { signers }
    }
}

fn identify_party(graph: &Graph) -> Result<(&Node, &Aid), Finding> {
    let root = graph.root();
    if root.role != Some(Role::Dossier) {
        return Err(Reason::DossierInvalid.because(format!(
            "{root} is not a dossier; if its schema {} is a dossier's, give it that role in [trust] schemas",
            root.credential.schema()
        )));
    }
    let vetting = ["vetting", ""]
        .into_iter()
        .find_map(|label| graph.cited_by(root, label, Role::Vetting).first().copied());
    vetting.and_then(|vetting| Some((vetting, vetting.credential.issuee()?))).ok_or_else(|| {
        Reason::DossierInvalid.because(format!(
            "{root} cites no vetting credential with a holder, so nothing says who the party is; if it cites one with \
             a schema that is not built in, give that a role in [trust] schemas"
        ))
    })
}

/// The last part of 5.1 step 8. The roots for numbers and brands are accepted in their own steps.
fn accept_identity_root(graph: &Graph, vetting: &Node, trust: &TrustSettings) -> Result<(), Finding> {
    let vetter = vetting.issuer();
    let qualifications =
        || graph.nodes().filter(|node| node.role == Some(Role::Qualification) && node.is_held_by(vetter));
    if [vetting]
        .into_iter()
        .chain(qualifications())
        .any(|node| node.is_issued_by_one_of(&trust.identity_roots))
    {
        return Ok(());
    }
    let last = qualifications().next().unwrap_or(vetting);
    Err(Reason::UntrustedRoot.because(format!(
        "the party's identity rests on {last}, issued by {}; add that to [trust] identity_roots only if you trust it \
         to vouch for organisations",
        last.issuer()
    )))
}

fn lei(vetting: &Node) -> Option<String> {
    // ISO 17442's form. The list also holds names and handles, and some of those have twenty letters.
    let is_lei = |id: &&str| {
        let fits =
            |(place, byte): (usize, u8)| byte.is_ascii_digit() || (place < 18 && byte.is_ascii_uppercase());
        id.len() == 20 && id.bytes().enumerate().all(fits)
    };
    let listed = || vetting.strings("lids").filter_map(|id| id.rsplit([':', '/']).next()).find(is_lei);
    vetting.strings("LEI").next().or_else(listed).map(|lei| crate::text::printable(lei, 64))
}
