//! Issues and revokes credentials in a registry without backers.

use std::time::SystemTime;

use cesr::core::matter::code::MatterCode;
use serde_json::{Map, Value, json};

use super::{Event, Seal, saidify};
use crate::stream::Attachments;
use crate::{Aid, Said, id, time};

/// One issuer's credential registry.
#[derive(Debug, Clone)]
pub struct Registry {
    id: Said,
    issuer: Aid,
}

/// A registry event. It takes effect when the issuer anchors its [`seal`](Self::seal).
#[derive(Debug, Clone)]
pub struct RegistryEvent {
    body: String,
    seal: Seal,
}

/// What a credential says.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Claims {
    /// The SAID of its schema.
    pub schema: Said,
    /// Whom it is issued to.
    pub issuee: Option<Aid>,
    /// Its attributes, apart from `d`, `i` and `dt`.
    pub attributes: Map<String, Value>,
    /// Its edges by label, each `{"n": SAID, "s": SCHEMA, "o": OPERATOR}`.
    pub edges: Map<String, Value>,
}

/// A credential and the event that issues it.
#[derive(Debug, Clone)]
pub struct Issued {
    said: Said,
    body: String,
    event: RegistryEvent,
}

impl Registry {
    /// A new registry for `issuer`.
    pub fn incept(issuer: &Aid) -> (Self, RegistryEvent) {
        let nonce = id::encode(MatterCode::Salt128, &rand::random::<[u8; 16]>());
        let mut json = json!({
            "v": "KERI", "t": "vcp", "d": "", "i": "", "ii": issuer, "s": "0", "c": ["NB"], "bt": "0", "b": [],
            "n": nonce,
        });
        let id = saidify(&mut json, &["d", "i"]);
        let event = RegistryEvent { body: json.to_string(), seal: Seal::new(id.as_str(), 0, &id) };
        (Self { id, issuer: issuer.clone() }, event)
    }

    /// Its identifier.
    pub fn id(&self) -> &Said {
        &self.id
    }

    /// A credential that makes `claims`.
    pub fn issue(&self, claims: Claims, now: SystemTime) -> Issued {
        let issuee = claims.issuee.map(|issuee| ("i".to_owned(), json!(issuee)));
        let issued_at = ("dt".to_owned(), time::to_iso(now).into());
        let mut json = json!({
            "v": "ACDC", "d": "", "i": self.issuer, "ri": self.id, "s": claims.schema,
            "a": section(issuee.into_iter().chain([issued_at]).chain(claims.attributes)),
        });
        if !claims.edges.is_empty() {
            json["e"] = section(claims.edges.into_iter());
        }
        let said = saidify(&mut json, &["d"]);
        let issuance = json!({"v": "KERI", "t": "iss", "d": "", "i": said, "s": "0", "ri": self.id, "dt": time::to_iso(now)});
        Issued { event: RegistryEvent::about(&said, 0, issuance), said, body: json.to_string() }
    }

    /// The event that revokes `credential`.
    pub fn revoke(&self, credential: &Issued, now: SystemTime) -> RegistryEvent {
        let revocation = json!({
            "v": "KERI", "t": "rev", "d": "", "i": credential.said, "s": "1", "ri": self.id,
            "p": credential.event.seal.said(), "dt": time::to_iso(now),
        });
        RegistryEvent::about(&credential.said, 1, revocation)
    }
}

impl RegistryEvent {
    /// What the issuer must anchor.
    pub fn seal(&self) -> &Seal {
        &self.seal
    }

    /// The event, pointing at the key event that anchors it.
    pub fn to_cesr(&self, anchor: &Event) -> Vec<u8> {
        format!("{}{}", self.body, Attachments::framed(&anchor.seal().as_source())).into_bytes()
    }

    fn about(credential: &Said, sn: u64, mut json: Value) -> Self {
        let said = saidify(&mut json, &["d"]);
        Self { body: json.to_string(), seal: Seal::new(credential.as_str(), sn, &said) }
    }
}

impl Claims {
    /// Claims that say nothing yet.
    pub fn new(schema: Said) -> Self {
        Self { schema, issuee: None, attributes: Map::new(), edges: Map::new() }
    }
}

impl Issued {
    /// The credential's SAID.
    pub fn said(&self) -> &Said {
        &self.said
    }

    /// Its issuance.
    pub fn event(&self) -> &RegistryEvent {
        &self.event
    }

    /// The credential, pointing at its issuance.
    pub fn to_cesr(&self) -> Vec<u8> {
        format!("{}{}", self.body, Attachments::issuance_seal(&self.said, self.event.seal.said()))
            .into_bytes()
    }
}

fn section(fields: impl Iterator<Item = (String, Value)>) -> Value {
    let mut json = Value::Object([("d".to_owned(), Value::Null)].into_iter().chain(fields).collect());
    saidify(&mut json, &["d"]);
    json
}
