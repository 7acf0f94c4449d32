//! What is known of a dossier, apart from any call.

use std::time::SystemTime;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use crate::text::{date, seconds};
use crate::{NumberRange, Role, Verdict};

/// A verdict on a dossier and all that it cites. Its JSON is the verdict's, with three lists more.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct DossierReport {
    /// Valid if every signer, allocation and brand in it is.
    #[serde(flatten)]
    pub verdict: Verdict,
    /// The delegated signers, or the party if it has none. Empty unless valid.
    pub signers: Vec<String>,
    /// The numbers that it covers. Empty unless valid.
    pub numbers: Vec<NumberRange>,
    /// Its credentials, the dossier first, whatever the verdict. Empty if they cannot be read.
    pub credentials: Vec<CredentialSummary>,
}

/// What one credential says, which need not be true. Its text holds no control characters.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CredentialSummary {
    /// Its SAID.
    pub said: String,
    /// Its role, if its schema has one.
    pub role: Option<Role>,
    /// Its schema's SAID.
    pub schema: String,
    /// Who issued it.
    pub issuer: String,
    /// To whom.
    pub holder: Option<String>,
    /// The attributes that matter in its role: an LEI, protocols and goals, a channel, vCard lines.
    pub claims: Vec<String>,
    /// The numbers that it allocates.
    pub numbers: Vec<NumberRange>,
    /// When it lapses.
    #[serde(serialize_with = "rfc3339")]
    pub ends: Option<SystemTime>,
    /// The label and the target's SAID of each edge.
    #[serde(serialize_with = "object")]
    pub edges: Vec<(String, String)>,
}

fn rfc3339<S: Serializer>(time: &Option<SystemTime>, serializer: S) -> Result<S::Ok, S::Error> {
    time.map(|time| date(seconds(time))).serialize(serializer)
}

fn object<S: Serializer>(pairs: &[(String, String)], serializer: S) -> Result<S::Ok, S::Error> {
    let mut map = serializer.serialize_map(Some(pairs.len()))?;
    pairs.iter().try_for_each(|(label, said)| map.serialize_entry(label, said))?;
    map.end()
}
