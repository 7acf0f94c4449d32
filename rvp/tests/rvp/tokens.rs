use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use vouchline_rvp::{DeviceKey, DevicePublicKey, Fault, Resolution, Token};

use crate::{NONCE, at, chain, hash, outcome, rehashed, token};

fn good() -> Token {
    token(&outcome(&[("L1", 0.96), ("L3", 0.8)]))
}

/// Another maker's token with these scores and weights.
fn foreign(layers: &[(f64, Option<f64>)], total: f64, resolution: &str) -> Result<Resolution, Fault> {
    let names = &["L1", "L3", "L5"][..layers.len()];
    let result = |(name, (score, weight)): (&&str, &(f64, Option<f64>))| {
        (name.to_string(), json!({"confidence": score, "weight": weight, "signal_category": "nominal"}))
    };
    let mut json = good().as_value().clone();
    json["cascade"] = json!({
        "layers_activated": names,
        "layer_results": names.iter().zip(layers).map(result).collect::<Value>(),
        "accumulated_confidence": total,
        "threshold": 0.85,
        "resolution": resolution,
    });
    Token::from_value(rehashed(json)).map(|token| token.resolution())
}

#[test]
fn the_hash_is_of_the_canonical_form_without_it() {
    assert_eq!(rehashed(good().as_value().clone())["token_hash"], good().hash());
    let unhashed = good().to_string().replace(&format!(r#""token_hash":"{}","#, good().hash()), "");
    let with = |extra: &str| format!("{},{extra}}}", unhashed.strip_suffix('}').unwrap());
    let canonical = with("\"\u{1f600}\":[1e+21,0.000001,1e-7,1,0],\"\u{fb33}\":\"\\u000f/\u{e9}\"");
    let loose = r#""\ufb33": "\u000F\/\u00e9", "\ud83d\ude00": [1E21, 1e-6, 0.0000001, 1.00, -0.0]"#;
    let sent = with(&format!(r#"{loose}, "token_hash": "{}""#, hash(&canonical)));
    assert_eq!(Token::parse(sent.as_bytes()).unwrap().hash(), hash(&canonical));
}

#[test]
fn a_number_of_full_precision_keeps_its_hash() {
    for divisor in 2..50 {
        let mut json = good().as_value().clone();
        json["tibet"]["erin"] = json!(0.97 / f64::from(divisor));
        assert!(Token::parse(rehashed(json).to_string().as_bytes()).is_ok(), "{divisor}");
    }
}

#[test]
fn a_change_to_any_field_is_caught() {
    for field in ["/nonce", "/tibet/erin", "/evidence/cascade_path", "/cascade/layer_results/L1/category"] {
        let mut json = good().as_value().clone();
        *json.pointer_mut(field).unwrap() = json!("other");
        assert_eq!(Token::from_value(json), Err(Fault::Hash), "{field}");
    }
}

#[test]
fn other_makers_sums_are_checked() {
    let (half, wrong) = (Some(0.5), Err(Fault::Arithmetic));
    assert_eq!(foreign(&[(0.42, None), (0.31, None), (0.18, None)], 0.91, "GO"), Ok(Resolution::Go));
    assert_eq!(foreign(&[(0.9, Some(2.0)), (0.8, Some(1.0))], 0.87, "GO"), Ok(Resolution::Go));
    assert_eq!(foreign(&[(0.9, half), (0.9, half), (0.0, None)], 0.9, "GO"), Ok(Resolution::Go));
    assert_eq!(foreign(&[(-0.6, half), (0.9, half)], 0.15, "HALT"), Ok(Resolution::Halt));
    assert_eq!(foreign(&[(0.42, None), (0.31, None)], 0.91, "GO"), wrong);
    assert_eq!(foreign(&[(0.45, half), (0.45, half)], 0.9, "GO"), wrong);
    assert_eq!(foreign(&[(0.6, half), (0.6, half)], 0.6, "GO"), wrong);
    assert_eq!(foreign(&[(0.9, Some(1.0))], 0.9, "GO"), wrong);
    assert_eq!(foreign(&[(0.9, Some(1.0)), (0.1, Some(0.0))], 0.9, "GO"), wrong);
    assert_eq!(foreign(&[(0.9, half), (0.1, None)], 0.9, "GO"), wrong);
    assert_eq!(foreign(&[(0.5, Some(2.0)), (0.1, Some(-1.0))], 0.9, "GO"), wrong);
    assert_eq!(foreign(&[(1.4, half), (0.4, half)], 0.9, "GO"), wrong);
    assert_eq!(foreign(&[(0.9, None), (0.5, None), (-0.5, None)], 0.9, "GO"), wrong);
}

#[test]
fn a_malformed_token_is_refused_even_with_a_right_hash() {
    for (field, value) in [
        ("/protocol", json!("VVP")),
        ("/version", json!("2.0")),
        ("/token_id", json!("rvp-1")),
        ("/timestamp", json!("yesterday")),
        ("/chain_length", json!(0)),
        ("/cascade/layers_activated", json!(["L1", "L3", "L3"])),
        ("/cascade/layers_activated", json!(["L1", "L3", "Lx-\r\nVia: x"])),
        ("/cascade/layers_activated", json!(["L1"])),
        ("/tibet/erin", json!("x".repeat(9000))),
    ] {
        let mut json = good().as_value().clone();
        *json.pointer_mut(field).unwrap() = value;
        assert_eq!(Token::from_value(rehashed(json)), Err(Fault::Malformed), "{field}");
    }
}

#[test]
fn every_halt_looks_the_same() {
    let halt = |scores: &[(&str, f64)], millis| {
        chain(NONCE, "+15551230000").next(&outcome(scores), at(0), Duration::from_millis(millis))
    };
    assert_eq!(halt(&[("L1", -0.9)], 1), halt(&[("L1", 0.9), ("L3", 0.8), ("L4", -1.0)], 90));
    assert_eq!(halt(&[("L1", -0.9)], 1), halt(&[("L1", -0.4), ("L3", 0.8)], 5));
}

#[test]
fn two_parties_cannot_link_a_person() {
    let subject = |nonce, party| {
        chain(nonce, party).next(&outcome(&[]), at(0), Duration::ZERO).as_value()["subject"].clone()
    };
    assert_eq!(subject("a", "+15551230000"), subject("b", "+15551230000"));
    for field in ["profile_hash", "device_hash"] {
        assert_ne!(subject("a", "+15551230000")[field], subject("a", "+15551230001")[field]);
    }
}

#[test]
fn a_signature_holds_for_one_key_one_token_and_one_purpose() {
    let key = DeviceKey::from_seed([1; 32]);
    let (signed, public) = (key.sign(good()), key.public().to_string().parse::<DevicePublicKey>().unwrap());
    assert_eq!(public.verify(&good(), &signed.signature), Ok(()));
    let forged = Err(Fault::Signature);
    assert_eq!(public.verify(&token(&outcome(&[])), &signed.signature), forged);
    assert_eq!(DeviceKey::from_seed([2; 32]).public().verify(&good(), &signed.signature), forged);
    assert_eq!(public.verify(&good(), &key.sign_link(good().hash().as_bytes())), forged);
    assert!(format!("AQ{}", "A".repeat(41)).parse::<DevicePublicKey>().is_err(), "a key of small order");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, rng_seed: RngSeed::Fixed(5), ..Default::default() })]

    #[test]
    fn every_token_that_is_made_reads_back(scores in prop::array::uniform6(prop::option::of(-0.6..=1.0))) {
        let named = ["L1", "L2", "L3", "L4", "L5", "L6"].into_iter().zip(scores);
        let made = token(&outcome(&named.filter_map(|(name, score)| Some((name, score?))).collect::<Vec<_>>()));
        let read = Token::parse(made.to_string().as_bytes()).unwrap();
        prop_assert_eq!(read.hash(), made.hash());
        prop_assert_eq!(read.methods(), made.methods());
        prop_assert_eq!((read.resolution(), read.confidence()), (made.resolution(), made.confidence()));
    }

    #[test]
    fn no_changed_byte_gives_another_token(at in any::<prop::sample::Index>(), byte in any::<u8>()) {
        let mut bytes = good().to_string().into_bytes();
        *at.get_mut(&mut bytes) = byte;
        prop_assert!(Token::parse(&bytes).ok().is_none_or(|token| token.to_string() == good().to_string()));
    }
}
