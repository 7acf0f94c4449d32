//! Sections 6 and 7.

use std::collections::BTreeSet;

use proptest::prelude::*;
use vouchline_h2h::*;

use crate::encoding::seeded;
use crate::forge::*;

const EXPIRY: Millis = NOW + SESSION_LIFETIME;

/// A session whose key the test holds, so that it can sign any message.
struct Talk {
    sender: Person,
    receiver: PublicKey,
    session_key: Person,
    credential: Vec<u8>,
    first: Vec<u8>,
}

impl Talk {
    fn new() -> Self {
        let (sender, receiver, session_key) = (Person::new(), Person::new().key.public(), Person::new());
        let mut signer = SessionSigner::new(&sender.key, &receiver, NOW, SESSION_LIFETIME).unwrap();
        let credential = sender.set(signer.credential(), 2, field(&session_key.contact_object(), 2));
        let first = session_key.set(&signer.sign(1, Content::Text("Pay".into()), NOW).unwrap(), 1, 1);
        Self { sender, receiver, session_key, credential, first }
    }

    fn open(&self, credential: &[u8], now: Millis) -> Result<Session, Rejection> {
        verify_credential(credential, &self.sender.key.public(), &self.receiver, now)
    }

    fn read(&self, message: &[u8], replay: &mut Replay, now: Millis) -> Result<Message, Rejection> {
        self.open(&self.credential, NOW).unwrap().verify_message(message, replay, now)
    }

    fn altered(&self, key: i8, value: u64, replay: &mut Replay) -> Result<Message, Rejection> {
        self.read(&self.session_key.set(&self.first, key, value), replay, NOW)
    }
}

#[test]
fn a_session_signs_numbered_messages_until_it_expires() {
    let talk = Talk::new();
    let mut signer = SessionSigner::new(&talk.sender.key, &talk.receiver, NOW, SESSION_LIFETIME).unwrap();
    let (session, mut replay) = (talk.open(signer.credential(), NOW).unwrap(), Replay::ordered());
    assert!(
        signer.sign(2, Content::Bytes(vec![0; 262_144]), NOW).unwrap_err().to_string().contains("oversized")
    );
    for (id, content) in [(1, Content::Text("Pay 40 GBP".into())), (2, Content::Bytes(vec![0xff; 262_000]))] {
        let signed = signer.sign(9, content.clone(), NOW + id).unwrap();
        let record = [signer.credential(), &signed].concat();
        let record = SignedRecord::split(&record).unwrap();
        assert_eq!((record.credential, record.sender), (signer.credential(), talk.sender.key.public()));
        let message = session.verify_message(record.message, &mut replay, NOW + 5).unwrap();
        assert_eq!((message.id, message.timestamp, message.content_type), (id, NOW + id, 9));
        assert_eq!(message.content, content);
    }
    assert!(signer.sign(1, Content::Text(String::new()), EXPIRY + 1).is_err());
    assert!(SessionSigner::new(&talk.sender.key, &talk.receiver, NOW, u64::MAX).is_err());
}

#[test]
fn credential_step_1_needs_a_cose_sign1() {
    let talk = Talk::new();
    assert_fails(talk.open(cut(&talk.credential), NOW), "6.4", 1, "truncated");
}

#[test]
fn credential_step_2_needs_the_type() {
    let talk = Talk::new();
    assert_fails(talk.open(&talk.sender.binding_object(), NOW), "6.4", 2, "Key Binding Object, not");
}

#[test]
fn credential_step_3_needs_version_1() {
    let talk = Talk::new();
    assert_fails(talk.open(&talk.sender.set(&talk.credential, 1, 2), NOW), "6.4", 3, "version 2");
}

#[test]
fn credential_step_4_holds_from_timestamp_to_expiry() {
    let talk = Talk::new();
    assert!(talk.open(&talk.credential, EXPIRY).is_ok());
    assert_fails(talk.open(&talk.credential, NOW - 1), "6.4", 4, "not valid yet");
    assert_fails(talk.open(&talk.credential, EXPIRY + 1), "6.4", 4, "expired");
}

#[test]
fn credential_step_5_needs_the_key_from_the_meeting() {
    assert_fails(Talk::new().open(&Talk::new().credential, NOW), "6.4", 5, "paired with");
}

