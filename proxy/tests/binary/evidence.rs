//! `vouchline dossier` and `vouchline check`, against the sandbox.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, mpsc};

use chrono::{TimeDelta, Utc};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Runtime;
use vouchline_testbed::{Draft, Organisation, Role, Sandbox, Wiring, WitnessState};

use crate::vouchline;

struct Site {
    sandbox: Sandbox,
    bank: Organisation,
    config: PathBuf,
    _serving: (Runtime, TempDir),
}

impl Site {
    fn new() -> Self {
        let (runtime, dir) = (Runtime::new().unwrap(), tempfile::tempdir().unwrap());
        let sandbox = runtime.block_on(Sandbox::start()).unwrap();
        // Neither command binds or contacts these.
        let [listen, inside, outside] = [5060, 5061, 5062].map(|port| ([127, 0, 0, 1], port).into());
        let config =
            sandbox.write_proxy(dir.path(), &sandbox.bank(), &Wiring { listen, inside, outside }).unwrap();
        Self { bank: sandbox.bank(), sandbox, config, _serving: (runtime, dir) }
    }

    fn edit(&self, from: &str, to: &str) {
        let text = std::fs::read_to_string(&self.config).unwrap();
        assert!(text.contains(from), "{from}");
        std::fs::write(&self.config, text.replace(from, to)).unwrap();
    }

    fn command(&self, name: &str) -> Command {
        let mut command = vouchline();
        command.arg(name).arg("--config").arg(&self.config);
        command
    }

    /// Has the configuration cite a dossier like the bank's, with this delegation and these allocations.
    fn cite(&self, delegation: Value, allocations: &[Value]) {
        let (bank, held, issue) =
            (&self.bank, &self.bank.credentials, |draft| self.sandbox.issue(draft).unwrap());
        let delsig =
            issue(Draft::new(Role::Delegation, &bank.party.aid).to(&bank.signer.aid).attributes(delegation));
        let mut dossier = Draft::new(Role::Dossier, &bank.party.aid)
            .edge("vetting", &held.vetting, None)
            .edge("bownr", &held.brand, None);
        for (index, attributes) in allocations.iter().enumerate() {
            let allocation = Draft::new(Role::Number, &self.sandbox.roots().number).to(&bank.party.aid);
            dossier = dossier.edge(
                &format!("tnalloc{index}"),
                &issue(allocation.attributes(attributes.clone())),
                None,
            );
        }
        self.edit(
            &bank.evd,
            &self.sandbox.publish(&issue(dossier.edge("delsig", &delsig, Some("NI2I")))).unwrap(),
        );
    }
}

/// Asserts the exit status and that each of `said` was printed, and gives the standard output.
#[track_caller]
fn expect(command: &mut Command, status: i32, said: &[&str]) -> String {
    let output = command.output().unwrap();
    let [out, errors] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(status), "{out}{errors}");
    for said in said {
        assert!(out.contains(said) || errors.contains(said), "{said} is not in: {out}{errors}");
    }
    out
}

/// Reads a request's head.
fn request_line(socket: impl Read) -> String {
    let head = BufReader::new(socket).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    head.reduce(|first, _| first).unwrap_or_default()
}

fn authority() -> CertifiedIssuer<'static, KeyPair> {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

/// Serves `body` on loopback, under a certificate for `name`, and gives its URL.
#[allow(deprecated, reason = "the only provider is ring")]
fn serve_https(authority: &CertifiedIssuer<'_, KeyPair>, name: &str, body: Vec<u8>) -> String {
    let key = KeyPair::generate().unwrap();
    let certificate = CertificateParams::new([name.to_owned()]).unwrap().signed_by(&key, authority).unwrap();
    let key = PrivatePkcs8KeyDer::from(key.serialize_der()).into();
    let config =
        ServerConfig::builder().with_no_client_auth().with_single_cert(vec![certificate.into()], key);
    let (config, listener) = (Arc::new(config.unwrap()), TcpListener::bind("127.0.0.1:0").unwrap());
    let url = format!("https://{}/dossier.cesr", listener.local_addr().unwrap());
    let reply =
        [format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", body.len()).into_bytes(), body].concat();
    std::thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            let mut tls = StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), socket);
            request_line(&mut tls);
            tls.write_all(&reply).and_then(|()| tls.flush()).ok();
        }
    });
    url
}

