//! Where a witness says that it can be reached.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::time::SystemTime;

use crate::fields::Fields;
use crate::key::{PublicKey, bare_signature};
use crate::stream::{Attachments, Message};
use crate::{Aid, time};

pub(crate) const ROUTE: &str = "/loc/scheme";
const MAX_REPLY_BYTES: usize = 4096;

/// A `/loc/scheme` reply for HTTP or HTTPS, signed by the witness that it locates.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Location {
    witness: Aid,
    scheme: &'static str,
    url: String,
    signed_at: SystemTime,
    cesr: String,
}

impl Location {
    /// The witness that signed it.
    pub fn witness(&self) -> &Aid {
        &self.witness
    }

    /// `http` or `https`.
    pub fn scheme(&self) -> &str {
        self.scheme
    }

    /// The witness's base URL. It is empty if the witness has withdrawn this scheme.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The time in the reply. A later reply for the same scheme replaces this one.
    pub fn signed_at(&self) -> SystemTime {
        self.signed_at
    }

    /// The reply with its signature.
    pub fn to_cesr(&self) -> Vec<u8> {
        self.cesr.clone().into_bytes()
    }
}

/// What a reply says, before anything is checked.
pub(crate) struct Claim {
    pub witness: Aid,
    pub scheme: &'static str,
    pub signed_at: SystemTime,
    url: String,
}

impl Claim {
    pub fn read(reply: &Fields<'_>) -> Option<Self> {
        let claim = Fields::parse(reply.raw("a")?)?;
        Some(Self {
            scheme: ["http", "https"].into_iter().find(|scheme| claim.text("scheme") == Some(scheme))?,
            witness: claim.get("eid")?,
            signed_at: time::from_iso(reply.text("dt")?)?,
            url: claim.get::<String>("url").filter(|url| url.bytes().all(|byte| byte.is_ascii_graphic()))?,
        })
    }
}

/// For each scheme, the newest of `replies` that `witness` signed.
pub(crate) fn newest<'a>(witness: &Aid, replies: impl Iterator<Item = &'a Message>) -> Vec<Location> {
    let key = PublicKey::parse(witness.as_str()).filter(|_| witness.is_non_transferable());
    let mut verified: Vec<_> = replies.filter_map(|reply| verify(witness, key.as_ref()?, reply)).collect();
    verified.sort_by_cached_key(|location| (Reverse(location.signed_at), location.cesr.clone()));
    let mut schemes = HashSet::new();
    verified.retain(|location| schemes.insert(location.scheme));
    verified
}

fn verify(witness: &Aid, key: &PublicKey, reply: &Message) -> Option<Location> {
    let fields = Fields::parse(&reply.body).filter(|_| reply.body.len() <= MAX_REPLY_BYTES)?;
    let Claim { scheme, signed_at, url, .. } = Claim::read(&fields)?;
    fields.verified_said(&["d"])?;
    let couple = reply.attachments().couples.into_iter().find(|(signer, signature)| {
        signer == witness.as_str()
            && bare_signature(signature).is_some_and(|sig| key.verifies(&reply.body, &sig))
    })?;
    let proof = Attachments { couples: [couple].into(), ..Attachments::default() };
    let cesr = format!("{}{}", reply.body, Attachments::framed(&proof.groups(0)));
    Some(Location { witness: witness.clone(), scheme, url, signed_at, cesr })
}
