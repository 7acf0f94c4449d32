//! The right to a number.

use serde_json::{Value, json};
use vouchline_testbed::Role;
use vouchline_vvp::{CalleeFacts, Facts};

use crate::world::*;

pub fn allocation(changes: Value) -> Value {
    let mut attributes = json!({"numbers": {"tn": [BANK]}, "channel": "voice", "doNotOriginate": false});
    patch(&mut attributes, changes);
    attributes
}

#[tokio::test]
async fn a_range_is_inclusive_and_of_one_length() {
    let world = World::new().await;
    let verifier = world.verifier(json!({}));
    for (orig, wanted) in [
        ("+442079460100", "valid"),
        ("+442079460199", "valid"),
        ("+442079460099", "number_unauthorized"),
        ("+442079460200", "number_unauthorized"),
        ("+4420794601230", "number_unauthorized"),
    ] {
        let passport = world.passport().claims(json!({"orig": {"tn": [orig]}}));
        let answer = Facts::Callee(CalleeFacts { to: Some(number(orig)), ..passport.answer() });
        for facts in [passport.calling(), answer] {
            assert_eq!(code(&verifier.judge(&facts, None).await), wanted, "{orig}");
        }
    }
    let by_name = Facts::Callee(CalleeFacts { to: None, ..world.passport().answer() });
    expect(&verifier.judge(&by_name, None).await, "number_unauthorized", "To");
}

#[tokio::test]
async fn every_link_of_the_chain_must_allow_the_call() {
    let world = World::new().await;
    let (roots, verifier) = (world.roots(), world.verifier(json!({})));
    for (changes, calls, answers) in [
        (json!({"startDate": "2020-01-01T00:00:00Z", "endDate": "2999-01-01T00:00:00Z"}), true, true),
        (json!({"doNotOriginate": true}), false, true),
        (json!({"channel": "sms"}), false, false),
        (json!({"channel": "voicemail"}), false, false),
        (json!({"endDate": "2020-01-01T00:00:00Z"}), false, false),
        (json!({"startDate": "2999-01-01T00:00:00Z"}), false, false),
        (json!({"endDate": "soon"}), false, false),
        (json!({"numbers": {"tn": ["+442079460124"]}}), false, false),
        (
            json!({"numbers": {"tn": [], "rangeStart": "+4420794601", "rangeEnd": "+44207946019999"}}),
            false,
            false,
        ),
    ] {
        for in_parent in [false, true] {
            let attributes = |here| allocation(if here { changes.clone() } else { json!({}) });
            let parent = world.grant(Role::Number, &roots.number, &roots.carrier, attributes(in_parent));
            let leaf = world.grant_citing(
                Role::Number,
                &roots.carrier,
                &world.bank.party.aid,
                attributes(!in_parent),
                &[("tnalloc", &parent)],
            );
            let passport = world.citing(&[("tnalloc", &leaf)]);
            for (facts, allowed) in [(passport.calling(), calls), (passport.answering(), answers)] {
                let verdict = verifier.judge(&facts, None).await;
                if allowed {
                    expect_valid(&verdict)
                } else {
                    expect(&verdict, "number_unauthorized", if in_parent { &parent } else { &leaf })
                }
            }
        }
    }
}

#[tokio::test]
async fn a_chain_is_held_link_by_link_from_a_number_root() {
    let world = World::new().await;
    let (roots, bank, stranger) = (world.roots(), &world.bank.party.aid, &world.stranger().aid);
    let block = [("tnalloc", &world.bank.credentials.block)];
    for (from, to, edges, wanted) in [
        (&roots.number, bank, &[][..], "valid"),
        (&roots.carrier, &world.bank.signer.aid, &block, "valid"),
        (&roots.carrier, stranger, &block, "number_unauthorized"),
        (bank, bank, &block, "number_unauthorized"),
        (bank, bank, &[], "untrusted_root"),
        (&roots.identity, bank, &[], "untrusted_root"),
    ] {
        let leaf = world.grant_citing(Role::Number, from, to, allocation(json!({})), edges);
        let verdict = world.judge(&world.citing(&[("tnalloc", &leaf)]).calling()).await;
        if wanted == "valid" { expect_valid(&verdict) } else { expect(&verdict, wanted, &leaf) }
    }
}

#[tokio::test]
async fn one_sound_allocation_is_enough_for_a_call_but_not_for_the_dossier() {
    let world = World::new().await;
    let bank = &world.bank.party.aid;
    let own = world.grant(Role::Number, bank, bank, allocation(json!({})));
    let evd = world.dossier(bank, &[("tnalloc", &own), ("tnalloc2", &world.bank.credentials.allocation)]);
    expect_valid(&world.judge(&world.passport().evd(&evd).calling()).await);
    expect(&world.verifier(json!({})).dossier(&evd, None).await.verdict, "untrusted_root", &own);
}

#[tokio::test]
async fn an_untrusted_root_is_reported_before_an_unauthorised_signer() {
    let world = World::new().await;
    let verifier = world.verifier(json!({"trust": {"number_roots": []}}));
    let verdict = verifier.judge(&world.passport().by(&world.stranger()).calling(), None).await;
    expect(&verdict, "untrusted_root", &world.bank.credentials.block);
}
