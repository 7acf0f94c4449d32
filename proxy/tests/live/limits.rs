//! What happens at each limit, and just beyond it.

use std::collections::BTreeSet;
use std::io::Read;
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::sync::Arc;

use serde_json::json;
use socket2::{Domain, Socket, Type};
use tokio::task::JoinSet;
use tokio_tungstenite::tungstenite;
use vouchline_agent::h2h::{Book, Store};
use vouchline_agent::link::{Delivery, Link};
use vouchline_h2h::call::Refusal;

use crate::device::{BOTH, DEVICES, Device, with_package};
use crate::phone::{Phone, connect, dial};
use crate::proxy::PATIENCE;
use crate::text::{Dialog, Text};
use crate::trunk::{CALLEE, CALLER, Extra, Trunk};
use crate::web::{OPEN, Web};

const LOCAL: &str = "Host: localhost";

#[test]
fn every_test_that_the_table_of_limits_names_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let (mut paths, mut functions) = (vec![root.clone()], BTreeSet::new());
    while let Some(path) = paths.pop() {
        if path.extension().is_some_and(|extension| extension == "rs") {
            let source = std::fs::read_to_string(&path).unwrap();
            functions
                .extend(source.split("fn ").filter_map(|rest| Some(rest.split_once("()")?.0.to_owned())));
        }
        let entries = path.read_dir().into_iter().flatten().map(|entry| entry.unwrap().path());
        paths.extend(
            entries.filter(|path| !["target", ".git", "corpus"].iter().any(|name| path.ends_with(name))),
        );
    }
    let page = std::fs::read_to_string(root.join("docs/limits.md")).unwrap();
    let rows = page.lines().filter(|line| line.starts_with("| ") && !line.starts_with("| **")).skip(1);
    let tests: Vec<_> = rows.flat_map(|row| row.rsplit('|').nth(1).unwrap().split(',')).collect();
    let exists = |name: &str| match name.split_once(' ') {
        Some((script, check)) => std::fs::read_to_string(root.join("testbed").join(script))
            .is_ok_and(|source| source.contains(&format!("\"{check}\":"))),
        None => functions.contains(name),
    };
    let missing: Vec<_> = tests.iter().filter(|name| !exists(name.trim_matches([' ', '`']))).collect();
    assert!(!tests.is_empty() && missing.is_empty(), "{missing:?}");
}

#[test]
fn a_call_tries_at_most_12_addresses() {
    let phones: Vec<_> = (0..13).map(|_| Phone::udp("127.0.0.1:0")).collect();
    let targets: Vec<_> = phones.iter().map(|phone| format!("udp://{}", phone.at)).collect();
    let targets: Vec<_> = targets.iter().map(String::as_str).collect();
    let mut trunk = Trunk::with(Extra { targets: &targets, ..Extra::default() });
    let mut phones: Vec<_> = phones.into_iter().map(|phone| trunk.adopt(phone)).collect();
    trunk.pbx.invite(CALLER, CALLEE, &[]);
    for phone in &mut phones[..12] {
        let invite = phone.expect("INVITE");
        phone.reply(&invite, 503);
    }
    trunk.pbx.expect("503 INVITE");
    assert!(!phones[12].has_had("INVITE"));
}

#[test]
fn strangers_share_32_connections() {
    let Trunk { proxy, carrier, .. } =
        Trunk::with(Extra { tables: "[limits]\nslow_sender_seconds = 300", ..Extra::default() });
    let stranger: SocketAddr = "127.0.0.2:0".parse().unwrap();
    let open = || {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.bind(&stranger.into()).and_then(|()| socket.connect(&proxy.address("tcp").into())).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        TcpStream::from(socket)
    };
    let refused = |_| {
        let mut phone = Phone::on(stranger, open());
        phone.invite(CALLER, CALLEE, &[]);
        phone.expect("403 INVITE");
        phone
    };
    let _held: Vec<_> = (0..32).map(refused).collect();
    assert_eq!(open().read(&mut [0]).unwrap(), 0);
    Phone::on(carrier.at, dial(proxy.address("tcp"))).ping("200");
}

#[test]
fn http_heads_fields_and_pastes_have_their_limits() {
    let Trunk { proxy, carrier, .. } = Trunk::with(Extra { tables: OPEN, ..Extra::default() });
    let web = Web::of(&proxy);
    for (bytes, status) in [(60 << 10, 200), (130 << 10, 431)] {
        assert_eq!(web.send("GET /healthz", &[LOCAL, &format!("X: {}", "y".repeat(bytes))], "").0, status);
    }
    for (characters, items, status) in [(1024, 16, 200), (1025, 16, 400), (1024, 17, 400)] {
        let call = json!({"orig": CALLER, "dest": CALLEE, "call_id": "é".repeat(characters), "identity": vec!["x"; items]});
        let answer = web.send("POST /v1/verify", &[LOCAL], &call.to_string());
        assert_eq!(answer.0, status, "{}", answer.1);
    }
    for (calls, status) in [(4, 200), (5, 400)] {
        let paste: String = (0..calls).map(|_| carrier.compose(CALLER, CALLEE, &[]).0).collect();
        assert_eq!(web.send("POST /console/verify", &[LOCAL], &paste).0, status);
    }
}

#[test]
fn a_device_has_8_connections_and_is_told_of_32_calls() {
    let Trunk { proxy, mut pbx, mut carrier } = Trunk::with(Extra { tables: DEVICES, ..Extra::default() });
    let device = Device::join(&proxy, "alice");
    for _ in 0..33 {
        pbx.invite("alice", CALLEE, &[]);
        connect(&mut pbx, &mut carrier);
    }
    let link = || device.runtime.block_on(Link::connect(&device.folder, BOTH));
    let links: Vec<_> = (1..8).map(|_| proxy.wait_for(|| link().ok())).collect();
    assert!(links.iter().all(|link| link.calls().len() == 32));
    assert!(link().is_err_and(|error| format!("{error:#}").contains("too many connections")));
}

