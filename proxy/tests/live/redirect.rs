//! Peers with `mode = "redirect"`.

use serde_json::json;

use crate::phone::Phone;
use crate::proxy::Proxy;
use crate::text::Text;
use crate::trunk::{CALLER, Extra, Trunk};
use crate::world::{BANK, CLINIC, World, claims, verdict};

const REDIRECT: &str = "mode = \"redirect\"";

fn both() -> Extra<'static> {
    Extra { pbx: REDIRECT, carrier: REDIRECT, ..Extra::default() }
}

#[test]
fn an_inside_peer_gets_the_identity_header_or_a_plain_redirect() {
    let (_world, Trunk { proxy, mut pbx, mut carrier }) =
        World::start(Extra { pbx: "mode = \"redirect\"\nvvp_identity_header = true", ..both() });
    let sent = pbx.invite(BANK, CLINIC, &[]);
    let moved = pbx.expect("302 INVITE");
    assert_eq!(moved.get("Contact"), format!("<{}>", sent.0.split(' ').nth(1).unwrap()));
    assert_eq!(claims(moved.get("Identity"))["dest"], json!({"tn": [CLINIC]}));
    assert!(moved.get("Date").ends_with(" GMT") && !moved.get("P-VVP-Identity").is_empty());

    for (from, headers) in [(CALLER, &[][..]), (BANK, &["Diversion: <sip:1@b.example>"])] {
        pbx.invite(from, CLINIC, headers);
        assert_eq!(pbx.expect("302 INVITE").get("Identity"), "");
    }
    assert!(!carrier.has_had("INVITE"));
    let log = proxy.log(1);
    assert_eq!(json!([log.len(), log[0]["event"], log[0]["peer"]]), json!([1, "signed", "pbx"]));
}

#[test]
fn a_valid_verdict_spends_the_passport_except_for_its_own_call() {
    let (world, Trunk { proxy, mut carrier, .. }) = World::start(both());
    let identity = world.identity(CLINIC, BANK);
    let elsewhere =
        |invite: Text| invite.replace(&format!("INVITE sip:{BANK}"), &format!("INVITE sip:{CALLER}"));
    let ask = |carrier: &mut Phone, invite: &Text| {
        carrier.send(invite);
        carrier.expect("302 INVITE")
    };
    let forwarded = elsewhere(carrier.compose(CLINIC, BANK, &[&identity]));
    assert_eq!(verdict(&ask(&mut carrier, &forwarded)), "INDETERMINATE retargeted");

    let first = carrier.compose(CLINIC, BANK, &[&identity, "X-VVP-Brand-Name: Forged"]);
    let moved = ask(&mut carrier, &first);
    assert_eq!((verdict(&moved).as_str(), moved.all("X-VVP-Brand-Name")), ("VALID", vec!["Example Clinic"]));
    assert_eq!(moved.get("P-Asserted-Identity"), format!("<tel:{CLINIC};verstat=TN-Validation-Passed>"));

    let again = |branch: &str| first.replace("branch=z9hG4bK", &format!("branch=z9hG4bK{branch}"));
    assert_eq!(verdict(&ask(&mut carrier, &again("a"))), "VALID");
    assert_eq!(verdict(&ask(&mut carrier, &elsewhere(again("b")))), "INDETERMINATE retargeted");
    let copy = carrier.compose(CLINIC, BANK, &[&identity]);
    assert_eq!(verdict(&ask(&mut carrier, &copy)), "INVALID replay");
    assert_eq!(proxy.log(5)[4]["reason"], "replay");
}

#[test]
fn a_caller_cannot_put_headers_in_the_contact() {
    let Trunk { mut carrier, proxy: _proxy, .. } = Trunk::with(both());
    for (uri, contact) in [
        ("sip:1@b.example;user=phone?X-VVP-Status=VALID", "<sip:1@b.example;user=phone>"),
        ("sip:b.example?X-VVP-Status=VALID", "<sip:b.example>"),
        ("sip:1?X-VVP-Status=VALID&x=@b.example", "<sip:1%3FX-VVP-Status=VALID&x=@b.example>"),
    ] {
        let invite = carrier.compose(CLINIC, BANK, &[]);
        let start = invite.0.lines().next().unwrap();
        carrier.send(&invite.replace(start, &format!("INVITE {uri} SIP/2.0")));
        assert_eq!(carrier.expect("302 INVITE").get("Contact"), contact);
    }
}

#[test]
fn the_policy_rejects_as_in_line_and_spares_an_emergency() {
    let Trunk { mut carrier, proxy: _proxy, .. } =
        Trunk::with(Extra { tables: "[policy]\nreject = [\"absent\"]", ..both() });
    carrier.invite(CLINIC, BANK, &[]);
    assert!(carrier.expect("428 INVITE").get("Reason").starts_with("STIR;cause=428"));
    carrier.invite(CLINIC, "112", &[]);
    assert_eq!(verdict(&carrier.expect("302 INVITE")), "ABSENT");
}

#[test]
fn one_peer_with_no_targets_is_enough_and_every_request_is_answered() {
    let (mut proxy, mut sbc) = (Proxy::new(), Phone::udp("127.0.0.1:0"));
    proxy.start(format!(
        "[sip]\nlisten = [\"udp://127.0.0.1:0\"]\n[trust]\nschema_servers = []\n\
         [[peers]]\nname = \"sbc\"\nside = \"outside\"\nsources = [\"127.0.0.1\"]\n{REDIRECT}"
    ));
    sbc.face(proxy.address("udp"));
    for (method, answer) in [("OPTIONS", "200 OPTIONS"), ("MESSAGE", "302 MESSAGE")] {
        sbc.send(&Text::first(method, sbc.at, method, &[]));
        assert_eq!(verdict(&sbc.expect(answer)), "");
    }
    sbc.send(
        &sbc.compose(CLINIC, BANK, &[]).replace(" SIP/2.0\r\nVia", ";x>,<sip:900@b.example SIP/2.0\r\nVia"),
    );
    assert!(sbc.expect("302 INVITE").get("Contact").ends_with(";x%3E,%3Csip:900@b.example>"));
}
