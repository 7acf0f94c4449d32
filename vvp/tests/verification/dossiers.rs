//! Reading a dossier, its schemas and its revocations, now and in the past.

use serde_json::json;
use vouchline_keri::make::{Claims, Registry, WitnessPool};
use vouchline_testbed::{Draft, Role};

use crate::hosts::*;
use crate::world::*;

#[tokio::test]
async fn the_report_lists_signers_numbers_and_credentials() {
    let world = World::new().await;
    let (verifier, held) = (world.verifier(json!({})), &world.bank.credentials);
    let report = json!(verifier.dossier(&world.bank.evd, None).await);
    assert_eq!((&report["status"], &report["brand"]["name"]), (&json!("valid"), &json!("Example Bank")));
    assert_eq!(
        (&report["signers"], &report["numbers"]),
        (&json!([world.bank.signer.aid]), &json!([world.bank.numbers]))
    );
    assert_eq!(report["credentials"].as_array().unwrap().len(), 6);
    assert_eq!(report["credentials"][0]["edges"]["tnalloc"], json!(held.allocation));
    let bare = world
        .dossier_of_only(&world.bank.party.aid, &[("vetting", &held.vetting), ("tnalloc", &held.allocation)]);
    assert_eq!(verifier.dossier(&bare, None).await.signers, [world.bank.party.aid.as_str()]);
}

#[tokio::test]
async fn the_report_holds_everything_cited_to_the_rules() {
    let world = World::new().await;
    let (verifier, bank, clinic) =
        (world.verifier(json!({})), &world.bank.party.aid, world.clinic().credentials);
    let too_wide =
        json!({"numbers": {"rangeStart": "+442079460100", "rangeEnd": "+442079461000"}, "channel": "voice"});
    let too_wide = world.grant_citing(
        Role::Number,
        &world.roots().carrier,
        bank,
        too_wide,
        &[("tnalloc", &world.bank.credentials.block)],
    );
    for (label, extra, wanted) in [
        ("delsig2", &clinic.delegation, "signer_unauthorized"),
        ("delsig2", &world.delsig(json!({"c_before": "2020-01-01T00:00:00Z"})), "constraint_violated"),
        ("tnalloc2", &clinic.allocation, "number_unauthorized"),
        ("tnalloc2", &too_wide, "number_unauthorized"),
        ("bownr2", &clinic.brand, "brand_unjustified"),
    ] {
        let report = verifier.dossier(&world.dossier(bank, &[(label, extra)]), None).await;
        expect(&report.verdict, wanted, "");
        assert!(report.signers.is_empty() && report.numbers.is_empty() && report.credentials.len() > 6);
    }
}

