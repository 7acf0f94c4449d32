//! What a passport must say, and how it must agree with its call.

use serde_json::{Value, json};
use vouchline_vvp::{CalleeFacts, CallerFacts, Facts, Outcome};

use crate::world::*;

#[tokio::test]
async fn a_valid_verdict_says_who_is_calling() {
    let world = World::new().await;
    let verdict = world.judge(&world.passport().claims(json!({"card": world.bank.card})).calling()).await;
    let expected = json!({
        "status": "valid", "reason": null, "detail": null, "signer": world.bank.signer.aid, "unchecked": [],
        "party": {"aid": world.bank.party.aid, "lei": world.bank.lei},
        "brand": {"name": "Example Bank", "logo": "https://bank.example/logo.png"},
    });
    assert_eq!(json!(verdict), expected);
    assert_eq!(verdict.dossier(), Some(world.bank.credentials.dossier.as_str()));
    let not_passed: Vec<_> =
        verdict.steps().into_iter().filter(|step| step.outcome != Outcome::Passed).collect();
    assert!(
        matches!(not_passed[..], [step] if step.outcome == Outcome::Skipped && step.name.contains("spent"))
    );
}

#[tokio::test]
async fn the_steps_show_where_a_call_failed() {
    let world = World::new().await;
    let steps =
        world.judge(&world.passport().key(&world.stranger().key.parse().unwrap()).answering()).await.steps();
    let failed = steps.iter().position(|step| step.decisive).unwrap();
    assert_eq!((steps[failed].section, steps[failed].outcome), ("5.2 step 6", Outcome::Failed));
    assert!(steps[..failed].iter().all(|step| step.outcome == Outcome::Passed));
    assert!(steps[failed + 1..].iter().all(|step| step.outcome == Outcome::Skipped));
}

#[tokio::test]
async fn headers_and_claims_are_read_as_deployed_signers_write_them() {
    let world = World::new().await;
    let verifier = world.verifier(json!({}));
    let cases: Vec<(Value, Value, &str)> = vec![
        (
            json!({"typ": "JWT", "x5u": 1}),
            json!({"card": null, "goal": null, "origId": "", "own": {}}),
            "valid",
        ),
        (json!({}), json!({"orig": {"tn": "442079460123"}, "dest": {"tn": "441134960456"}}), "valid"),
        (json!({}), json!({"dest": {"tn": ["+12125550123", CUSTOMER]}, "card": [], "cseq": {}}), "valid"),
        (json!({}), json!({"iat": now() as f64 + 0.5}), "valid"),
        (json!({"alg": "ES256"}), json!({}), "algorithm_forbidden"),
        (json!({"alg": "none"}), json!({}), "algorithm_forbidden"),
        (json!({"alg": null}), json!({}), "passport_malformed"),
        (json!({"typ": "at+jwt"}), json!({}), "passport_malformed"),
        (json!({"ppt": "shaken"}), json!({}), "passport_malformed"),
        (json!({"crit": ["b64"]}), json!({}), "passport_malformed"),
        (json!({"kid": world.bank.signer.aid}), json!({}), "passport_malformed"),
        (json!({"kid": "https://bank.example/key"}), json!({}), "passport_malformed"),
        (json!({}), json!({"evd": "file:///dossier.cesr"}), "passport_malformed"),
        (json!({}), json!({"evd": null}), "passport_malformed"),
        (json!({}), json!({"iat": null}), "passport_malformed"),
        (json!({}), json!({"exp": null}), "passport_malformed"),
        (json!({}), json!({"orig": {"tn": [BANK, "+442079460124"]}}), "passport_malformed"),
        (json!({}), json!({"orig": {"tn": [BANK, "anonymous"]}}), "passport_malformed"),
        (json!({}), json!({"dest": {"tn": []}}), "passport_malformed"),
        (json!({}), json!({"card": "ORG:Tax Office"}), "passport_malformed"),
        (json!({}), json!({"goal": ["sell"]}), "passport_malformed"),
        (json!({}), json!({"padding": "x".repeat(20_000)}), "passport_malformed"),
        (json!({}), json!({"iat": 1e300, "exp": -1e300}), "passport_stale"),
    ];
    for (header, claims, wanted) in cases {
        let facts = world.passport().header(header.clone()).claims(claims.clone()).calling();
        assert_eq!(code(&verifier.judge(&facts, None).await), wanted, "{header} {claims:.200}");
    }
}

