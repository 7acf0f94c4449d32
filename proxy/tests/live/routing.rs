//! Which peer and which target a call goes to, and the addresses that we give.

use crate::phone::{Phone, connect, exchange, listen};
use crate::trunk::{CALLEE, CALLER, Extra, Trunk};

#[test]
fn the_longest_prefix_chooses_the_peer() {
    let abroad = Phone::udp("127.0.0.1:0");
    let tables = format!(
        "[numbers]\nregion = \"GB\"\n[[peers]]\nname = \"abroad\"\nside = \"outside\"\ntargets = [\"udp://{}\"]",
        abroad.at
    );
    let routes = "routes = { \"+\" = \"abroad\", \"+44\" = \"carrier\", \"+44 161\" = \"abroad\", \"*7\" = \"abroad\" }";
    let trunk = Trunk::with(Extra { pbx: routes, tables: &tables, ..Extra::default() });
    let (mut abroad, Trunk { mut pbx, mut carrier, proxy }) = (trunk.adopt(abroad), trunk);
    for (dialled, is_abroad) in
        [("+12025550100", true), (CALLEE, false), ("01614960123", true), ("*71", true), ("help", false)]
    {
        pbx.invite(CALLER, dialled, &[]);
        assert!(if is_abroad { &mut abroad } else { &mut carrier }.expect("INVITE").uri().contains(dialled));
    }
    proxy.reload(|config| config.replace("forward_to = \"carrier\"", ""));
    pbx.invite(CALLER, "help", &[]);
    pbx.expect("404 INVITE");
}

#[test]
fn a_call_passes_a_closed_port_a_silent_target_and_a_503() {
    let (trunk, closed) = (Trunk::new(), listen().local_addr().unwrap());
    let (silent, busy) = (Phone::udp("127.0.0.1:0"), Phone::udp("127.0.0.1:0"));
    let targets = [
        format!("tcp://{closed}"),
        format!("udp://{}", silent.at),
        format!("udp://{}", busy.at),
        format!("udp://{}", trunk.carrier.at),
    ];
    let trunk = trunk.start(Extra { targets: &targets.each_ref().map(String::as_str), ..Extra::default() });
    let (mut silent, mut busy) = (trunk.adopt(silent), trunk.adopt(busy));
    let Trunk { mut pbx, mut carrier, proxy: _proxy } = trunk;
    pbx.invite(CALLER, CALLEE, &[]);
    let (first, second) = (silent.expect("INVITE"), busy.expect("INVITE"));
    busy.reply(&second, 503);
    let (mut dialog, _) = connect(&mut pbx, &mut carrier);
    silent.reply(&first, 200);
    assert_eq!(["ACK", "BYE"].map(|kind| silent.expect(kind).cseq()), [1, 2]);
    exchange(&mut pbx, &mut dialog, "BYE", &mut carrier);
    assert!(!pbx.has_had("200 INVITE") && !pbx.has_had("503 INVITE"));
}

#[test]
fn a_target_that_fails_its_probe_is_tried_last_until_it_passes() {
    let (trunk, first) = (Trunk::new(), Phone::udp("127.0.0.1:0"));
    let (name, targets) = (format!("udp://{}", first.at), format!("udp://{}", trunk.carrier.at));
    let extra = Extra {
        carrier: "probe_seconds = 1",
        targets: &[&name, &targets],
        tables: "[limits]\nfailover_ms = 25000",
        ..Extra::default()
    };
    let trunk = trunk.start(extra);
    let (mut first, Trunk { mut pbx, mut carrier, proxy }) = (trunk.adopt(first), trunk);
    for (status, news) in [(503, "is down"), (405, "is up again")] {
        let probe = first.expect("OPTIONS");
        first.reply(&probe, status);
        proxy.wait_for_output(&format!("{name} {news}"));
        pbx.invite(CALLER, CALLEE, &[]);
        connect(&mut pbx, if status == 503 { &mut carrier } else { &mut first });
        assert!(!first.has_had("INVITE") && !carrier.has_had("INVITE"));
    }
}

#[test]
fn a_call_crosses_between_ipv4_and_ipv6() {
    if std::net::UdpSocket::bind("[::1]:0").is_err() {
        return eprintln!("skipped: this machine has no IPv6 loopback");
    }
    let trunk = Trunk { carrier: Phone::udp("[::1]:0"), ..Trunk::new() };
    let Trunk { mut pbx, mut carrier, proxy } =
        trunk.start(Extra { listen: &["udp://127.0.0.1:0", "udp://[::1]:0"], ..Extra::default() });
    carrier.invite(CALLER, CALLEE, &[]);
    let (outside, mut inside) = connect(&mut carrier, &mut pbx);
    assert!(
        outside.target.contains(&proxy.address("udp://[").to_string()) && inside.target.contains("127.0.0.1")
    );
    assert!(
        exchange(&mut pbx, &mut inside, "BYE", &mut carrier).get("Via").starts_with("SIP/2.0/UDP [::1]:")
    );
}

#[test]
fn each_peer_is_told_the_address_that_it_can_reach() {
    let extra =
        Extra { sip: "advertise = \"edge.example\"", pbx: "advertise = \"127.0.0.1\"", ..Extra::default() };
    let Trunk { mut pbx, mut carrier, proxy } = Trunk::with(extra);
    carrier.send(&carrier.compose(CALLER, CALLEE, &[]).replace("@10.0.0.1", "@Edge.Example"));
    let invite = pbx.expect("INVITE");
    assert_eq!(invite.uri(), format!("sip:{CALLEE}@{};user=phone", pbx.at));
    assert!(invite.contact().contains(&proxy.address("udp").to_string()));
    pbx.reply(&invite, 200);
    assert!(
        carrier
            .expect("200 INVITE")
            .contact()
            .contains(&format!("@edge.example:{};", proxy.address("udp").port()))
    );
}

#[test]
fn a_peer_marked_nat_is_reached_where_it_sends_from() {
    let Trunk { mut pbx, mut carrier, proxy: _proxy } =
        Trunk::with(Extra { carrier: "nat = true", ..Extra::default() });
    let elsewhere = Phone::udp("127.0.0.1:0");
    carrier.send(&elsewhere.compose(CALLER, CALLEE, &[]));
    let (_, mut inside) = connect(&mut carrier, &mut pbx);
    assert!(exchange(&mut pbx, &mut inside, "BYE", &mut carrier).uri().contains(&elsewhere.at.to_string()));
}
