//! Live calls: sharing, budget, refresh, staleness and eviction.

use futures_util::future::join_all;
use serde_json::json;
use vouchline_testbed::Role;

use crate::hosts::*;
use crate::world::*;

#[tokio::test]
async fn concurrent_calls_share_one_fetch_and_later_ones_need_none() {
    let world = World::new().await;
    let verifier = world.verifier(json!({"verify": {"refresh_seconds": 100}}));
    assert_eq!(warm(&verifier, &world.passport().calling()), "cold");
    let calls: Vec<_> = (0..30).map(|_| world.passport().calling()).collect();
    join_all(calls.iter().map(|facts| live(&verifier, facts))).await.iter().for_each(expect_valid);
    let mut asked = world.requests();
    asked.retain(|url| *url != world.bank.signer.kid);
    assert!(asked.iter().all(|url| asked.iter().filter(|other| *other == url).count() == 1), "{asked:#?}");
    let elsewhere = world.passport().evd(&world.serve_as_bank("never fetched"));
    assert_eq!(std::thread::spawn(move || warm(&verifier, &elsewhere.calling())).join().unwrap(), "valid");
}

#[tokio::test]
async fn a_call_waits_no_longer_than_its_budget_and_the_fetch_goes_on() {
    let world = World::new().await;
    let (stream, (open, gate)) = (world.bank_stream(), tokio::sync::watch::channel(false));
    let slow = Host::start(move |_| {
        let (stream, mut gate) = (stream.clone(), gate.clone());
        async move { gate.wait_for(|open| *open).await.map_or(Reply::Silence, |_| Reply::Body(stream.into())) }
    })
    .await;
    let (verifier, passport) =
        (world.verifier(json!({"verify": {"budget_ms": 50}})), world.passport().evd(&slow.url));
    expect(&live(&verifier, &passport.answering()).await, "timeout", &slow.url);
    open.send(true).unwrap();
    until("valid", async || warm(&verifier, &passport.answering())).await;
    assert_eq!(slow.requests(), 1);
}

#[tokio::test]
async fn a_revocation_reaches_warm_calls_and_a_shorter_reply_does_not_undo_it() {
    let world = World::new().await;
    let mirror = Mirror::start(&world).await;
    let verifier =
        world.verifier(json!({"verify": {"refresh_seconds": 1}, "fetch": {"mirror": mirror.host.url}}));
    expect_valid(&live(&verifier, &world.passport().calling()).await);
    let backup = Mode::backup(&world, &[&world.roots().number]);
    world.revoke(&world.bank.credentials.block).unwrap();
    until("revoked", async || warm(&verifier, &world.passport().calling())).await;
    mirror.set(backup);
    let asked = mirror.host.requests();
    until("true", async || (mirror.host.requests() > asked + 40).to_string()).await;
    assert_eq!(warm(&verifier, &world.passport().calling()), "revoked");
}

#[tokio::test]
async fn a_new_key_works_at_once_but_forgeries_cause_few_refreshes() {
    let world = World::new().await;
    let verifier = world.verifier(json!({"verify": {"refresh_seconds": 100}}));
    expect_valid(&live(&verifier, &world.passport().calling()).await);
    let rotated = world.rotate(&world.bank.signer.aid).unwrap();
    expect_valid(&live(&verifier, &world.passport().by(&rotated).calling()).await);
    let (before, began) = (world.requests().len(), std::time::Instant::now());
    for _ in 0..50 {
        expect(&live(&verifier, &world.passport().calling()).await, "signature_invalid", "");
    }
    // One round of three witnesses a second, and the last answer of the one before.
    assert!(world.requests().len() - before <= 3 * (began.elapsed().as_secs() as usize + 2));
}

#[tokio::test]
async fn without_witnesses_verdicts_turn_indeterminate_and_then_recover() {
    let world = World::new().await;
    let mirror = Mirror::start(&world).await;
    let settings = |max_stale| json!({"verify": {"refresh_seconds": 1, "max_stale_seconds": max_stale}, "fetch": {"mirror": mirror.host.url}});
    let (hasty, patient) = (world.verifier(settings(2)), world.verifier(settings(300)));
    let ask = async |verifier| code(&live(verifier, &world.passport().calling()).await);
    assert_eq!([ask(&hasty).await, ask(&patient).await], ["valid"; 2]);
    mirror.set(Mode::Down);
    until("witness_unavailable", async || ask(&hasty).await).await;
    assert_eq!(warm(&patient, &world.passport().calling()), "valid");
    mirror.set(Mode::Faithful);
    until("valid", async || warm(&hasty, &world.passport().calling())).await;
}

#[tokio::test]
async fn a_failure_is_remembered_for_a_while_by_its_url() {
    let world = World::new().await;
    let (verifier, evd) = (world.verifier(json!({})), world.serve("/late", Vec::new()) + "r");
    let (passport, began) = (world.passport().evd(&evd), std::time::Instant::now());
    for signer in [&world.bank.signer, &world.bank.party, &world.bank.signer] {
        expect(
            &live(&verifier, &passport.clone().by(signer).answering()).await,
            "evidence_unavailable",
            "404",
        );
    }
    assert!(
        world.requests().iter().filter(|url| **url == evd).count()
            <= 1 + began.elapsed().as_secs() as usize / 3
    );
    world.serve("/later", world.bank_stream().into());
    until("valid", async || code(&live(&verifier, &passport.answering()).await)).await;
}

