//! The signer's key, and the witnesses who must confirm it.

use std::time::SystemTime;

use serde_json::json;
use vouchline_keri::make::{Controller, SecretKey, WitnessPool};
use vouchline_testbed::{Role, WitnessState};
use vouchline_vvp::Outcome;

use crate::hosts::*;
use crate::world::*;

#[tokio::test]
async fn a_host_that_hides_a_rotation_does_not_revive_the_old_key() {
    let world = World::new().await;
    let signer = &world.bank.signer.aid;
    let truncated = world.serve(&format!("/oobi/{signer}"), world.log_stream(signer).unwrap());
    let rotated = world.rotate(signer).unwrap();
    expect(
        &world.judge(&world.passport().header(json!({"kid": truncated})).calling()).await,
        "signature_invalid",
        signer,
    );
    expect_valid(
        &world.judge(&world.passport().by(&rotated).header(json!({"kid": truncated})).calling()).await,
    );
}

#[tokio::test]
async fn two_of_three_witnesses_must_answer_and_one_that_lags_hides_nothing() {
    let world = World::new().await;
    world.set_witness(0, WitnessState::Down);
    expect_valid(&world.judge(&world.passport().calling()).await);
    world.set_witness(1, WitnessState::Down);
    expect(&world.judge(&world.passport().calling()).await, "witness_unavailable", "503");
    let forged = world.passport().key(&SecretKey::generate());
    expect(&world.judge(&forged.calling()).await, "signature_invalid", "");
    world.set_witness(0, WitnessState::Lagging);
    world.revoke(&world.bank.credentials.allocation).unwrap();
    expect(&world.judge(&world.passport().calling()).await, "revoked", &world.bank.credentials.allocation);
}

#[tokio::test]
async fn witnesses_are_located_by_any_stream_or_by_the_configuration() {
    let world = World::new().await;
    let (signer, unaided) = (&world.bank.signer, json!({"trust": {"witnesses": []}}));
    let only_one = format!("{}/{}", signer.kid, world.witnesses()[0].aid);
    let facts = world.passport().header(json!({"kid": only_one})).calling();
    expect_valid(&world.verifier(unaided.clone()).judge(&facts, None).await);
    let lost = format!("{}/oobi/{}", world.serve("/lost", Vec::new()), signer.aid);
    let facts = world.passport().header(json!({"kid": lost})).calling();
    expect(&world.verifier(unaided.clone()).judge(&facts, None).await, "evidence_unavailable", &lost);
    expect_valid(&world.judge(&facts).await);
    expect(
        &world.verifier(unaided).dossier(&world.bank.evd, None).await.verdict,
        "witness_unavailable",
        "[trust] witnesses",
    );
}

#[tokio::test]
async fn an_oobi_must_serve_the_identifier_that_it_names() {
    let world = World::new().await;
    let (unknown, stranger) = (incept(WitnessPool::default()).0, world.stranger());
    let kid = world.serve(&format!("/oobi/{}", unknown.aid()), world.log_stream(&stranger.aid).unwrap());
    expect(
        &world.judge(&world.passport().by(&stranger).header(json!({"kid": kid})).calling()).await,
        "key_state_invalid",
        unknown.aid(),
    );
}

