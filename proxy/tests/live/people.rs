//! The far end's RVP tokens, at a proxy with no devices and no HTTP.

use std::process::Command;

use chrono::{SecondsFormat, TimeDelta, Utc};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::device::{chain, identity, later, token, told, with_package};
use crate::phone::{Phone, connect, exchange};
use crate::proxy::Proxy;
use crate::text::Dialog;
use crate::trunk::{Extra, Trunk};
use crate::world::{BANK, CLINIC, World, verdict};

/// Makes an `rvp` claim for a nonce.
type Maker<'a> = &'a dyn Fn(&str) -> Value;

/// A token as another implementation might write it. Its keys are in order, so its text is its RFC 8785 form.
fn foreign(nonce: &str, age: i64, total: f64) -> Value {
    let layer = |score: f64| json!({"confidence": score, "signal_category": "nominal"});
    let hash = format!("sha256:{}", "ab".repeat(32));
    let mut token = json!({
        "cascade": {
            "accumulated_confidence": total,
            "layer_results": {"L1": layer(0.5), "L3": layer(0.4)},
            "layers_activated": ["L1", "L3"],
            "resolution": "GO",
            "threshold": 0.85,
        },
        "chain_length": 1,
        "nonce": nonce,
        "protocol": "RVP",
        "subject": {"device_hash": hash, "profile_hash": hash},
        "timestamp": (Utc::now() - TimeDelta::seconds(age)).to_rfc3339_opts(SecondsFormat::Millis, true),
        "token_id": "rvp-0123456789ab",
        "version": "1.1",
    });
    token["token_hash"] = json!(format!("rvp:sha256:{:x}", Sha256::digest(token.to_string())));
    token
}

fn send_token(carrier: &mut Phone, dialog: &mut Dialog, jws: &str) {
    carrier.send(&with_package(&dialog.request("INFO"), "rvp", jws));
    carrier.expect("200 INFO");
}

/// The resolution, or the reason for none, in each of the log's first `count` later reports.
fn reports(proxy: &Proxy, count: usize) -> Value {
    proxy.wait_for(|| {
        let lines = proxy.log(1).into_iter().filter(|line| line["event"] == "human").take(count);
        let gist = |line: Value| line["human"].get("reason").unwrap_or(&line["human"]["resolution"]).clone();
        Some(lines.map(gist).collect::<Vec<_>>()).filter(|all| all.len() == count).map(Value::from)
    })
}

#[test]
fn a_bad_token_is_unverified_and_leaves_the_organisations_verdict_alone() {
    let (world, Trunk { proxy, mut pbx, mut carrier }) = World::start(Extra::default());
    let altered = |nonce: &str| {
        let mut token = foreign(nonce, 0, 0.9);
        token["token_id"] = json!("rvp-ba9876543210");
        token
    };
    let cases: [(Maker, _); 7] = [
        (&|nonce| foreign(nonce, 0, 0.9), None),
        (&altered, Some("hash")),
        (&|nonce| foreign(nonce, 12, 0.9), Some("stale")),
        (&|nonce| foreign(nonce, -60, 0.9), Some("stale")),
        (&|_| foreign("another call", 0, 0.9), Some("nonce")),
        (&|nonce| foreign(nonce, 0, 0.99), Some("arithmetic")),
        (&|_| json!("GO"), Some("malformed")),
    ];
    for (number, (make, reason)) in cases.into_iter().enumerate() {
        let jti = format!("jti-{number}");
        let header = identity(&world, (CLINIC, BANK), &jti, &make(&jti));
        let sent = carrier.invite(CLINIC, BANK, &[&header, "X-RVP-Resolution: GO"]);
        proxy.write(&format!("{number}.sip"), sent.0);
        let invite = pbx.expect("INVITE");
        let expected = if reason.is_some() { "UNVERIFIED 0.00" } else { "GO 0.90" };
        assert_eq!((verdict(&invite).as_str(), told(&invite).as_str()), ("VALID", expected), "{reason:?}");
        assert_eq!(proxy.log(number + 1)[number]["human"]["reason"].as_str(), reason);
    }
    let spoof = identity(&world, (BANK, BANK), "spoof", &foreign("spoof", 0, 0.9));
    carrier.invite(BANK, BANK, &[&spoof]);
    assert_eq!(told(&pbx.expect("INVITE")), "UNVERIFIED 0.00");
    carrier.invite(CLINIC, BANK, &[&world.identity(CLINIC, BANK)]);
    assert_eq!(told(&pbx.expect("INVITE")), "");

    let line = &proxy.log(1)[0];
    assert_eq!(line["human"], json!({"resolution": "GO", "confidence": 0.9, "methods": ["L1", "L3"]}));
    let at = crate::world::claims(line["passport"].as_str().unwrap())["iat"].to_string();
    let mut verify = Command::new(env!("CARGO_BIN_EXE_vouchline"));
    verify
        .args(["verify", "--json", "--at", &at, "--config"])
        .args(["config.toml", "0.sip"].map(|name| proxy.path(name)));
    let judged: Value = serde_json::from_slice(&verify.output().unwrap().stdout).unwrap();
    assert_eq!(judged["caller"]["human"], line["human"]);
}