#[tokio::test]
async fn one_callers_bad_host_or_stream_spoils_nothing_for_another() {
    let world = World::new().await;
    let (stream, signer) = (world.bank_stream(), &world.bank.signer.aid);
    let log = String::from_utf8(world.log_stream(signer).unwrap()).unwrap();
    let unsigned = |stream: &str| {
        messages(stream).iter().map(|message| &message[..=message.rfind('}').unwrap()]).collect::<String>()
    };
    let unlocated: String =
        messages(&log).into_iter().filter(|message| !message.contains("/loc/scheme")).collect();
    for (kid, evd) in [
        (unsigned(&log), stream.replace("voice", "VOICE")),
        (unlocated, stream.clone()),
        (String::new(), unsigned(&stream)),
    ] {
        let verifier = world.verifier(json!({"trust": {"witnesses": []}}));
        let kid = world.serve(&format!("/{}/oobi/{signer}", rand::random::<u32>()), kid.into());
        let spoiler = world.passport().header(json!({"kid": kid})).evd(&world.serve_as_bank(evd));
        assert_ne!(code(&live(&verifier, &spoiler.calling()).await), "valid");
        expect_valid(&live(&verifier, &world.passport().calling()).await);
    }
}

#[tokio::test]
async fn a_dossier_newer_than_the_logs_in_memory_is_not_refused() {
    let world = World::new().await;
    let verifier = world.verifier(json!({}));
    expect_valid(&live(&verifier, &world.passport().calling()).await);
    let evd = world.dossier(&world.bank.party.aid, &[("delsig", &world.delsig(json!({})))]);
    let stream = reqwest::Client::builder()
        .no_proxy()
        .build()
        .unwrap()
        .get(evd)
        .send()
        .await
        .unwrap()
        .text()
        .await
        .unwrap();
    let without_logs: String =
        messages(&stream).into_iter().filter(|message| !message.contains(r#""t":"ixn""#)).collect();
    expect_valid(
        &live(&verifier, &world.passport().evd(&world.serve("/new", without_logs.into())).calling()).await,
    );
}

#[tokio::test]
async fn a_url_without_a_said_is_followed_to_its_new_dossier() {
    let world = World::new().await;
    let verifier = world.verifier(json!({"verify": {"refresh_seconds": 1}}));
    let passport = world.passport().evd(&world.serve("/current", world.bank_stream().into()));
    expect_valid(&live(&verifier, &passport.answering()).await);
    assert_eq!(warm(&verifier, &passport.answering()), "valid");
    world.serve("/current", world.dossier_stream(&world.clinic().credentials.dossier).unwrap());
    until("signer_unauthorized", async || code(&live(&verifier, &passport.answering()).await)).await;
}

#[tokio::test]
async fn new_settings_apply_at_once_to_the_evidence_in_memory() {
    let world = World::new().await;
    let verifier = world.verifier(json!({}));
    expect_valid(&live(&verifier, &world.passport().calling()).await);
    let distrustful = verifier.reconfigure(world.settings(json!({"trust": {"identity_roots": []}}))).unwrap();
    assert_eq!(warm(&distrustful, &world.passport().calling()), "untrusted_root");
    assert_eq!(
        warm(&distrustful.reconfigure(world.settings(json!({}))).unwrap(), &world.passport().calling()),
        "valid"
    );
}

#[tokio::test]
async fn listed_dossiers_are_warm_for_the_first_call() {
    let world = World::new().await;
    let verifier = world.verifier(json!({"store": {"preload": [world.bank.evd]}}));
    verifier.warm_up();
    until("valid", async || warm(&verifier, &world.passport().calling())).await;
}

#[tokio::test]
async fn strangers_evict_only_strangers_and_eviction_forgets_no_rotation() {
    let world = World::new().await;
    let mirror = Mirror::start(&world).await;
    let verifier = world.verifier(json!({"store": {"memory_mib": 1}, "verify": {"refresh_seconds": 1}, "fetch": {"mirror": mirror.host.url}}));
    expect_valid(&live(&verifier, &world.passport().calling()).await);
    let old = world.passport().by(&world.stranger());
    expect(&live(&verifier, &old.answering()).await, "signer_unauthorized", "");
    let backup = Mode::backup(&world, &[&world.stranger().aid]);
    let new = old.clone().by(&world.rotate(&world.stranger().aid).unwrap());
    expect(&live(&verifier, &new.answering()).await, "signer_unauthorized", "");
    mirror.set(backup);
    let flooder = world.incept();
    until("cold", async || {
        for serial in rand::random::<[u64; 10]>() {
            let bulk = world.grant(
                Role::Dossier,
                &flooder.aid,
                &flooder.aid,
                json!({"serial": serial, "bulk": "x".repeat(60_000)}),
            );
            let passport = world.passport().by(&flooder).evd(&world.publish(&bulk).unwrap());
            expect(&live(&verifier, &passport.calling()).await, "dossier_invalid", "no vetting");
        }
        assert_eq!(warm(&verifier, &world.passport().calling()), "valid");
        warm(&verifier, &new.answering())
    })
    .await;
    let own = world.grant(
        Role::Delegation,
        &world.bank.party.aid,
        &world.stranger().aid,
        json!({"c_proto": ["vvp:callee"]}),
    );
    let authorised = old.evd(&world.dossier(&world.bank.party.aid, &[("delsig", &own)]));
    expect(&live(&verifier, &authorised.answering()).await, "witness_unavailable", "seen before");
}