fn range(first: u32, last: u32) -> Value {
    json!({"numbers": {"rangeStart": format!("+442079460{first}"), "rangeEnd": format!("+442079460{last}")}, "channel": "voice"})
}

#[test]
fn dossier_draws_the_graph_and_marks_the_credential_at_fault() {
    let site = Site::new();
    let (bank, block) = (&site.bank, &site.bank.credentials.block);
    let branch = format!("│  └─ tnalloc: number {block}");
    expect(
        site.command("dossier").arg(&bank.evd),
        0,
        &[&branch, "(number root)", "\nVALID", &bank.lei, &bank.numbers],
    );
    let report: Value =
        serde_json::from_str(&expect(site.command("dossier").args(["--json", &bank.evd]), 0, &[])).unwrap();
    assert_eq!((&report["signers"], &report["numbers"]), (&json!([bank.signer.aid]), &json!([bank.numbers])));
    site.sandbox.revoke(block).unwrap();
    expect(
        site.command("dossier").arg(&bank.evd),
        1,
        &[&format!("{branch}   <- at fault"), "INVALID (revoked)"],
    );
    let earlier = (Utc::now() - TimeDelta::minutes(10)).to_rfc3339();
    expect(site.command("dossier").args(["--at", &earlier, &bank.evd]), 0, &["\nVALID"]);
    expect(site.command("dossier").arg("dossier.cesr"), 2, &["https://HOST/PATH"]);
}

#[test]
fn check_tries_every_number_on_both_ends() {
    let site = Site::new();
    expect(&mut site.command("check"), 0, &["ok       as caller", "ok       as callee", "Example Bank"]);
    site.cite(json!({"c_proto": ["vvp:op"]}), &[range(100, 149), range(151, 199)]);
    let callee = "as callee, +442079460100 is invalid (signer_unauthorized)";
    expect(
        &mut site.command("check"),
        1,
        &["as caller, +442079460150 is invalid (number_unauthorized)", callee],
    );
    site.edit(&site.bank.numbers, "+442079460151..+442079460199");
    site.edit("[[identities]]", "[[identities]]\ncallee = false");
    assert!(!expect(&mut site.command("check"), 0, &["ok       as caller"]).contains("callee"));
}

#[test]
fn check_warns_of_dates_about_to_lapse() {
    let site = Site::new();
    let after = |hours| (Utc::now() + TimeDelta::hours(hours)).to_rfc3339();
    let mut allocation = range(100, 199);
    allocation["endDate"] = json!(after(90 * 24));
    site.cite(
        json!({"c_proto": ["vvp:op,callee"], "c_before": after(10 * 24 + 1), "c_pgeo": ["GB"]}),
        &[allocation],
    );
    let said = expect(
        &mut site.command("check"),
        0,
        &["warning  the delegation credential", "lapses in 10 days", "c_pgeo"],
    );
    assert_eq!(said.matches("lapses").count(), 1);
}

#[test]
fn check_finds_a_retired_key_and_a_bad_setting() {
    let site = Site::new();
    site.sandbox.rotate(&site.bank.signer.aid).unwrap();
    expect(&mut site.command("check"), 1, &["signature_invalid", "not the current one"]);
    site.edit("refresh_seconds = 1", "refresh_seconds = 0");
    expect(&mut site.command("check"), 2, &["line", "use 1 to 86400"]);
}

