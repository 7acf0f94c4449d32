//! Android key attestation, under a root of our own.

use base64::prelude::{BASE64_STANDARD, Engine};
use ciborium::Value;
use rcgen::{CustomExtension, DnType, IsCa, KeyUsagePurpose};
use vouchline_h2h::android::{self, AttestationError, Roots, Security};
use vouchline_h2h::{IdentityKey, Millis};

use crate::forge::{DAY, NOW, Person, encode};
use crate::maker::{Claims, Maker, der, int};

#[test]
fn a_chain_is_read_as_der_pem_or_cbor_with_or_without_its_expired_root() {
    let (maker, person) = (Maker::new(), Person::new());
    let chain = maker.chain(&person, &Claims::good());
    let pem = |der| {
        format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", BASE64_STANDARD.encode(der))
    };
    let forms = [
        chain.concat(),
        chain[..2].concat(),
        chain.iter().map(pem).collect::<String>().into_bytes(),
        encode(&Value::Array(chain.iter().cloned().map(Value::Bytes).collect())),
    ];
    for evidence in forms {
        let attestation = android::verify(&evidence, &maker.roots, NOW).unwrap();
        assert_eq!(attestation.security, Security::TrustedEnvironment);
        assert_eq!(attestation.vouches_for(&person.key.public()), Ok(()));
    }
}

#[test]
fn a_key_must_be_generated_in_hardware_that_asks_for_the_user_each_time() {
    let (user, generated) = ((504, int(2)), (702, int(0)));
    let cases = [
        (Claims { attested_in: 0, ..Claims::good() }, "not in secure hardware"),
        (Claims { kept_in: 0, ..Claims::good() }, "not in secure hardware"),
        (Claims::enforcing(&[user.clone(), (702, int(2))]), "not generated"),
        (Claims::enforcing(std::slice::from_ref(&user)), "not generated"),
        (Claims::enforcing(&[(503, der(&[0x05], b"")), user.clone(), generated.clone()]), "no user"),
        (Claims::enforcing(&[(504, int(0)), generated.clone()]), "no user"),
        (
            Claims { software: vec![user.clone()], ..Claims::enforcing(std::slice::from_ref(&generated)) },
            "no user",
        ),
        (Claims::enforcing(&[user.clone(), (505, int(30)), generated.clone()]), "many signatures"),
        (Claims::enforcing(&[generated, user]), "out of order"),
        (Claims { kept_in: 3, ..Claims::good() }, "unknown security level"),
    ];
    for (claims, words) in cases {
        let problem = problem(&Maker::new(), &claims, NOW);
        assert!(problem.contains(words), "{problem}");
    }
}

#[test]
fn an_issuer_must_be_a_current_authority() {
    let good = Claims::good();
    assert!(problem(&Maker::new(), &good, NOW + 365 * DAY).contains("expired"));
    assert!(problem(&Maker::new(), &good, 0).contains("not valid yet"));
    let plain = Maker::with(|device| device.is_ca = IsCa::ExplicitNoCa);
    assert!(problem(&plain, &good, NOW).contains("may not issue"));
    let signer = Maker::with(|device| device.key_usages = vec![KeyUsagePurpose::DigitalSignature]);
    assert!(problem(&signer, &good, NOW).contains("may not issue"));
    let mut unknown = CustomExtension::from_oid_content(&[2, 999, 1], int(1));
    unknown.set_criticality(true);
    assert!(
        problem(&Maker::with(|device| device.custom_extensions.push(unknown)), &good, NOW)
            .contains("critical")
    );
}

#[test]
fn a_factory_key_may_lack_the_marks_of_an_authority() {
    let maker = Maker::with(|device| {
        device.is_ca = IsCa::ExplicitNoCa;
        device.distinguished_name.push(DnType::CustomDnType(vec![2, 5, 4, 5]), "0123456789abcdef");
    });
    assert!(android::verify(&maker.evidence(&Person::new()), &maker.roots, NOW).is_ok());
}

#[test]
fn an_app_cannot_attest_with_its_own_attested_key() {
    let app = Maker::with(|device| device.custom_extensions.push(Claims::enforcing(&[]).extension()));
    assert!(problem(&app, &Claims::good(), NOW).contains("below an attested key"));
}

#[test]
fn a_chain_must_lead_link_by_link_to_a_configured_root() {
    let (maker, other, person) = (Maker::new(), Maker::new(), Person::new());
    let verify = |evidence: &[u8]| android::verify(evidence, &maker.roots, NOW).unwrap_err().to_string();
    let (genuine, forged) = (maker.chain(&person, &Claims::good()), other.chain(&person, &Claims::good()));
    assert!(verify(&forged.concat()).contains("configured root"));
    assert!(verify(&genuine[0]).contains("configured root"));
    assert!(verify(&[&forged[..1], &genuine[1..]].concat().concat()).contains("did not sign"));
    assert!(verify(&[&forged[..], &genuine[2..]].concat().concat()).contains("chain"));
    assert!(verify(&genuine.concat().repeat(3)).contains("too long"));
    assert_eq!(android::verify(&genuine.concat(), &Roots::default(), NOW), Err(AttestationError::NoRoots));
    assert_eq!(android::verify(&genuine[1], &maker.roots, NOW), Err(AttestationError::UnknownFormat));
}

#[test]
fn roots_are_certificates() {
    assert!(Roots::from_pem(b"").is_none());
    assert!(Roots::from_pem(b"-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n").is_none());
}

fn problem(maker: &Maker, claims: &Claims, at: Millis) -> String {
    let person = Person::new();
    let attestation = android::verify(&maker.chain(&person, claims).concat(), &maker.roots, at);
    attestation.and_then(|attestation| attestation.vouches_for(&person.key.public())).unwrap_err().to_string()
}
