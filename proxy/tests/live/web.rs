//! The HTTP server: its guards, probes and metrics.

use std::io::{Read, Write};
use std::net::SocketAddr;

use nix::sys::signal::Signal;

use crate::phone::{connect, dial};
use crate::proxy::Proxy;
use crate::tls::Authority;
use crate::trunk::{CALLEE, CALLER, Extra, Trunk};
use crate::world::{BANK, CLINIC, World};

pub const OPEN: &str = "[http]\nlisten = \"127.0.0.1:0\"\n";
const LOCKED: &str = "[http]\nlisten = \"127.0.0.1:0\"\ntoken = \"first\"\n";
const LOCAL: &str = "Host: localhost:1";

pub struct Web(pub SocketAddr);

impl Web {
    pub fn of(proxy: &Proxy) -> Self {
        Self(proxy.read("output").split_once("://").unwrap().1.lines().next().unwrap().parse().unwrap())
    }

    /// The status, and the whole response.
    pub fn send(&self, start: &str, headers: &[&str], body: &str) -> (u16, String) {
        exchange(dial(self.0), start, headers, body)
    }

    pub fn get(&self, path: &str) -> String {
        self.send(&format!("GET {path}"), &[LOCAL], "").1.split_once("\r\n\r\n").unwrap().1.to_owned()
    }
}

fn exchange(mut stream: impl Read + Write, start: &str, headers: &[&str], body: &str) -> (u16, String) {
    let (headers, length, mut answer) = (headers.join("\r\n"), body.len(), String::new());
    let request = format!(
        "{start} HTTP/1.1\r\nConnection: close\r\nContent-Length: {length}\r\n{headers}\r\n\r\n{body}"
    );
    // A refusal may close the connection before all is sent.
    _ = (stream.write_all(request.as_bytes()), stream.read_to_string(&mut answer));
    (answer[9..12].parse().unwrap(), answer)
}

#[test]
fn private_routes_need_the_token_which_sighup_changes() {
    let Trunk { proxy, .. } = Trunk::with(Extra { tables: LOCKED, ..Extra::default() });
    let web = Web::of(&proxy);
    let status = |start, token| web.send(start, &["Host: proxy.example", token], "").0;
    for start in
        ["GET /", "GET /metrics", "GET /console/state", "POST /console/verify", "POST /console/dossier"]
    {
        for token in [
            "X: y",
            "Authorization: Bearer firs",
            "Authorization: Bearer first1",
            "Authorization: Basic first",
        ] {
            assert_eq!(status(start, token), 401, "{start} {token}");
        }
    }
    for start in ["GET /healthz", "GET /readyz", "GET /.well-known/jwks.json", "GET /mappings/vouchline-1"] {
        assert_eq!(status(start, "X: y"), 200, "{start}");
    }
    assert_eq!(status("GET /metrics", "Authorization: bearer first"), 200);
    proxy.write("token", "second\n");
    proxy.reload(|config| config.replace("token = \"first\"", "token_file = \"token\""));
    assert_eq!(status("GET /", "Authorization: Bearer first"), 401);
    assert_eq!(status("GET /", "Authorization: Bearer second"), 200);
}

#[test]
fn https_uses_the_nodes_certificate() {
    let (trunk, authority) = (Trunk::new(), Authority::new());
    authority.install(&trunk.proxy);
    let tables = format!("{OPEN}tls = true\n[tls]\ncert_file = \"cert.pem\"\nkey_file = \"key.pem\"");
    let Trunk { proxy, .. } = trunk.start(Extra { tables: &tables, ..Extra::default() });
    assert_eq!(exchange(authority.stream(Web::of(&proxy).0, None), "GET /metrics", &[LOCAL], "").0, 200);
}

#[test]
fn a_bad_table_names_its_fix() {
    let Trunk { proxy, .. } = Trunk::with(Extra { tables: OPEN, ..Extra::default() });
    let good = proxy.read("config.toml");
    proxy.write("key.pem", "no key");
    for (table, fix) in [
        ("[http]\nlisten = \"0.0.0.0:0\"", "needs a token"),
        ("[http]\nlisten = \"0.0.0.0:0\"\ntoken = \"\"", "not empty"),
        ("[http]\nlisten = \"localhost\"", "an IP address and a port"),
        ("[http]\nlisten = \"127.0.0.1:0\"\ntls = true", "add [tls]"),
        ("[http]\nlisten = \"127.0.0.1:1\"", "takes a restart"),
        ("[receipts]\nkey_file = \"key.pem\"\nissuer = \"us\"", "BEGIN PRIVATE KEY"),
    ] {
        let said = proxy.reload(|_| good.replace(OPEN, table));
        assert!(said.contains("not reloaded") && said.contains(fix), "{said}");
    }
}

