//! The call log and its receipts, as an operator and an auditor read them.

use std::fs;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use vouchline_receipt::SigningKey;

use crate::proxy::Proxy;
use crate::trunk::{CALLEE, CALLER, Extra, Trunk};
use crate::web::{OPEN, Web};
use crate::world::{BANK, CLINIC, World, claims};

const RECEIPTS: &str = "[receipts]\nkey_file = \"receipt.pem\"\nissuer = \"https://bank.example\"\n";

fn vouchline(proxy: &Proxy, words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_vouchline"));
    command.current_dir(proxy.path("")).args(words.split(' '));
    command
}

/// Runs a command in the proxy's folder, which must exit so and say this. Gives its standard output.
#[track_caller]
fn expect(proxy: &Proxy, words: &str, code: i32, said: &str) -> String {
    let output = vouchline(proxy, words).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(
        output.status.code() == Some(code) && (out.contains(said) || err.contains(said)),
        "{words}:\n{out}{err}"
    );
    out
}

fn call(trunk: &mut Trunk, from: &str, headers: &[&str]) {
    trunk.carrier.invite(from, BANK, headers);
    let invite = trunk.pbx.expect("INVITE");
    trunk.pbx.reply(&invite, 180);
}

fn stop(proxy: &mut Proxy) {
    proxy.signal(Signal::SIGINT);
    assert_eq!(proxy.exit_code(), Some(0));
}

/// The lines with the hashes that the manual describes, as a forger would make them.
fn rechained(lines: &[String]) -> Vec<String> {
    let mut prev = "0".repeat(64);
    let link = |line: &String| {
        let hashed = format!("{},\"prev\":\"{prev}\"", line.rsplit_once(",\"prev\":").unwrap().0);
        prev = format!("{:x}", Sha256::digest(&hashed));
        format!("{hashed},\"hash\":\"{prev}\"}}")
    };
    lines.iter().map(link).collect()
}

#[test]
fn verify_finds_an_edited_removed_or_moved_line_and_a_cut_tail() {
    let mut trunk = Trunk::with(Extra::default());
    (0..5).for_each(|_| call(&mut trunk, CALLER, &[]));
    stop(&mut trunk.proxy);
    let (proxy, verify) = (&trunk.proxy, "log verify --config config.toml");
    let good: Vec<_> = proxy.read("calls.jsonl").lines().map(str::to_owned).collect();
    assert_eq!(rechained(&good), good);
    assert!(
        expect(proxy, verify, 0, "up to 5 were signed").contains("cut off after entry 5 cannot be known")
    );
    expect(proxy, "log verify calls.jsonl", 0, "signatures were not checked");
    proxy.write("key.json", expect(proxy, "log key --config config.toml", 0, "Ed25519"));
    expect(proxy, "log verify --jwks key.json calls.jsonl calls.jsonl.checkpoints", 0, "up to 5 were signed");

    let picked = |order: &[usize]| order.iter().map(|&index| good[index].clone()).collect::<Vec<_>>();
    let with = |index: usize, line: String| [&good[..index], &[line], &good[index + 1..]].concat();
    let edited = with(2, good[2].replace("absent", "valid"));
    for (lines, said) in [
        (edited.clone(), "calls.jsonl:3: this line was edited"),
        (with(4, good[4].replace("absent", "valid")), "calls.jsonl:5: this line was edited"),
        (with(2, rechained(&edited)[2].clone()), "calls.jsonl:4: the line before this one was replaced"),
        (rechained(&edited), "not the one that was signed"),
        (
            with(1, good[1][..40].into()),
            "calls.jsonl:2: this line is damaged\nFAILED: faults found in 5 lines: 1.",
        ),
        (picked(&[0, 1, 3, 4]), "calls.jsonl:3: entry 3 is missing"),
        (picked(&[1, 2, 3, 4]), "calls.jsonl:1: the file's first lines were removed"),
        (picked(&[0, 2, 1, 3, 4]), "calls.jsonl:3: entry 2 follows entry 3"),
        (picked(&[0, 1, 1, 2, 3, 4]), "moved or repeated"),
        (picked(&[0, 1, 2]), "ends at entry 3, but entry 5 was signed"),
        (picked(&[]), "ends at entry 0"),
    ] {
        proxy.write("calls.jsonl", lines.join("\n") + "\n");
        expect(proxy, verify, 1, said);
    }

    proxy.write("calls.jsonl", good.join("\n") + "\n");
    proxy.write("vouchline.secret", "another node's secret");
    expect(proxy, verify, 1, "this checkpoint does not count");
    fs::remove_file(proxy.path("calls.jsonl.checkpoints")).unwrap();
    expect(proxy, verify, 1, "none signs any of these lines");
}

