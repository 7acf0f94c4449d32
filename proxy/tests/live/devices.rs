//! Enrolment, the link, and what the proxy does for a person with a device.

use std::time::{Duration, SystemTime};

use serde_json::{Value, json};
use vouchline_agent::Folder;
use vouchline_agent::link::{self, Delivery, Event, Link};
use vouchline_rvp::{Cascade, DeviceKey, Reading};

use crate::device::{BOTH, DEVICES, Device, body, chain, code, operator, token, url, with_package};
use crate::phone::{SDP, connect, exchange, with_sdp};
use crate::text::Dialog;
use crate::trunk::{CALLEE, Extra, Trunk};
use crate::world::{BANK, CLINIC, World, callee_passport, claims};

/// The bank's trunk, and a device for the bank's number.
fn bank(rvp: &str) -> (World, Trunk, Device) {
    let tables = format!("{DEVICES}[rvp]\ninterval_seconds = 1\n{rvp}");
    let (world, trunk) = World::start(Extra { tables: &tables, ..Extra::default() });
    let device = Device::join(&trunk.proxy, "020 7946 0123");
    (world, trunk, device)
}

#[test]
fn a_code_works_once_and_a_revoked_device_is_cut_off() {
    let Trunk { proxy, .. } = Trunk::with(Extra { tables: DEVICES, ..Extra::default() });
    // As the sandbox does with the folder of its configurations.
    let folder = std::fs::File::open(proxy.path(".")).unwrap();
    folder.lock().unwrap();
    let (mut device, dir) = (Device::join(&proxy, "alice"), tempfile::tempdir().unwrap());
    let (other, spare) = (Folder::new(dir.path()), code(&proxy, "bob"));
    assert!(!proxy.read("devices.json").contains(spare.trim()));
    let join = |code: &str| device.runtime.block_on(link::join(&other, &url(&proxy), code, None));
    assert!(join("AAAA-AAAA-AAAA-AAAA").unwrap_err().to_string().contains("wrong, used or expired"));
    assert_eq!(join(&spare.to_lowercase().replace('-', " ")).unwrap(), "bob");
    assert!(join(&spare).is_err());
    let late = code(&proxy, "carol");
    proxy.write("devices.json", proxy.read("devices.json").replace("\"expires\": \"2", "\"expires\": \"1"));
    assert!(join(&late).is_err());

    let listed = String::from_utf8(operator(&proxy, &["list", "--json"]).stdout).unwrap();
    let first: Value = serde_json::from_str(listed.lines().next().unwrap()).unwrap();
    assert_eq!((listed.lines().count(), &first["user"]), (2, &json!("alice")));
    assert!(!operator(&proxy, &["revoke", "nobody"]).status.success());
    assert!(operator(&proxy, &["revoke", first["id"].as_str().unwrap()]).status.success());
    device.wait(|event| matches!(event, Event::Revoked(_)).then_some(()));
    assert!(device.runtime.block_on(Link::connect(&other, BOTH)).is_ok());

    for (content, cause) in [("{\"v\": 2}", "newer"), ("{", "damaged")] {
        proxy.write("devices.json", content);
        assert!(String::from_utf8_lossy(&operator(&proxy, &["code", "dave"]).stderr).contains(cause));
        assert_eq!(proxy.read("devices.json"), content);
    }
}

