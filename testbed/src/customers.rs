//! A crowd of further organisations, each with a dossier of its own, for trials of a verifier's cache.

use serde_json::json;
use vouchline_keri::{Aid, Said};

use crate::cast::signing_grant;
use crate::server::World;
use crate::{Credentials, Draft, Error, Organisation, Role, Roots};

/// Each has one number in +44 4, which the UK does not allocate, ending in its five-digit index.
pub(crate) const MOST: usize = 100_000;
/// The roots do not issue to customers themselves: their logs would outgrow what a verifier fetches.
const PER_PROVIDER: usize = 100;

/// Vets its customers and their brands, and gives them numbers, with the authority of all three roots.
struct Provider {
    aid: Aid,
    qualification: Said,
    block: Said,
    brand_authority: Said,
}

pub(crate) fn found(count: usize, roots: &Roots, world: &mut World) -> Result<Vec<Organisation>, Error> {
    let mut customers = Vec::with_capacity(count);
    for first in (0..count).step_by(PER_PROVIDER) {
        let provider = Provider::found(first, roots, world)?;
        for index in first..count.min(first + PER_PROVIDER) {
            customers.push(provider.take_on(index, world)?);
        }
    }
    Ok(customers)
}

impl Provider {
    fn found(first: usize, roots: &Roots, world: &mut World) -> Result<Self, Error> {
        let aid = world.incept().aid;
        let mut grant = |role, root, attributes| {
            world.ledger.issue(Draft::new(role, root).to(&aid).attributes(attributes))
        };
        let lei = format!("254900PROVIDER{first:06}");
        Ok(Self {
            qualification: grant(Role::Qualification, &roots.identity, json!({"LEI": lei}))?,
            block: grant(Role::Number, &roots.number, range(first, first + PER_PROVIDER - 1))?,
            brand_authority: grant(Role::Delegation, &roots.brand, json!({"c_goal": ["vet.brand"]}))?,
            aid,
        })
    }

    fn take_on(&self, index: usize, world: &mut World) -> Result<Organisation, Error> {
        let (party, signer) = (world.incept(), world.incept());
        let (name, lei) = (format!("Customer {index}"), format!("254900CUSTOMER{index:06}"));
        let card = vec![format!("ORG:{name}")];
        let mut grant = |role, attributes, label, basis, operator| {
            let draft = Draft::new(role, &self.aid).to(&party.aid).attributes(attributes);
            world.ledger.issue(draft.edge(label, basis, operator))
        };
        let vetting = grant(Role::Vetting, json!({"LEI": lei}), "qvi", &self.qualification, None)?;
        let allocation = grant(Role::Number, range(index, index), "tnalloc", &self.block, Some("I2I"))?;
        let brand = grant(Role::Brand, json!({"vcard": card}), "brandauth", &self.brand_authority, None)?;
        let delegation = world.ledger.issue(signing_grant(&party.aid, &signer.aid))?;
        let block = self.block.clone();
        let credentials =
            Credentials::gather(&party.aid, [vetting, allocation, block, brand, delegation], world)?;
        // The logs that customers share are left to the witnesses, or each dossier would be a hundred times as large.
        let stream = world.ledger.dossier_with_logs(&credentials.dossier, |issuer| *issuer == party.aid)?;
        Ok(Organisation {
            slug: "customer",
            evd: world.serve_dossier(&credentials.dossier, stream),
            numbers: format!("{0}..{0}", number(index)),
            number: number(index),
            name,
            lei,
            party,
            signer,
            card,
            credentials,
        })
    }
}

fn number(index: usize) -> String {
    format!("+4440000{index:05}")
}

fn range(first: usize, last: usize) -> serde_json::Value {
    crate::cast::voice_range(&number(first), &number(last))
}
