//! Which events count.

use cesr::core::matter::code::MatterCode;
use cesr::crypto::{KeyPair, Secp256r1};
use serde_json::{Value, json};
use vouchline_keri::{KeyError, LogError};

use crate::forge::*;

#[test]
fn a_rotation_retires_the_key() {
    let icp = inception();
    let rot = icp.rotate(&[2], &[3], json!({}));
    let by_old_key = Event { keys: vec![1], ..rot.interact(json!([])) };
    let text = all(&[&icp, &rot, &by_old_key]);
    assert_stops(&text, &rot, "event 2 lacks valid signatures");
    assert_eq!(read(&icp, &text).unwrap().signing_key(), Ok(&secret(2).verifying_key()));
}

#[test]
fn a_rotation_needs_the_committed_key_to_sign_and_not_just_to_appear() {
    let icp = inception();
    assert_stops(&all(&[&icp, &icp.rotate(&[9], &[3], json!({}))]), &icp, "committed");
    let listed = icp.rotate(&[2, 9], &[3], json!({}));
    assert_stops(&(icp.full() + &listed.signed(&[1], &[0, 1])), &icp, "committed");
    assert_head(&(icp.full() + &listed.signed(&[0], &[0, 1])), &listed);
}

#[test]
fn thresholds_are_met_by_exactly_the_right_signers() {
    let cases: [(Value, &[usize], &[usize]); 7] = [
        (json!("2"), &[0, 3], &[3, 3]),
        (json!(3), &[0, 1, 2], &[0, 1]),
        (json!(["1/2", "1/4", "1/4", "0"]), &[0, 1, 2], &[0, 1, 3]),
        (json!(["1/3", "1/3", "1/3", "1"]), &[3], &[0, 1]),
        (json!([["1/2", "1/2"], ["1", "1"]]), &[0, 1, 3], &[0, 2, 3]),
        (json!([["1"], ["1/2", "1/2", "1/2"]]), &[0, 2, 3], &[1, 2, 3]),
        (json!([{"1/2": ["1/2", "1/2"]}, "1/2", "1/2"]), &[0, 1, 2], &[0, 2]),
    ];
    for (threshold, enough, too_few) in cases {
        let icp = incept(&[1, 2, 3, 4], &[5], json!({"kt": threshold}));
        let ixn = icp.interact(json!([]));
        assert_head(&(icp.signed(enough, &[0, 1]) + &ixn.signed(enough, &[0, 1])), &ixn);
        assert_stops(&(icp.full() + &ixn.signed(too_few, &[0, 1])), &icp, "signing threshold");
        assert_eq!(read(&icp, &icp.full()).unwrap().signing_key(), Err(KeyError::SeveralKeys(4)));
    }
}

#[test]
fn an_inception_that_breaks_a_rule_gives_no_key_state() {
    let broken = [
        json!({"kt": "0"}),
        json!({"kt": "2"}),
        json!({"kt": []}),
        json!({"kt": [[]]}),
        json!({"kt": ["1/0"]}),
        json!({"kt": ["3/2"]}),
        json!({"kt": ["1/2"]}),
        json!({"nt": "2"}),
        json!({"s": "1"}),
        json!({"bt": "0"}),
        json!({"bt": "4"}),
        json!({"b": [witness(101), witness(101)]}),
        json!({"di": digest("an icp has no delegator")}),
    ];
    for changes in broken {
        let icp = incept(&[1], &[2], changes.clone());
        assert!(matches!(read(&icp, &icp.full()), Err(LogError::Invalid { .. })), "{changes}");
    }
    // keripy takes such witnesses, so this is not known to be a fraud.
    let icp = incept(&[1], &[2], json!({"b": [public(101), public(102)]}));
    assert!(matches!(read(&icp, &icp.full()), Err(LogError::Unsupported { .. })));
}

#[test]
fn an_inception_cannot_claim_another_identifier() {
    let victim = inception();
    for claimed in [victim.json["i"].clone(), public(1).into()] {
        let thief = incept(&[9], &[8], json!({})).but(json!({"i": claimed}));
        assert!(matches!(read(&thief, &thief.full()), Err(LogError::Invalid { .. })));
    }
    assert!(matches!(read(&victim, &incept(&[9], &[8], json!({})).full()), Err(LogError::Missing { .. })));
}

