//! Sections 4 and 9.

use ciborium::Value;
use vouchline_h2h::android::Roots;
use vouchline_h2h::*;

use crate::forge::*;
use crate::maker::Maker;

#[test]
fn a_contact_keeps_what_its_object_said_through_storage() {
    let person = Person::new();
    let contact = person.contact();
    assert_eq!((contact.identity, &contact.transport), (person.key.public(), &person.transport.public()));
    assert_eq!((contact.name.as_str(), contact.addressing.as_slice()), ("Caller", &b"tel:+442079460123"[..]));
    assert_eq!((contact.assurance, contact.paired_at), (Assurance::Credential, NOW));
    assert_eq!(serde_json::from_str::<Contact>(&serde_json::to_string(&contact).unwrap()).unwrap(), contact);
}

#[test]
fn step_1_needs_a_cose_sign1() {
    assert_fails(read_contact(cut(&Person::new().contact_object())), "4.4", 1, "truncated");
}

#[test]
fn step_2_needs_a_payload_of_the_schema() {
    let person = Person::new();
    let object = person.contact_object();
    assert_fails(read_contact(&sign(&person.key, &[0x80])), "4.4", 2, "map");
    let mut key_with_id = field(&object, 2).into_map().unwrap();
    key_with_id.insert(1, (2.into(), b"id".as_slice().into()));
    let mut other_curve = field(&object, 2).into_map().unwrap();
    other_curve[1].1 = 8.into();
    let cases: [(i8, Value, &str); 12] = [
        (2, Value::Map(key_with_id), "ik_public"),
        (2, Value::Map(other_curve), "ik_public"),
        (3, vec![1u8; 31].into(), "tk_public"),
        (4, (-7).into(), "tk_public"),
        (5, "é".repeat(33).into(), "display_name"),
        (5, b"bytes".as_slice().into(), "display_name"),
        (6, (NOW as f64).into(), "timestamp"),
        (7, vec![0u8; 15].into(), "nonce"),
        (8, vec![0u8; 1025].into(), "addressing"),
        (9, 0.into(), "assurance"),
        (9, 4.into(), "assurance"),
        (10, Value::Null, "attestation_evidence"),
    ];
    for (key, value, words) in cases {
        assert_fails(read_contact(&person.set(&object, key, value)), "4.4", 2, words);
    }
}

#[test]
fn fields_may_reach_their_limits_and_the_transport_key_may_be_of_any_algorithm() {
    let person = Person::new();
    let full = person.set(&person.set(&person.contact_object(), 5, "é".repeat(32)), 8, vec![0u8; 1024]);
    let es256 = person.set(&person.set(&full, 4, -7), 3, person.key.public().point().as_slice());
    for object in [person.set(&full, 5, ""), person.set(&full, 4, -35), es256, full] {
        read_contact(&object).unwrap();
    }
}

#[test]
fn step_3_needs_the_type_before_any_other_field() {
    assert_fails(
        read_contact(&Person::new().binding_object()),
        "4.4",
        3,
        "Key Binding Object, not a Contact",
    );
}

#[test]
fn step_4_needs_version_1_whatever_a_later_one_adds() {
    let person = Person::new();
    let later = person.set(&person.set(&person.contact_object(), 1, 2), 11, "new");
    assert_fails(read_contact(&later), "4.4", 4, "version 2");
}

#[test]
fn step_5_allows_five_minutes_either_way() {
    let at = |time| read_contact(&Person::new().contact_object_at(time));
    assert!(at(NOW - 300_000).is_ok() && at(NOW + 300_000).is_ok());
    assert_fails(at(NOW - 300_001), "4.4", 5, "301 s old");
    assert_fails(at(NOW + 300_001), "4.4", 5, "in the future");
    assert_fails(at(u64::MAX), "4.4", 5, "in the future");
}

#[test]
fn step_6_remembers_a_nonce_while_its_object_is_acceptable() {
    let (object, roots) = (Person::new().contact_object_at(NOW + 300_000), Roots::default());
    let mut seen = SeenNonces::default();
    verify_contact(&object, &mut seen, &roots, NOW).unwrap();
    assert_fails(verify_contact(&object, &mut seen, &roots, NOW + 600_000), "4.4", 6, "seen before");
    let later = NOW + 600_001;
    verify_contact(&Person::new().contact_object_at(later), &mut seen, &roots, later).unwrap();
    assert_eq!(serde_json::to_value(seen).unwrap().as_array().unwrap().len(), 1);
}