#[test]
fn credential_step_6_needs_our_own_key() {
    let talk = Talk::new();
    let elsewhere = SessionSigner::new(&talk.sender.key, &Person::new().key.public(), NOW, 1).unwrap();
    assert_fails(talk.open(elsewhere.credential(), NOW), "6.4", 6, "somebody else");
}

#[test]
fn credential_step_7_needs_the_signature() {
    let talk = Talk::new();
    assert_fails(
        talk.open(&talk.session_key.set(&talk.credential, 6, EXPIRY + DAY), NOW),
        "6.4",
        7,
        "signature",
    );
}

#[test]
fn message_step_1_needs_a_credential() {
    assert_fails(SignedRecord::split(&Talk::new().first), "7.5", 1, "no Session Credential");
}

#[test]
fn message_step_2_needs_a_credential_within_its_grace() {
    let talk = Talk::new();
    assert!(talk.read(&talk.first, &mut Replay::ordered(), EXPIRY + 60_000).is_ok());
    assert_fails(talk.read(&talk.first, &mut Replay::ordered(), EXPIRY + 60_001), "7.5", 2, "expired");
}

#[test]
fn message_step_4_needs_a_cose_sign1() {
    let talk = Talk::new();
    assert_fails(talk.read(cut(&talk.first), &mut Replay::ordered(), NOW), "7.5", 4, "truncated");
    assert_fails(talk.altered(4, 7, &mut Replay::ordered()), "7.5", 4, "content");
}

#[test]
fn message_step_5_needs_the_type() {
    assert_fails(Talk::new().altered(0, 3, &mut Replay::ordered()), "7.5", 5, "Session Credential, not");
}

#[test]
fn message_step_6_needs_a_time_within_the_credential() {
    let dated = |time| Talk::new().altered(2, time, &mut Replay::ordered());
    assert!(dated(EXPIRY + 60_000).is_ok());
    assert_fails(dated(NOW - 1), "7.5", 6, "dated outside");
    assert_fails(dated(EXPIRY + 60_001), "7.5", 6, "dated outside");
}

#[test]
fn message_step_7_in_order_needs_a_higher_number() {
    let (talk, replay) = (Talk::new(), &mut Replay::ordered());
    assert_fails(talk.altered(1, 0, replay), "7.5", 7, "from 1");
    talk.altered(1, 5, replay).unwrap();
    assert_fails(talk.altered(1, 5, replay), "7.5", 7, "accepted before");
    assert_fails(talk.altered(1, 4, replay), "7.5", 7, "behind");
    talk.altered(1, u64::MAX, replay).unwrap();
}

#[test]
fn message_step_7_out_of_order_has_a_window_of_at_least_64() {
    let (talk, replay) = (Talk::new(), &mut Replay::windowed(1));
    talk.altered(1, 100, replay).unwrap();
    talk.altered(1, 36, replay).unwrap();
    let replay = &mut serde_json::from_str(&serde_json::to_string(replay).unwrap()).unwrap();
    assert_fails(talk.altered(1, 36, replay), "7.5", 7, "accepted before");
    assert_fails(talk.altered(1, 35, replay), "7.5", 7, "behind");
}

#[test]
fn message_step_8_needs_the_signature_and_a_forgery_moves_nothing() {
    let talk = Talk::new();
    for fresh in [Replay::ordered(), Replay::windowed(64)] {
        let mut replay = fresh.clone();
        let forged = Person::new().set(&talk.first, 1, u64::MAX);
        assert_fails(talk.read(&forged, &mut replay, NOW), "7.5", 8, "signature");
        assert_eq!(replay, fresh);
        talk.read(&talk.first, &mut replay, NOW).unwrap();
    }
}

proptest! {
    #![proptest_config(seeded(3))]

    #[test]
    fn the_window_follows_the_four_rules(ids in prop::collection::vec(1..150u64, 60)) {
        let (talk, mut replay, mut seen) = (Talk::new(), Replay::windowed(64), BTreeSet::new());
        for id in ids {
            let is_fresh = id + 64 >= seen.last().copied().unwrap_or(0) && seen.insert(id);
            prop_assert_eq!(talk.altered(1, id, &mut replay).is_ok(), is_fresh);
        }
    }
}
