//! Makes receipts (section 4).

use serde_json::json;

use crate::{Assessment, Error, MEDIA_TYPE, Mapping, SigningKey, sha256_hex};

/// Signs receipts under one mapping.
#[derive(Debug)]
pub struct Issuer {
    name: String,
    key: SigningKey,
    mapping: Mapping,
    lifetime: u32,
}

impl Issuer {
    /// `name` becomes `iss`, and a receipt expires `lifetime` seconds after it is issued.
    pub fn new(name: String, key: SigningKey, mapping: Mapping, lifetime: u32) -> Self {
        Self { name, key, mapping, lifetime }
    }

    /// The mapping that its receipts name.
    pub fn mapping(&self) -> &Mapping {
        &self.mapping
    }

    /// A compact JWS, issued at `now` seconds since 1970.
    pub fn issue(&self, assessment: &Assessment<'_>, now: i64) -> Result<String, Error> {
        let Assessment { verdict, confidence, adversarial, .. } = *assessment;
        if !(0.0..=1.0).contains(&confidence) {
            return Err(Error(format!("a confidence lies from 0 to 1, and {confidence} does not")));
        }
        let recommendation = self.mapping.recommend(verdict, confidence, adversarial);
        let claim = sha256_hex(assessment.claim.as_bytes());
        let mut payload = json!({
            "iss": self.name,
            "sub": format!("claim:sha256:{claim}"),
            "iat": now,
            "exp": now.saturating_add(self.lifetime.into()),
            "v_verdict": verdict,
            "v_confidence": confidence,
            "v_adversarial_result": adversarial,
            "v_recommendation": recommendation,
            "v_gate": self.mapping.gate(recommendation),
            "v_gate_mapping": self.mapping.id(),
            "v_gate_mapping_hash": format!("sha256:{}", self.mapping.digest()),
            "v_claim": {"hash": claim},
            "v_method": assessment.method,
            "v_sources_used": (!assessment.sources.is_empty()).then_some(assessment.sources),
            "v_calibration": assessment.calibration,
            "v_evidence": assessment.evidence_valid_until.map(|until| json!({"valid_until": until})),
        });
        if let Some(fields) = payload.as_object_mut() {
            fields.retain(|_, value| !value.is_null());
        }
        self.key.sign(MEDIA_TYPE, payload.to_string().as_bytes())
    }
}
