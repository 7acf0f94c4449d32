//! Writes the events of single-key identifiers, their witnesses' receipts, registries and credentials.

mod controller;
mod event;
mod registry;
mod secret;
mod witness;

pub use controller::{Controller, MakeError, WitnessPool};
pub use event::{Event, Seal};
pub use registry::{Claims, Issued, Registry, RegistryEvent};
pub use secret::SecretKey;
use serde_json::Value;
pub use witness::Witness;

use crate::Said;

/// What stands in for a Blake3-256 SAID while it is computed.
pub(crate) const PLACEHOLDER: &str = "############################################";

/// Fills in the size in `v`, if there is one, and then the SAID in each of `labels`. `json` is an object.
fn saidify(json: &mut Value, labels: &[&str]) -> Said {
    labels.iter().for_each(|label| json[label] = PLACEHOLDER.into());
    if let Some(protocol) = json.get("v").and_then(Value::as_str).map(str::to_owned) {
        json["v"] = format!("{protocol}10JSON000000_").into();
        json["v"] = format!("{protocol}10JSON{:06x}_", json.to_string().len()).into();
    }
    let said = Said::of(json.to_string().as_bytes());
    labels.iter().for_each(|label| json[label] = said.as_str().into());
    said
}
