//! H2H objects and a call's frames. After `!` the input is a payload, and after `?` Android's description of a key;
//! either is signed, so that it reaches the checks behind the signature.
#![cfg_attr(fuzzing, no_main)]

#[allow(dead_code)]
#[path = "../../h2h/tests/h2h/forge.rs"]
mod forge;
#[allow(dead_code)]
#[path = "../../h2h/tests/h2h/maker.rs"]
mod maker;

use std::sync::LazyLock;

use forge::{NOW, Person};
use rcgen::{CertificateParams, CustomExtension, Issuer, KeyPair};
use vouchline_h2h::android::{self, Roots};
use vouchline_h2h::call::{Challenger, End, Progress, Refusal, Responder, Turn};
use vouchline_h2h::*;

vouchline_fuzz::target!();

const CHANNEL: ChannelBinding = ChannelBinding([7; 32]);
/// The generator of P-256, which is the public key of the secret 1.
const GENERATOR: [u128; 4] = [
    0x6b17d1f2_e12c4247_f8bce6e5_63a440f2,
    0x77037d81_2deb33a0_f4a13945_d898c296,
    0x4fe342e2_fe1a7f9b_8ee7eb4a_7c0f9e16,
    0x2bce3357_6b315ece_cbb64068_37bf51f5,
];

/// One person, who also makes their own phone. The keys are the same in every run, so that a corpus lasts.
struct World {
    person: Person,
    contact: Contact,
    own: PublicKey,
    session: Session,
    ends: [End; 2],
    maker: Issuer<'static, KeyPair>,
    root: Vec<u8>,
    roots: Roots,
}

static WORLD: LazyLock<World> = LazyLock::new(|| {
    let mut pkcs8 = SoftwareKey::generate_pkcs8().unwrap();
    let point = pkcs8.len() - 64;
    pkcs8.splice(point.., GENERATOR.into_iter().flat_map(u128::to_be_bytes));
    pkcs8.splice(36..68, [0, 1].into_iter().flat_map(u128::to_be_bytes));
    let transport = serde_json::from_value(format!("{}=", "A".repeat(43)).into()).unwrap();
    let (root, key) = (maker::authority("Root", 2099), KeyPair::try_from(pkcs8.as_slice()).unwrap());
    let certificate = root.self_signed(&key).unwrap();
    let person = Person { key: SoftwareKey::from_pkcs8(&pkcs8).unwrap(), pkcs8, transport };
    let own = PublicKey::from_point(&[4; 65]).unwrap();
    // The session's key is the identity key too, so that one signer serves for every object.
    let made = SessionSigner::new(&person.key, &own, NOW, SESSION_LIFETIME).unwrap();
    let credential = person.set(made.credential(), 2, forge::field(made.credential(), 3));
    let end = |is_caller| End {
        transport: person.transport.clone(),
        binding_object: person.binding_object(),
        call: "j".into(),
        is_caller,
    };
    World {
        contact: person.contact(),
        session: verify_credential(&credential, &person.key.public(), &own, NOW).unwrap(),
        ends: [true, false].map(end),
        maker: Issuer::new(root, key),
        root: certificate.der().to_vec(),
        roots: Roots::from_pem(certificate.pem().as_bytes()).unwrap(),
        own,
        person,
    }
});

fn check(input: &[u8]) -> bool {
    let object = match input {
        [b'?', description @ ..] => return android::verify(&chain(description), &WORLD.roots, NOW).is_ok(),
        [b'!', payload @ ..] => forge::sign(&WORLD.person.key, payload),
        _ => input.to_vec(),
    };
    let (inspected, kinds) = (inspect(&object), accepted_as(&object));
    if !kinds.is_empty() {
        assert_eq!(kinds, [inspected[0].kind], "it passes for two kinds of object");
        assert!(inspected[0].fields.iter().all(|(_, field)| *field != Field::Malformed));
        assert_eq!(forge::encode(&forge::decode(&object)), object, "it has a second encoding");
        let mut altered = object.clone();
        altered[input.len() * 7 % object.len()] ^= 1;
        assert!(
            kinds == [Kind::Challenge] || accepted_as(&altered).is_empty(),
            "it holds with a bit changed"
        );
    }
    !kinds.is_empty() | is_frame(&object) | android::verify(&object, &WORLD.roots, NOW).is_ok()
}

