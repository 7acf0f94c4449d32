//! Credentials (ACDCs), the registries that issue them and the schemas that they fit.

mod edge;
mod issuance;
mod schema;

use std::sync::{Arc, LazyLock};

pub use edge::Edge;
pub use issuance::Issuance;
pub use schema::{Schema, SchemaError};
use serde_json::{Map, Value};

use crate::fields::Fields;
use crate::stream::Message;
use crate::{Aid, Said};

/// A credential whose content hashes to its SAID. That its issuer issued it is shown by [`Issuance`].
#[derive(Debug, Clone)]
pub struct Credential(Arc<Inner>);

/// Why a credential cannot be relied on.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are the credential at fault and what is wrong with it")]
pub enum CredentialError {
    /// The stream does not have it.
    #[error("credential {said} is not in the stream")]
    Missing { said: Said },
    /// It is forged, malformed or not properly issued.
    #[error("credential {said} is invalid: {why}")]
    Invalid { said: Said, why: String },
    /// It may be sound, but a part of it is withheld or uses a feature that we do not judge.
    #[error("credential {said} cannot be judged: {why}")]
    Unsupported { said: Said, why: String },
}

#[derive(Debug)]
struct Inner {
    said: Said,
    issuer: Aid,
    issuee: Option<Aid>,
    schema: Said,
    registry: Option<Said>,
    edges: Vec<Edge>,
    json: Value,
    bytes: usize,
}

/// A [`CredentialError`] that does not know its credential yet.
enum Fault {
    Invalid(&'static str),
    Unsupported(&'static str),
}

impl Credential {
    /// Its SAID.
    pub fn said(&self) -> &Said {
        &self.0.said
    }

    /// Who it says issued it.
    pub fn issuer(&self) -> &Aid {
        &self.0.issuer
    }

    /// Whom it was issued to, if anyone.
    pub fn issuee(&self) -> Option<&Aid> {
        self.0.issuee.as_ref()
    }

    /// The SAID of its schema.
    pub fn schema(&self) -> &Said {
        &self.0.schema
    }

    /// All of it, as its schema sees it.
    pub fn json(&self) -> &Value {
        &self.0.json
    }

    /// Its attribute section.
    pub fn attributes(&self) -> &Map<String, Value> {
        static NONE: LazyLock<Map<String, Value>> = LazyLock::new(Map::new);
        self.0.json.get("a").and_then(Value::as_object).unwrap_or(&NONE)
    }

    /// The credentials that it cites, in order, with groups flattened.
    pub fn edges(&self) -> &[Edge] {
        &self.0.edges
    }

    /// Checks that `target` has the schema that `edge` states and, unless the edge is `NI2I`, that whoever holds
    /// `target` issued this credential.
    pub fn check_edge(&self, edge: &Edge, target: &Credential) -> Result<(), CredentialError> {
        edge.check(self, target).map_err(|why| CredentialError::Invalid { said: self.said().clone(), why })
    }

    /// Roughly the bytes of memory that it holds.
    pub fn weight(&self) -> usize {
        size_of::<Inner>() + self.0.bytes + values_in(&self.0.json) * 2 * size_of::<Value>()
    }

    fn parse(said: &Said, body: &str) -> Result<Self, Fault> {
        let json: Value =
            serde_json::from_str(body).map_err(|_| Fault::Invalid("it is nested too deeply"))?;
        if json["a"].is_string() || json.get("A").is_some() {
            return Err(Fault::Unsupported(
                "its attributes are withheld; serve it with its `a` section in full",
            ));
        }
        if !matches!(json["a"], Value::Object(_) | Value::Null) {
            return Err(Fault::Invalid("its attribute section is not an object"));
        }
        let schema = json["s"].get("$id").unwrap_or(&json["s"]);
        Ok(Self(Arc::new(Inner {
            said: said.clone(),
            issuer: text_of(&json["i"]).ok_or(Fault::Invalid("its issuer is not an identifier"))?,
            issuee: optional(&json["a"]["i"], "its issuee is not an identifier")?,
            schema: text_of(schema).ok_or(Fault::Invalid("its schema is not a SAID"))?,
            registry: optional(&json["ri"], "its registry is not a SAID")?,
            edges: edge::edges(&json["e"])?,
            bytes: body.len(),
            json,
        })))
    }
}

/// The fullest of the `copies` that hash to `said`.
pub(crate) fn best_copy<'a>(
    said: &Said,
    copies: impl Iterator<Item = &'a Message>,
) -> Result<Credential, CredentialError> {
    let mut copies = copies.map(|copy| &*copy.body).peekable();
    copies.peek().ok_or_else(|| CredentialError::Missing { said: said.clone() })?;
    let mut genuine: Vec<_> = copies.filter(|body| matches_its_said(body)).collect();
    genuine.sort_by_key(|body| std::cmp::Reverse((body.len(), *body)));
    let best = genuine.into_iter().map(|body| Credential::parse(said, body)).min_by_key(Result::is_err);
    let said = said.clone();
    match best.unwrap_or(Err(Fault::Invalid("its content does not match its SAID, so it has been altered"))) {
        Ok(credential) => Ok(credential),
        Err(Fault::Invalid(why)) => Err(CredentialError::Invalid { said, why: why.into() }),
        Err(Fault::Unsupported(why)) => Err(CredentialError::Unsupported { said, why: why.into() }),
    }
}

/// Whether the SAID is of these bytes, or of the form in which some sections are only their own SAIDs.
pub(crate) fn matches_its_said(body: &str) -> bool {
    fn matches_with(body: &str, sections: &[&str]) -> bool {
        let Some((section, others)) = sections.split_first() else {
            return Fields::parse(body).and_then(|fields| fields.verified_said(&["d"])).is_some();
        };
        matches_with(body, others) || compacted(body, section).is_some_and(|body| matches_with(&body, others))
    }
    matches_with(body, &["a", "e", "r"])
}

fn compacted(body: &str, section: &str) -> Option<String> {
    let fields = Fields::parse(body)?;
    let said = Fields::parse(fields.raw(section)?)?.verified_said(&["d"])?;
    let compact = fields.with(section, &format!("\"{said}\""))?;
    Fields::parse(&compact)?.with("v", &format!("\"ACDC10JSON{:06x}_\"", compact.len()))
}

fn text_of<T: std::str::FromStr>(value: &Value) -> Option<T> {
    value.as_str()?.parse().ok()
}

/// A field that may be absent, but must not be unreadable: that would pass for absent.
fn optional<T: std::str::FromStr>(value: &Value, fault: &'static str) -> Result<Option<T>, Fault> {
    if value.is_null() { Ok(None) } else { text_of(value).map(Some).ok_or(Fault::Invalid(fault)) }
}

fn values_in(json: &Value) -> usize {
    1 + match json {
        Value::Array(items) => items.iter().map(values_in).sum(),
        Value::Object(fields) => fields.values().map(values_in).sum(),
        _ => 0,
    }
}
