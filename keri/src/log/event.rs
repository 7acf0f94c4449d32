//! A key event that is well formed and matches its SAID. Whether it is authentic is decided elsewhere.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::Value;

use super::threshold::Threshold;
use crate::fields::{Fields, count, hex};
use crate::key::PublicKey;
use crate::{Aid, Said};

const MAX_EVENT_BYTES: usize = 1 << 20;
pub(super) const MAX_KEYS: usize = 256;

#[derive(Debug)]
pub(super) struct Event {
    pub body: Arc<str>,
    pub said: Said,
    pub sn: u64,
    pub prior: Option<Said>,
    pub kind: Kind,
    pub seals: Vec<Seal>,
}

#[derive(Debug)]
pub(super) enum Kind {
    Inception { establishment: Establishment, charter: Arc<Charter> },
    Rotation { establishment: Establishment, delegated: bool },
    Interaction,
}

/// What an inception fixes for ever.
#[derive(Debug)]
pub(super) struct Charter {
    pub delegator: Option<Aid>,
    pub establishment_only: bool,
    pub do_not_delegate: bool,
}

#[derive(Debug)]
pub(super) struct Establishment {
    pub keys: Arc<Keys>,
    pub witnesses_cut: Vec<Aid>,
    pub witnesses_added: Vec<Aid>,
    pub witness_threshold: usize,
}

#[derive(Debug)]
pub(super) struct Keys {
    pub current: Vec<PublicKey>,
    pub threshold: Threshold,
    /// The digests of the next keys and their threshold. Without them the log can never grow.
    pub next: Option<(Vec<Said>, Threshold)>,
}

/// A commitment to event `sn` of another log or of a registry.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(super) struct Seal {
    pub subject: Said,
    pub sn: u64,
    pub said: Option<Said>,
}

/// Why a message is not an [`Event`]. Each completes the phrase "an event …".
pub(super) enum Unfit {
    /// It does not match its SAID, so nobody accepts it.
    Altered,
    /// It breaks a rule of form. Others may be laxer, so the log may go on where we cannot follow.
    Invalid(String),
    /// Others accept it.
    Unsupported(&'static str),
}

impl Event {
    pub fn parse(body: &Arc<str>, fields: &Fields<'_>) -> Result<Self, Unfit> {
        if body.len() > MAX_EVENT_BYTES {
            return Err(Unfit::Unsupported("is larger than 1 MiB"));
        }
        let ilk = fields.text("t").unwrap_or_default();
        let aid: Aid = field(fields, "i")?;
        let inceptive = matches!(ilk, "icp" | "dip");
        let blanked: &[_] = if inceptive && aid.is_self_addressing() { &["d", "i"] } else { &["d"] };
        let said = fields.verified_said(blanked).ok_or(Unfit::Altered)?;
        if !fields.labels().eq(labels_of(ilk).split(' ')) {
            return Err("does not have the fields of its type".into());
        }
        let sn =
            fields.text("s").and_then(hex).filter(|sn| (*sn == 0) == inceptive).ok_or_else(|| bad("s"))?;
        let kind = match ilk {
            "icp" | "dip" => inception(fields, &aid)?,
            "rot" | "drt" => {
                let establishment = establishment(fields, list(fields, "br")?, list(fields, "ba")?)?;
                Kind::Rotation { establishment, delegated: ilk == "drt" }
            }
            _ => Kind::Interaction,
        };
        let prior = if inceptive { None } else { Some(field(fields, "p")?) };
        Ok(Self { body: body.clone(), said, sn, prior, kind, seals: seals(fields)? })
    }

    pub fn is_establishment(&self) -> bool {
        !matches!(self.kind, Kind::Interaction)
    }

    pub fn weight(&self) -> usize {
        // A parsed key is several times the size of its text.
        self.body.len() * if self.is_establishment() { 8 } else { 2 }
    }
}

fn labels_of(ilk: &str) -> &'static str {
    match ilk {
        "icp" => "v t d i s kt k nt n bt b c a",
        "dip" => "v t d i s kt k nt n bt b c a di",
        "rot" | "drt" => "v t d i s p kt k nt n bt br ba a",
        _ => "v t d i s p a",
    }
}