#[test]
fn another_sites_page_can_neither_read_nor_drive_the_console() {
    let Trunk { proxy, .. } = Trunk::with(Extra { tables: OPEN, ..Extra::default() });
    let web = Web::of(&proxy);
    for headers in [
        &["Host: rebound.example:1"][..],
        &["Host: 127.0.0.1.rebound.example", "Origin: http://127.0.0.1.rebound.example"],
        &[LOCAL, "Origin: http://localhost:2"],
        &[LOCAL, "Origin: null"],
        &[LOCAL, "Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: script"],
    ] {
        for start in ["GET /", "GET /console/state", "POST /console/verify"] {
            assert_eq!(web.send(start, headers, "").0, 403, "{start} {headers:?}");
        }
    }
    let (status, page) = web.send("GET /", &["Host: [::1]:1", "Origin: http://[::1]:1"], "");
    assert!(status == 200 && page.contains("frame-ancestors 'none'") && !page.contains("access-control"));
}

#[test]
fn a_bad_request_is_told_why_and_slow_clients_shut_nobody_out() {
    let tables = format!("{OPEN}max_connections = 4\n[limits]\nslow_sender_seconds = 1");
    let Trunk { proxy, .. } = Trunk::with(Extra { tables: &tables, ..Extra::default() });
    let web = Web::of(&proxy);
    for (start, body, status, cause) in [
        ("DELETE /metrics", "", 405, "wrong_method"),
        ("GET /nothing", "", 404, "not_found"),
        ("GET /mappings/%ff", "", 404, "not_found"),
        ("POST /console/verify", "hello", 400, "bad_request"),
        ("POST /console/verify?at=noon", "", 400, "with its zone"),
        ("POST /console/verify", &"x".repeat((256 << 10) + 1), 413, "256 KiB"),
    ] {
        let answer = web.send(start, &[LOCAL], body);
        assert!(answer.0 == status && answer.1.contains(cause), "{start}: {}", answer.1);
    }
    let mut idle: Vec<_> = (0..12).map(|_| dial(web.0)).collect();
    assert!(web.get("/healthz").contains("ok"));
    let (mut slow, mut answer) = (dial(web.0), String::new());
    slow.write_all(b"POST /console/verify HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\nx")
        .unwrap();
    slow.read_to_string(&mut answer).unwrap();
    assert!(answer.starts_with("HTTP/1.1 408"), "{answer}");
    assert!(idle.iter_mut().all(|stream| stream.read(&mut [0]).unwrap() == 0));
}

#[cfg(target_os = "linux")]
#[test]
fn readiness_tells_of_a_failing_log_and_ends_with_a_drain() {
    let Trunk { proxy, mut pbx, mut carrier } = Trunk::with(Extra { tables: OPEN, ..Extra::default() });
    let web = Web::of(&proxy);
    assert_eq!(web.get("/readyz"), r#"{"status":"ready","degraded":[]}"#);
    proxy.reload(|config| config.replace("calls.jsonl", "/dev/full"));
    carrier.invite(CALLER, CALLEE, &[]);
    connect(&mut carrier, &mut pbx);
    proxy.wait_for(|| web.get("/metrics").contains("vouchline_degraded{part=\"log\"} 1").then_some(()));
    let (status, answer) = web.send("GET /readyz", &[LOCAL], "");
    assert!(status == 200 && answer.contains(r#""degraded":["log"]"#), "{answer}");
    proxy.signal(Signal::SIGTERM);
    proxy.wait_for_output("draining");
    assert_eq!(["GET /readyz", "GET /healthz"].map(|start| web.send(start, &[LOCAL], "").0), [503, 200]);
}

#[test]
fn metrics_count_calls_verdicts_the_cache_and_witnesses() {
    let (world, Trunk { proxy, mut pbx, mut carrier }) =
        World::start(Extra { tables: OPEN, ..Extra::default() });
    let (web, identity) = (Web::of(&proxy), world.identity(CLINIC, BANK));
    for _ in 0..2 {
        carrier.invite(CLINIC, BANK, &[&identity]);
        connect(&mut carrier, &mut pbx);
    }
    let shows = |samples: &[&str]| {
        let all =
            |page: String| samples.iter().all(|sample| page.contains(&format!("\nvouchline_{sample}\n")));
        proxy.wait_for(|| all(web.get("/metrics")).then_some(()));
    };
    shows(&[
        "calls_active 2",
        r#"calls_total{outcome="answered"} 2"#,
        r#"verdicts_total{side="caller",status="valid",reason="none"} 1"#,
        r#"verdicts_total{side="caller",status="invalid",reason="replay"} 1"#,
        r#"added_delay_seconds_count{work="verify"} 2"#,
        r#"cache_lookups_total{result="hit"} 1"#,
        r#"cache_lookups_total{result="miss"} 1"#,
        r#"witnesses{state="up"} 3"#,
    ]);
    world.sandbox.set_witness(0, vouchline_testbed::WitnessState::Down);
    shows(&[r#"witnesses{state="down"} 1"#]);
}
