//! Who the party is, who may sign for it, for what, and under which brand.

use serde_json::json;
use vouchline_testbed::Role;
use vouchline_vvp::{CalleeFacts, Facts};

use crate::world::*;

const PAST: &str = "2020-01-01T00:00:00+00:00";
const FUTURE: &str = "2999-01-01T00:00:00.000000+00:00";

#[tokio::test]
async fn a_vetter_is_a_root_or_is_qualified_by_one() {
    let world = World::new().await;
    let (roots, bank, vetter) = (world.roots(), &world.bank.party.aid, world.incept().aid);
    let lei = json!({"LEI": world.bank.lei});
    let qualified = |by, whom| world.grant(Role::Qualification, by, whom, lei.clone());
    let vetted_by_root = world.grant(Role::Vetting, &roots.identity, &vetter, lei.clone());
    let roots_delegate = world.incept_delegated(&roots.identity).unwrap().aid;
    for (issuer, basis, wanted) in [
        (&vetter, qualified(&roots.identity, &vetter), "valid"),
        (&vetter, qualified(&roots.number, &vetter), "untrusted_root"),
        (&vetter, qualified(&roots.identity, &roots.carrier), "untrusted_root"),
        (&vetter, vetted_by_root.clone(), "untrusted_root"),
        (&roots.brand, vetted_by_root.clone(), "untrusted_root"),
        (&roots_delegate, vetted_by_root, "untrusted_root"),
    ] {
        let vetting = world.grant_citing(Role::Vetting, issuer, bank, lei.clone(), &[("qvi", &basis)]);
        let verdict = world.judge(&world.citing(&[("vetting", &vetting)]).calling()).await;
        expect(&verdict, wanted, if wanted == "valid" { "" } else { "identity_roots" });
    }
}

#[tokio::test]
async fn a_role_comes_from_the_schema_and_not_from_the_label() {
    let world = World::new().await;
    let (roots, held) = (world.roots(), &world.bank.credentials);
    let lookalike = world.grant(
        Role::Qualification,
        &roots.identity,
        &world.bank.party.aid,
        json!({"LEI": world.bank.lei}),
    );
    expect(
        &world.judge(&world.citing(&[("vetting", &lookalike)]).calling()).await,
        "dossier_invalid",
        "no vetting",
    );
    let not_a_dossier = world.passport().evd(&world.publish(&held.vetting).unwrap());
    expect(&world.judge(&not_a_dossier.calling()).await, "dossier_invalid", &held.vetting);
}

#[tokio::test]
async fn citing_the_banks_credentials_does_not_make_a_stranger_the_bank() {
    let world = World::new().await;
    let stranger = world.stranger();
    expect(
        &world.judge(&world.passport().by(&stranger).calling()).await,
        "signer_unauthorized",
        &stranger.aid,
    );
    let own = world.grant(
        Role::Delegation,
        &stranger.aid,
        &stranger.aid,
        json!({"c_proto": ["vvp:op,callee"], "c_goal": ["ops"]}),
    );
    for issuer in [&stranger.aid, &world.bank.party.aid] {
        let passport =
            world.passport().by(&stranger).evd(&world.dossier(issuer, &[("delsig", &own), ("alloc", &own)]));
        for facts in [passport.calling(), passport.answering()] {
            expect(&world.judge(&facts).await, "signer_unauthorized", &stranger.aid);
        }
    }
    let banks_signer = world.passport().evd(&world.dossier(&stranger.aid, &[]));
    expect(&world.judge(&banks_signer.calling()).await, "signer_unauthorized", &stranger.aid);
}

#[tokio::test]
async fn an_allocator_needs_the_goal_of_allocating_and_answers_for_itself() {
    let world = World::new().await;
    let (bank, allocator) = (&world.bank.party.aid, world.incept());
    let delsig =
        world.grant(Role::Delegation, &allocator.aid, &world.bank.signer.aid, json!({"c_proto": ["vvp:op"]}));
    for (constraints, wanted) in [
        (json!({"c_goal": ["ops.it.telco.tnalloc"]}), "valid"),
        (json!({"c_goal": ["OPS.it"]}), "valid"),
        (
            json!({"c_goal": ["ops.it.telco.tnalloc.sub", "ops.it.tel", "ops.it.telco.send.sign"]}),
            "signer_unauthorized",
        ),
        (json!({"c_proto": ["vvp:op"]}), "signer_unauthorized"),
        (json!({"c_goal": ["ops.it.telco.tnalloc"], "c_before": PAST}), "constraint_violated"),
    ] {
        let alloc = world.grant(Role::Delegation, bank, &allocator.aid, constraints.clone());
        let passport =
            world.passport().evd(&world.dossier(&allocator.aid, &[("alloc", &alloc), ("delsig", &delsig)]));
        let verifier = world.verifier(json!({}));
        assert_eq!(code(&verifier.judge(&passport.calling(), None).await), wanted, "{constraints}");
        assert_eq!(code(&verifier.judge(&passport.clone().by(&allocator).answering(), None).await), wanted);
        assert_ne!(code(&verifier.judge(&passport.by(&allocator).calling(), None).await), "valid");
    }
}

