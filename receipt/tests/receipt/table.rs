//! Each row of the decision table, and composition.

use Adversarial::{NotChecked, Resilient, Vulnerable};
use Verdict::{Refuted, Supported, Unknown, Unverifiable};
use vouchline_receipt::compose;

use super::*;

const ANY_CONFIDENCE: &[f64] = &[0.0, 0.849, 0.85, 1.0];
const ANY_RESULT: &[Adversarial] = &[Resilient, Vulnerable, NotChecked];

#[track_caller]
fn row(verdict: Verdict, confidences: &[f64], results: &[Adversarial], recommendation: &str, gate: &str) {
    for (&confidence, &result) in confidences.iter().flat_map(|each| results.iter().map(move |r| (each, r))) {
        let (receipt, party) = issue(verdict, confidence, result);
        let stated = payload(&receipt);
        assert_eq!([&stated["v_recommendation"], &stated["v_gate"]], [recommendation, gate]);
        let halt = (gate == "halt").then(|| Halt::Recommended(recommendation.into()));
        assert_eq!(party.check(&receipt, Some(CLAIM), NOW).err(), halt);
    }
}

#[test]
fn row_1_confident_and_resilient_acts() {
    row(Supported, &[0.85, 1.0], &[Resilient], "confident_supported", "act");
}

#[test]
fn row_2_unprobed_halts() {
    row(Supported, &[0.85, 1.0], &[NotChecked], "un_probed_not_cleared", "halt");
}

#[test]
fn row_3_vulnerable_halts() {
    row(Supported, ANY_CONFIDENCE, &[Vulnerable], "vulnerable_supported", "halt");
}

#[test]
fn row_4_weak_halts() {
    row(Supported, &[0.0, 0.849], &[Resilient, NotChecked], "weak_supported", "halt");
}

#[test]
fn row_5_refuted_halts() {
    row(Refuted, ANY_CONFIDENCE, ANY_RESULT, "refuted", "halt");
}

#[test]
fn row_6_unverifiable_and_unknown_halt() {
    row(Unverifiable, ANY_CONFIDENCE, ANY_RESULT, "unverifiable", "halt");
    row(Unknown, ANY_CONFIDENCE, ANY_RESULT, "unverifiable", "halt");
}

#[test]
fn row_7_an_error_halts_even_under_a_mapping_that_would_act_on_it() {
    let text = r#"{"gates":{"error":"act"},"id":"lax","rules":[],"threshold":0.5,"v":1}"#;
    let issuer = Issuer::new("x".into(), key(), Mapping::parse(text).unwrap(), 600);
    let mut party = party_for(&key());
    party.mappings = vec![issuer.mapping().clone()];
    let receipt = issuer.issue(&Assessment::new(CLAIM, Supported, 1.0, Resilient), NOW).unwrap();
    assert_eq!(party.check(&receipt, None, NOW), Err(Halt::Recommended("error".into())));
    for confidence in [f64::NAN, -0.1, 1.1] {
        assert!(issuer.issue(&Assessment::new(CLAIM, Supported, confidence, Resilient), NOW).is_err());
    }
}

#[test]
fn a_receipt_names_the_published_mapping_and_holds_only_the_claims_hash() {
    let stated = payload(&issue(Supported, 1.0, Resilient).0);
    assert_eq!(stated["v_gate_mapping_hash"], MAPPING_HASH);
    assert_eq!(stated["v_claim"], json!({"hash": sha256_hex(CLAIM.as_bytes())}));
    assert_eq!(sha256_hex(b"abc"), "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
}

#[test]
fn receipts_combine_with_and() {
    let (act, halt) = (|| check(json!({})), || check(json!({"exp": NOW - 600})));
    assert!(compose([Ok(())], [act(), act()]).is_ok());
    assert_eq!(compose([], [act(), halt()]), Err(Halt::Expired));
    assert_eq!(compose([], [halt(), act()]), Err(Halt::Expired));
    assert_eq!(compose([Ok(())], []), Err(Halt::Missing));
}

#[test]
fn an_environments_halt_is_final_and_no_receipt_is_read() {
    let mut read = 0;
    let receipts = [json!({})].into_iter().inspect(|_| read += 1).map(check);
    assert_eq!(compose([Ok(()), Err("closed".into())], receipts), Err(Halt::Environment("closed".into())));
    assert_eq!(read, 0);
}