#[test]
fn a_key_is_its_own_identifier_but_has_only_one_inception() {
    let basic = inception().but(json!({"i": public(1)}));
    assert_head(&basic.full(), &basic);
    let second = basic.but(json!({"c": ["EO"]}));
    assert!(matches!(read(&basic, &all(&[&basic, &second])), Err(LogError::Duplicity { sn: 0, .. })));
}

#[test]
fn a_partial_rotation_reveals_a_reserve_key_by_its_second_index() {
    let icp = incept(&[1], &[2, 3, 4], json!({"nt": ["1/2", "1/2", "1"]}));
    let rot = icp.rotate(&[4], &[2, 3], json!({}));
    let with = |codes: &[&str]| {
        let signatures = group("-A", codes.iter().map(|code| rot.signature(4, code)));
        format!("{}{}{signatures}{}", icp.full(), rot.json, rot.receipts(&[0, 1]))
    };
    assert_head(&with(&["2AAAAC"]), &rot);
    assert_stops(&with(&["AA", "BA", "2AAAAB"]), &icp, "committed");
    assert_head(&with(&["2AAAAB", "2AAAAC"]), &rot);

    let one_of_two = icp.rotate(&[2], &[5], json!({}));
    assert_stops(&all(&[&icp, &one_of_two]), &icp, "committed");
}

#[test]
fn receipts_must_come_from_enough_different_witnesses() {
    let icp = inception();
    let ixn = icp.interact(json!([]));
    assert_stops(&(icp.full() + &ixn.signed(&[0], &[1, 1]) + &ixn.receipt_message(102)), &icp, "1 of the 2");
    let strangers = ixn.clone().witnessed_by(&[7, 8, 9]);
    assert_stops(&(all(&[&icp, &strangers]) + &ixn.receipt_message(7)), &icp, "0 of the 2");
    assert_head(&(icp.full() + &ixn.receipt_message(103) + &ixn.signed(&[0], &[1])), &ixn);
}

#[test]
fn a_witness_change_moves_the_indices_and_the_quorum() {
    let icp = inception();
    let change = json!({"br": [witness(101)], "ba": [witness(104), witness(105)], "bt": "3"});
    let rot = icp.rotate(&[2], &[3], change);
    assert_stops(&all(&[&icp, &rot]), &icp, "0 of the 3");

    let rot = rot.witnessed_by(&[102, 103, 104, 105]);
    let log = log_of(&icp, &all(&[&icp, &rot]));
    let history = log.history(None, None).unwrap();
    assert_eq!(json!(history.witnesses()), json!([102, 103, 104, 105].map(witness)));
    assert_eq!((history.quorum(), log.witnesses()), (2, history.witnesses().to_vec()));
    assert_eq!(json!(log.former_witnesses()), json!([witness(101)]));

    let wrong = [json!({"br": [witness(9)]}), json!({"ba": [witness(101)]}), json!({"bt": "0"})];
    for change in wrong {
        assert_stops(&all(&[&icp, &icp.rotate(&[2], &[3], change)]), &icp, "witness");
    }
}

#[test]
fn an_event_must_follow_its_parent_by_one() {
    let icp = inception();
    assert_stops(&all(&[&icp, &icp.interact(json!([])).but(json!({"s": "2"}))]), &icp, "sequence number");
}

#[test]
fn an_establishment_only_log_has_no_interactions() {
    let icp = incept(&[1], &[2], json!({"c": ["EO"]}));
    let rot = icp.rotate(&[2], &[3], json!({}));
    assert_stops(&all(&[&icp, &rot, &rot.interact(json!([]))]), &rot, "EO");
}

#[test]
fn an_abandoned_identifier_signs_nothing_more() {
    let icp = inception();
    let end = icp.rotate(&[2], &[], json!({"nt": "0"}));
    let text = all(&[&icp, &end, &end.interact(json!([]))]);
    assert_stops(&text, &end, "abandon");
    assert_eq!(read(&icp, &text).unwrap().signing_key(), Err(KeyError::Abandoned));
}

#[test]
fn a_next_threshold_of_zero_allows_interactions_and_no_rotation() {
    let icp = inception();
    let last = icp.rotate(&[2], &[3], json!({"nt": "0"}));
    let ixn = last.interact(json!([]));
    assert_stops(&all(&[&icp, &last, &ixn, &ixn.rotate(&[3], &[4], json!({}))]), &ixn, "committed");
}

