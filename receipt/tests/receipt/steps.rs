//! Each of the relying party's steps, and the three axes of freshness.

use super::*;

#[test]
fn step_1_the_signature_must_be_by_a_published_key() {
    let (receipt, party) = issue(Verdict::Supported, 1.0, Adversarial::Resilient);
    assert!(matches!(party_for(&key()).check(&receipt, None, NOW), Err(Halt::UnknownKey { .. })));
    let [header, body, signature] = receipt.split('.').collect::<Vec<_>>()[..] else { panic!() };
    let other = BASE64.encode(payload(&signed_with(json!({"exp": NOW + 601}))).to_string());
    assert_eq!(party.check(&format!("{header}.{other}.{signature}"), None, NOW), Err(Halt::Signature));

    let flattened = json!({"protected": header, "payload": body, "signature": signature});
    assert!(party.check(&flattened.to_string(), None, NOW).is_ok());
    let header = String::from_utf8(BASE64.decode(header).unwrap()).unwrap();
    for alg in ["none", "HS256", "EdDSA"] {
        let forged = format!("{}.{body}.", BASE64.encode(header.replace("ES256", alg)));
        assert!(matches!(party.check(&forged, None, NOW), Err(Halt::UnknownKey { .. })), "{alg}");
    }
}

#[test]
fn step_1_another_kind_of_token_or_another_issuer_will_not_do() {
    let mut party = party_for(&key());
    let receipt = signed_with(json!({}));
    let token = key().sign("JWT", payload(&receipt).to_string().as_bytes()).unwrap();
    assert!(matches!(party.check(&token, None, NOW), Err(Halt::Malformed(_))));
    party.issuer = Some("https://other.example".into());
    assert!(matches!(party.check(&receipt, None, NOW), Err(Halt::Issuer(_))));
}

#[test]
fn step_2_the_mapping_must_be_known_and_have_the_stated_digest() {
    assert_eq!(check(json!({"v_gate_mapping": "v0"})), Err(Halt::UnknownMapping("v0".into())));
    let (mut party, text) = (party_for(&key()), Mapping::current().unwrap().text().to_owned());
    party.mappings = vec![Mapping::parse(&text.replace("0.85", "0.5")).unwrap()];
    assert!(matches!(party.check(&signed_with(json!({})), None, NOW), Err(Halt::MappingDigest(_))));
    party.mappings = vec![Mapping::parse(&text.replace(',', ",\n  ")).unwrap()];
    assert!(party.check(&signed_with(json!({})), None, NOW).is_ok());
}

#[test]
fn step_3_the_threshold_is_the_named_mappings() {
    let strict = Mapping::current().unwrap().text().replace("0.85", "0.95").replace("vouchline-1", "strict");
    let mut party = party_for(&key());
    party.mappings.push(Mapping::parse(&strict).unwrap());
    assert!(party.check(&signed_with(json!({"v_confidence": 0.9})), None, NOW).is_ok());
    let under_strict = json!({
        "v_confidence": 0.9, "v_gate_threshold": 0.1,
        "v_gate_mapping": "strict", "v_gate_mapping_hash": sha256_hex(strict.as_bytes()),
    });
    let halt = party.check(&signed_with(under_strict), None, NOW);
    assert!(matches!(halt, Err(Halt::Recommendation { derived, .. }) if derived == "weak_supported"));
}

#[test]
fn step_4_the_stated_recommendation_must_be_the_derived_one() {
    let (stated, derived) = ("confident_supported".into(), "un_probed_not_cleared".into());
    assert_eq!(
        check(json!({"v_adversarial_result": "not_checked"})),
        Err(Halt::Recommendation { stated, derived })
    );
}

#[test]
fn step_5_the_gate_is_the_named_mappings() {
    let closed = Mapping::current().unwrap().text().replace("\"act\"", "\"halt\"");
    let mut party = party_for(&key());
    party.mappings = vec![Mapping::parse(&closed).unwrap()];
    let receipt = signed_with(json!({"v_gate_mapping_hash": sha256_hex(closed.as_bytes())}));
    assert_eq!(party.check(&receipt, None, NOW), Err(Halt::Gate("confident_supported".into())));
}