#[test]
fn tokens_ride_in_the_passport_and_then_in_info_and_the_call_outlives_a_crash() {
    let (_world, Trunk { mut proxy, mut pbx, mut carrier }, mut device) = bank("wait_ms = 10000");
    pbx.invite(BANK, CLINIC, &["Recv-Info: dtmf"]);
    let request = device.wanted();
    let mut chain = chain(&request.nonce);
    let first = token(&mut chain, 0.9);
    device.give(&request, first.clone());
    let invite = carrier.expect("INVITE");
    let passport = claims(invite.get("Identity"));
    assert_eq!(
        (&passport["jti"], &passport["rvp"]["token_hash"]),
        (&json!(request.nonce), &json!(first.hash()))
    );
    assert_eq!(invite.all("Recv-Info"), ["dtmf, rvp, h2h"]);

    carrier.send(&invite.reply(200, "bob", carrier.at).with(&["Recv-Info: rvp"]));
    let mut dialog = Dialog::of_caller(pbx.at, &pbx.expect("200 INVITE"));
    pbx.send(&dialog.request("ACK"));
    let (second, mut highest) = (token(&mut chain, 0.6), 0);
    // The same link of the chain is asked for until it has arrived.
    for status in [503, 200] {
        let request = device.wanted();
        assert_eq!(request.chain_length, 2);
        device.give(&request, second.clone());
        let info = carrier.expect("INFO");
        assert_eq!(
            (info.get("Info-Package"), &claims(body(&info))["token_hash"]),
            ("rvp", &json!(second.hash()))
        );
        highest = carrier.reply(&info, status).cseq();
    }
    assert_eq!(device.wanted().chain_length, 3);

    let same_port = url(&proxy).replace("http://", "'") + "'";
    proxy.write("config.toml", proxy.read("config.toml").replace("'127.0.0.1:0'", &same_port));
    proxy.crash_and_restart();
    device.wait(|event| (event == Event::Connected).then_some(()));
    let refresh = exchange(&mut pbx, &mut dialog, "UPDATE", &mut carrier).cseq();
    assert!(highest < refresh && refresh < exchange(&mut pbx, &mut dialog, "BYE", &mut carrier).cseq());
}

#[test]
fn a_silent_or_lying_agent_leaves_the_passport_without_a_token() {
    let (_world, Trunk { proxy, mut pbx, mut carrier }, mut device) = bank("");
    let mut has_no_token = || {
        let invite = carrier.expect("INVITE");
        carrier.reply(&invite, 180);
        claims(invite.get("Identity")).get("rvp").is_none()
    };
    pbx.invite(BANK, CLINIC, &[]);
    assert!(has_no_token());
    device.wanted();

    proxy.reload(|config| config + "wait_ms = 10000\n");
    pbx.invite(BANK, CLINIC, &[]);
    let request = device.wanted();
    let forged = DeviceKey::from_seed([1; 32]).sign(token(&mut chain(&request.nonce), 0.9));
    device.link.sender().send_token(&request, forged);
    assert!(has_no_token());

    pbx.invite(BANK, CLINIC, &[]);
    let request = device.wanted();
    device.give(&request, token(&mut chain("another call"), 0.9));
    assert!(has_no_token());
    assert_eq!(proxy.read("output").matches("is not vouched for").count(), 2);

    pbx.invite(BANK, "999", &[]);
    assert!(carrier.expect("INVITE").all("Recv-Info").is_empty());
}

#[test]
fn the_callee_is_asked_on_answering_and_after_early_media_the_first_token_follows() {
    let (_world, Trunk { proxy: _proxy, mut pbx, mut carrier }, mut device) = bank("wait_ms = 10000");
    carrier.invite(CLINIC, BANK, &[]);
    let invite = pbx.expect("INVITE");
    pbx.send(&with_sdp(&invite.reply(200, "bob", pbx.at), SDP));
    let request = device.wanted();
    device.give(&request, token(&mut chain(&request.nonce), 0.9));
    let answer = carrier.expect("200 INVITE");
    assert_eq!(claims(callee_passport(&answer).unwrap())["rvp"]["nonce"], request.nonce);
    assert!(answer.all("Recv-Info").is_empty(), "the caller offered none");

    carrier.invite(CLINIC, BANK, &["Recv-Info: rvp"]);
    let invite = pbx.expect("INVITE");
    [183, 200].iter().for_each(|&status| pbx.send(&with_sdp(&invite.reply(status, "bob", pbx.at), SDP)));
    let answer = carrier.expect("200 INVITE");
    carrier.send(&Dialog::of_caller(carrier.at, &answer).request("ACK"));
    let (passport, request) = (claims(callee_passport(&answer).unwrap()), device.wanted());
    assert_eq!((passport.get("rvp"), &passport["jti"]), (None, &json!(request.nonce)));
    device.give(&request, token(&mut chain(&request.nonce), 0.9));
    let info = carrier.expect("INFO");
    assert_eq!((info.get("Call-ID"), answer.get("Recv-Info")), (answer.get("Call-ID"), "rvp, h2h"));
}

