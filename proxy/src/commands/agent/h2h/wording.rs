//! The one line that a person reads: who, how sure, when.

use chrono::DateTime;
use vouchline_agent::h2h::{Known, Outcome};
use vouchline_h2h::{Assurance, Millis};

/// The result of a challenge to the number `party`.
pub fn outcome(known: &Known, party: &str, outcome: &Outcome, now: Millis) -> String {
    let label = &known.label;
    match outcome {
        Outcome::Proven(presence) => {
            let (how, at) = (how_sure(known, presence.assurance), time(presence.at));
            format!("PROVEN: {label} is on the call with {party}; {how}; {at}.")
        }
        Outcome::NotProven(why) => format!("NOT PROVEN: {party} may not be {label}; {why}; {}.", time(now)),
        Outcome::NotSupported => {
            format!("NOT SUPPORTED: {party} does not answer challenges, so nothing is proven; {}.", time(now))
        }
    }
}

pub fn how_sure(known: &Known, assurance: Assurance) -> String {
    if known.has_demo_key() { "a demo key (no PIN)".into() } else { level(assurance) }
}

pub fn level(assurance: Assurance) -> String {
    let means = match assurance {
        Assurance::Credential => "PIN",
        Assurance::Biometric => "biometric, by the device's word",
        _ => "attested by the hardware",
    };
    format!("assurance {} of 3 ({means})", u8::from(assurance))
}

pub fn time(millis: Millis) -> String {
    let time = i64::try_from(millis).ok().and_then(DateTime::from_timestamp_millis);
    time.map_or_else(|| "beyond the calendar".into(), |time| time.format("%Y-%m-%d %H:%M:%S UTC").to_string())
}
