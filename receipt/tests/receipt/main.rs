//! Receipts, as an issuer makes them and as a relying party reads them.
#![allow(clippy::unwrap_used, reason = "a test's helpers may fail it too")]

mod steps;
mod table;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde_json::{Value, json};
use vouchline_receipt::{
    Act, Adversarial, Assessment, Halt, Issuer, Jwks, Mapping, RelyingParty, SigningKey, Verdict, sha256_hex,
};

const NOW: i64 = 1_780_000_000;
const CLAIM: &str = "the sky is blue";
const TYP: &str = "verification-receipt+jws";
/// Receipts in the field state this, so the file must never change.
const MAPPING_HASH: &str = "sha256:4d1d47318e652ecfea197bfe90f883871b0dba5190dadb024bf0c8405fb1bb85";

fn key() -> SigningKey {
    SigningKey::from_ed25519_seed(&[7; 32])
}

fn party_for(key: &SigningKey) -> RelyingParty {
    let mut jwks = Jwks::default();
    jwks.add(key);
    RelyingParty::new(jwks, vec![Mapping::current().unwrap()])
}

/// An ES256 receipt, and a party that knows its key.
fn issue(verdict: Verdict, confidence: f64, adversarial: Adversarial) -> (String, RelyingParty) {
    let key = SigningKey::from_pem(&SigningKey::generate_pem().unwrap()).unwrap();
    let party = party_for(&key);
    let issuer = Issuer::new("https://issuer.example".into(), key, Mapping::current().unwrap(), 600);
    (issuer.issue(&Assessment::new(CLAIM, verdict, confidence, adversarial), NOW).unwrap(), party)
}

/// A sound receipt that says `act`, but for these fields. A null removes one.
fn signed_with(changes: Value) -> String {
    let mut claims = json!({
        "iss": "https://issuer.example", "iat": NOW, "exp": NOW + 600,
        "v_verdict": "supported", "v_confidence": 1, "v_adversarial_result": "resilient",
        "v_recommendation": "confident_supported", "v_gate": "act",
        "v_gate_mapping": "vouchline-1", "v_gate_mapping_hash": MAPPING_HASH,
        "v_claim": {"hash": sha256_hex(CLAIM.as_bytes())},
    });
    let fields = claims.as_object_mut().unwrap();
    fields.extend(changes.as_object().unwrap().clone());
    fields.retain(|_, value| !value.is_null());
    key().sign(TYP, claims.to_string().as_bytes()).unwrap()
}

fn check(changes: Value) -> Result<Act, Halt> {
    party_for(&key()).check(&signed_with(changes), Some(CLAIM), NOW)
}

fn payload(receipt: &str) -> Value {
    serde_json::from_slice(&BASE64.decode(receipt.split('.').nth(1).unwrap()).unwrap()).unwrap()
}