#[tokio::test]
async fn a_delegated_signer_needs_its_delegators_log() {
    let world = World::new().await;
    let middle = world.incept_delegated(&world.incept().aid).unwrap();
    let signer = world.rotate(&world.incept_delegated(&middle.aid).unwrap().aid).unwrap();
    let delsig =
        world.grant(Role::Delegation, &world.bank.party.aid, &signer.aid, json!({"c_proto": ["vvp:op"]}));
    let passport = world.citing(&[("delsig", &delsig)]).by(&signer);
    expect_valid(&world.judge(&passport.calling()).await);
    let stream = String::from_utf8(world.log_stream(&signer.aid).unwrap()).unwrap();
    let own = |message: &String| {
        message.contains(&format!(r#""i":"{}","s""#, signer.aid)) && !message.contains("ixn")
    };
    let kid = world.serve(
        &format!("/oobi/{}", signer.aid),
        messages(&stream).into_iter().filter(own).collect::<String>().into(),
    );
    expect_valid(&world.judge(&passport.header(json!({"kid": kid})).calling()).await);
}

#[tokio::test]
async fn a_fork_between_the_host_and_the_witness_is_duplicity() {
    let world = World::new().await;
    let witness = OwnWitness::new(&world);
    let (mut honest, inception) = incept(witness.pool());
    let (seal, inception) = (inception.seal().clone(), witness.receipt(inception));
    let rival = witness.receipt(honest.clone().interact(&[seal]));
    let event = witness.receipt(honest.interact(&[]));
    witness.holds(&world, &honest, &[&inception, &event]);
    let kid = world.serve(&format!("/oobi/{}", honest.aid()), [inception, rival, witness.location].concat());
    expect(&world.judge(&signed_by(&world, &honest, &kid).calling()).await, "duplicity", honest.aid());
}

#[tokio::test]
async fn a_thief_cannot_rotate_away_from_the_witnesses_who_know_better() {
    let world = World::new().await;
    let (real, accomplice) = (OwnWitness::new(&world), OwnWitness::new(&world));
    let (mut owner, inception) = incept(real.pool());
    let (mut thief, inception) = (owner.clone(), real.receipt(inception));
    let rotations = [(); 2].map(|()| real.receipt(owner.rotate(SecretKey::generate(), real.pool())));
    let configured = real.holds(&world, &owner, &[&inception, &rotations.concat()]);
    let theft = accomplice.receipt(thief.rotate(SecretKey::generate(), accomplice.pool()));
    let facts = signed_by(&world, &thief, &accomplice.holds(&world, &thief, &[&inception, &theft])).calling();
    let mut settings = world.settings(json!({}));
    settings.trust.witnesses.push(configured);
    let verifier = vouchline_vvp::Verifier::new(settings).unwrap();
    until("duplicity", async || code(&verifier.judge(&facts, None).await)).await;
}

#[tokio::test]
async fn a_change_of_witnesses_is_followed() {
    let world = World::new().await;
    let (old, new) = (OwnWitness::new(&world), OwnWitness::new(&world));
    let (mut signer, inception) = incept(old.pool());
    let inception = old.receipt(inception);
    let moved = new.receipt(signer.rotate(SecretKey::generate(), new.pool()));
    let kid = old.holds(&world, &signer, &[&inception, &moved, &new.location]);
    let passport = signed_by(&world, &signer, &kid);
    expect(&world.judge(&passport.calling()).await, "witness_unavailable", "404");
    let again = new.receipt(signer.rotate(SecretKey::generate(), new.pool()));
    new.holds(&world, &signer, &[&inception, &moved, &again]);
    expect(&world.judge(&passport.calling()).await, "signature_invalid", "event 2");
    expect_valid(&world.judge(&passport.key(signer.key()).calling()).await);
}

#[tokio::test]
async fn a_configured_oobi_shows_a_move_that_the_old_witnesses_never_heard_of() {
    let world = World::new().await;
    let (old, new) = (OwnWitness::new(&world), OwnWitness::new(&world));
    let (mut signer, inception) = incept(old.pool());
    let inception = old.receipt(inception);
    let retired = signed_by(&world, &signer, &old.holds(&world, &signer, &[&inception]));
    let mut settings = world.settings(json!({"verify": {"refresh_seconds": 1}}));
    settings.trust.witnesses.push(new.holds(&world, &signer, &[&inception]));
    let running = vouchline_vvp::Verifier::new(settings.clone()).unwrap();
    expect_valid(&live(&running, &retired.answering()).await);

    let moved = new.receipt(signer.rotate(SecretKey::generate(), new.pool()));
    new.holds(&world, &signer, &[&inception, &moved]);
    for verifier in [running, vouchline_vvp::Verifier::new(settings).unwrap()] {
        until("signature_invalid", async || code(&live(&verifier, &retired.answering()).await)).await;
    }
}

#[tokio::test]
async fn a_delegator_without_witnesses_cannot_be_shown_to_have_refused_a_rotation() {
    let world = World::new().await;
    let (witness, (mut delegator, founding)) = (OwnWitness::new(&world), incept(WitnessPool::default()));
    let (mut signer, inception) = Controller::incept(
        SecretKey::generate(),
        SecretKey::generate(),
        witness.pool(),
        Some(delegator.aid()),
    );
    let approval = delegator.interact(&[inception.seal().clone()]);
    let past = [founding.to_cesr(None), approval.to_cesr(None), witness.receipt(inception)].concat();
    let old = signed_by(&world, &signer, &witness.holds(&world, &signer, &[&past]));
    expect_valid(&world.judge(&old.calling()).await);

    let rotation = signer.rotate(SecretKey::generate(), witness.pool());
    let approval = delegator.interact(&[rotation.seal().clone()]).to_cesr(None);
    let rotation = witness.receipt(rotation);
    witness.holds(&world, &signer, &[&past, &rotation]);
    expect(&world.judge(&old.calling()).await, "witness_unavailable", "whether it approved");
    witness.holds(&world, &signer, &[&past, &rotation, &approval]);
    expect(&world.judge(&old.calling()).await, "signature_invalid", "event 1");
    expect_valid(&world.judge(&old.key(signer.key()).calling()).await);
}

#[tokio::test]
async fn only_a_witnessed_signer_passes_the_checks_for_an_attack() {
    let world = World::new().await;
    let (signer, inception) = incept(WitnessPool::default());
    let kid = world.serve(&format!("/oobi/{}", signer.aid()), inception.to_cesr(None));
    let verifier = world.verifier(json!({}));
    for (passport, outcome) in
        [(world.passport(), Outcome::Passed), (signed_by(&world, &signer, &kid), Outcome::Skipped)]
    {
        let verdict = live(&verifier, &passport.calling()).await;
        expect_valid(&verdict);
        assert_eq!(verdict.attack_checks(), outcome);
    }
}

#[tokio::test]
async fn only_a_witnesss_newest_location_is_asked() {
    let world = World::new().await;
    let (witness, former) = (OwnWitness::new(&world), Host::start(async |_| status("404 Gone")).await);
    let (signer, inception) = incept(witness.pool());
    let kid = witness.holds(
        &world,
        &signer,
        &[&witness.receipt(inception), &witness.moved_to(&former.url, SystemTime::UNIX_EPOCH)],
    );
    expect_valid(&world.judge(&signed_by(&world, &signer, &kid).calling()).await);
    assert_eq!(former.requests(), 0);
}

#[tokio::test]
async fn a_signer_without_witnesses_is_followed_at_its_oobi() {
    let world = World::new().await;
    let (mut signer, inception) = incept(WitnessPool::default());
    let (path, inception) = (format!("/oobi/{}", signer.aid()), inception.to_cesr(None));
    let old = signed_by(&world, &signer, &world.serve(&path, inception.clone()));
    let verifier = world.verifier(json!({"verify": {"refresh_seconds": 1}}));
    expect_valid(&live(&verifier, &old.answering()).await);
    world.serve(
        &path,
        [inception, signer.rotate(SecretKey::generate(), WitnessPool::default()).to_cesr(None)].concat(),
    );
    until("signature_invalid", async || code(&live(&verifier, &old.answering()).await)).await;
    expect_valid(&live(&verifier, &old.key(signer.key()).calling()).await);
}
