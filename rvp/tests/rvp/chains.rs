use std::time::Duration;

use serde_json::json;
use vouchline_rvp::{Checker, Evidence, Fault, Token};

use crate::{NONCE, at, chain, outcome, rehashed};

/// A token every 30 s, with these scores for L1.
fn tokens<const N: usize>(nonce: &str, scores: [f64; N]) -> [Token; N] {
    let mut chain = chain(nonce, "+15551230000");
    std::array::from_fn(|n| {
        chain.next(&outcome(&[("L1", scores[n]), ("L3", 0.8)]), at(30 * n as u64), Duration::ZERO)
    })
}

#[test]
fn a_chain_passes_in_order_and_is_missed_when_it_stops() {
    let (mut checker, patience) = (Checker::new(NONCE), Duration::from_secs(45));
    assert!(!checker.has_stopped(at(1000), patience));
    for (token, second) in tokens(NONCE, [1.0, 0.5, -1.0]).iter().zip([10, 20, 60]) {
        assert_eq!(checker.check(token, at(second)), Ok(()));
    }
    assert!(!checker.has_stopped(at(104), patience) && checker.has_stopped(at(105), patience));
}

#[test]
fn a_foreign_repeated_or_stale_token_fails_alone() {
    let ([first, second, third, fourth], mut checker) = (tokens(NONCE, [1.0; 4]), Checker::new(NONCE));
    assert_eq!(checker.check(&tokens("another call", [1.0])[0], at(0)), Err(Fault::Nonce));
    assert_eq!(checker.check(&first, at(0)), Ok(()));
    assert_eq!(checker.check(&first, at(1)), Err(Fault::Repeated));
    assert_eq!(checker.check(&second, at(41)), Err(Fault::Stale));
    assert_eq!(checker.check(&third, at(49)), Err(Fault::Stale));
    assert_eq!(checker.check(&fourth, at(90)), Ok(()));
}

#[test]
fn a_withheld_halt_breaks_the_chain_for_good() {
    let ([first, halt, third], mut checker) = (tokens(NONCE, [1.0, -1.0, 1.0]), Checker::new(NONCE));
    assert_eq!(Checker::new(NONCE).check(&third, at(60)), Err(Fault::Gap));
    checker.check(&first, at(0)).unwrap();
    assert_eq!(checker.check(&third, at(60)), Err(Fault::Gap));
    assert_eq!(checker.check(&halt, at(30)), Err(Fault::Gap));
}

#[test]
fn each_part_of_a_link_is_checked() {
    let [first, second] = tokens(NONCE, [1.0; 2]);
    for (field, value) in [
        ("/previous_hash", json!(second.hash())),
        ("/previous_token", json!("rvp-000000000000")),
        ("/chain_length", json!(3)),
        ("/subject/device_hash", json!("sha256:00000000")),
        ("/timestamp", json!("2020-01-01T00:00:00Z")),
    ] {
        let (mut json, mut checker) = (second.as_value().clone(), Checker::new(NONCE));
        *json.pointer_mut(field).unwrap() = value;
        checker.check(&first, at(0)).unwrap();
        assert_eq!(
            checker.check(&Token::from_value(rehashed(json)).unwrap(), at(30)),
            Err(Fault::Gap),
            "{field}"
        );
    }
}

#[test]
fn evidence_claims_only_what_its_tokens_show() {
    let all = tokens(NONCE, [1.0, 0.88, -1.0]);
    let block = serde_json::to_value(Evidence::of(&all[..2]).unwrap()).unwrap();
    let expected = json!({
        "protocol": "RVP", "verification_chain": [all[0].hash(), all[1].hash()], "chain_length": 2,
        "chain_confidence_min": 0.86, "chain_confidence_max": 0.95, "methods_used": ["L1_keystroke", "L3_device"],
        "last_verified": "2027-01-15T08:00:30.000Z", "continuous": true,
    });
    assert_eq!(block, expected);
    let check = |field: &str, value| {
        let mut block = block.clone();
        block[field] = value;
        serde_json::from_value::<Evidence>(block).unwrap().check(&all[..2])
    };
    assert_eq!(check("chain_confidence_max", json!(null)), Ok(()));
    assert_eq!(check("chain_confidence_min", json!(0.9)), Err(Fault::Arithmetic));
    assert_eq!(check("methods_used", json!(["L2a_face"])), Err(Fault::Arithmetic));
    assert_eq!(check("last_verified", json!("2027-01-15T09:00:30Z")), Err(Fault::Arithmetic));
    assert_eq!(check("verification_chain", json!([all[0].hash()])), Err(Fault::Hash));
    assert!(!Evidence::of(&all).unwrap().continuous);
    assert_eq!(Evidence::of(&[all[0].clone(), all[2].clone()]), Err(Fault::Gap));
}

#[test]
fn a_stolen_credential_lacks_a_current_token() {
    let (issued, [current]) = (tokens(NONCE, [1.0; 2]), tokens("challenge", [1.0]));
    let (block, thief) = (
        Evidence::of(&issued).unwrap(),
        chain("challenge", "other").next(&outcome(&[]), at(0), Duration::ZERO),
    );
    assert_eq!(block.check_holder(&issued, &current, "challenge", at(5)), Ok(()));
    assert_eq!(block.check_holder(&issued, &current, "challenge", at(11)), Err(Fault::Stale));
    assert_eq!(block.check_holder(&issued, &issued[0], "challenge", at(5)), Err(Fault::Nonce));
    assert_eq!(block.check_holder(&issued, &thief, "challenge", at(5)), Err(Fault::Gap));
}
