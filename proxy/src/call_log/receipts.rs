//! Receipts for the log's lines: what each claims, and how a verdict becomes the draft's primitives.

use std::path::Path;

use anyhow::{Context, Result};
use chrono::DateTime;
use serde_json::{Value, json};
use vouchline_receipt::{
    self as receipt, Adversarial, Assessment, Calibration, Issuer, Jwks, Mapping, SigningKey,
};
use vouchline_text::Draft;
use vouchline_vvp::{Outcome, Status, Verdict, VerifySettings};

use crate::config::ReceiptSettings;

const VERSION: &str = env!("CARGO_PKG_VERSION");
/// Until the device's next token is due.
const PERSON_EVIDENCE_SECONDS: i64 = 30;

const ORGANISATION_CALIBRATION: Calibration<'_> = Calibration {
    anchor: "vouchline vvp tests",
    version: VERSION,
    seed: "none",
    scoring: "deterministic",
    valid_until: None,
};
const PERSON_CALIBRATION: Calibration<'_> = Calibration {
    anchor: "vouchline rvp benchmarks",
    scoring: "equal error rate",
    ..ORGANISATION_CALIBRATION
};

/// Whom a receipt is about.
#[derive(Clone, Copy)]
pub enum About {
    Organisation,
    Person,
}

pub struct Receipts {
    pub issuer: Issuer,
    pub jwks: Jwks,
    evidence_seconds: i64,
    calibrated_until: Option<i64>,
}

impl About {
    /// The field of a line that holds its receipt.
    pub fn field(self) -> &'static str {
        match self {
            Self::Organisation => "receipt",
            Self::Person => "person_receipt",
        }
    }

    /// The text that a line's receipt is bound to: RFC 8785 JSON, which anyone who has the line can make again.
    pub fn claim(self, line: &Value) -> String {
        let text = |pointer| line.pointer(pointer).and_then(Value::as_str);
        let passport = text("/passport").map(|passport| receipt::sha256_hex(passport.as_bytes()));
        let claim = json!({
            "about": if matches!(self, Self::Person) { "person" } else { "organisation" },
            "brand": text("/brand/name"),
            "call_id": text("/call_id"),
            "dest": text("/dest"),
            "orig": text("/orig"),
            "party": text("/party/aid"),
            "passport_sha256": passport.as_deref().or(text("/passport_sha256")),
            "side": text("/side"),
            "time": text("/time"),
            "v": 1,
        });
        claim.to_string()
    }
}

impl Receipts {
    /// Adds the key to the JWKS file, so that it is still served once another has taken its place.
    pub(super) fn load(settings: &ReceiptSettings, verify: &VerifySettings) -> Result<Self> {
        let (key, path) = (SigningKey::from_pem(&settings.key_pem)?, &settings.jwks_file);
        let mut jwks = Jwks::default();
        if path.exists() {
            jwks = Jwks::parse(&crate::text::read(path)?).with_context(|| path.display().to_string())?;
        }
        if jwks.add(&key)
            && let Err(error) = save(&jwks, path)
        {
            tracing::warn!(
                "cannot write {} ({error}), so this key will not be served once it is replaced; set [receipts] jwks_file to a writable path",
                path.display()
            );
        }
        Ok(Self {
            issuer: Issuer::new(settings.issuer.clone(), key, Mapping::current()?, settings.lifetime_seconds),
            jwks,
            evidence_seconds: verify.max_stale_seconds.into(),
            calibrated_until: settings.calibrated_until,
        })
    }

    pub(super) fn add_to(&self, line: &mut Value, verdict: Option<&Verdict>) {
        let Ok(time) = DateTime::parse_from_rfc3339(line["time"].as_str().unwrap_or_default()) else {
            return;
        };
        let now = time.timestamp();
        if let Some(verdict) = verdict {
            let claim = About::Organisation.claim(line);
            self.attach(line, About::Organisation, &self.organisation(&claim, verdict, now), now);
        }
        if line["human"].is_object() {
            let claim = About::Person.claim(line);
            self.attach(line, About::Person, &self.person(&claim, &line["human"], verdict, now), now);
        }
    }

    fn attach(&self, line: &mut Value, about: About, assessment: &Assessment<'_>, now: i64) {
        match self.issuer.issue(assessment, now) {
            Ok(receipt) => line[about.field()] = receipt.into(),
            Err(error) => tracing::error!("a line of the call log has no receipt: {error}"),
        }
    }