fn accepted_as(object: &[u8]) -> Vec<Kind> {
    let World { contact, own, session, roots, .. } = &*WORLD;
    let mut pending = Challenge::decode(&challenge()).unwrap().issue(CHANNEL, NOW);
    let outcomes = [
        (Kind::Contact, verify_contact(object, &mut SeenNonces::default(), roots, NOW).is_ok()),
        (Kind::KeyBinding, verify_binding(object, contact, |_| true, NOW).is_ok()),
        (Kind::SessionCredential, verify_credential(object, &contact.identity, own, NOW).is_ok()),
        (Kind::SignedMessage, session.verify_message(object, &mut Replay::ordered(), NOW).is_ok()),
        (Kind::Challenge, Challenge::decode(object).is_ok()),
        (Kind::Response, pending.verify_response(object, contact, roots, NOW).is_ok()),
    ];
    outcomes.into_iter().filter_map(|(kind, holds)| holds.then_some(kind)).collect()
}

/// Whether either end of a call has an answer to it.
fn is_frame(bytes: &[u8]) -> bool {
    let progress = challenger().0.receive(bytes, &WORLD.roots, NOW);
    assert!(!matches!(progress, Ok(Progress::Proven(..))), "one frame proved a person");
    matches!(progress, Ok(Progress::Send(_)) | Err(call::Failure::Refused(_))) | respond(bytes).is_some()
}

fn challenger() -> (Challenger, Vec<u8>) {
    Challenger::start(WORLD.ends[0].clone(), WORLD.contact.clone(), Assurance::Credential)
}

fn respond(bytes: &[u8]) -> Option<Vec<u8>> {
    match Responder::default().receive(&WORLD.ends[1], bytes, |_| Some(WORLD.contact.clone()), NOW) {
        Turn::Send(answer) => Some(answer),
        Turn::Ask(_) => panic!("one frame troubled the person"),
        _ => None,
    }
}

/// A challenge whose nonce is all sevens.
fn challenge() -> Vec<u8> {
    let mut fields = forge::decode(&Challenge::new(Assurance::Credential).encode());
    fields.as_map_mut().unwrap()[1].1 = [7; 32].as_slice().into();
    forge::encode(&fields)
}

fn chain(description: &[u8]) -> Vec<u8> {
    let mut leaf = CertificateParams::default();
    let name: Vec<_> = maker::Claims::good().extension().oid_components().collect();
    leaf.custom_extensions.push(CustomExtension::from_oid_content(&name, description.to_vec()));
    [leaf.signed_by(WORLD.maker.key(), &WORLD.maker).unwrap().der().as_ref(), &WORLD.root].concat()
}

fn seeds() -> Vec<Vec<u8>> {
    let World { person, own, .. } = &*WORLD;
    let mut signer = SessionSigner::new(&person.key, own, NOW, SESSION_LIFETIME).unwrap();
    let description = maker::Claims::good().extension().content().to_vec();
    let objects = [
        person.contact_object(),
        person.set(&person.set(&person.contact_object(), 9, 3), 10, chain(&description)),
        person.binding_object(),
        signer.credential().to_vec(),
        signer.sign(1, Content::Text("Hello".into()), NOW).unwrap(),
        Challenge::decode(&challenge()).unwrap().respond(&person.key, CHANNEL, NOW).unwrap(),
    ];
    let hello = challenger().1;
    let mut seeds = vec![respond(&hello).unwrap(), hello, Refusal::TooSoon.encode(), challenge()];
    seeds.extend([person.binding_object(), chain(&description), [b"?", &description[..]].concat()]);
    seeds.extend(objects.map(|object| [b"!", &forge::payload(&object)[..]].concat()));
    seeds
}