#[test]
fn step_7_needs_the_signature_and_a_forgery_spends_no_nonce() {
    let (object, roots, mut seen) = (Person::new().contact_object(), Roots::default(), SeenNonces::default());
    let forged = Person::new().set(&object, 5, "Forger");
    assert_fails(verify_contact(&forged, &mut seen, &roots, NOW), "4.4", 7, "signature");
    verify_contact(&object, &mut seen, &roots, NOW).unwrap();
}

#[test]
fn step_8_rejects_false_evidence_and_lowers_unknown_evidence() {
    let (maker, person) = (Maker::new(), Person::new());
    let claiming = person.set(&person.contact_object(), 9, 3);
    let earned = |object: &[u8], roots| {
        verify_contact(object, &mut SeenNonces::default(), roots, NOW).map(|offer| offer.assurance())
    };
    let with = |evidence: Vec<u8>| person.set(&claiming, 10, evidence);
    assert_eq!(earned(&with(maker.evidence(&person)), &maker.roots), Ok(Assurance::HardwareVerified));
    assert_fails(earned(&with(maker.evidence(&Person::new())), &maker.roots), "4.4", 8, "another key");
    assert_fails(earned(&with(Maker::new().evidence(&person)), &maker.roots), "4.4", 8, "configured root");
    assert_eq!(earned(&with(vec![7; 7000]), &maker.roots), Ok(Assurance::Biometric));
    assert_eq!(earned(&claiming, &maker.roots), Ok(Assurance::Biometric));
    assert_eq!(
        earned(&person.set(&with(maker.evidence(&person)), 9, 1), &maker.roots),
        Ok(Assurance::Credential)
    );
    assert_eq!(read_contact(&with(maker.evidence(&person))).unwrap().assurance(), Assurance::Biometric);
}

#[test]
fn step_9_needs_an_exchange_both_ways_between_two_people() {
    let (person, own) = (Person::new(), Person::new().key.public());
    let offer = || read_contact(&person.contact_object()).unwrap();
    assert_fails(offer().accept(&own, None), "4.4", 9, "not given");
    assert_fails(offer().accept(&own, Some(NOW - 300_001)), "4.4", 9, "not given");
    assert_fails(offer().accept(&person.key.public(), Some(NOW)), "4.4", 9, "this is your own");
}

#[test]
fn a_card_that_would_be_refused_is_not_signed() {
    let person = Person::new();
    let card = Card { name: &"x".repeat(65), transport: &person.transport.public(), addressing: b"" };
    assert!(card.sign(&person.key, NOW).unwrap_err().to_string().contains("64 bytes"));
}

#[test]
fn the_fingerprint_is_the_drafts_digest_in_either_order() {
    let key = |fill| PublicKey::from_point(&[&[4][..], &[fill; 64]].concat()).unwrap();
    let fingerprint = Fingerprint::of(&key(2), &key(1));
    assert_eq!(fingerprint, Fingerprint::of(&key(1), &key(2)));
    assert_ne!(fingerprint, Fingerprint::of(&key(1), &key(3)));
    // From Python's hashlib.
    assert_eq!(fingerprint.to_string(), "41669 21166 14197 72671 42820 11697 30920 98274");
}

#[test]
fn only_4096_nonces_are_remembered() {
    let seen = serde_json::json!({"nonce": format!("{}==", "A".repeat(22)), "at": NOW});
    let mut seen: SeenNonces = serde_json::from_value(vec![seen; 4095].into()).unwrap();
    let mut read = || verify_contact(&Person::new().contact_object(), &mut seen, &Roots::default(), NOW);
    read().unwrap();
    assert_fails(read(), "4.4", 6, "too many");
}

#[test]
fn cbor_is_at_most_8_deep() {
    let nested = |depth| [vec![0x81; depth], vec![0]].concat();
    assert_fails(read_contact(&nested(8)), "4.4", 1, "not a COSE_Sign1");
    assert_fails(read_contact(&nested(9)), "4.4", 1, "nested too deeply");
}