fn inception(fields: &Fields<'_>, aid: &Aid) -> Result<Kind, Unfit> {
    let establishment = establishment(fields, Vec::new(), list(fields, "b")?)?;
    let traits: Vec<String> = list(fields, "c")?;
    let charter = Charter {
        delegator: fields.raw("di").map(|_| field(fields, "di")).transpose()?,
        establishment_only: traits.iter().any(|name| name == "EO"),
        do_not_delegate: traits.iter().any(|name| name == "DND"),
    };
    let keys = &establishment.keys;
    let is_its_key = matches!(&keys.current[..], [only] if only.as_str() == aid.as_str());
    if !aid.is_self_addressing() && (!is_its_key || charter.delegator.is_some()) {
        return Err("is not derived from its identifier".into());
    }
    let is_bare =
        keys.next.is_none() && establishment.witnesses_added.is_empty() && fields.raw("a") == Some("[]");
    if aid.is_non_transferable() && !is_bare {
        return Err("gives a non-transferable identifier next keys, witnesses or seals".into());
    }
    Ok(Kind::Inception { establishment, charter: Arc::new(charter) })
}

fn establishment(fields: &Fields<'_>, cut: Vec<Aid>, added: Vec<Aid>) -> Result<Establishment, Unfit> {
    let current: Option<Vec<_>> = list(fields, "k")?.into_iter().map(PublicKey::parse).collect();
    let current = current.ok_or_else(|| bad("k"))?;
    if !current.iter().all(PublicKey::is_supported) {
        return Err(Unfit::Unsupported("has an Ed448 key"));
    }
    if !added.iter().all(Aid::is_non_transferable) {
        return Err(Unfit::Unsupported("names a witness whose identifier is transferable"));
    }
    let threshold = Threshold::parse(&field(fields, "kt")?, current.len()).ok_or_else(|| bad("kt"))?;
    let digests: Vec<Said> = list(fields, "n")?;
    let next = match digests.len() {
        0 => None,
        keys => Some((digests, Threshold::parse_next(&field(fields, "nt")?, keys).ok_or_else(|| bad("nt"))?)),
    };
    let witness_threshold = count(&field(fields, "bt")?).and_then(|count| count.try_into().ok());
    Ok(Establishment {
        keys: Arc::new(Keys { threshold, current, next }),
        witnesses_cut: cut,
        witnesses_added: added,
        witness_threshold: witness_threshold.ok_or_else(|| bad("bt"))?,
    })
}

/// A controller may anchor any data. Refusing an event over that would hide the revocations after it.
fn seals(fields: &Fields<'_>) -> Result<Vec<Seal>, Unfit> {
    let anchored: Vec<&serde_json::value::RawValue> = field(fields, "a")?;
    let seal = |anchor: Fields<'_>| {
        Some(Seal {
            subject: anchor.get("i")?,
            sn: count(&anchor.get::<Value>("s")?)?,
            said: anchor.get("d"),
        })
    };
    Ok(anchored.into_iter().filter_map(|anchor| seal(Fields::parse(anchor.get())?)).collect())
}

fn list<'a, T: Deserialize<'a>>(fields: &Fields<'a>, label: &str) -> Result<Vec<T>, Unfit> {
    Some(field::<Vec<T>>(fields, label)?)
        .filter(|list| list.len() <= MAX_KEYS)
        .ok_or(Unfit::Unsupported("lists more than 256 keys or witnesses"))
}

fn field<'a, T: Deserialize<'a>>(fields: &Fields<'a>, label: &str) -> Result<T, Unfit> {
    fields.get(label).ok_or_else(|| bad(label))
}

fn bad(label: &str) -> Unfit {
    Unfit::Invalid(format!("has a bad `{label}` field"))
}

impl From<&str> for Unfit {
    fn from(why: &str) -> Self {
        Self::Invalid(why.into())
    }
}
