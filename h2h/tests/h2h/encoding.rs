//! Bad CBOR, against every signed object. Each is signed as it stands, so that only its encoding is at fault.

use ciborium::Value;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use vouchline_h2h::android::{self, Roots};
use vouchline_h2h::*;

use crate::forge::*;
use crate::maker::Maker;

type Verify = Box<dyn Fn(&[u8]) -> Result<(), Rejection>>;

struct Sample {
    kind: Kind,
    object: Vec<u8>,
    signer: Person,
    verify: Verify,
    section: &'static str,
    /// Where the wrapper is decoded, and where the payload is.
    steps: (u8, u8),
}

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(6),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

fn samples() -> [Sample; 5] {
    use Kind::*;
    [Contact, KeyBinding, SessionCredential, SignedMessage, Response].map(sample)
}

fn sample(kind: Kind) -> Sample {
    let signer = Person::new();
    let (contact, own) = (signer.contact(), signer.key.public());
    let mut session = SessionSigner::new(&signer.key, &own, NOW, DAY).unwrap();
    let (section, steps, object, verify): (_, _, _, Verify) = match kind {
        Kind::Contact => {
            ("4.4", (1, 2), signer.contact_object(), Box::new(|bytes| read_contact(bytes).map(drop)))
        }
        Kind::KeyBinding => {
            let verify = move |bytes: &[u8]| verify_binding(bytes, &contact, |_| true, NOW).map(drop);
            ("5.4", (1, 1), signer.binding_object(), Box::new(verify))
        }
        Kind::SessionCredential => {
            let verify = move |bytes: &[u8]| verify_credential(bytes, &own, &own, NOW).map(drop);
            ("6.4", (1, 1), session.credential().to_vec(), Box::new(verify))
        }
        Kind::SignedMessage => {
            let credential = signer.set(session.credential(), 2, field(session.credential(), 3));
            let opened = verify_credential(&credential, &own, &own, NOW).unwrap();
            let message = signer.set(&session.sign(1, Content::Text("Pay".into()), NOW).unwrap(), 1, 1);
            let verify =
                move |bytes: &[u8]| opened.verify_message(bytes, &mut Replay::ordered(), NOW).map(drop);
            ("7.5", (4, 4), message, Box::new(verify))
        }
        _ => {
            let (challenge, channel) = (Challenge::new(Assurance::Credential), ChannelBinding([0; 32]));
            let response = challenge.respond(&signer.key, channel, NOW).unwrap();
            let verify = move |bytes: &[u8]| {
                let mut pending = challenge.clone().issue(channel, NOW);
                pending.verify_response(bytes, &contact, &Roots::default(), NOW).map(drop)
            };
            ("8.4", (1, 1), response, Box::new(verify))
        }
    };
    verify(&sign(&signer.key, &payload(&object))).unwrap();
    Sample { kind, object, signer, verify, section, steps }
}

#[test]
fn a_wrapper_has_one_encoding_and_nothing_extra() {
    for Sample { kind, object, signer, verify, section, steps, .. } in samples() {
        let payload = payload(&object);
        let cases = [
            (vec![0; kind.max_bytes() + 1], "oversized"),
            ([&object[..], &[0]].concat(), "more bytes follow"),
            (object[1..].to_vec(), "tag 18"),
            ([&[0xd8, 18], &object[1..]].concat(), "not deterministic"),
            ([&[0xd2, 0x9f], &object[2..], &[0xff]].concat(), "not deterministic"),
            ([&[0xd2, 0x85], &object[2..], &[0x40]].concat(), "two headers"),
            (vec![0xd2, 0x84, 0x43, 0xa1, 1, 0x26, 0xa0, 0xf6, 0x40], "a payload"),
            (vec![0x81; 1000], "nested"),
            (vec![0x9b, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff], "truncated"),
            (wrap(&signer.key, &[0xa1, 1, 0x27], vec![], &payload), "ES256"),
            (wrap(&signer.key, &[0xa1, 1, 0x38, 6], vec![], &payload), "ES256"),
            (wrap(&signer.key, &[0xa2, 1, 0x26, 4, 0x41, 0], vec![], &payload), "ES256"),
            (
                wrap(&signer.key, &[0xa1, 1, 0x26], vec![(4.into(), vec![0u8].into())], &payload),
                "unprotected",
            ),
        ];
        for (bytes, words) in cases {
            assert_fails(verify(&bytes), section, steps.0, words);
        }
        for length in 0..object.len() {
            assert_fails(verify(&object[..length]), section, steps.0, "truncated");
        }
    }
}