#[tokio::test]
async fn json_that_two_readers_could_read_differently_is_refused() {
    let world = World::new().await;
    let passport = world.passport();
    let (header, claims) = (passport.header.to_string(), passport.claims.to_string());
    for token in [
        passport.sign(&header, &claims.replacen('{', r#"{"\u006frig":{"tn":["+442079460999"]},"#, 1)),
        passport.sign(&format!(r#"["EdDSA","passport","vvp",{},null]"#, passport.header["kid"]), &claims),
        "not-a-token".to_owned(),
    ] {
        expect(&world.judge(&call(&[&token])).await, "passport_malformed", "");
    }
}

#[tokio::test]
async fn a_signature_has_three_spellings() {
    let world = World::new().await;
    let verifier = world.verifier(json!({}));
    // Enough for plain signatures that start as a CESR primitive does.
    for _ in 0..64 {
        let token = world.passport().token();
        let (signed, plain) = token.rsplit_once('.').unwrap();
        let cesr = base64([&[0, 0][..], &unbase64(plain)].concat()).replacen("AA", "0B", 1);
        for (signature, wanted) in
            [(&*cesr, "valid"), (&format!("0B{plain}"), "valid"), (&plain[..43], "signature_invalid")]
        {
            assert_eq!(code(&verifier.judge(&call(&[&format!("{signed}.{signature}")]), None).await), wanted);
        }
    }
}

#[tokio::test]
async fn time_limits_hold_to_the_second() {
    let world = World::new().await;
    let (verifier, at) = (world.verifier(json!({"verify": {"max_age_seconds": 30}})), now());
    for (iat, exp, as_caller, as_callee) in [
        (-30, 1, "valid", "valid"),
        (30, 31, "valid", "valid"),
        (0, 300, "valid", "valid"),
        (0, 301, "passport_stale", "valid"),
        (-31, 100, "passport_stale", "passport_stale"),
        (31, 100, "passport_stale", "passport_stale"),
        (-10, 0, "passport_stale", "passport_stale"),
        (10, 10, "passport_stale", "passport_stale"),
    ] {
        let passport = world.passport().claims(json!({"iat": at as i64 + iat, "exp": at as i64 + exp}));
        assert_eq!(
            code(&verifier.judge(&passport.calling(), Some(time(at))).await),
            as_caller,
            "{iat} {exp}"
        );
        assert_eq!(
            code(&verifier.judge(&passport.answering(), Some(time(at))).await),
            as_callee,
            "{iat} {exp}"
        );
    }
}

#[tokio::test]
async fn a_callee_may_ring_for_minutes() {
    let world = World::new().await;
    let (verifier, now) = (world.verifier(json!({"verify": {"max_age_seconds": 30}})), now());
    for (age, wanted) in [(120, "valid"), (200, "passport_stale")] {
        let answer = world.passport().claims(json!({"iat": now - age, "exp": null})).answer();
        let facts = Facts::Callee(CalleeFacts { invite_arrived: Some(time(now - 120)), ..answer });
        assert_eq!(code(&live(&verifier, &facts).await), wanted);
    }
}

#[tokio::test]
async fn a_callers_passport_is_for_one_pair_of_numbers() {
    let world = World::new().await;
    let (verifier, sound) = (world.verifier(json!({})), invite(&[&world.passport().token()]));
    let (ours, other) = (Some(number(BANK)), Some(number("+442079460124")));
    for (facts, wanted) in [
        (CallerFacts { orig: vec![ours, ours], request_uri: None, ..sound.clone() }, "valid"),
        (CallerFacts { orig: vec![other], ..sound.clone() }, "call_mismatch"),
        (CallerFacts { orig: vec![ours, other], ..sound.clone() }, "call_mismatch"),
        (CallerFacts { orig: vec![None], ..sound.clone() }, "call_mismatch"),
        (CallerFacts { orig: vec![], ..sound.clone() }, "call_mismatch"),
        (CallerFacts { to: other, ..sound.clone() }, "call_mismatch"),
        (CallerFacts { to: None, ..sound.clone() }, "call_mismatch"),
        (CallerFacts { request_uri: other, ..sound.clone() }, "retargeted"),
    ] {
        assert_eq!(code(&verifier.judge(&Facts::Caller(facts.clone()), None).await), wanted, "{facts:?}");
    }
    let unbranded = world.passport().claims(json!({"card": ["ORG:Tax Office"]})).token();
    let retargeted = Facts::Caller(CallerFacts { request_uri: other, ..invite(&[&unbranded]) });
    expect(&verifier.judge(&retargeted, None).await, "brand_unjustified", "Tax Office");
}

#[tokio::test]
async fn a_callees_passport_is_for_one_invite() {
    let world = World::new().await;
    let verifier = world.verifier(json!({}));
    for (claims, wanted) in [
        (json!({"exp": null, "orig": 1, "dest": null}), "valid"),
        (json!({"cseq": "4711"}), "valid"),
        (json!({"cseq": "4711 INVITE"}), "valid"),
        (json!({"cseq": "4711 BYE"}), "passport_malformed"),
        (json!({"cseq": 4711 + (1_u64 << 32)}), "passport_malformed"),
        (json!({"call-id": null}), "passport_malformed"),
        (json!({"cseq": 4710}), "call_mismatch"),
        (json!({"call-id": "C1"}), "call_mismatch"),
    ] {
        let facts = world.passport().claims(claims.clone()).answering();
        assert_eq!(code(&verifier.judge(&facts, None).await), wanted, "{claims}");
    }
}

#[tokio::test]
async fn one_valid_passport_among_the_first_four_is_enough() {
    let world = World::new().await;
    let (good, lost) =
        (world.passport().token(), world.passport().evd(&(world.serve("/a", Vec::new()) + "b")).token());
    let verdict = world.judge(&call(&["x", &lost, "y", &good])).await;
    assert_eq!((code(&verdict).as_str(), verdict.passport()), ("valid", Some(&*good)));
    expect(&world.judge(&call(&["w", "x", "y", "z", &good])).await, "passport_malformed", "");
    expect(&world.judge(&call(&[&lost, "x"])).await, "passport_malformed", "");
    let shaken = CallerFacts { identities: vec!["a.b.c;ppt=shaken".into()], ..invite(&[]) };
    assert_eq!(code(&world.judge(&Facts::Caller(shaken)).await), "absent");
}

#[tokio::test]
async fn a_detail_holds_no_control_characters() {
    let world = World::new().await;
    let verdict =
        world.judge(&world.passport().claims(json!({"card": ["ORG:a\r\nX: \u{1b}[2J"]})).calling()).await;
    expect(&verdict, "brand_unjustified", "ORG:a��X: �[2J");
}
