//! JSON schemas that are addressed by their content.

use std::sync::Arc;

use serde_json::Value;

use super::text_of;
use crate::Said;
use crate::fields::Fields;
use crate::make::PLACEHOLDER;

/// A JSON schema whose `$id` is its SAID.
#[derive(Debug, Clone)]
pub struct Schema {
    said: Said,
    json: Arc<Value>,
}

/// Why bytes are not a [`Schema`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SchemaError {
    /// It is not a JSON object with a SAID in `$id`.
    #[error("not a JSON schema with a SAID as its `$id`")]
    Malformed,
    /// It claims this SAID, and hashes to another.
    #[error("the schema's content does not match its `$id` {0}, so it has been altered")]
    Altered(Said),
}

impl Schema {
    /// Reads a schema and checks its SAID. That is of the compact form, since schemas are published indented.
    pub fn parse(bytes: &[u8]) -> Result<Self, SchemaError> {
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let mut json: Value = serde_json::from_slice(bytes).map_err(|_| SchemaError::Malformed)?;
        let said: Said = text_of(&json["$id"]).ok_or(SchemaError::Malformed)?;
        json["$id"] = "#".repeat(said.as_str().len()).into();
        if !said.digests(json.to_string().as_bytes()) && said_as_written(bytes).as_ref() != Some(&said) {
            return Err(SchemaError::Altered(said));
        }
        Ok(Self::named(said, json))
    }

    /// Gives a JSON object its SAID as `$id`.
    pub fn seal(mut json: Value) -> Result<Self, SchemaError> {
        json.as_object_mut().ok_or(SchemaError::Malformed)?.insert("$id".into(), PLACEHOLDER.into());
        Ok(Self::named(Said::of(json.to_string().as_bytes()), json))
    }

    /// Its SAID.
    pub fn said(&self) -> &Said {
        &self.said
    }

    /// The schema.
    pub fn json(&self) -> &Value {
        &self.json
    }

    fn named(said: Said, mut json: Value) -> Self {
        json["$id"] = said.as_str().into();
        Self { said, json: Arc::new(json) }
    }
}

/// The SAID of the text without its layout. Python writes some numbers, such as `1e-05`, in a way that parsing loses.
fn said_as_written(json: &[u8]) -> Option<Said> {
    let (mut in_string, mut is_escaped) = (false, false);
    let mut compact = json.to_vec();
    compact.retain(|byte| {
        in_string ^= *byte == b'"' && !is_escaped;
        is_escaped = *byte == b'\\' && !is_escaped;
        in_string || !byte.is_ascii_whitespace()
    });
    Fields::parse(str::from_utf8(&compact).ok()?)?.verified_said(&["$id"])
}
