//! Section 8.

use ciborium::Value;
use ring::digest::{SHA256, digest};
use vouchline_h2h::android::Roots;
use vouchline_h2h::*;

use crate::forge::*;
use crate::maker::Maker;

const CHANNEL: ChannelBinding = ChannelBinding([1; 32]);

struct Asked {
    person: Person,
    maker: Maker,
    pending: Pending,
    /// At assurance 1, whatever was required.
    response: Vec<u8>,
}

impl Asked {
    fn new(required: Assurance) -> Self {
        let (person, challenge) = (Person::new(), Challenge::new(required));
        let lowered = [cut(&challenge.encode()), &[1]].concat();
        let response = Challenge::decode(&lowered).unwrap().respond(&person.key, CHANNEL, NOW).unwrap();
        Self { person, maker: Maker::new(), pending: challenge.issue(CHANNEL, NOW), response }
    }

    fn any() -> Self {
        Self::new(Assurance::Credential)
    }

    fn verify(&mut self, response: &[u8], now: Millis) -> Result<Assurance, Rejection> {
        let presence = self.pending.verify_response(response, &self.person.contact(), &self.maker.roots, now);
        presence.map(|presence| presence.assurance)
    }

    fn altered(&mut self, key: i8, value: impl Into<Value>) -> Result<Assurance, Rejection> {
        self.verify(&self.person.set(&self.response, key, value), NOW)
    }

    fn attested(&mut self, evidence: Vec<u8>) -> Result<Assurance, Rejection> {
        self.verify(&self.person.set(&self.person.set(&self.response, 2, 3), 5, evidence), NOW)
    }
}

#[test]
fn step_1_needs_a_cose_sign1() {
    let mut asked = Asked::any();
    assert_fails(asked.verify(cut(&asked.response.clone()), NOW), "8.4", 1, "truncated");
}

#[test]
fn step_2_needs_the_type() {
    assert_fails(Asked::any().altered(0, 0x10), "8.4", 2, "Presence Challenge, not");
}

#[test]
fn step_3_refuses_an_earlier_response_and_the_same_one_twice() {
    let mut asked = Asked::any();
    let earlier = Challenge::new(Assurance::Credential).respond(&asked.person.key, CHANNEL, NOW).unwrap();
    assert_fails(asked.verify(&earlier, NOW), "8.4", 3, "another challenge");
    let response = asked.response.clone();
    assert_eq!(asked.verify(&response, NOW), Ok(Assurance::Credential));
    assert_fails(asked.verify(&response, NOW), "8.4", 3, "met already");
}

#[test]
fn step_4_allows_60_s_by_either_clock() {
    let mut asked = Asked::any();
    assert_fails(asked.altered(4, NOW + 60_001), "8.4", 4, "dated");
    assert_fails(asked.altered(4, NOW - 60_001), "8.4", 4, "dated");
    assert_fails(asked.verify(&asked.response.clone(), NOW + 60_001), "8.4", 4, "came over 60 s");
    asked.verify(&asked.person.set(&asked.response, 4, NOW + 60_000), NOW + 60_000).unwrap();
}

#[test]
fn step_5_refuses_a_response_from_another_connection() {
    assert_fails(Asked::any().altered(3, vec![2u8; 32]), "8.4", 5, "another connection");
}

#[test]
fn step_6_needs_the_assurance() {
    let mut asked = Asked::new(Assurance::Biometric);
    assert_fails(asked.altered(2, 1), "8.4", 6, "is 1, and 2 was required");
    assert_eq!(asked.altered(2, 2), Ok(Assurance::Biometric));
}

#[test]
fn step_6_comes_after_unknown_evidence_is_lowered() {
    let mut asked = Asked::new(Assurance::HardwareVerified);
    assert_fails(asked.attested(vec![7; 5000]), "8.4", 6, "is 2, and 3 was required");
    assert_fails(asked.altered(2, 3), "8.4", 6, "is 2, and 3 was required");
    assert_eq!(Asked::new(Assurance::Biometric).attested(vec![7; 5000]), Ok(Assurance::Biometric));
}