#[test]
fn a_payload_has_one_encoding_and_nothing_extra() {
    for Sample { object, signer, verify, section, steps, .. } in samples() {
        let (payload, fields) = (payload(&object), fields(&object));
        let map = |entries: &[&[(Value, Value)]]| encode(&Value::Map(entries.concat()));
        let cases = [
            (map(&[&fields[1..], &fields[..1]]), "out of order"),
            (map(&[&fields[..1], &fields]), "repeated"),
            (map(&[&fields, &[(23.into(), 0.into())]]), "field 23 is not permitted"),
            (map(&[&fields, &[("x".into(), 0.into())]]), "not permitted"),
            (map(&[&fields[..fields.len() - 1]]), "missing"),
            ([&payload[..2], &[0x18], &payload[2..]].concat(), "shortest form"),
            ([&payload[..2], &[0xc2, 0x41], &payload[2..]].concat(), "shortest form"),
            ([&[0xbf], &payload[1..], &[0xff]].concat(), "shortest form"),
            ([&payload[..], &[0]].concat(), "more bytes follow"),
            (cut(&payload).to_vec(), "truncated"),
        ];
        for (bytes, words) in cases {
            assert_fails(verify(&sign(&signer.key, &bytes)), section, steps.1, words);
        }
    }
}

#[test]
fn only_evidence_lifts_a_contact_objects_limit() {
    let person = Person::new();
    let object = person.set(&person.contact_object(), 4, -49);
    assert_fails(read_contact(&person.set(&object, 3, vec![1u8; 4000])), "4.4", 1, "over 4096");
    assert_fails(read_contact(&person.set(&object, 10, vec![1u8; 8000])), "4.4", 1, "over 8192");
}

#[test]
fn inspection_names_the_fields_of_every_object() {
    for Sample { kind, object, .. } in samples() {
        let [inspection] = &inspect(&object)[..] else { panic!("{kind}") };
        assert_eq!((inspection.kind, inspection.fields.len()), (kind, fields(&object).len() - 1));
        assert!(inspection.fields.contains(&("timestamp", Field::Time(NOW))));
    }
    assert_eq!(inspect(&Challenge::new(Assurance::Biometric).encode())[0].fields[1].1, Field::Number(2));
    assert!(inspect(b"words").is_empty());
}

proptest! {
    #![proptest_config(seeded(3))]

    #[test]
    fn no_changed_byte_goes_unnoticed(changes in prop::collection::vec((any::<prop::sample::Index>(), 1..=255u8), 30)) {
        let (maker, person) = (Maker::new(), Person::new());
        let chain = maker.chain(&person, &crate::maker::Claims::good())[..2].concat();
        let genuine = android::verify(&chain, &maker.roots, NOW).unwrap();
        let samples = samples();
        for (index, mask) in changes {
            let change = |bytes: &[u8]| {
                let mut bytes = bytes.to_vec();
                *index.get_mut(&mut bytes) ^= mask;
                bytes
            };
            for sample in &samples {
                inspect(&change(&sample.object));
                prop_assert!((sample.verify)(&change(&sample.object)).is_err());
            }
            // A certificate's outer wrapping is not signed, so a change there may pass. It cannot alter the meaning.
            prop_assert!(android::verify(&change(&chain), &maker.roots, NOW).ok().is_none_or(|read| read == genuine));
        }
    }
}