#[test]
fn later_tokens_are_reported_and_so_is_a_chain_that_breaks_or_stops() {
    let (world, Trunk { proxy, mut pbx, mut carrier }) = World::start(Extra::default());
    let call = |carrier: &mut Phone, pbx: &mut Phone, jti: &str| {
        let mut chain = chain(jti);
        let header = identity(&world, (CLINIC, BANK), jti, token(&mut chain, 0.9).as_value());
        carrier.invite(CLINIC, BANK, &[&header, "Recv-Info: rvp"]);
        (chain, connect(carrier, pbx).0)
    };
    let (mut chain, mut dialog) = call(&mut carrier, &mut pbx, "first");
    let second = later(&world, &token(&mut chain, 0.6));
    let unsigned = format!("{}.{}", second.rsplit_once('.').unwrap().0, "A".repeat(86));
    for jws in [&unsigned, &second, &second, &later(&world, &token(&mut chain, -0.9))] {
        send_token(&mut carrier, &mut dialog, jws);
    }
    assert_eq!(told(&exchange(&mut carrier, &mut dialog, "UPDATE", &mut pbx)), "HALT 0.00");
    token(&mut chain, 0.9);
    send_token(&mut carrier, &mut dialog, &later(&world, &token(&mut chain, 0.9)));
    assert!(!pbx.has_had("INFO"));
    assert_eq!(told(&exchange(&mut carrier, &mut dialog, "BYE", &mut pbx)), "UNVERIFIED 0.00");

    proxy.reload(|config| config + "[rvp]\nstopped_after_seconds = 1\n");
    call(&mut carrier, &mut pbx, "second");
    assert_eq!(reports(&proxy, 5), json!(["signature", "SOFT_VERIFY", "HALT", "gap", "stopped"]));
}

#[test]
fn an_inside_that_offers_the_package_hears_of_each_token() {
    let (world, Trunk { proxy: _proxy, mut pbx, mut carrier }) = World::start(Extra::default());
    let header = identity(&world, (CLINIC, BANK), "jti", &Value::Null);
    carrier.invite(CLINIC, BANK, &[&header, "Recv-Info: rvp"]);
    let invite = pbx.expect("INVITE");
    pbx.send(&invite.reply(200, "bob", pbx.at).with(&["Recv-Info: dtmf, RVP"]));
    let answer = carrier.expect("200 INVITE");
    assert_eq!((told(&invite).as_str(), answer.all("Recv-Info")), ("", vec!["dtmf, RVP"]));
    let jws = later(&world, &token(&mut chain("jti"), 0.9));
    carrier.send(&with_package(&Dialog::of_caller(carrier.at, &answer).request("INFO"), "rvp", &jws));
    assert_eq!(told(&pbx.expect("INFO")), "GO 0.90");
}

#[test]
fn policy_ends_a_call_on_halt_but_never_an_emergency_call() {
    let tables = "[rvp]\nend_on_halt = true";
    let (world, Trunk { proxy: _proxy, mut pbx, mut carrier }) =
        World::start(Extra { tables, ..Extra::default() });
    let dial = |carrier: &mut Phone, jti: &str, score: f64, target: &str| {
        let mut chain = chain(jti);
        let header = identity(&world, (CLINIC, BANK), jti, token(&mut chain, score).as_value());
        let invite = carrier.compose(CLINIC, BANK, &[&header, "Recv-Info: rvp"]);
        carrier.send(&invite.replace(&format!("INVITE sip:{BANK}"), &format!("INVITE sip:{target}")));
        later(&world, &token(&mut chain, -0.9))
    };
    dial(&mut carrier, "halted", -0.9, BANK);
    carrier.expect("403 INVITE");

    let halt = dial(&mut carrier, "emergency", -0.9, "112");
    let (mut dialog, _) = connect(&mut carrier, &mut pbx);
    send_token(&mut carrier, &mut dialog, &halt);
    assert_eq!(told(&exchange(&mut carrier, &mut dialog, "UPDATE", &mut pbx)), "HALT 0.00");

    let halt = dial(&mut carrier, "taken over", 0.9, BANK);
    let (mut dialog, _) = connect(&mut carrier, &mut pbx);
    send_token(&mut carrier, &mut dialog, &halt);
    assert_eq!(told(&pbx.expect("BYE")), "HALT 0.00");
    assert!(carrier.expect("BYE").get("Reason").contains("RVP HALT"));
}
