//! Signing and judging on live calls.

use serde_json::json;

use crate::phone::{SDP, connect, exchange, with_sdp};
use crate::text::Dialog;
use crate::trunk::{CALLEE, CALLER, Extra, Trunk};
use crate::world::{BANK, CLINIC, World, callee_passport, claims, verdict};

#[test]
fn an_incoming_call_is_verified_answered_with_a_passport_and_logged() {
    let (world, Trunk { proxy, mut pbx, mut carrier }) = World::start(Extra::default());
    let sent = carrier.invite(CLINIC, BANK, &[&world.identity(CLINIC, BANK)]);
    let invite = pbx.expect("INVITE");
    assert_eq!((verdict(&invite).as_str(), invite.get("X-VVP-Brand-Name")), ("VALID", "Example Clinic"));
    assert_eq!(
        invite.get("From"),
        format!("<sip:{CLINIC}@a.example;verstat=TN-Validation-Passed>;tag=alice")
    );

    let answer = with_sdp(&invite.reply(200, "bob", pbx.at), SDP);
    pbx.send(&answer);
    let ok = carrier.expect("200 INVITE");
    let passport = callee_passport(&ok).unwrap();
    assert_eq!(
        (&claims(passport)["call-id"], ok.get("From")),
        (&json!(sent.get("Call-ID")), sent.get("From"))
    );

    pbx.send(&with_sdp(&Dialog::of_callee(pbx.at, &invite, &answer).request("UPDATE"), SDP));
    let update = carrier.expect("UPDATE");
    assert_eq!((callee_passport(&update), update.get("To")), (Some(passport), sent.get("From")));

    let log = proxy.log(2);
    let fields = |line: usize| {
        json!(["v", "event", "side", "peer", "status", "orig", "dest"].map(|key| &log[line][key]))
    };
    assert_eq!(fields(0), json!([1, "verdict", "caller", "carrier", "valid", CLINIC, BANK]));
    assert_eq!(fields(1), json!([1, "signed", "callee", "pbx", null, CLINIC, BANK]));
    assert_eq!(log[0]["dossier"], world.sandbox.clinic().credentials.dossier.to_string());
    assert!(
        sent.get("Identity").contains(log[0]["passport"].as_str().unwrap())
            && log[0]["call_id"] == sent.get("Call-ID")
    );
}

#[test]
fn an_outgoing_call_is_signed_and_each_fork_judged_on_its_own() {
    let (world, Trunk { mut pbx, mut carrier, proxy }) =
        World::start(Extra { carrier: "new_call_id = true", ..Extra::default() });
    let sent = pbx.invite(BANK, CLINIC, &[]);
    let invite = carrier.expect("INVITE");
    assert!(invite.get("Date").ends_with(" GMT") && invite.get("P-VVP-Identity").is_empty());
    assert_eq!(claims(invite.get("Identity"))["orig"], json!({"tn": [BANK]}));

    let early = world.signed(&invite.reply(183, "clinic", carrier.at), invite.get("Call-ID"));
    carrier.send(&early);
    assert_eq!(verdict(&pbx.expect("183 INVITE")), "VALID");
    // A passport from another call, in a response that claims that call's Call-ID.
    let stolen = invite.reply(180, "thief", carrier.at).with(&[&format!("Call-ID: {}", sent.get("Call-ID"))]);
    carrier.send(&world.signed(&stolen, sent.get("Call-ID")));
    assert_eq!(verdict(&pbx.expect("180 INVITE")), "INVALID call_mismatch");
    for (fork, expected) in [("clinic", "VALID"), ("other", "ABSENT")] {
        carrier.send(&invite.reply(200, fork, carrier.at));
        assert_eq!(verdict(&pbx.expect("200 INVITE")), expected);
    }
    let statuses: Vec<_> = proxy.log(4).iter().map(|line| line["status"].clone()).collect();
    assert_eq!(json!(statuses), json!([null, "valid", "invalid", "absent"]));
}

#[test]
fn numbers_are_read_through_parameters_and_technical_prefixes() {
    let extra =
        Extra { carrier: "technical_prefix = \"99#\"\nvvp_identity_header = true", ..Extra::default() };
    let (world, Trunk { mut pbx, mut carrier, proxy: _proxy }) = World::start(extra);
    for dialled in [
        "99%23441614960123",
        "99#01614960123",
        "+44-161-496-0123;npdi;rn=+441614960999;tgrp=a;trunk-context=b",
    ] {
        pbx.invite("020-7946-0123;cpc=ordinary", dialled, &[]);
        let invite = carrier.expect("INVITE");
        let signed = claims(invite.get("Identity"));
        assert_eq!(
            [&signed["orig"], &signed["dest"]],
            [&json!({"tn": [BANK]}), &json!({"tn": [CLINIC]})],
            "{dialled}"
        );
        assert!(invite.uri().contains(dialled) && !invite.get("P-VVP-Identity").is_empty());
    }
    carrier.invite(&format!("{CLINIC};tgrp=x"), "99%23442079460123;npdi", &[&world.identity(CLINIC, BANK)]);
    assert_eq!(verdict(&pbx.expect("INVITE")), "VALID");
}

