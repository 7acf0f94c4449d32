//! Sections 5 and 3.3.

use vouchline_h2h::*;

use crate::forge::*;

fn verify(object: &[u8], person: &Person, now: Millis) -> Result<KeyBinding, Rejection> {
    verify_binding(object, &person.contact(), |key| *key == person.transport.public(), now)
}

fn altered(key: i8, value: u64) -> Result<KeyBinding, Rejection> {
    let person = Person::new();
    verify(&person.set(&person.binding_object(), key, value), &person, NOW)
}

#[test]
fn step_1_needs_a_cose_sign1() {
    let person = Person::new();
    assert_fails(verify(cut(&person.binding_object()), &person, NOW), "5.4", 1, "truncated");
}

#[test]
fn step_2_needs_the_type() {
    let person = Person::new();
    assert_fails(verify(&person.contact_object(), &person, NOW), "5.4", 2, "Contact Object, not");
}

#[test]
fn step_3_needs_version_1() {
    assert_fails(altered(1, 0), "5.4", 3, "version 0");
}

#[test]
fn step_4_holds_from_the_timestamp_until_just_before_expiry() {
    let person = Person::new();
    let at = |now| verify(&person.binding_object(), &person, now);
    assert!(at(NOW).is_ok() && at(NOW + DAY - 1).is_ok());
    assert_fails(at(NOW - 1), "5.4", 4, "not valid yet");
    assert_fails(at(NOW + DAY), "5.4", 4, "expired");
}

#[test]
fn step_5_allows_30_days() {
    assert!(altered(6, NOW + 30 * DAY).is_ok());
    assert_fails(altered(6, NOW + 30 * DAY + 1), "5.4", 5, "30 days");
    let person = Person::new();
    assert!(sign_binding(&person.key, &person.transport.public(), NOW, 30 * DAY + 1).is_err());
}

#[test]
fn step_6_needs_an_identity_key() {
    assert_fails(altered(2, 7), "5.4", 6, "ik_public");
}

#[test]
fn step_7_needs_the_key_from_the_meeting() {
    assert_fails(verify(&Person::new().binding_object(), &Person::new(), NOW), "5.4", 7, "paired with");
}

#[test]
fn step_8_needs_the_peer_to_hold_the_transport_key() {
    let person = Person::new();
    let object = sign_binding(&person.key, &TransportKey::generate().public(), NOW, DAY).unwrap();
    assert_fails(verify(&object, &person, NOW), "5.4", 8, "does not hold");
}

#[test]
fn step_9_needs_the_signature() {
    let person = Person::new();
    let forged = Person::new().set(&person.binding_object(), 6, NOW + 2 * DAY);
    assert_fails(verify(&forged, &person, NOW), "5.4", 9, "signature");
}

#[test]
fn a_binding_has_no_evidence_so_it_earns_at_most_2() {
    assert_eq!(altered(7, 3).unwrap().assurance(), Assurance::Biometric);
}

#[test]
fn rotation_moves_forward_only() {
    let (person, fresh) = (Person::new(), TransportKey::generate().public());
    let mut contact = person.contact();
    let verify = |object: &[u8], contact: &Contact| verify_binding(object, contact, |_| true, NOW + 5);
    let old = verify(&person.binding_object(), &contact).unwrap();
    let new = verify(&sign_binding(&person.key, &fresh, NOW + 1, DAY).unwrap(), &contact).unwrap();
    contact.rebind(&new);
    contact.rebind(&old);
    assert_eq!(contact.transport, fresh);
    assert_fails(verify(&person.binding_object(), &contact), "5.4", 8, "replaced");

    let mut other = Person::new().contact();
    other.rebind(&new);
    assert_ne!(other.transport, fresh);
}
