//! A passport serves one call.

use std::time::SystemTime;

use serde_json::json;
use vouchline_keri::make::SecretKey;
use vouchline_vvp::{CallerFacts, Facts};

use crate::world::*;

#[tokio::test]
async fn a_passport_is_spent_until_its_call_fails_however_its_signature_is_spelt() {
    let world = World::new().await;
    let (verifier, token) = (world.verifier(json!({})), world.passport().token());
    let first = verifier.live(&call(&[&token]), SystemTime::now()).await;
    expect_valid(&first.verdict);
    let (signed, signature) = token.rsplit_once('.').unwrap();
    for copy in [token.clone(), format!("{signed}.0B{signature}")] {
        let judged = verifier.try_live(&call(&[&copy]), SystemTime::now()).unwrap();
        expect(&judged.verdict, "replay", "");
        assert!(judged.spent.is_none());
    }
    expect_valid(&verifier.judge(&call(&[&token]), None).await);
    assert_eq!(warm(&verifier.reconfigure(world.settings(json!({}))).unwrap(), &call(&[&token])), "replay");
    verifier.release(first.spent.unwrap());
    assert_eq!([(); 2].map(|()| warm(&verifier, &call(&[&token]))), ["valid", "replay"]);
}

#[tokio::test]
async fn every_passport_of_a_call_is_spent() {
    let world = World::new().await;
    let (verifier, first, second) =
        (world.verifier(json!({})), world.passport().token(), world.passport().token());
    expect_valid(&live(&verifier, &call(&[&first, &first, &second])).await);
    assert_eq!(
        [&[&*first, &second][..], &[&second]].map(|tokens| warm(&verifier, &call(tokens))),
        ["replay"; 2]
    );
}

#[tokio::test]
async fn a_call_that_went_through_unproven_spends_its_passport_but_a_forgery_spends_nothing() {
    let world = World::new().await;
    let (verifier, carried, predicted) = (world.verifier(json!({})), world.passport(), world.passport());
    for passport in [&carried, &predicted.clone().key(&SecretKey::generate())] {
        expect(&verifier.live_unheld(&passport.calling(), SystemTime::now()).verdict, "timeout", "budget_ms");
    }
    expect_valid(&live(&verifier, &predicted.calling()).await);
    assert_eq!(warm(&verifier, &carried.calling()), "replay");
    let token = world.passport().token();
    let elsewhere = Some(number("+441134960999"));
    assert_eq!(
        warm(&verifier, &Facts::Caller(CallerFacts { to: elsewhere, ..invite(&[&token]) })),
        "call_mismatch"
    );
    assert_eq!(warm(&verifier, &call(&[&token])), "valid");
    assert_eq!(
        warm(&verifier, &Facts::Caller(CallerFacts { request_uri: elsewhere, ..invite(&[&token]) })),
        "replay"
    );
}

#[tokio::test]
async fn a_callee_may_repeat_its_passport_in_each_response() {
    let world = World::new().await;
    let (verifier, answer) = (world.verifier(json!({})), world.passport().answering());
    expect_valid(&live(&verifier, &answer).await);
    assert_eq!(warm(&verifier, &answer), "valid");
}