    fn organisation<'a>(&self, claim: &'a str, verdict: &Verdict, now: i64) -> Assessment<'a> {
        let found = match verdict.status() {
            Status::Valid => receipt::Verdict::Supported,
            Status::Invalid => receipt::Verdict::Refuted,
            Status::Indeterminate => receipt::Verdict::Unverifiable,
            Status::Absent => receipt::Verdict::Unknown,
        };
        let mut assessment = Assessment::new(claim, found, 1.0, adversarial(verdict));
        assessment.method = Some("vouchline/vvp");
        assessment.sources = match (verdict.passport(), verdict.signer(), verdict.dossier()) {
            (None, ..) => &[],
            (_, None, None) => &["passport"],
            (_, _, None) => &["passport", "key_event_logs"],
            _ => &["passport", "key_event_logs", "dossier"],
        };
        assessment.calibration =
            Some(Calibration { valid_until: self.calibrated_until, ..ORGANISATION_CALIBRATION });
        assessment.evidence_valid_until = Some(now + self.evidence_seconds);
        assessment
    }

    /// A later token has no `verdict`. It has a resolution only if its nonce, chain and age held, on a valid passport.
    fn person<'a>(
        &self,
        claim: &'a str,
        human: &Value,
        verdict: Option<&Verdict>,
        now: i64,
    ) -> Assessment<'a> {
        let confidence = human["confidence"].as_f64().unwrap_or_default().clamp(0.0, 1.0);
        let later =
            if human["unwitnessed"] == true { Adversarial::NotChecked } else { Adversarial::Resilient };
        let checked = verdict.map_or(later, adversarial);
        let (found, checked) = match human["resolution"].as_str().unwrap_or_default() {
            "GO" => (receipt::Verdict::Supported, checked),
            // One layer alone may score highly, and must not open the gate.
            "SOFT_VERIFY" if confidence >= self.issuer.mapping().threshold() => {
                (receipt::Verdict::Unverifiable, checked)
            }
            "SOFT_VERIFY" => (receipt::Verdict::Supported, checked),
            "HALT" => (receipt::Verdict::Refuted, checked),
            _ => (receipt::Verdict::Unverifiable, Adversarial::NotChecked),
        };
        let mut assessment = Assessment::new(claim, found, confidence, checked);
        assessment.method = Some("vouchline/rvp");
        assessment.sources = &["passport", "rvp_token"];
        assessment.calibration =
            Some(Calibration { valid_until: self.calibrated_until, ..PERSON_CALIBRATION });
        assessment.evidence_valid_until = Some(now + PERSON_EVIDENCE_SECONDS);
        assessment
    }
}

fn adversarial(verdict: &Verdict) -> Adversarial {
    match verdict.attack_checks() {
        Outcome::Passed => Adversarial::Resilient,
        Outcome::Failed => Adversarial::Vulnerable,
        Outcome::Undecided | Outcome::Skipped => Adversarial::NotChecked,
    }
}

fn save(jwks: &Jwks, path: &Path) -> Result<()> {
    Ok(Draft::of(path)?.replace((serde_json::to_string_pretty(jwks)? + "\n").as_bytes())?)
}

#[cfg(test)]
mod tests {
    use super::super::claims;
    use super::*;

    #[test]
    fn only_a_go_opens_the_gate_for_the_person() {
        let issuer = Issuer::new(
            "us".into(),
            SigningKey::from_pem(&SigningKey::generate_pem().unwrap()).unwrap(),
            Mapping::current().unwrap(),
            60,
        );
        let receipts =
            Receipts { issuer, jwks: Jwks::default(), evidence_seconds: 300, calibrated_until: None };
        for (resolution, confidence, unwitnessed, recommendation) in [
            ("GO", 0.91, false, "confident_supported"),
            ("GO", 0.91, true, "un_probed_not_cleared"),
            ("SOFT_VERIFY", 0.6, false, "weak_supported"),
            ("SOFT_VERIFY", 0.99, false, "unverifiable"),
            ("HALT", 0.0, false, "refuted"),
            ("UNVERIFIED", 0.99, false, "unverifiable"),
        ] {
            let human =
                json!({"resolution": resolution, "confidence": confidence, "unwitnessed": unwitnessed});
            let mut line = json!({"time": "2026-06-03T14:00:00.000Z", "human": human});
            receipts.add_to(&mut line, None);
            let stated = claims(line["person_receipt"].as_str().unwrap()).unwrap();
            assert_eq!(
                json!([stated["v_recommendation"], stated["v_confidence"]]),
                json!([recommendation, confidence])
            );
        }
    }
}