#[test]
fn an_agents_message_has_32_kib_and_an_object_16() {
    let Trunk { proxy, mut pbx, mut carrier } = Trunk::with(Extra { tables: DEVICES, ..Extra::default() });
    let _device = Device::join(&proxy, "alice");
    pbx.invite("alice", CALLEE, &[]);
    let (_, mut far) = connect(&mut pbx, &mut carrier);
    for (bytes, outcome) in [(16 << 10, "200 INFO"), ((16 << 10) + 1, "413 INFO")] {
        carrier.send(&with_package(&far.request("INFO"), "h2h", &"x".repeat(bytes)));
        carrier.expect(outcome);
    }

    // A hello that is read gets as far as its signature.
    let key = vouchline_rvp::DeviceKey::from_seed([1; 32]).public();
    let hello = json!({"type": "hello", "v": 1, "key": key, "signature": "", "services": BOTH}).to_string();
    for (bytes, is_read) in [(32 << 10, true), ((32 << 10) + 1, false)] {
        let at = Web::of(&proxy).0;
        let (mut socket, _) = tungstenite::client(format!("ws://{at}/agent"), dial(at)).unwrap();
        socket.read().unwrap();
        _ = socket.send(format!("{hello:bytes$}").into());
        assert_eq!(socket.read().is_ok_and(|answer| answer.to_string().contains("signature")), is_read);
    }
}

#[test]
fn only_512_agents_may_wait_to_prove_their_key() {
    let Trunk { proxy, .. } = Trunk::with(Extra { tables: DEVICES, ..Extra::default() });
    let at = Web::of(&proxy).0;
    let open =
        || tungstenite::client(format!("ws://{at}/agent"), dial(at)).map_err(|error| error.to_string());
    let mut held: Vec<_> = (0..512).map(|_| open().unwrap()).collect();
    assert!(open().unwrap_err().contains("503"));
    held.pop();
    proxy.wait_for(|| open().ok());
}

/// A call to alice from a far end that takes H2H.
fn call_alice(Trunk { pbx, carrier, .. }: &mut Trunk) -> Dialog {
    carrier.invite(CALLER, "alice", &["Recv-Info: h2h"]);
    connect(carrier, pbx).0
}

#[test]
fn only_16_objects_of_one_connection_are_on_their_way() {
    let mut trunk = Trunk::with(Extra { tables: DEVICES, ..Extra::default() });
    let device = Device::join(&trunk.proxy, "alice");
    (0..3).for_each(|_| _ = call_alice(&mut trunk));
    let answered =
        || Some(device.link.calls()).filter(|calls| calls.iter().filter(|call| call.answered).count() == 3);
    let mut sending = JoinSet::new();
    // The far end answers none of them.
    for call in trunk.proxy.wait_for(answered).iter().map(|call| call.id).cycle().take(17) {
        let sender = device.link.sender();
        sending.spawn_on(async move { sender.send_h2h(call, b"x").await }, device.runtime.handle());
    }
    let first = device.runtime.block_on(sending.join_next()).unwrap().unwrap();
    assert_eq!(first, Delivery::Failed("too many objects are on their way".into()));
    trunk.carrier.ping("200");
    assert!(sending.try_join_next().is_none());
}

#[test]
fn an_agent_answers_200_turns_of_one_call() {
    let mut trunk = Trunk::with(Extra { tables: DEVICES, ..Extra::default() });
    let mut device = Device::join(&trunk.proxy, "alice");
    let book = Book::new(&device.folder, Arc::new(|_| Ok("123456".to_owned())));
    book.create_identity("Alice", Store::File).unwrap();
    let (mut flooded, mut other) = (call_alice(&mut trunk), call_alice(&mut trunk));
    device.runtime.spawn(async move { book.answer(&mut device.link, drop).await });
    let carrier = &mut trunk.carrier;
    let answered_call = |carrier: &mut Phone, objects: &[&Text]| {
        objects.iter().for_each(|object| carrier.send(&with_package(object, "h2h", "junk")));
        let refusal = carrier.expect("INFO");
        carrier.reply(&refusal, 200).get("Call-ID").to_owned()
    };
    // Answers are paced, so most of the turns are of a kind that gets none.
    let unanswered = Refusal::Declined.encode();
    for turn in 1..=200 {
        let info = flooded.request("INFO");
        if turn % 20 == 0 {
            assert_eq!(answered_call(carrier, &[&info]), info.get("Call-ID"));
        } else {
            let blank = with_package(&info, "h2h", &" ".repeat(unanswered.len())).0.into_bytes();
            carrier.send_bytes(&[&blank[..blank.len() - unanswered.len()], &unanswered].concat());
        }
    }
    let (ignored, heard) = (flooded.request("INFO"), other.request("INFO"));
    assert_eq!(answered_call(carrier, &[&ignored, &heard]), heard.get("Call-ID"));
}

#[test]
fn receipts_from_standard_input_have_1_mib() {
    let [input, keys] = [(); 2].map(|()| tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&keys, r#"{"keys":[]}"#).unwrap();
    std::fs::write(&input, vec![b' '; (1 << 20) + 1]).unwrap();
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_vouchline"));
    command.args(["receipt", "verify", "-", "--jwks"]).arg(keys.path()).stdin(input.reopen().unwrap());
    let output = command.output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(!output.status.success() && said.contains("over 1 MiB"), "{said}");
}
