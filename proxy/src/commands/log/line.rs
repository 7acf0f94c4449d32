//! A line of the log, as its readers need it.

use std::time::SystemTime;

use chrono::DateTime;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::reader::Place;
use crate::text::printable;

#[derive(Deserialize)]
pub(super) struct Line {
    pub v: u8,
    #[serde(deserialize_with = "rfc3339")]
    pub time: SystemTime,
    pub event: String,
    #[serde(default)]
    pub call_id: String,
    #[serde(default)]
    pub side: String,
    pub orig: Option<String>,
    pub dest: Option<String>,
    pub status: Option<String>,
    pub reason: Option<String>,
    pub detail: Option<String>,
    pub brand: Option<Brand>,
    pub human: Option<Human>,
    pub passport: Option<String>,
    pub dossier: Option<String>,
    pub evd: Option<String>,
    pub passport_sha256: Option<String>,
    pub lost: Option<u64>,
}

#[derive(Deserialize)]
pub(super) struct Brand {
    pub name: String,
}

#[derive(Deserialize)]
pub(super) struct Human {
    pub resolution: String,
}

impl Line {
    /// Warns of a damaged line, and gives `None` for it. It warns of a gap too.
    pub(super) fn read(bytes: &[u8], place: &Place) -> Option<Self> {
        let problem = match serde_json::from_slice::<Self>(bytes) {
            Ok(line) if line.v == 1 => {
                if let Some(lost) = line.lost {
                    eprintln!(
                        "warning: {place}: {lost} lines were lost here, since the disk did not keep up"
                    );
                }
                return Some(line);
            }
            Ok(line) => format!("it is of version {}, which needs a newer vouchline", line.v),
            Err(error) => format!("it is damaged ({})", printable(&error.to_string()).replace(" line 1", "")),
        };
        eprintln!("warning: {place}: passed over, since {problem}");
        None
    }

    /// Its status, or `signed`.
    pub(super) fn outcome(&self) -> &str {
        self.status.as_deref().unwrap_or(&self.event)
    }
}

fn rfc3339<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SystemTime, D::Error> {
    DateTime::parse_from_rfc3339(&String::deserialize(deserializer)?).map(Into::into).map_err(Error::custom)
}
