//! What a witness signs.

use std::time::SystemTime;

use serde_json::json;

use super::{Event, SecretKey, saidify};
use crate::stream::Attachments;
use crate::{Aid, location, time};

/// A witness's key, under the non-transferable identifier that it gives.
#[derive(Debug, Clone)]
pub struct Witness {
    aid: Aid,
    key: SecretKey,
}

impl Witness {
    /// The witness that holds `key`.
    pub fn new(key: SecretKey) -> Self {
        Self { aid: Aid::of_witness_key(key.signing_key().verifying_key().as_bytes()), key }
    }

    /// Its identifier.
    pub fn aid(&self) -> &Aid {
        &self.aid
    }

    /// Adds its receipt to `event`, if it is one of the event's witnesses.
    pub fn receipt(&self, event: &mut Event) {
        event.receipt_with(&self.aid, &self.key);
    }

    /// Its own log, which is one event.
    pub fn inception(&self) -> Vec<u8> {
        let mut json = json!({
            "v": "KERI", "t": "icp", "d": "", "i": self.aid, "s": "0", "kt": "1", "k": [self.aid],
            "nt": "0", "n": [], "bt": "0", "b": [], "c": [], "a": [],
        });
        saidify(&mut json, &["d"]);
        let body = json.to_string();
        let signatures = self.key.sign_indexed(&body, 0).into_iter().collect();
        with_attachments(&body, &Attachments { signatures, ..Attachments::default() })
    }

    /// A signed reply that says it is at `url` as of `now`.
    pub fn location(&self, url: &str, now: SystemTime) -> Vec<u8> {
        let scheme = url.split_once(':').map_or("http", |(scheme, _)| scheme);
        let mut json = json!({
            "v": "KERI", "t": "rpy", "d": "", "dt": time::to_iso(now), "r": location::ROUTE,
            "a": {"eid": self.aid, "scheme": scheme, "url": url},
        });
        saidify(&mut json, &["d"]);
        let body = json.to_string();
        let couples = [(self.aid.to_string(), self.key.sign_bare(&body))].into();
        with_attachments(&body, &Attachments { couples, ..Attachments::default() })
    }
}

fn with_attachments(body: &str, attachments: &Attachments) -> Vec<u8> {
    format!("{body}{}", Attachments::framed(&attachments.groups(0))).into_bytes()
}
