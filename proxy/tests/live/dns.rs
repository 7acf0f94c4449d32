//! `sip:` targets, located through a DNS server on loopback (RFC 3263).

use std::net::{SocketAddr, TcpListener, UdpSocket};

use hickory_resolver::proto::op::{Message, OpCode, ResponseCode};
use hickory_resolver::proto::rr::rdata::{A, NAPTR, SRV};
use hickory_resolver::proto::rr::{Name, RData, Record};

use crate::phone::{Phone, accept, connect, listen};
use crate::proxy::PATIENCE;
use crate::trunk::{CALLEE, CALLER, Extra, Trunk};

/// It fails on every name that starts with `broken.`.
fn serve(mut zone: Vec<(&'static str, RData)>) -> SocketAddr {
    zone.push(("sbc.carrier.example.", RData::A(A::new(127, 0, 0, 1))));
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = socket.local_addr().unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    std::thread::spawn(move || {
        let mut buffer = [0; 4096];
        while let Ok((size, client)) = socket.recv_from(&mut buffer) {
            let request = Message::from_vec(&buffer[..size]).unwrap();
            let (query, mut response) =
                (&request.queries[0], Message::response(request.metadata.id, OpCode::Query));
            let found = zone.iter().filter(|(owner, data)| {
                name(owner) == *query.name() && data.record_type() == query.query_type()
            });
            response
                .add_query(query.clone())
                .add_answers(found.map(|(owner, data)| Record::from_rdata(name(owner), 60, data.clone())));
            if query.name().to_ascii().starts_with("broken.") {
                response.metadata.response_code = ResponseCode::ServFail;
            }
            socket.send_to(&response.to_vec().unwrap(), client).unwrap();
        }
    });
    address
}

fn name(text: &str) -> Name {
    Name::from_ascii(text).unwrap()
}

fn server(priority: u16, at: SocketAddr) -> RData {
    RData::SRV(SRV::new(priority, 1, at.port(), name("sbc.carrier.example.")))
}

fn pointer(order: u16, service: &str, to: &str) -> (&'static str, RData) {
    (
        "carrier.example.",
        RData::NAPTR(NAPTR::new(
            order,
            0,
            (*b"S").into(),
            service.as_bytes().into(),
            Box::default(),
            name(to),
        )),
    )
}

fn start(trunk: Trunk, zone: Vec<(&'static str, RData)>, target: &str) -> Trunk {
    trunk.start(Extra {
        sip: &format!("dns_servers = [\"{}\"]", serve(zone)),
        targets: &[target],
        ..Extra::default()
    })
}

/// A trunk whose carrier has TCP on its UDP port, or could have.
fn on_one_port() -> (Trunk, TcpListener) {
    let pair = |trunk: Trunk| TcpListener::bind(trunk.carrier.at).ok().map(|listener| (trunk, listener));
    std::iter::repeat_with(Trunk::new).take(20).find_map(pair).unwrap()
}

#[test]
fn naptr_chooses_the_transport_and_srv_the_order() {
    let (trunk, first, second) = (Trunk::new(), listen(), listen());
    let zone = vec![
        pointer(30, "SIP+D2U", "udp.carrier.example."),
        pointer(10, "SIPS+D2T", "unusable.carrier.example."),
        pointer(20, "SIP+D2T", "tcp.carrier.example."),
        ("tcp.carrier.example.", server(2, second.local_addr().unwrap())),
        ("tcp.carrier.example.", server(1, first.local_addr().unwrap())),
        ("udp.carrier.example.", server(1, trunk.carrier.at)),
    ];
    let Trunk { mut pbx, mut carrier, proxy } = start(trunk, zone, "sip:carrier.example");
    pbx.send(&pbx.compose(CALLER, CALLEE, &[]).replace("10.0.0.1", &proxy.address("udp").to_string()));
    for listener in [first, second] {
        let mut server = Phone::on(listener.local_addr().unwrap(), accept(&listener));
        let invite = server.expect("INVITE");
        assert_eq!(invite.uri(), format!("sip:{CALLEE}@carrier.example;user=phone"));
        server.reply(&invite, 503);
        server.expect("ACK");
    }
    connect(&mut pbx, &mut carrier);
}

#[test]
fn a_large_invite_moves_to_tcp_and_its_cancel_follows() {
    let (trunk, listener) = on_one_port();
    let zone = vec![("_sip._udp.carrier.example.", server(1, trunk.carrier.at))];
    let Trunk { mut pbx, mut carrier, proxy: _proxy } = start(trunk, zone, "sip:carrier.example");
    pbx.invite(CALLER, CALLEE, &[]);
    connect(&mut pbx, &mut carrier);

    let sent = pbx.invite(CALLER, CALLEE, &[&format!("Subject: {}", "x".repeat(1300))]);
    let mut stream = Phone::on(carrier.at, accept(&listener));
    let invite = stream.expect("INVITE");
    stream.reply(&invite, 180);
    pbx.expect("180 INVITE");
    pbx.send(&sent.follow("CANCEL", sent.get("To")));
    assert!(
        invite.get("Via").starts_with("SIP/2.0/TCP")
            && stream.expect("CANCEL").get("Via") == invite.get("Via")
    );
}

#[test]
fn a_large_invite_falls_back_to_udp_and_a_udp_target_never_leaves_it() {
    for (scheme, has_tcp) in [("sip:", false), ("udp://", true)] {
        let (trunk, listener) = on_one_port();
        let (target, listener) =
            (format!("{scheme}sbc.carrier.example:{}", trunk.carrier.at.port()), has_tcp.then_some(listener));
        let Trunk { mut pbx, mut carrier, proxy: _proxy } = start(trunk, Vec::new(), &target);
        pbx.invite(CALLER, CALLEE, &[&format!("Subject: {}", "x".repeat(1300))]);
        connect(&mut pbx, &mut carrier);
        assert!(
            listener
                .is_none_or(|listener| listener.set_nonblocking(true).is_ok() && listener.accept().is_err())
        );
    }
}

#[test]
fn a_name_with_no_address_is_reported_and_refuses_calls() {
    let Trunk { mut pbx, proxy, .. } = start(Trunk::new(), Vec::new(), "sip:nowhere.example");
    proxy.wait_for_output("cannot locate the target nowhere.example");
    pbx.invite(CALLER, CALLEE, &[]);
    pbx.expect("503 INVITE");
}

#[test]
fn a_failure_on_naptr_or_on_one_server_loses_no_other() {
    let (trunk, owner) = (Trunk::new(), "_sip._udp.broken.example.");
    let unknown = RData::SRV(SRV::new(0, 1, trunk.carrier.at.port(), name("broken.carrier.example.")));
    let zone = vec![(owner, unknown), (owner, server(1, trunk.carrier.at))];
    let Trunk { mut pbx, mut carrier, proxy: _proxy } = start(trunk, zone, "sip:broken.example");
    pbx.invite(CALLER, CALLEE, &[]);
    connect(&mut pbx, &mut carrier);
}

#[test]
fn a_domain_that_says_it_offers_no_service_is_not_tried_at_its_address() {
    let zone = vec![("_sip._udp.sbc.carrier.example.", RData::SRV(SRV::new(0, 0, 0, Name::root())))];
    let Trunk { proxy, .. } = start(Trunk::new(), zone, "sip:sbc.carrier.example");
    proxy.wait_for_output("cannot locate the target sbc.carrier.example");
}