#[test]
fn only_what_would_verify_is_signed() {
    let (_world, Trunk { mut pbx, mut carrier, proxy }) = World::start(Extra::default());
    let mut is_signed = |from, to, header| {
        pbx.invite(from, to, &[header]);
        !carrier.expect("INVITE").get("Identity").is_empty()
    };
    let (history, two) = (
        "History-Info: <sip:a@b>;index=1, <sip:c@d>;index=1.1",
        format!("P-Asserted-Identity: <tel:{BANK}>, <sip:{CALLER}@a>"),
    );
    assert!(is_signed(BANK, CLINIC, "History-Info: <sip:a@b>;index=1"));
    assert!(is_signed("anonymous", CLINIC, "P-Asserted-Identity: <tel:+442079460123>"));
    for (from, to, header) in
        [(CALLER, CLINIC, "X: 1"), (BANK, "voicemail", "X: 1"), (BANK, CLINIC, history), (BANK, CLINIC, &two)]
    {
        assert!(!is_signed(from, to, header), "{from} {to} {header}");
    }
    proxy.reload(|config| config.replace("side = \"inside\"", "side = \"inside\"\nsign_forwarded = true"));
    assert!(is_signed(BANK, CLINIC, history));
}

#[test]
fn another_line_cannot_have_its_answer_signed_as_the_banks() {
    let (_world, Trunk { mut pbx, mut carrier, proxy: _proxy }) = World::start(Extra::default());
    carrier.invite(CALLER, CALLEE, &[&format!("To: <sip:{BANK}@b.example>")]);
    let invite = pbx.expect("INVITE");
    pbx.send(&with_sdp(&invite.reply(200, "bob", pbx.at), SDP));
    assert_eq!(callee_passport(&carrier.expect("200 INVITE")), None);
}

#[test]
fn only_the_proven_number_passes() {
    let (world, Trunk { mut pbx, mut carrier, proxy: _proxy }) = World::start(Extra::default());
    let asserted = format!("P-Asserted-Identity: tel:{CLINIC}, \"Desk\" <sip:desk@a.example>");
    carrier.invite(CALLER, BANK, &[&world.identity(CLINIC, BANK), &asserted]);
    let invite = pbx.expect("INVITE");
    let marked = format!(
        "<tel:{CLINIC};verstat=TN-Validation-Passed>, \"Desk\" <sip:desk@a.example;verstat=No-TN-Validation>"
    );
    assert_eq!(invite.get("P-Asserted-Identity"), marked);
    assert!(invite.get("From").contains("verstat=No-TN-Validation"));
}

#[test]
fn a_passport_is_spent_by_an_answer_and_freed_by_a_failure_even_across_a_reload() {
    let (world, Trunk { mut pbx, mut carrier, proxy }) = World::start(Extra::default());
    let identity = world.identity(CLINIC, BANK);
    for (status, expected) in
        [(503, "VALID"), (200, "VALID"), (486, "INVALID replay"), (486, "INVALID replay")]
    {
        carrier.invite(CLINIC, BANK, &[&identity]);
        let invite = pbx.expect("INVITE");
        assert_eq!(verdict(&invite), expected);
        proxy.reload(|config| config);
        pbx.reply(&invite, status);
        carrier.expect(&format!("{status} INVITE"));
    }
}

#[test]
fn a_reload_takes_on_a_new_key_and_new_trust_and_leaves_calls_up() {
    let (world, Trunk { mut pbx, mut carrier, proxy }) = World::start(Extra::default());
    carrier.invite(CLINIC, BANK, &[&world.identity(CLINIC, BANK)]);
    let (mut dialog, _) = connect(&mut carrier, &mut pbx);

    let (stranger, bank) = (world.sandbox.stranger(), world.sandbox.bank());
    proxy.write("bank.key", &stranger.key);
    let root = world.sandbox.roots().identity.to_string();
    proxy.reload(|config| {
        config.replace(&root, &stranger.aid.to_string()).replace(&bank.signer.kid, &stranger.kid)
    });
    carrier.invite(CLINIC, BANK, &[&world.identity(CLINIC, BANK)]);
    assert_eq!(verdict(&pbx.expect("INVITE")), "INVALID untrusted_root");

    // The proxy judges its own new passport: a stale key would be signature_invalid.
    pbx.invite(BANK, CLINIC, &[]);
    let identity = format!("Identity: {}", carrier.expect("INVITE").get("Identity"));
    assert!(identity.contains(&stranger.kid));
    carrier.invite(BANK, CLINIC, &[&identity]);
    assert_eq!(verdict(&pbx.expect("INVITE")), "INVALID untrusted_root");
    exchange(&mut carrier, &mut dialog, "BYE", &mut pbx);
}

#[test]
fn a_letter_in_a_number_does_not_turn_its_check_off() {
    let (world, Trunk { mut pbx, mut carrier, proxy: _proxy }) = World::start(Extra::default());
    let (to, asserted) = (format!("To: <sip:{BANK}@b.example>"), "P-Asserted-Identity: <tel:+441134960999x>");
    for (dialled, header, expected) in [
        ("+441134960999p1", &*to, "INDETERMINATE retargeted"),
        ("%2B441134960999%ff", &to, "INDETERMINATE retargeted"),
        ("441134960999p1", &to, "INDETERMINATE retargeted"),
        ("01134960999X", &to, "INDETERMINATE retargeted"),
        ("desk4420794601", &to, "VALID"),
        ("1234567t0", &to, "VALID"),
        ("x4420794601", &to, "VALID"),
        (BANK, asserted, "INVALID call_mismatch"),
    ] {
        carrier.invite(CLINIC, dialled, &[&world.identity(CLINIC, BANK), header]);
        assert_eq!(verdict(&pbx.expect("INVITE")), expected, "{dialled} {header}");
    }
}