#[test]
fn step_7_needs_true_evidence_for_the_contacts_key() {
    let mut asked = Asked::new(Assurance::HardwareVerified);
    assert_fails(asked.attested(asked.maker.evidence(&Person::new())), "8.4", 7, "another key");
    assert_eq!(asked.attested(asked.maker.evidence(&asked.person)), Ok(Assurance::HardwareVerified));
}

#[test]
fn step_8_needs_the_signature_and_a_forgery_leaves_the_challenge_open() {
    let mut asked = Asked::any();
    assert_fails(asked.verify(&Person::new().set(&asked.response, 2, 2), NOW), "8.4", 8, "signature");
    asked.verify(&asked.response.clone(), NOW).unwrap();
}

#[test]
fn only_the_chain_from_the_meeting_outlives_its_expiry() {
    struct Phone(Person, Vec<u8>);
    impl IdentityKey for Phone {
        fn public(&self) -> PublicKey {
            self.0.key.public()
        }
        fn assurance(&self) -> Assurance {
            Assurance::HardwareVerified
        }
        fn evidence(&self) -> Option<&[u8]> {
            Some(&self.1)
        }
        fn sign(&self, message: &[u8]) -> Result<[u8; 64], SignError> {
            self.0.key.sign(message)
        }
    }
    let (maker, person, later) = (Maker::new(), Person::new(), NOW + 365 * DAY);
    let (evidence, met_without) = (maker.evidence(&person), person.contact());
    let phone = Phone(person, evidence);
    let object = Card { name: "", transport: &phone.0.transport.public(), addressing: b"" }.sign(&phone, NOW);
    let offer = verify_contact(&object.unwrap(), &mut SeenNonces::default(), &maker.roots, NOW).unwrap();
    let met_with = offer.accept(&Person::new().key.public(), Some(NOW)).unwrap();
    let verify = |contact: &Contact, roots: &Roots| {
        let challenge = Challenge::new(Assurance::HardwareVerified);
        let response = challenge.respond(&phone, CHANNEL, later).unwrap();
        challenge.issue(CHANNEL, later).verify_response(&response, contact, roots, later)
    };
    assert_eq!(verify(&met_with, &maker.roots).unwrap().assurance, Assurance::HardwareVerified);
    assert_fails(verify(&met_without, &maker.roots), "8.4", 7, "expired");
    assert_fails(verify(&met_with, &Maker::new().roots), "8.4", 7, "configured root");
}

#[test]
fn a_challenge_is_three_fields_and_a_weak_key_does_not_answer_it() {
    let challenge = Challenge::new(Assurance::Biometric);
    let bytes = challenge.encode();
    assert_eq!((&bytes[..6], &bytes[38..]), (&[0xa3, 0, 0x10, 1, 0x58, 32][..], &[2, 2][..]));
    assert_eq!(Challenge::decode(&bytes), Ok(challenge.clone()));
    assert!(challenge.respond(&Person::new().key, CHANNEL, NOW).is_err());
    assert_fails(Challenge::decode(cut(&bytes)), "8.2", 1, "truncated");
    assert_fails(Challenge::decode(&[&[0xa4], &bytes[1..], &[3, 0]].concat()), "8.2", 1, "field 3");
    assert_fails(Challenge::decode(&[&[0xa3, 0, 0x11], &bytes[3..]].concat()), "8.2", 2, "Response, not");
    assert_fails(Challenge::decode(&[0; 1025]), "8.2", 1, "oversized");
}

#[test]
fn a_channel_binding_hashes_the_sorted_keys_and_then_the_call() {
    let [low, high] = [1, 2].map(|fill| TransportPublic::new(-8, vec![fill; 32]).unwrap());
    let hash = |call: &[u8]| digest(&SHA256, &[&[1; 32], &[2; 32], call].concat());
    for (local, remote) in [(&low, &high), (&high, &low)] {
        assert_eq!(ChannelBinding::of_keys(local, remote).0, hash(b"").as_ref());
        assert_eq!(ChannelBinding::of_call(local, remote, "jti").0, hash(b"jti").as_ref());
    }
}
