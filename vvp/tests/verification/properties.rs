//! Seeded properties. The seed fixes where the edits fall; the keys are fresh each run.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use serde_json::json;
use tokio::runtime::Runtime;
use vouchline_vvp::{CallerFacts, Facts};

use crate::hosts::*;
use crate::world::*;

fn check<S: Strategy>(cases: u32, strategy: S, test: impl Fn(S::Value) -> Result<(), TestCaseError>) {
    let config = Config { cases, failure_persistence: None, max_shrink_iters: 32, ..Config::default() };
    TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha))
        .run(&strategy, test)
        .unwrap();
}

/// Replaces, inserts or removes one character of ASCII `text`.
fn edited(text: &str, (place, kind, new): (Index, u8, char)) -> String {
    let (before, after) = text.split_at(place.index(text.len()));
    match kind {
        0 => format!("{before}{}", &after[1..]),
        1 => format!("{before}{new}{after}"),
        _ => format!("{before}{new}{}", &after[1..]),
    }
}

fn an_edit() -> impl Strategy<Value = (Index, u8, char)> {
    (any::<Index>(), 0..6_u8, proptest::char::range('!', '~'))
}

#[test]
fn no_edit_to_a_passports_signed_bytes_stays_valid() {
    let runtime = Runtime::new().unwrap();
    let _inside = runtime.enter();
    let world = runtime.block_on(World::new());
    let mirror = runtime.block_on(Mirror::start(&world));
    // An edited URL could name any host, so all go to the mirror.
    let verifier = world.verifier(json!({"fetch": {"mirror": mirror.host.url}}));
    let passport = world.passport().claims(json!({"card": world.bank.card}));
    let (token, parts) = (passport.token(), [&passport.header, &passport.claims].map(ToString::to_string));
    let (signed, signature) = token.rsplit_once('.').unwrap();
    let judge = |signed: &str| {
        let judged = verifier.live_unheld(&call(&[&format!("{signed}.{signature}")]), time(now()));
        judged.spent.into_iter().for_each(|spent| verifier.release(spent));
        code(&judged.verdict)
    };
    expect_valid(&runtime.block_on(verifier.judge(&passport.calling(), None)));
    check(2000, (an_edit(), 0..3_usize), |(edit, part)| {
        let changed = match part {
            0 => format!("{}.{}", base64(edited(&parts[0], edit)), base64(&parts[1])),
            1 => format!("{}.{}", base64(&parts[0]), base64(edited(&parts[1], edit))),
            _ => edited(signed, edit),
        };
        // Quotes around a token, and a value before a comma, are not part of it.
        prop_assume!(changed.trim_start_matches(['"', ',']) != signed);
        prop_assert_ne!(judge(&changed), "valid");
        Ok(())
    });
    assert_eq!(judge(signed), "valid");
}

#[test]
fn no_edit_to_a_dossiers_signed_bytes_stays_valid() {
    let runtime = Runtime::new().unwrap();
    let _inside = runtime.enter();
    let world = runtime.block_on(World::new());
    let mirror = runtime.block_on(Mirror::start(&world));
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let published =
        runtime.block_on(async { client.get(&world.bank.evd).send().await?.text().await }).unwrap();
    let bodies: Vec<_> = messages(&published)
        .iter()
        .map(|message| message[..=message.rfind('}').unwrap()].to_owned())
        .collect();
    let judge = || {
        code(
            &runtime
                .block_on(
                    world
                        .verifier(json!({"fetch": {"mirror": mirror.host.url}}))
                        .dossier(&world.bank.evd, None),
                )
                .verdict,
        )
    };
    assert_eq!(judge(), "valid");
    check(48, (any::<Index>(), an_edit()), |(message, edit)| {
        // The witnesses' copies are edited too, or they would rightly make good the damage.
        let (body, changed) = (message.get(&bodies), edited(message.get::<String>(&bodies), edit));
        prop_assume!(!changed.contains(body));
        mirror.set(Mode::Replacing(body.clone(), changed));
        prop_assert_ne!(judge(), "valid");
        Ok(())
    });
}

#[test]
fn the_order_of_a_stream_never_changes_the_verdict() {
    let runtime = Runtime::new().unwrap();
    let _inside = runtime.enter();
    let world = runtime.block_on(World::new());
    let order_is_immaterial = |stream: String, wanted: &str| {
        let judge = |stream: String| {
            let verifier = world.verifier(json!({}));
            json!(runtime.block_on(
                verifier.judge(&world.passport().evd(&world.serve_as_bank(stream)).calling(), None)
            ))
        };
        let (expected, parts) = (judge(stream.clone()), messages(&stream));
        assert_eq!(expected["reason"].as_str().unwrap_or("valid"), wanted);
        let twice: Vec<_> = (0..2 * parts.len()).collect();
        check(8, Just(twice).prop_shuffle(), |order| {
            prop_assert_eq!(
                &judge(order.iter().map(|index| format!("{}\n", parts[index / 2])).collect()),
                &expected
            );
            Ok(())
        });
    };
    let forged = world.bank_stream().replace("+442079460199", "+442079460999");
    order_is_immaterial(world.bank_stream() + &forged, "valid");
    order_is_immaterial(forged, "dossier_invalid");
    world.revoke(&world.bank.credentials.brand).unwrap();
    order_is_immaterial(world.bank_stream(), "revoked");
}

#[test]
fn any_identity_header_gets_a_verdict_that_is_not_valid() {
    let runtime = Runtime::new().unwrap();
    let _inside = runtime.enter();
    let world = runtime.block_on(World::new());
    let verifier = world.verifier(json!({}));
    check(2000, r#"(\PC|[.,;<>"= ]|e30|ppt=vvp){0,24}"#, |identity| {
        let facts = Facts::Caller(CallerFacts { identities: vec![identity], ..invite(&[]) });
        prop_assert!(["absent", "passport_malformed"].contains(&&*warm(&verifier, &facts)));
        Ok(())
    });
}
