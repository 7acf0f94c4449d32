//! The edges by which one credential cites others.

use serde_json::Value;

use super::{Credential, Fault, optional, text_of};
use crate::Said;

const MAX_EDGES: usize = 1024;
const MAX_LABEL_BYTES: usize = 256;

/// A citation of another credential.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edge {
    /// Its name, which the citing issuer chose freely.
    pub label: String,
    /// The credential cited.
    pub target: Said,
    /// The schema that the target is said to have.
    pub schema: Option<Said>,
    /// Its operators, such as `I2I` and `NI2I`.
    pub operators: Vec<String>,
}

impl Edge {
    pub(super) fn check(&self, source: &Credential, target: &Credential) -> Result<(), String> {
        let (label, cited) = (&self.label, target.said());
        if self.target != *cited {
            return Err(format!("its edge {label:?} cites {}, not {cited}", self.target));
        }
        if let Some(stated) = self.schema.as_ref().filter(|stated| *stated != target.schema()) {
            return Err(format!(
                "its edge {label:?} says that {cited} has schema {stated}, not {}",
                target.schema()
            ));
        }
        match target.issuee().filter(|holder| self.binds_issuer() && *holder != source.issuer()) {
            Some(holder) => Err(format!(
                "its edge {label:?} cites {cited}, which is held by {holder} and not by its issuer {}",
                source.issuer()
            )),
            None => Ok(()),
        }
    }

    /// Where operators conflict, the last one holds.
    fn binds_issuer(&self) -> bool {
        self.operators.iter().rfind(|operator| operator.ends_with("I2I")).is_none_or(|last| last != "NI2I")
    }
}

pub(super) fn edges(section: &Value) -> Result<Vec<Edge>, Fault> {
    let mut edges = Vec::new();
    collect("e", section, &mut edges)?;
    Ok(edges)
}

/// Every edge of a group is kept, whatever the group's operator: to require them all is the safe reading.
fn collect(label: &str, value: &Value, edges: &mut Vec<Edge>) -> Result<(), Fault> {
    match value {
        Value::Object(block) if block.contains_key("n") => {
            if edges.len() == MAX_EDGES || label.len() > MAX_LABEL_BYTES {
                return Err(Fault::Invalid("it has too many edges, or one with too long a label"));
            }
            edges.push(edge(label, value)?);
            Ok(())
        }
        Value::Object(group) => group
            .iter()
            .filter(|(label, member)| !(matches!(label.as_str(), "d" | "u") && member.is_string()))
            .try_for_each(|(label, member)| collect(label, member, edges)),
        Value::Array(members) => members.iter().try_for_each(|member| collect(label, member, edges)),
        // What it hides might be revoked.
        compact if text_of::<Said>(compact).is_some() => {
            Err(Fault::Unsupported("some of its edges are withheld; serve it with its `e` section in full"))
        }
        negation if label == "o" && matches!(negation.as_str(), Some("NAND" | "NOR")) => Err(negated()),
        _ => Ok(()),
    }
}

fn edge(label: &str, block: &Value) -> Result<Edge, Fault> {
    let operators: Option<Vec<String>> = match &block["o"] {
        Value::Null => Some(Vec::new()),
        Value::Array(operators) => operators.iter().map(text_of).collect(),
        operator => text_of(operator).map(|operator| vec![operator]),
    };
    let operators = operators.ok_or(Fault::Invalid("an edge's operator is not text"))?;
    if operators.iter().any(|operator| operator == "NOT") {
        return Err(negated());
    }
    Ok(Edge {
        label: label.to_owned(),
        target: text_of(&block["n"]).ok_or(Fault::Invalid("an edge's target is not a SAID"))?,
        schema: optional(&block["s"], "an edge's schema is not a SAID")?,
        operators,
    })
}

fn negated() -> Fault {
    Fault::Unsupported("it has a negated edge")
}