#[test]
fn a_recovery_voids_the_thiefs_events_and_their_seals() {
    let (earlier, by_thief) = (digest("earlier"), digest("by thief"));
    let icp = inception();
    let honest = icp.interact(revocation(&earlier));
    let stolen = honest.interact(revocation(&by_thief));
    let events = [&icp, &honest, &stolen, &stolen.interact(json!([])), &honest.interact(json!([]))];
    assert!(matches!(read(&icp, &all(&events)), Err(LogError::Duplicity { sn: 2, .. })));

    let recovery = honest.rotate(&[2], &[3], json!({}));
    let history = read(&icp, &(all(&events) + &recovery.full())).unwrap();
    assert_eq!(history.said(), &recovery.said());
    let log = log_of(&icp, &all(&[&icp, &honest, &stolen, &recovery]));
    assert!(log.has_event(&stolen.said()) && !log.has_event(&events[4].said()));
    assert_eq!(history.revocation(&earlier.parse().unwrap()).map(|anchor| anchor.sn), Some(1));
    assert_eq!(history.revocation(&by_thief.parse().unwrap()), None);
}

#[test]
fn a_rotation_supersedes_neither_a_rotation_nor_what_led_to_one() {
    let icp = inception();
    let ixn = icp.interact(json!([]));
    let late = icp.rotate(&[2], &[9], json!({}));
    for honest in [icp.rotate(&[2], &[3], json!({})), ixn.rotate(&[2], &[3], json!({}))] {
        let forked = read(&icp, &all(&[&icp, &ixn, &honest, &late]));
        assert!(matches!(forked, Err(LogError::Duplicity { sn: 1, .. })));
    }
}

#[test]
fn a_fork_without_receipts_is_no_duplicity() {
    let icp = inception();
    let (real, fork) = (icp.interact(json!([])), icp.interact(json!([{}])));
    assert_head(&(all(&[&icp, &real]) + &fork.signed(&[0], &[0])), &real);
}

#[test]
fn an_ecdsa_identifier_can_issue_but_cannot_sign_passports() {
    let pair = KeyPair::<Secp256r1>::generate().unwrap();
    let key = pair.verfer(cesr::core::matter::code::VerKeyCode::ECDSA256r1).unwrap().to_qb64();
    let icp = incept(&[], &[2], json!({"k": [key]}));
    let signature = pair.sign(icp.json.to_string().as_bytes()).unwrap().to_qb64().replacen("0I", "EA", 1);
    let text = format!("{}-AAB{signature}{}", icp.json, icp.receipts(&[0, 1]));
    assert_eq!(read(&icp, &text).unwrap().signing_key(), Err(KeyError::NotEd25519));
}

#[test]
fn weak_and_unknown_keys_verify_nothing() {
    let mut identity = [0; 64];
    identity[0] = 1;
    let weak = incept(&[], &[2], json!({"k": [primitive(MatterCode::Ed25519, &identity[..32])]}));
    let universal = primitive(MatterCode::Ed25519Sig, &identity).replacen("0B", "AA", 1);
    let text = format!("{}-AAB{universal}{}", weak.json, weak.receipts(&[0, 1]));
    assert!(matches!(read(&weak, &text), Err(LogError::Invalid { .. })));

    let ed448 = incept(&[1], &[2], json!({"k": [primitive(MatterCode::Ed448, &[7; 57])]}));
    assert!(matches!(read(&ed448, &ed448.full()), Err(LogError::Unsupported { .. })));
}

#[test]
fn a_signature_counts_under_any_code_and_with_either_s() {
    let icp = inception();
    assert_head(&format!("{}-AAB{}{}", icp.json, icp.signature(1, "CA"), icp.receipts(&[0, 1])), &icp);

    let secret = k256::ecdsa::SigningKey::from_slice(&[7; 32]).unwrap();
    let key = primitive(MatterCode::ECDSA256k1, &secret.verifying_key().to_sec1_bytes());
    let icp = incept(&[], &[2], json!({"k": [key]}));
    let low: k256::ecdsa::Signature =
        k256::ecdsa::signature::Signer::sign(&secret, icp.json.to_string().as_bytes());
    let signed_with = |s: k256::NonZeroScalar| {
        let raw = k256::ecdsa::Signature::from_scalars(low.r(), s).unwrap().to_bytes();
        let signature = primitive(MatterCode::Ed25519Sig, &raw).replacen("0B", "CA", 1);
        read(&icp, &format!("{}-AAB{signature}{}", icp.json, icp.receipts(&[0, 1]))).is_ok()
    };
    assert_eq!([low.s(), -low.s(), low.r()].map(signed_with), [true, true, false]);
}