#[tokio::test]
async fn a_delegation_names_the_end_that_it_is_for() {
    let world = World::new().await;
    let verifier = world.verifier(json!({}));
    for (protocols, calls, answers) in [
        (json!(["V.V.P : OP , Callee"]), true, true),
        (json!(["ipex:issuer", "vvp:op"]), true, false),
        (json!(["vvp:callee"]), false, true),
        (json!(["vvp2:op", "sip:op,callee", "vvp:operator"]), false, false),
        (json!([]), false, false),
    ] {
        let delsig = world.delsig(json!({"c_proto": protocols}));
        let passport = world.citing(&[("delsig", &delsig)]);
        for (facts, allowed) in [(passport.calling(), calls), (passport.answering(), answers)] {
            let verdict = verifier.judge(&facts, None).await;
            if allowed { expect_valid(&verdict) } else { expect(&verdict, "signer_unauthorized", &delsig) }
        }
    }
    expect_valid(&verifier.judge(&world.passport().by(&world.bank.party).calling(), None).await);
}

#[tokio::test]
async fn dates_and_calendars_are_enforced_and_only_dates_can_be_waived() {
    let world = World::new().await;
    let (strict, lenient) =
        (world.verifier(json!({})), world.verifier(json!({"verify": {"enforce_dates": false}})));
    for (constraints, enforced, waived) in [
        (
            json!({"c_after": PAST, "c_before": FUTURE, "c_ical": ["DTSTART;VALUE=DATE:20200101\nRRULE:FREQ=DAILY"]}),
            true,
            true,
        ),
        (json!({"c_after": "", "c_ical": [], "c_goal": [], "c_human": ""}), true, true),
        (json!({"c_before": PAST}), false, true),
        (json!({"c_after": FUTURE}), false, true),
        (json!({"c_before": "next year"}), false, true),
        (json!({"c_ical": ["DTSTART:20200101T000000Z\nDTEND:20200102T000000Z"]}), false, false),
        (json!({"c_ical": ["office hours"]}), false, false),
    ] {
        let delsig = world.delsig(constraints);
        let facts = world.citing(&[("delsig", &delsig)]).calling();
        for (verifier, allowed) in [(&strict, enforced), (&lenient, waived)] {
            let verdict = verifier.judge(&facts, None).await;
            if allowed {
                expect_valid(&verdict)
            } else {
                expect(&verdict, "constraint_violated", &delsig)
            }
            assert!(verdict.unchecked().is_empty());
        }
    }
}

#[tokio::test]
async fn what_cannot_be_observed_is_listed_for_the_delegations_relied_on() {
    let world = World::new().await;
    let lapsed = world.delsig(json!({"c_before": PAST, "c_jur": ["GB"]}));
    let renewed = world.delsig(json!({"c_pgeo": ["GB"], "c_new": true}));
    let passport = world.citing(&[("delsig", &lapsed), ("delsig2", &renewed)]);
    assert_eq!(world.judge(&passport.calling()).await.unchecked(), ["c_new", "c_pgeo"]);
    let strict = world.verifier(json!({"verify": {"strict_constraints": true}}));
    expect(&strict.judge(&passport.calling(), None).await, "constraint_unchecked", &renewed);
    expect_valid(&strict.judge(&passport.by(&world.bank.party).calling(), None).await);
}

#[tokio::test]
async fn a_goal_must_be_delegated_by_the_party_and_taken_by_the_verifier() {
    let world = World::new().await;
    let (bank, signer) = (&world.bank.party, &world.bank.signer.aid);
    let proxy = |from, constraints| world.grant(Role::Delegation, from, signer, constraints);
    let passport = world.citing(&[
        ("delsig", &world.delsig(json!({"c_goal": ["negotiate"]}))),
        ("bproxy", &proxy(&bank.aid, json!({"c_goal": ["collect", "sell"]}))),
        ("bproxy2", &proxy(signer, json!({"c_goal": ["survey"]}))),
        ("bproxy3", &proxy(&bank.aid, json!({"c_goal": ["advise"], "c_before": PAST}))),
        ("bproxy4", &proxy(&bank.aid, json!({"c_proto": ["ipex:issuer"]}))),
    ]);
    let verifier = world.verifier(json!({"verify": {"refuse_goals": ["sell"]}}));
    for (goal, delegate, party) in [
        ("Negotiate.Schedule", "valid", "valid"),
        ("collect.debt", "valid", "valid"),
        ("negotiates", "goal_unauthorized", "valid"),
        ("survey", "goal_unauthorized", "valid"),
        ("advise", "constraint_violated", "valid"),
        ("SELL.consumer", "goal_refused", "goal_refused"),
    ] {
        let passport = passport.clone().claims(json!({"goal": goal}));
        assert_eq!(code(&verifier.judge(&passport.calling(), None).await), delegate, "{goal}");
        assert_eq!(code(&verifier.judge(&passport.by(bank).calling(), None).await), party, "{goal}");
    }
}