#[test]
fn the_chain_runs_on_through_rotation_and_restarts() {
    let mut trunk = Trunk::with(Extra::default());
    let rotate = |proxy: &Proxy, to| fs::rename(proxy.path("calls.jsonl"), proxy.path(to)).unwrap();
    let log_call = |trunk: &mut Trunk, lines| {
        call(trunk, CALLER, &[]);
        trunk.proxy.log(lines);
    };
    log_call(&mut trunk, 1);
    rotate(&trunk.proxy, "calls.jsonl.2");
    trunk.proxy.reload(|config| config);
    log_call(&mut trunk, 1);
    trunk.proxy.crash_and_restart();
    log_call(&mut trunk, 2);
    log_call(&mut trunk, 3);
    rotate(&trunk.proxy, "calls.jsonl.1");
    trunk.proxy.crash_and_restart();
    log_call(&mut trunk, 1);
    let verify = "log verify --config config.toml calls.jsonl calls.jsonl.1 calls.jsonl.2";
    expect(&trunk.proxy, verify, 0, "OK: 5 lines, entries 1 to 5");
    expect(&trunk.proxy, &verify.replace(" calls.jsonl.1", ""), 1, "entries 2 to 4 are missing");
    expect(&trunk.proxy, "log verify --config config.toml calls.jsonl.2", 0, "goes on to entry");

    trunk.proxy.write("calls.jsonl", trunk.proxy.read("calls.jsonl") + "{\"v\":1,\"ti");
    trunk.proxy.crash_and_restart();
    call(&mut trunk, CALLER, &[]);
    stop(&mut trunk.proxy);
    expect(
        &trunk.proxy,
        verify,
        1,
        "calls.jsonl:2: this line is damaged\nFAILED: faults found in 7 lines: 1.",
    );
}

#[test]
fn show_filters_pairs_and_keeps_text_text() {
    let proxy = Proxy::new();
    let line = |minute: u32, id: &str, side: &str, orig: &str, status: &str, brand: &str| {
        let time = format!("2026-06-03T14:{minute:02}:00.000Z");
        let line = json!({"v": 1, "time": time, "event": "verdict", "call_id": id, "side": side, "orig": orig,
                          "dest": CALLEE, "status": status, "brand": {"name": brand}});
        format!("{line}\n")
    };
    let lines = [
        line(1, "one", "caller", BANK, "valid", "=HYPERLINK(\"x\");@SUM(1)"),
        line(2, "-two\u{1b}[2J", "caller", CLINIC, "absent", "\u{202e}\u{9b}"),
        line(3, "one", "callee", BANK, "invalid", " +1"),
        line(30, "one", "callee", "+4420******23", "valid", ""),
    ];
    proxy.write("log", lines.concat());
    let ends = |filter: &str| {
        let rows = expect(&proxy, &format!("log show log --json {filter}"), 0, "");
        let read = |row| {
            serde_json::from_str::<Value>(row)
                .map(|row| json!([row["caller"]["status"], row["callee"]["status"]]))
        };
        json!(rows.lines().map(|row| read(row).unwrap()).collect::<Vec<_>>())
    };
    let (paired, alone, late) =
        (json!(["valid", "invalid"]), json!(["absent", null]), json!([null, "valid"]));
    assert_eq!(ends("--call-id one"), json!([paired, late]));
    assert_eq!(ends("--number +44-20-7946-0123"), json!([paired, late]));
    assert_eq!(ends("--number 01614960123"), json!([alone]));
    assert_eq!(ends("--status invalid,absent"), json!([paired, alone]));
    assert_eq!(ends("--since 2026-06-03T14:02:00Z --until 2026-06-03T14:30:00Z"), json!([alone]));

    let csv = expect(&proxy, "log show log --csv", 0, r#""'=HYPERLINK(""x"");'@SUM(1)""#);
    assert!(
        csv.contains("\"' +1\"") && csv.contains("\"'-two") && csv.contains(&format!("\"'{BANK}\"")),
        "{csv}"
    );
    for form in ["", " --csv", " --json"] {
        let text = expect(&proxy, &format!("log show log{form}"), 0, "two");
        assert!(!text.contains(['\u{1b}', '\u{202e}', '\u{9b}']), "{text}");
    }
    proxy.write(
        "log",
        [lines[0].as_bytes(), b"{\"v\":\xff\n", &vec![b'x'; 5 << 20], b"\n", lines[1].as_bytes()].concat(),
    );
    assert!(expect(&proxy, "log show log", 1, "log:3: passed over").contains("absent"));
    expect(&proxy, "log show nothing", 2, "cannot read nothing");
}

#[test]
fn show_follows_a_live_log_through_rotation() {
    struct Follower(std::process::Child);
    impl Drop for Follower {
        fn drop(&mut self) {
            _ = (self.0.kill(), self.0.wait());
        }
    }

    let mut trunk = Trunk::with(Extra::default());
    let shown = Stdio::from(fs::File::create(trunk.proxy.path("shown")).unwrap());
    let _follower =
        Follower(vouchline(&trunk.proxy, "log show -f --config config.toml").stdout(shown).spawn().unwrap());
    for from in [CALLER, CLINIC] {
        call(&mut trunk, from, &[]);
        trunk.proxy.wait_for(|| trunk.proxy.read("shown").contains(from).then_some(()));
        fs::rename(trunk.proxy.path("calls.jsonl"), trunk.proxy.path(from)).unwrap();
        trunk.proxy.reload(|config| config);
    }
    assert_eq!(trunk.proxy.read("shown").lines().count(), 3);
}

#[test]
fn audit_judges_again_and_lists_what_was_revoked_since_even_when_masked() {
    let (world, mut trunk) = World::start(Extra::default());
    let identity = world.identity(CLINIC, BANK);
    call(&mut trunk, CLINIC, &[&identity]);
    call(&mut trunk, CLINIC, &[&identity]);
    call(&mut trunk, CALLER, &[&world.identity(CALLER, BANK)]);
    trunk.pbx.invite(CALLER, CLINIC, &[]);
    let invite = trunk.carrier.expect("INVITE");
    trunk.carrier.send(&world.signed(&invite.reply(200, "clinic", trunk.carrier.at), invite.get("Call-ID")));
    trunk.proxy.log(4);
    trunk.proxy.reload(|config| config.replace("[log]", "[log]\nmask_numbers = true"));
    call(&mut trunk, CLINIC, &[&world.identity(CLINIC, BANK)]);
    call(&mut trunk, CALLER, &[&world.identity(CALLER, BANK)]);
    let (proxy, audit) = (&trunk.proxy, "log audit --config config.toml");
    let log = proxy.log(6);
    let masked = json!(log[4..]).to_string();
    assert!(
        ![BANK, CLINIC, CALLER, "+441614960100", "eyJ"].iter().any(|text| masked.contains(text)),
        "{masked}"
    );
    assert_eq!(expect(proxy, audit, 0, "6 verdicts, 3 confirmed, 1 live_only, 2 masked"), "");

    proxy.write("forged", log[2].to_string().replace("\"invalid\"", "\"valid\""));
    expect(proxy, &format!("{audit} forged"), 1, "forged:1: differs");

    // Logs count time in whole seconds, and this revocation must come after the calls.
    std::thread::sleep(std::time::Duration::from_millis(1100));
    world.sandbox.revoke(&world.sandbox.clinic().credentials.allocation).unwrap();
    let listed = expect(proxy, &format!("{audit} --json"), 1, "1 confirmed, 3 revoked_since");
    let places: Vec<_> =
        listed.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["at"].clone()).collect();
    assert_eq!(json!(places), json!(["calls.jsonl:1", "calls.jsonl:4", "calls.jsonl:5"]));
}

