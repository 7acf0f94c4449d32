//! TCP: reuse, reconnection and limits.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use crate::phone::{Phone, accept, connect, dial, exchange, listen, with_sdp};
use crate::trunk::{CALLEE, CALLER, Extra, Trunk};

fn is_closed(stream: &mut TcpStream) -> bool {
    stream
        .read_to_end(&mut Vec::new())
        .err()
        .is_none_or(|error| error.kind() == std::io::ErrorKind::ConnectionReset)
}

#[test]
fn calls_share_one_connection_and_a_lost_one_is_made_again() {
    let listener = listen();
    let at = listener.local_addr().unwrap();
    let Trunk { mut pbx, proxy: _proxy, .. } =
        Trunk::with(Extra { targets: &[&format!("tcp://{at}")], ..Extra::default() });
    pbx.invite(CALLER, CALLEE, &[]);
    let mut carrier = Phone::on(at, accept(&listener));
    let (mut first, _) = connect(&mut pbx, &mut carrier);
    pbx.invite(CALLER, CALLEE, &[]);
    connect(&mut pbx, &mut carrier);

    // The BYE crosses the close.
    pbx.send(&first.request("BYE"));
    let lost = carrier.expect("BYE");
    drop(carrier);
    assert_eq!(Phone::on(at, accept(&listener)).expect("BYE"), lost);
}

#[test]
fn a_caller_is_reached_on_its_own_connection_and_then_at_its_contact() {
    let (Trunk { mut pbx, proxy, .. }, listener) = (Trunk::with(Extra::default()), listen());
    let at = listener.local_addr().unwrap();
    let mut carrier = Phone::on(at, dial(proxy.address("tcp")));
    carrier.invite(CALLER, CALLEE, &[]);
    let (outside, mut inside) = connect(&mut carrier, &mut pbx);
    assert!(outside.target.contains(";transport=tcp"));
    exchange(&mut pbx, &mut inside, "INFO", &mut carrier);
    drop(carrier);
    pbx.send(&inside.request("BYE"));
    Phone::on(at, accept(&listener)).expect("BYE");
}

#[test]
fn an_oversized_message_gets_513_and_the_connection_goes_on() {
    let Trunk { mut pbx, proxy, carrier } = Trunk::with(Extra::default());
    let mut carrier = Phone::on(carrier.at, dial(proxy.address("tcp")));
    carrier.send(&with_sdp(&carrier.compose(CALLER, CALLEE, &[]), &"x".repeat(200_000)));
    carrier.expect("513 INVITE");
    carrier.invite(CALLER, CALLEE, &[]);
    connect(&mut carrier, &mut pbx);

    carrier.invite(CALLER, CALLEE, &[&format!("Subject: {}", "x".repeat(200_000))]);
    carrier.expect("513 INVITE");
}

#[test]
fn an_unreadable_length_gets_400_and_closes_the_connection() {
    let Trunk { proxy, carrier, .. } = Trunk::with(Extra::default());
    let mut carrier = Phone::on(carrier.at, dial(proxy.address("tcp")));
    carrier.send(&carrier.compose(CALLER, CALLEE, &[]).replace("Length: 0", "Length: -1"));
    carrier.expect("400 INVITE");
    proxy.wait_for_output("closed, since Content-Length");
}

#[test]
fn a_trickle_and_an_idle_connection_are_closed() {
    let tables = "[limits]\nslow_sender_seconds = 1\nidle_connection_seconds = 3";
    let Trunk { proxy, .. } = Trunk::with(Extra { tables, ..Extra::default() });
    let (mut slow, mut idle) = (dial(proxy.address("tcp")), dial(proxy.address("tcp")));
    let mut pong = [0; 2];
    idle.write_all(b"\r\n\r\n").and_then(|()| idle.read_exact(&mut pong)).unwrap();
    assert_eq!(&pong, b"\r\n");
    proxy.wait_for(|| {
        std::thread::sleep(Duration::from_millis(100));
        slow.write_all(b"x").err()
    });
    assert!(is_closed(&mut idle));
}

#[test]
fn a_peer_has_only_so_many_connections() {
    let Trunk { proxy, carrier, .. } =
        Trunk::with(Extra { tables: "[limits]\nmax_connections = 1", ..Extra::default() });
    let mut first = Phone::on(carrier.at, dial(proxy.address("tcp")));
    first.ping("200");
    assert!(is_closed(&mut dial(proxy.address("tcp"))));
    first.ping("200");
}

#[test]
fn a_request_that_our_headers_take_over_64_kib_still_fails_over_at_once() {
    let closed = listen().local_addr().unwrap();
    let Trunk { pbx, proxy, .. } =
        Trunk::with(Extra { targets: &[&format!("tcp://{closed}")], ..Extra::default() });
    let mut pbx = Phone::on(pbx.at, dial(proxy.address("tcp")));
    let invite = pbx.compose(CALLER, CALLEE, &["Subject: filler"]);
    pbx.send(&invite.replace("filler", &"x".repeat((64 << 10) - invite.0.len())));
    assert!(pbx.expect("503 INVITE").get("Warning").contains("cannot be reached"));
}
