//! Who is in the sandbox, and the credentials between them.

use serde_json::{Value, json};
use vouchline_keri::{Aid, Said};

use crate::server::World;
use crate::{Draft, Error, Role};

/// A witnessed identifier and its current key.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Party {
    /// The identifier.
    pub aid: Aid,
    /// Its private key, as a CESR seed.
    pub key: String,
    /// Its OOBI at the first witness, for a passport's `kid`.
    pub kid: String,
}

/// An organisation that can make and answer verified calls.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Organisation {
    /// `bank` or `clinic`: its name in commands and file names. Every customer's is `customer`.
    pub slug: &'static str,
    /// The name on its brand.
    pub name: String,
    /// The Legal Entity Identifier in its vetting.
    pub lei: String,
    /// The legal entity, which issues the dossier.
    pub party: Party,
    /// The delegated signer, whose key and `kid` go in passports.
    pub signer: Party,
    /// The URL of its dossier.
    pub evd: String,
    /// The vCard lines that its brand allows.
    pub card: Vec<String>,
    /// Its allocation, as `FIRST..LAST`.
    pub numbers: String,
    /// One number of that allocation.
    pub number: String,
    /// What its dossier holds.
    pub credentials: Credentials,
}

/// The SAIDs of an organisation's credentials.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Credentials {
    /// From the organisation, citing the rest.
    pub dossier: Said,
    /// From the identity root.
    pub vetting: Said,
    /// From the carrier.
    pub allocation: Said,
    /// From the number root to the carrier: the block that the allocation is cut from.
    pub block: Said,
    /// From the brand root.
    pub brand: Said,
    /// From the organisation to its signer.
    pub delegation: Said,
}

/// The authorities.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Roots {
    /// Vets organisations.
    pub identity: Aid,
    /// Hands blocks of numbers to carriers.
    pub number: Aid,
    /// Vets brands.
    pub brand: Aid,
    /// Not a root: it holds blocks from the number root and allocates from them.
    pub carrier: Aid,
}

pub(crate) struct Profile {
    slug: &'static str,
    name: &'static str,
    lei: &'static str,
    /// A block of a thousand numbers that the UK reserves for drama.
    block: &'static str,
}

pub(crate) const BANK: Profile =
    Profile { slug: "bank", name: "Example Bank", lei: "254900SANDBOX0BANK01", block: "+442079460" };
pub(crate) const CLINIC: Profile =
    Profile { slug: "clinic", name: "Example Clinic", lei: "254900SANDBOXCLINIC2", block: "+441614960" };

impl Roots {
    pub(crate) fn found(world: &mut World) -> Self {
        let [identity, number, brand, carrier] = [(); 4].map(|()| world.incept().aid);
        Self { identity, number, brand, carrier }
    }
}

impl Organisation {
    pub(crate) fn found(profile: &Profile, roots: &Roots, world: &mut World) -> Result<Self, Error> {
        let Profile { slug, name, lei, block } = *profile;
        let (party, signer) = (world.incept(), world.incept());
        let card = vec![format!("ORG:{name}"), format!("LOGO;VALUE=URI:https://{slug}.example/logo.png")];
        let credentials = Credentials::issue(profile, &card, [&party.aid, &signer.aid], roots, world)?;
        Ok(Self {
            slug,
            name: name.into(),
            lei: lei.into(),
            party,
            signer,
            evd: world.publish(&credentials.dossier)?,
            card,
            numbers: format!("{block}100..{block}199"),
            number: format!("{block}123"),
            credentials,
        })
    }
}

impl Credentials {
    fn issue(
        profile: &Profile,
        card: &[String],
        [party, signer]: [&Aid; 2],
        roots: &Roots,
        world: &mut World,
    ) -> Result<Self, Error> {
        let mut issue = |draft| world.ledger.issue(draft);
        let grant = |role, from, to, attributes| Draft::new(role, from).to(to).attributes(attributes);
        let vetting = issue(grant(Role::Vetting, &roots.identity, party, json!({"LEI": profile.lei})))?;
        let block = issue(grant(Role::Number, &roots.number, &roots.carrier, profile.range("000", "999")))?;
        let allocation = grant(Role::Number, &roots.carrier, party, profile.range("100", "199"));
        let allocation = issue(allocation.edge("tnalloc", &block, Some("I2I")))?;
        let brand = issue(grant(Role::Brand, &roots.brand, party, json!({"vcard": card})))?;
        let delegation = issue(signing_grant(party, signer))?;
        Self::gather(party, [vetting, allocation, block, brand, delegation], world)
    }

    /// Has `party` issue the dossier that cites the rest.
    pub(crate) fn gather(party: &Aid, held: [Said; 5], world: &mut World) -> Result<Self, Error> {
        let [vetting, allocation, block, brand, delegation] = held;
        let dossier = world.ledger.issue(
            Draft::new(Role::Dossier, party)
                .edge("vetting", &vetting, Some("NI2I"))
                .edge("tnalloc", &allocation, Some("I2I"))
                .edge("delsig", &delegation, Some("NI2I"))
                .edge("bownr", &brand, Some("NI2I")),
        )?;
        Ok(Self { dossier, vetting, allocation, block, brand, delegation })
    }
}

impl Profile {
    fn range(&self, first: &str, last: &str) -> Value {
        voice_range(&format!("{}{first}", self.block), &format!("{}{last}", self.block))
    }
}

pub(crate) fn voice_range(first: &str, last: &str) -> Value {
    json!({"numbers": {"rangeStart": first, "rangeEnd": last}, "channel": "voice", "doNotOriginate": false})
}

pub(crate) fn signing_grant(party: &Aid, signer: &Aid) -> Draft {
    let signing = json!({"role": "Call signer", "c_proto": ["vvp:op", "vvp:callee"]});
    Draft::new(Role::Delegation, party).to(signer).attributes(signing)
}