#[test]
fn each_verdict_gets_a_receipt_that_outlives_its_key() {
    let (world, mut trunk) = World::start(Extra { tables: OPEN, ..Extra::default() });
    let new_key = |proxy: &Proxy| proxy.write("receipt.pem", SigningKey::generate_pem().unwrap());
    new_key(&trunk.proxy);
    trunk.proxy.reload(|config| config + RECEIPTS);
    let identity = world.identity(CLINIC, BANK);
    call(&mut trunk, CLINIC, &[&identity]);
    call(&mut trunk, CLINIC, &[&identity]);
    call(&mut trunk, CLINIC, &[]);
    let log = trunk.proxy.log(3);
    let stated = |line: &Value| {
        let claims = claims(line["receipt"].as_str().unwrap());
        assert!(!claims.to_string().contains(&CLINIC[1..]));
        json!([claims["v_verdict"], claims["v_adversarial_result"]])
    };
    let expected = json!([["supported", "resilient"], ["refuted", "vulnerable"], ["unknown", "not_checked"]]);
    assert_eq!(json!(log.iter().map(stated).collect::<Vec<_>>()), expected);

    new_key(&trunk.proxy);
    trunk.proxy.crash_and_restart();
    let (proxy, base) = (&trunk.proxy, format!("http://{}", Web::of(&trunk.proxy).0));
    let verify =
        format!("receipt verify --jwks {base}/.well-known/jwks.json --mapping {base}/mappings/vouchline-1");
    let receipt = log[0]["receipt"].as_str().unwrap();
    proxy.write("line", log[0].to_string());
    proxy.write("altered", log[0].to_string().replace(BANK, CALLEE));
    assert_eq!(expect(proxy, &format!("{verify} line {receipt}"), 0, ""), "act\n");
    for (rest, reason) in [
        ("altered", "halt: it is about another claim"),
        ("calls.jsonl", "halt: the receipt is sound, and its recommendation is \"refuted\""),
        ("line --at 2100-01-01T00:00:00Z", "halt: it has expired"),
        ("line --issuer other", "halt: its issuer is"),
        ("line --mapping config.toml", "halt: config.toml: it is not a mapping"),
        ("missing", "halt: cannot read missing"),
        ("config.toml", "halt: it is malformed"),
    ] {
        expect(proxy, &format!("{verify} {rest}"), 1, reason);
    }
    let later = claims(receipt)["iat"].as_u64().unwrap() + 3600;
    expect(proxy, &format!("{verify} line --at {later}"), 1, "halt: its evidence is stale");
    expect(proxy, &format!("receipt verify --jwks {base}/nothing line"), 1, "halt: cannot fetch");
}