#[tokio::test]
async fn one_ends_goal_must_cover_the_others() {
    let world = World::new().await;
    let (verifier, answer) =
        (world.verifier(json!({})), world.passport().claims(json!({"goal": "a.b"})).answer());
    for (goal, wanted) in
        [("a", "valid"), ("a.b.c", "valid"), ("a.c", "goal_unauthorized"), ("a.bc", "goal_unauthorized")]
    {
        let facts = Facts::Callee(CalleeFacts { caller_goal: Some(goal.into()), ..answer.clone() });
        assert_eq!(code(&verifier.judge(&facts, None).await), wanted, "{goal}");
    }
}

#[tokio::test]
async fn a_card_repeats_lines_of_one_brand_that_the_party_holds() {
    let world = World::new().await;
    let (clinic, card) = (world.clinic(), &world.bank.card);
    let second = world.grant(
        Role::Brand,
        &world.roots().brand,
        &world.bank.party.aid,
        json!({"vcard": ["FN:Bank Cards"]}),
    );
    let passport = world.citing(&[("bownr2", &second), ("bownr3", &clinic.credentials.brand)]);
    let verifier = world.verifier(json!({}));
    let judge =
        async |card| verifier.judge(&passport.clone().claims(json!({"card": card})).calling(), None).await;
    assert_eq!(json!(judge(json!([card[0]])).await.brand()), json!({"name": "Example Bank"}));
    assert_eq!(json!(judge(json!(["FN:Bank Cards"])).await.brand()), json!({"name": "Bank Cards"}));
    assert_eq!(judge(json!(null)).await.brand(), None);
    expect(&judge(json!([card[0], "LOGO:https://evil.example/"])).await, "brand_unjustified", "evil.example");
    expect(&judge(json!(["FN:Bank Cards", card[1]])).await, "brand_unjustified", "");
    expect(&judge(json!(clinic.card)).await, "brand_unjustified", &clinic.credentials.brand);
}

#[tokio::test]
async fn a_brand_that_lists_goals_is_shown_for_no_other() {
    let world = World::new().await;
    let (card, verifier) = (json!(world.bank.card), world.verifier(json!({})));
    let limited = json!({"vcard": card, "goals": ["support"]});
    let brand = world.grant(Role::Brand, &world.roots().brand, &world.bank.party.aid, limited);
    let passport = world.citing(&[("bownr", &brand)]);
    let judge = async |claims| verifier.judge(&passport.clone().claims(claims).calling(), None).await;
    expect(&judge(json!({"card": card, "goal": "sell"})).await, "brand_unjustified", &brand);
    for claims in
        [json!({"card": card, "goal": "Support.fraud"}), json!({"card": card}), json!({"goal": "sell"})]
    {
        expect_valid(&judge(claims).await);
    }
}

#[tokio::test]
async fn only_what_has_the_form_of_an_lei_is_shown_as_one() {
    let world = World::new().await;
    let lids = json!({"lids": ["social.example/examplebankofbritain", "lei:254900EXAMPLE0BANK01"]});
    let vetting = world.grant(Role::Vetting, &world.roots().identity, &world.bank.party.aid, lids);
    let verdict = world.judge(&world.citing(&[("vetting", &vetting)]).calling()).await;
    assert_eq!(verdict.party().unwrap().lei.as_deref(), Some("254900EXAMPLE0BANK01"));
}

#[tokio::test]
async fn a_brands_vetter_needs_a_roots_delegation_that_is_not_to_sign_or_allocate() {
    let world = World::new().await;
    let (roots, vetter, card) = (world.roots(), world.incept().aid, json!(world.bank.card));
    let verifier = world.verifier(json!({}));
    for (from, to, constraints, wanted) in [
        (&roots.brand, &vetter, json!({"c_goal": ["vet.brand"]}), "valid"),
        (&roots.brand, &vetter, json!({"c_before": PAST}), "constraint_violated"),
        (&roots.brand, &vetter, json!({"c_proto": ["vvp:op"]}), "untrusted_root"),
        (&roots.brand, &vetter, json!({"c_goal": ["ops.it.telco.send.sign"]}), "untrusted_root"),
        (&roots.brand, &vetter, json!({"c_goal": ["ops.it.telco.tnalloc"]}), "untrusted_root"),
        (&roots.brand, &roots.carrier, json!({}), "untrusted_root"),
        (&roots.identity, &vetter, json!({}), "untrusted_root"),
    ] {
        let brandauth = world.grant(Role::Delegation, from, to, constraints.clone());
        let brand = world.grant_citing(
            Role::Brand,
            &vetter,
            &world.bank.party.aid,
            json!({"vcard": card}),
            &[("brandauth", &brandauth)],
        );
        let passport = world.citing(&[("bownr", &brand)]);
        expect_valid(&verifier.judge(&passport.calling(), None).await);
        assert_eq!(
            code(&verifier.judge(&passport.claims(json!({"card": card})).calling(), None).await),
            wanted,
            "{constraints}"
        );
    }
}
