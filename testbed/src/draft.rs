//! The sandbox's schemas, and credentials that are yet to be issued under them.

use serde_json::{Map, Value};
use vouchline_keri::{Aid, Said, Schema, SchemaError};
use vouchline_vvp::Role;

/// Each role's schema, in the order of [`Role`].
const SCHEMAS: [(Role, &[u8]); 6] = [
    (Role::Dossier, include_bytes!("../schemas/dossier.json")),
    (Role::Vetting, include_bytes!("../schemas/vetting.json")),
    (Role::Qualification, include_bytes!("../schemas/qualification.json")),
    (Role::Delegation, include_bytes!("../schemas/delegation.json")),
    (Role::Number, include_bytes!("../schemas/number.json")),
    (Role::Brand, include_bytes!("../schemas/brand.json")),
];

#[derive(Debug, Clone)]
pub(crate) struct Schemas(Vec<Schema>);

/// A credential to issue. Nothing in it is checked, so tests can issue what a verifier must refuse.
#[derive(Debug, Clone)]
pub struct Draft {
    pub(crate) role: Role,
    pub(crate) issuer: Aid,
    pub(crate) issuee: Option<Aid>,
    pub(crate) attributes: Map<String, Value>,
    pub(crate) edges: Vec<DraftEdge>,
}

#[derive(Debug, Clone)]
pub(crate) struct DraftEdge {
    pub label: String,
    pub target: Said,
    pub operator: Option<String>,
}

impl Draft {
    /// A credential from `issuer` that says nothing yet.
    pub fn new(role: Role, issuer: &Aid) -> Self {
        Self { role, issuer: issuer.clone(), issuee: None, attributes: Map::new(), edges: Vec::new() }
    }

    /// Issues it to `issuee`.
    pub fn to(mut self, issuee: &Aid) -> Self {
        self.issuee = Some(issuee.clone());
        self
    }

    /// Adds the fields of a JSON object to its attributes.
    pub fn attributes(mut self, attributes: Value) -> Self {
        self.attributes.extend(attributes.as_object().into_iter().flat_map(Map::clone));
        self
    }

    /// Cites another of the sandbox's credentials.
    pub fn edge(mut self, label: &str, target: &Said, operator: Option<&str>) -> Self {
        self.edges.push(DraftEdge {
            label: label.into(),
            target: target.clone(),
            operator: operator.map(Into::into),
        });
        self
    }
}

impl Schemas {
    pub fn load() -> Result<Self, SchemaError> {
        SCHEMAS.iter().map(|(_, file)| Schema::parse(file)).collect::<Result<_, _>>().map(Self)
    }

    pub fn of(&self, role: Role) -> &Schema {
        &self.0[role as usize]
    }

    pub fn by_role(&self) -> impl Iterator<Item = (Role, &Schema)> {
        SCHEMAS.iter().map(|(role, _)| *role).zip(&self.0)
    }
}