#[test]
fn step_6_the_stated_gate_must_be_the_derived_one() {
    let refuted = json!({"v_verdict": "refuted", "v_recommendation": "refuted"});
    assert_eq!(check(refuted), Err(Halt::Gate("refuted".into())));
    assert_eq!(check(json!({"v_gate": "halt"})), Err(Halt::Gate("confident_supported".into())));
}

#[test]
fn step_7_times_hold_within_the_tolerance() {
    assert!(check(json!({"iat": NOW - 600, "exp": NOW - 59})).is_ok());
    assert_eq!(check(json!({"iat": NOW - 600, "exp": NOW - 60})), Err(Halt::Expired));
    assert!(check(json!({"nbf": NOW + 60})).is_ok());
    assert_eq!(check(json!({"nbf": NOW + 61})), Err(Halt::NotYetValid));
    assert_eq!(check(json!({"iat": NOW + 61, "nbf": NOW})), Err(Halt::NotYetValid));
}

#[test]
fn step_8_a_sound_receipt_acts_and_any_missing_field_halts() {
    assert!(check(json!({})).is_ok());
    for field in payload(&signed_with(json!({}))).as_object().unwrap().keys() {
        assert!(matches!(check(json!({field: null})), Err(Halt::Malformed(_))), "{field}");
    }
    assert!(matches!(check(json!({"v_confidence": 1.5})), Err(Halt::Malformed(_))));
}

#[test]
fn a_change_to_any_character_halts() {
    let (receipt, party) = issue(Verdict::Supported, 1.0, Adversarial::Resilient);
    for (index, old) in receipt.char_indices().step_by(7).chain(receipt.char_indices().last()) {
        let changed =
            format!("{}{}{}", &receipt[..index], if old == 'A' { 'B' } else { 'A' }, &receipt[index + 1..]);
        assert!(party.check(&changed, None, NOW).is_err(), "{index}");
        assert!(party.check(&receipt[..index], None, NOW).is_err(), "{index}");
    }
}

#[test]
fn a_receipt_is_bound_to_its_claim() {
    assert!(check(json!({"v_claim": {"text": CLAIM}})).is_ok());
    assert_eq!(check(json!({"v_claim": {"text": "the sky is green"}})), Err(Halt::OtherClaim));
    let hash = sha256_hex(CLAIM.as_bytes());
    for binding in [json!({}), json!({"hash": "12"}), json!({"text": "the sky is green", "hash": hash})] {
        assert!(matches!(check(json!({"v_claim": binding})), Err(Halt::Malformed(_))), "{binding}");
    }
}

#[test]
fn stale_evidence_halts_whatever_the_policy() {
    let mut party = party_for(&key());
    party.allows_stale_calibration = true;
    let at =
        |until: Value| party.check(&signed_with(json!({"v_evidence": {"valid_until": until}})), None, NOW);
    assert!(at(json!(NOW)).is_ok() && check(json!({"v_evidence": "https://evidence.example"})).is_ok());
    assert_eq!(at(json!(NOW - 60)), Err(Halt::StaleEvidence));
    assert_eq!(at(json!("2026-01-01T00:00:00Z")), Err(Halt::StaleEvidence));
    assert!(matches!(at(json!("soon")), Err(Halt::Malformed(_))));
}

#[test]
fn a_stale_calibration_halts_unless_allowed_and_is_then_reported() {
    let stale = json!({"v_calibration": {"valid_until": NOW - 60}});
    assert_eq!(check(stale.clone()), Err(Halt::StaleCalibration));
    let mut party = party_for(&key());
    party.allows_stale_calibration = true;
    assert!(party.check(&signed_with(stale), None, NOW).unwrap().has_stale_calibration);
    assert!(!check(json!({"v_calibration": {"valid_until": NOW}})).unwrap().has_stale_calibration);
}
