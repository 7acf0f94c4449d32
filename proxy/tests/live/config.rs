//! Configurations: the examples, files as people save them, and mistakes.

use crate::proxy::Proxy;
use crate::trunk::{Extra, Trunk};

const KEY: &str = "AAcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcH";
const IDENTITY: &str = "[[identities]]\nnumbers = [\"+442079460100\"]\nkey_file = \"signer.key\"\n\
    kid = \"http://127.0.0.1:1/oobi/EAcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcHBwcH\"\nevd = \"http://127.0.0.1:1/d\"";

fn refusal(mut proxy: Proxy, config: &str) -> String {
    proxy.write("signer.key", KEY);
    proxy.write("config.toml", config);
    proxy.spawn();
    assert_eq!(proxy.exit_code(), Some(2), "{config}");
    proxy.read("output")
}

#[test]
fn a_mistake_names_its_line_and_the_fix() {
    let good = Trunk::new().config(Extra { tables: IDENTITY, ..Extra::default() });
    for (old, new, fix) in [
        ("forward_to = \"pbx\"", "forward = \"pbx\"", "forward_to"),
        ("forward_to = \"pbx\"", "forward_to = \"PBX\"", "use one of \"pbx\", \"carrier\""),
        ("side = \"outside\"", "side = \"out\"", "`inside` or `outside`"),
        ("tcp://127.0.0.1:0", "127.0.0.1:5060", "write udp://"),
        ("tcp://127.0.0.1:0", "tls://127.0.0.1:0", "add [tls]"),
        ("[\"127.0.0.1\"]", "[\"127.0.0.1/33\"]", "an IP address or a network"),
        ("forward_to = \"pbx\"", "routes = { uk = \"pbx\" }", "like \"+44\""),
        ("forward_to = \"pbx\"", "calls_per_second = 0", "nonzero"),
        ("calls = \"calls.jsonl\"", "calls = calls.jsonl", "quot"),
        ("schema_servers = []", "identity_roots = [\"root\"]", "identifier"),
        ("\"signer.key\"", "\"missing.key\"", "cannot read"),
        ("\"signer.key\"", "\"./config.toml\"", "PKCS#8"),
        ("\"+442079460100\"", "\"+442079460199..+442079460100\"", ""),
        ("\"http://127.0.0.1:1/d\"", "\"dossier.cesr\"", "URL"),
        ("kid = \"http://127.0.0.1:1/oobi/", "kid = \"", "OOBI"),
    ] {
        let bad = good.replace(old, new);
        let said = refusal(Proxy::new(), &bad);
        let line = bad.lines().position(|line| line.contains(new)).unwrap() + 1;
        assert!(said.contains(&format!("config.toml, line {line}:")) && said.contains(fix), "{new}: {said}");
    }
}

#[test]
fn what_cannot_run_says_why() {
    let running = Trunk::with(Extra::default());
    let taken = format!("udp://{}", running.proxy.address("udp"));
    for (config, cause) in [
        (String::new(), "add [sip]"),
        ("[sip]\nlisten = [\"udp://127.0.0.1:0\"]".into(), "add a [[peers]]"),
        (
            running.config(Extra { listen: &[&taken], ..Extra::default() }),
            "stop the program that has the port",
        ),
        (
            running.config(Extra { targets: &["udp://[::1]:5060"], ..Extra::default() }),
            "needs a udp:// IPv6 listener",
        ),
        (
            running.config(Extra { sip: "secret_file = \"missing/secret\"", ..Extra::default() }),
            "cannot make the secret file",
        ),
        (
            running.config(Extra { tables: "[policy]\nreject = [\"valid\"]", ..Extra::default() }),
            "cannot be rejected",
        ),
        (
            running.config(Extra::default()).replace("[\"127.0.0.1\"]", &format!("[\"{}\"]", running.pbx.at)),
            "has this source too",
        ),
    ] {
        let said = refusal(Proxy::new(), &config);
        assert!(said.contains(cause), "{said}");
    }
}

#[test]
fn files_from_windows_are_read() {
    let utf16 =
        |text: &str| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let marked = |text: &str| format!("\u{feff}{text}").into_bytes();
    for save in [utf16, marked] {
        let mut trunk = Trunk::new();
        let config = trunk.config(Extra { tables: IDENTITY, ..Extra::default() }).replace('\n', " \r\n");
        trunk.proxy.write("signer.key", save(&format!("{KEY} \r\n")));
        trunk.proxy.start(save(&config));
        trunk.pbx.face(trunk.proxy.address("udp"));
        trunk.pbx.invite("+442079460100", "+441134960002", &[]);
        assert!(trunk.carrier.expect("INVITE").get("Identity").ends_with("ppt=vvp"));
    }
}

/// The examples run once their addresses are loopback ones and their files exist.
#[test]
fn the_examples_load() {
    let dns = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    for example in [
        include_str!("../../../configs/enterprise-edge.toml"),
        include_str!("../../../configs/carrier-verifier.toml"),
    ] {
        let mut proxy = Proxy::new();
        crate::tls::Authority::new().install(&proxy);
        proxy.write("signer.key", KEY);
        let on_loopback = |line: &str| match line.split(' ').next() {
            Some("listen") => ["10.0.0.5:5060", "192.0.2.5:5060", "192.0.2.5:5061"]
                .iter()
                .fold(line.to_owned(), |line, own| line.replace(own, "127.0.0.1:0")),
            Some("targets") if line.contains("sips:") => "targets = [\"sips:127.0.0.1:1\"]".to_owned(),
            Some("targets") => "targets = [\"udp://127.0.0.1:1\"]".to_owned(),
            Some("[sip]") => format!("[sip]\ndns_servers = [\"{}\"]", dns.local_addr().unwrap()),
            Some("[trust]") => {
                "[fetch]\nmirror = \"http://127.0.0.1:1\"\n[trust]\nschema_servers = []".to_owned()
            }
            _ => line.replace("interconnect-ca.pem", "ca.pem"),
        };
        proxy.start(example.lines().map(on_loopback).collect::<Vec<_>>().join("\n"));
        assert!(proxy.path("calls.jsonl").exists());

        // As they stand, through a command that opens no listener.
        proxy.write("example.toml", example);
        proxy.write("invite.sip", crate::phone::Phone::udp("127.0.0.1:0").compose("a", "b", &[]).0);
        let mut verify = std::process::Command::new(env!("CARGO_BIN_EXE_vouchline"));
        let unsigned = verify
            .args(["verify", "--json", "--config"])
            .args(["example.toml", "invite.sip"].map(|name| proxy.path(name)));
        assert!(String::from_utf8(unsigned.output().unwrap().stdout).unwrap().contains("absent"));
    }
}