#[tokio::test]
async fn the_dossier_is_the_one_that_the_url_names_or_that_nothing_cites() {
    let world = World::new().await;
    let (stream, clinic) =
        (world.bank_stream(), world.dossier_stream(&world.clinic().credentials.dossier).unwrap());
    let both = [stream.as_bytes(), &clinic].concat();
    let without = |marker: &str| {
        messages(&stream).into_iter().filter(|message| !message.contains(marker)).collect::<String>()
    };
    for (evd, wanted) in [
        (world.serve("/plain", stream.clone().into()), "valid"),
        (world.serve_as_bank(json!({"details": stream}).to_string()), "valid"),
        (world.serve(&format!("/{}/dossier.cesr", world.bank.party.aid), stream.clone().into()), "valid"),
        (world.serve_as_bank(both.clone()), "valid"),
        (
            world.serve(
                &format!("/{}/{}", world.bank.credentials.dossier, world.bank.party.aid),
                both.clone(),
            ),
            "valid",
        ),
        (world.serve_as_bank(without(r#""t":"ixn""#).replace(r#""t":"icp""#, r#""t":"xxx""#)), "valid"),
        (world.serve("/two", both), "dossier_invalid"),
        (world.serve_as_bank(clinic), "dossier_invalid"),
        (world.serve_as_bank(without("vcard")), "dossier_invalid"),
        (world.serve_as_bank(without(r#""t":"iss""#)), "dossier_invalid"),
        (
            world.serve_as_bank(stream.replace("KERI10JSON", "KERI20JSON").replace("ACDC10", "ACDC20")),
            "unsupported",
        ),
        (world.serve_as_bank("<html>Sign in</html>"), "evidence_unavailable"),
        (world.serve_as_bank(""), "evidence_unavailable"),
    ] {
        let verdict = world.judge(&world.passport().evd(&evd).calling()).await;
        assert_eq!(code(&verdict), wanted, "{evd}: {:?}", verdict.detail());
    }
}

#[tokio::test]
async fn edges_schemas_and_the_size_of_the_graph_are_checked() {
    let world = World::new().await;
    let (bank, held) = (&world.bank.party.aid, &world.bank.credentials);
    let judge = async |edges: &[_]| world.judge(&world.citing(edges).calling()).await;
    let borrowing = world.issue(Draft::new(Role::Dossier, bank).edge("basis", &held.block, None)).unwrap();
    expect(&judge(&[("extra", &borrowing)]).await, "dossier_invalid", &borrowing);
    let misfit = world.grant(Role::Number, bank, bank, json!({"numbers": "all"}));
    expect(&judge(&[("extra", &misfit)]).await, "dossier_invalid", "/a/numbers");
    let mut chain = vec![held.brand.clone()];
    for _ in 0..15 {
        chain.push(world.grant_citing(
            Role::Delegation,
            bank,
            bank,
            json!({}),
            &[("up", chain.last().unwrap())],
        ));
    }
    expect_valid(&judge(&[("extra", &chain[14])]).await);
    expect(&judge(&[("first", &chain[7]), ("then", &chain[15])]).await, "dossier_invalid", "more than 16");
    let many: Vec<_> = (0..59)
        .map(|n| (format!("e{n}"), world.grant(Role::Delegation, bank, bank, json!({"n": n}))))
        .collect();
    let many: Vec<_> = many.iter().map(|(label, said)| (label.as_str(), said)).collect();
    expect_valid(&world.judge(&world.citing(&many[1..]).calling()).await);
    expect(&world.judge(&world.citing(&many).calling()).await, "dossier_invalid", "more than 64");
}

#[tokio::test]
async fn an_issuer_must_have_witnesses_and_seal_what_it_issues() {
    let world = World::new().await;
    let witness = OwnWitness::new(&world);
    for (pool, sealed, wanted) in
        [(WitnessPool::default(), true, "has no witnesses"), (witness.pool(), false, "was not issued")]
    {
        let (mut issuer, inception) = incept(pool);
        let (registry, founding) = Registry::incept(issuer.aid());
        let dossier = registry.issue(Claims::new(world.schema(Role::Dossier).said().clone()), time(now()));
        let seals = [founding.seal().clone(), dossier.event().seal().clone()];
        let anchor = issuer.interact(&seals[..if sealed { 2 } else { 1 }]);
        let registry =
            [founding.to_cesr(&anchor), dossier.event().to_cesr(&anchor), dossier.to_cesr()].concat();
        let log = [witness.receipt(inception), witness.receipt(anchor)].concat();
        witness.holds(&world, &issuer, &[&log]);
        let evd =
            world.serve(&format!("/{}", dossier.said()), [log, registry, witness.location.clone()].concat());
        expect(&world.verifier(json!({})).dossier(&evd, None).await.verdict, "dossier_invalid", wanted);
    }
}

#[tokio::test]
async fn schemas_come_from_folders_then_servers_and_must_match_their_said() {
    let world = World::new().await;
    let (dir, facts) = (tempfile::tempdir().unwrap(), world.passport().calling());
    for role in [Role::Dossier, Role::Vetting, Role::Delegation, Role::Number] {
        std::fs::write(dir.path().join(format!("{role:?}.json")), format!("{:#}", world.schema(role).json()))
            .unwrap();
    }
    let brand = world.schema(Role::Brand);
    let serve = |folder: &str, body: String| {
        world
            .serve(&format!("/{folder}/{}", brand.said()), body.into())
            .replace(brand.said().as_str(), "{said}")
    };
    let edited = serve("edited", brand.json().to_string().replace("vcard", "vCard"));
    let (other, honest) = (
        serve("other", world.schema(Role::Dossier).json().to_string()),
        serve("honest", brand.json().to_string()),
    );
    let verifier =
        |servers| world.verifier(json!({"trust": {"schema_dirs": [dir.path()], "schema_servers": servers}}));
    expect(&verifier(json!([edited, other])).judge(&facts, None).await, "schema_unavailable", brand.said());
    expect_valid(&verifier(json!([edited, honest])).judge(&facts, None).await);
    world.revoke(&world.bank.credentials.brand).unwrap();
    expect(&verifier(json!([])).judge(&facts, None).await, "revoked", &world.bank.credentials.brand);
}

#[tokio::test]
async fn revoking_any_credential_in_the_graph_at_the_witnesses_revokes_the_call() {
    for index in 0..6 {
        let world = World::new().await;
        let held = &world.bank.credentials;
        let credential =
            [&held.dossier, &held.vetting, &held.allocation, &held.block, &held.brand, &held.delegation]
                [index];
        world.revoke(credential).unwrap();
        expect(&world.judge(&world.passport().calling()).await, "revoked", credential);
        expect_valid(&world.verifier(json!({})).dossier(&world.clinic().evd, None).await.verdict);
    }
}

#[tokio::test]
async fn a_past_call_is_judged_as_of_its_own_time() {
    let world = World::new().await;
    let (start, newer) =
        (now(), world.dossier(&world.bank.party.aid, &[("again", &world.bank.credentials.brand)]));
    let rotated = world.rotate(&world.bank.signer.aid).unwrap();
    world.revoke(&world.bank.credentials.delegation).unwrap();
    let verifier = world.verifier(json!({}));
    let at = async |passport: Passport, then: u64| {
        verifier
            .judge(&passport.claims(json!({"iat": then, "exp": then + 30})).calling(), Some(time(then)))
            .await
    };
    let (long_before, just_before) =
        (at(world.passport(), start - 600).await, at(world.passport(), start - 1).await);
    assert_eq!((code(&long_before), long_before.notes().len()), ("valid".into(), 0));
    assert_eq!((code(&just_before), just_before.notes().is_empty()), ("valid".into(), false));
    expect(&at(world.passport().by(&rotated), start - 600).await, "signature_invalid", &rotated.aid);
    expect(
        &at(world.passport().evd(&newer), start - 600).await,
        "dossier_invalid",
        "as of the reference time",
    );
    expect(&at(world.passport(), start - 86_400).await, "key_state_invalid", "before its evidence existed");
    expect(&at(world.passport().by(&rotated), start + 600).await, "revoked", "first seen at");
    // On a live call every event counts, whatever the clocks say.
    let backdated = world.passport().by(&rotated).claims(json!({"iat": start - 600, "exp": start - 570}));
    expect(&verifier.live(&backdated.calling(), time(start - 600)).await.verdict, "revoked", "");
}
