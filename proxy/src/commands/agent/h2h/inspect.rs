//! `inspect`: shows any object, and judges a Contact Object.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::SystemTime;

use anyhow::Result;
use vouchline_agent::h2h::{Book, millis};
use vouchline_h2h::android::{self, Attestation, Roots, Security};
use vouchline_h2h::{Field, Inspection, Kind, Millis};

use super::terminal::say;
use super::{done, objects, refused, wording};
use crate::text::parse_time;

/// Enough for a key's point.
const MAX_SHOWN_BYTES: usize = 65;

#[derive(clap::Args)]
pub struct Args {
    /// Judge it as of this time, like 2026-06-03T14:00:00Z
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    at: Option<SystemTime>,
    /// The object, as CBOR or as the text of its QR code; - is standard input
    file: PathBuf,
}

pub fn run(book: &Book, args: &Args) -> Result<ExitCode> {
    let (bytes, at) = (objects::read(&args.file)?, millis(args.at.unwrap_or_else(SystemTime::now)));
    let (inspections, roots) = (vouchline_h2h::inspect(&bytes), book.roots()?);
    inspections.iter().try_for_each(|inspection| show(inspection, &roots, at))?;
    let is_another_kind = inspections.first().is_some_and(|first| first.kind != Kind::Contact);
    match book.examine(&bytes, at)? {
        Ok(offer) => done(&format!(
            "VALID: a Contact Object from {}; {}.",
            offer.name(),
            wording::level(offer.assurance())
        )),
        Err(why) if is_another_kind => {
            refused(&format!("NOT VERIFIED: only a Contact Object can be verified alone; {why}."))
        }
        Err(why) => refused(&format!("INVALID: {why}.")),
    }
}

fn show(inspection: &Inspection, roots: &Roots, at: Millis) -> Result<()> {
    say(&inspection.kind.to_string())?;
    for (name, field) in &inspection.fields {
        say(&format!("  {name:<21}{}", value(field)))?;
        if let ("attestation_evidence", Field::Bytes(evidence)) = (*name, field) {
            let said = android::verify(evidence, roots, at)
                .map_or_else(|why| why.to_string(), |said| describe(&said));
            say(&format!("  {:<21}{said}", ""))?;
        }
    }
    Ok(())
}

fn value(field: &Field) -> String {
    let hex = |bytes: &[u8]| bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
    match field {
        Field::Number(number) => number.to_string(),
        Field::Time(millis) => format!("{millis} ({})", wording::time(*millis)),
        Field::Text(text) => format!("\"{text}\""),
        Field::Bytes(bytes) if (1..=MAX_SHOWN_BYTES).contains(&bytes.len()) => hex(bytes),
        Field::Bytes(bytes) => format!("{} bytes", bytes.len()),
        _ => "(malformed)".into(),
    }
}

fn describe(attestation: &Attestation) -> String {
    let place = match attestation.security {
        Security::StrongBox => "StrongBox",
        Security::TrustedEnvironment => "a TEE",
        _ => "software",
    };
    let origin = if attestation.is_generated { "generated" } else { "not generated" };
    let user = match (attestation.needs_user, attestation.user_timeout) {
        (false, _) => "no user authentication".into(),
        (true, 0) => "user authentication for each use".into(),
        (true, seconds) => format!("user authentication every {seconds} s"),
    };
    format!("Android attests a key {origin} in {place}, with {user}")
}
