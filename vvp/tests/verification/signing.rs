//! The passports that we make.

use std::time::SystemTime;

use ed25519_dalek::pkcs8::EncodePrivateKey;
use ed25519_dalek::pkcs8::spki::der::pem::LineEnding;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde_json::{Value, json};
use vouchline_keri::make::SecretKey;
use vouchline_vvp::{CalleeFacts, CallerFacts, Citation, Facts, Signer, SigningKey, stated_goal};

use crate::world::*;

fn citation(world: &World) -> Citation {
    Citation {
        kid: world.bank.signer.kid.clone(),
        evd: world.bank.evd.clone(),
        card: world.bank.card.clone(),
        goal: Some("negotiate".into()),
        call_reason: Some("l'été \"2026\"".into()),
    }
}

fn signer(world: &World) -> Signer {
    Signer::new(SigningKey::from_text(&world.bank.signer.key).unwrap(), citation(world)).unwrap()
}

#[tokio::test]
async fn our_passports_verify_on_both_ends() {
    let world = World::new().await;
    let (signer, now) = (signer(&world), SystemTime::now());
    let identities = vec![signer.identity_header(&signer.caller(number(BANK), &[number(CUSTOMER)], now))];
    assert_eq!(stated_goal(&identities).unwrap(), "negotiate");
    expect_valid(&world.judge(&Facts::Caller(CallerFacts { identities, ..invite(&[]) })).await);
    let call_id = "a\"b\\c@host".to_owned();
    let answer = CalleeFacts {
        passports: vec![signer.callee(&call_id, 4711, now)],
        call_id,
        ..world.passport().answer()
    };
    expect_valid(&world.judge(&Facts::Callee(answer)).await);
}

#[tokio::test]
async fn another_jwt_library_reads_them_and_they_are_canonical() {
    let world = World::new().await;
    let (signer, now, dest) = (signer(&world), now(), [number(CUSTOMER), number("+12125550123")]);
    let public = world.bank.signer.key.parse::<SecretKey>().unwrap().signing_key().verifying_key();
    let mut validation = Validation::new(Algorithm::EdDSA);
    validation.required_spec_claims.clear();
    let read = |token: String| {
        for part in token.split('.').take(2).map(unbase64) {
            let mut sorted: Value = serde_json::from_slice(&part).unwrap();
            sorted.sort_all_objects();
            assert_eq!(sorted.to_string().as_bytes(), part);
        }
        jsonwebtoken::decode::<Value>(&token, &DecodingKey::from_ed_der(public.as_bytes()), &validation)
            .unwrap()
            .claims
    };
    let [first, second] = [(); 2].map(|()| read(signer.caller(number(BANK), &dest, time(now))));
    assert_eq!((&first["orig"], &first["dest"]), (&json!({"tn": [BANK]}), &json!({"tn": dest})));
    assert_eq!(
        (&first["iat"], &first["exp"], &first["call-reason"]),
        (&json!(now), &json!(now + 30), &json!("l'été \"2026\""))
    );
    assert_ne!(first["jti"], second["jti"]);
    let answer = read(signer.callee("c1", 7, time(now)));
    assert_eq!((&answer["call-id"], &answer["cseq"], answer.get("exp")), (&json!("c1"), &json!(7), None));
    let beside: Value = serde_json::from_slice(&unbase64(&signer.vvp_identity_header(time(now)))).unwrap();
    assert_eq!(
        beside,
        json!({"ppt": "vvp", "kid": world.bank.signer.kid, "evd": world.bank.evd, "iat": now, "exp": now + 30})
    );
}

#[tokio::test]
async fn a_key_is_a_cesr_seed_or_pem_and_a_citation_is_checked() {
    let world = World::new().await;
    let key: SecretKey = world.bank.signer.key.parse().unwrap();
    let pem = key.signing_key().to_pkcs8_pem(LineEnding::CRLF).unwrap();
    let sign = |text: &str| {
        Signer::new(SigningKey::from_text(text).unwrap(), citation(&world)).unwrap().callee("c", 1, time(1))
    };
    assert_eq!(sign(&format!("\u{feff}{}\r\n", key.to_text())), sign(&pem));
    for text in ["", &key.public_text(), "-----BEGIN EC PRIVATE KEY-----"] {
        assert!(SigningKey::from_text(text).unwrap_err().to_string().contains("vouchline id create"));
    }
    let injected = format!("{}\r\nX: y", world.bank.signer.kid);
    for bad in [
        Citation { kid: injected, ..citation(&world) },
        Citation { evd: "dossier.cesr".into(), ..citation(&world) },
    ] {
        assert!(
            Signer::new(SigningKey::from_text(&pem).unwrap(), bad)
                .unwrap_err()
                .to_string()
                .contains("write it as")
        );
    }
}