#[test]
fn a_web_proxy_is_used_but_is_no_way_around_the_address_guard() {
    let site = Site::new();
    let (listener, (tell, asked)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            tell.send(request_line(&socket)).ok();
            socket.write_all(b"HTTP/1.1 418 Proxy\r\nContent-Length: 0\r\n\r\n").ok();
        }
    });
    let fetch = |url: &str, status, said: &str| {
        let mut command = site.command("dossier");
        expect(command.arg(url).env_clear().env("HTTP_PROXY", format!("http://{address}")), status, &[said]);
    };
    fetch(&site.bank.evd, 0, "\nVALID");
    site.edit("allow = [\"127.0.0.1/32\"]", "allow = []");
    for url in [
        site.bank.evd.clone(),
        site.bank.evd.replace("127.0.0.1", "localhost"),
        site.bank.evd.replace("127.0.0.1", "[::ffff:127.0.0.1]"),
    ] {
        fetch(&url, 1, "[fetch] allow");
    }
    assert_eq!(asked.try_iter().count(), 0);
    // Plain loopback never goes by proxy, and this spelling lets the test stay on this machine.
    site.edit("allow = []", "allow = [\"127.0.0.1/32\"]");
    let mapped = site.bank.evd.replace("127.0.0.1", "[::ffff:7f00:1]");
    fetch(&mapped, 1, "418");
    assert_eq!(asked.try_iter().collect::<Vec<_>>(), [format!("GET {mapped} HTTP/1.1")]);
}

#[test]
fn https_evidence_needs_a_certificate_for_its_host_from_a_trusted_authority() {
    let (site, ours) = (Site::new(), authority());
    let body = site.sandbox.dossier_stream(&site.bank.credentials.dossier).unwrap();
    let fetch = |authority, name, status, said: &[&str]| {
        expect(site.command("dossier").arg(serve_https(authority, name, body.clone())), status, said)
    };
    fetch(&ours, "127.0.0.1", 1, &["evidence_unavailable", "UnknownIssuer"]);
    std::fs::write(site.config.with_file_name("ca.pem"), ours.pem()).unwrap();
    site.edit("[fetch]", "[fetch]\nca_file = 'ca.pem'");
    fetch(&ours, "127.0.0.1", 0, &["\nVALID"]);
    fetch(&ours, "other.example", 1, &["evidence_unavailable", "not valid for name"]);
    fetch(&authority(), "127.0.0.1", 1, &["evidence_unavailable", "certificate"]);
}

#[test]
fn a_process_that_is_killed_while_it_writes_the_store_loses_nothing() {
    let (site, store) = (Site::new(), tempfile::tempdir().unwrap());
    let (bank, scratch) = (&site.bank, store.path().join("writing"));
    site.edit("[fetch]", &format!("[store]\ndir = {}\n[fetch]", json!(store.path())));
    let dossier = |status, said: &str| expect(site.command("dossier").arg(&bank.evd), status, &[said]);
    dossier(0, "\nVALID");
    site.sandbox.revoke(&bank.credentials.delegation).unwrap();
    dossier(1, "(revoked)");
    let log = store.path().join(format!("logs/{}.cesr", bank.party.aid));
    let whole = std::fs::read(&log).unwrap();

    // The system kills a process at the very byte at which a file outgrows its limit.
    site.sandbox.rotate(&bank.party.aid).unwrap();
    for blocks in [1, whole.len() / 512] {
        let mut limited = Command::new("sh");
        limited.args(["-c", &format!("ulimit -c 0; ulimit -f {blocks}; exec \"$@\""), "sh"]);
        let command = site.command("dossier");
        limited.arg(command.get_program()).args(command.get_args()).arg(&bank.evd);
        assert!(limited.output().unwrap().status.signal().is_some());
        assert_eq!(scratch.metadata().unwrap().len(), 512 * blocks as u64);
        assert_eq!(std::fs::read(&log).unwrap(), whole);
    }
    let set_witnesses = |state| (0..3).for_each(|witness| site.sandbox.set_witness(witness, state));
    set_witnesses(WitnessState::Down);
    dossier(1, "(revoked)");
    set_witnesses(WitnessState::Up);
    dossier(1, "(revoked)");
    assert!(std::fs::read_to_string(log).unwrap().contains(r#""t":"rot""#) && !scratch.exists());
}