#[test]
fn h2h_objects_cross_only_on_the_persons_own_call_and_are_not_logged() {
    let Trunk { proxy, mut pbx, mut carrier } = Trunk::with(Extra { tables: DEVICES, ..Extra::default() });
    let (mut alice, eve) = (Device::join(&proxy, "alice"), Device::join(&proxy, "eve"));
    let answered = |event| if let Event::Call(call) = event { call.answered.then_some(call) } else { None };
    let send =
        |device: &Device, call| device.runtime.block_on(device.link.sender().send_h2h(call, b"question"));

    pbx.invite("alice", CALLEE, &[]);
    let (mut near, mut far) = connect(&mut pbx, &mut carrier);
    let call = alice.wait(answered);
    assert_eq!((send(&alice, call.id), send(&eve, call.id)), (Delivery::NotSupported, Delivery::NoCall));

    carrier.send(&far.request("UPDATE").with(&["Recv-Info: h2h"]));
    let update = pbx.expect("UPDATE");
    pbx.reply(&update, 200);
    for (status, outcome) in [(200, Delivery::Delivered), (469, Delivery::NotSupported)] {
        let sender = alice.link.sender();
        let sent = alice.runtime.spawn(async move { sender.send_h2h(call.id, b"question").await });
        let info = carrier.expect("INFO");
        assert_eq!((body(&info), info.get("Call-ID")), ("question", call.binding()));
        carrier.reply(&info, status);
        assert_eq!(alice.runtime.block_on(sent).unwrap(), outcome);
    }
    carrier.send(&with_package(&far.request("INFO"), "h2h", "reply"));
    alice.wait(|event| (event == Event::H2h { call: call.id, object: b"reply".into() }).then_some(()));
    carrier.expect("200 INFO");
    assert!(!pbx.has_had("INFO"));

    exchange(&mut pbx, &mut near, "BYE", &mut carrier);
    alice.wait(|event| (event == Event::Ended(call.id)).then_some(()));
    let logged: Vec<_> = proxy.log(3).into_iter().filter(|line| line["event"] == "h2h").collect();
    assert_eq!(
        json!(logged.iter().map(|line| &line["side"]).collect::<Vec<_>>()),
        json!(["caller", "callee"])
    );
    assert!(["question", "cXVlc3Rpb2"].iter().all(|object| !proxy.read("calls.jsonl").contains(object)));
}

#[test]
fn over_tls_a_device_joins_only_the_proxy_that_it_trusts() {
    let (trunk, made) = (Trunk::new(), rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    trunk.proxy.write("cert.pem", made.cert.pem());
    trunk.proxy.write("key.pem", made.signing_key.serialize_pem());
    let tables = DEVICES
        .replace("[devices]", "tls = true\n[tls]\ncert_file = 'cert.pem'\nkey_file = 'key.pem'\n[devices]");
    let Trunk { proxy, .. } = trunk.start(Extra { tables: &tables, ..Extra::default() });
    let (runtime, dir) = (tokio::runtime::Runtime::new().unwrap(), tempfile::tempdir().unwrap());
    let (folder, code) = (Folder::new(dir.path()), code(&proxy, "alice"));
    let join = |roots| runtime.block_on(link::join(&folder, &url(&proxy), &code, roots));
    assert!(format!("{:#}", join(None).unwrap_err()).contains("certificate"));
    assert_eq!(join(Some(made.cert.pem())).unwrap(), "alice");
    assert!(runtime.block_on(Link::connect(&folder, BOTH)).is_ok());
}

#[test]
fn a_token_over_2_kib_is_left_out_of_the_passport() {
    let (_world, Trunk { proxy: _proxy, mut pbx, mut carrier }, mut device) = bank("wait_ms = 10000");
    for (layers, is_carried) in [(1, true), (10, false)] {
        let mut cascade = Cascade::default();
        (0..layers)
            .for_each(|layer| cascade.set_weight(format!("Lx-{layer:032}").parse().unwrap(), 1.0).unwrap());
        pbx.invite(BANK, CLINIC, &[]);
        let request = device.wanted();
        let outcome = cascade.run(|_| Reading::Score(0.012_345));
        let token = chain(&request.nonce).next(&outcome, SystemTime::now(), Duration::ZERO);
        assert_eq!(token.to_string().len() <= 2048, is_carried);
        device.give(&request, token);
        let invite = carrier.expect("INVITE");
        assert_eq!(claims(invite.get("Identity")).get("rvp").is_some(), is_carried);
        carrier.reply(&invite, 486);
    }
}
