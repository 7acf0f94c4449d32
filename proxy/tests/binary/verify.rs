use std::io::Write;
use std::process::{Output, Stdio};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Runtime;
use vouchline_testbed::{Organisation, Sandbox};
use vouchline_vvp::{Citation, Signer, SigningKey};

use crate::{json_lines, vouchline};

/// A sandbox, and a folder in which to judge its bank's calls to its clinic.
struct Desk {
    sandbox: Sandbox,
    folder: TempDir,
    /// Ten minutes ago.
    then: SystemTime,
    _runtime: Runtime,
}

impl Desk {
    fn new() -> Self {
        let (runtime, folder) = (Runtime::new().unwrap(), tempfile::tempdir().unwrap());
        let sandbox = runtime.block_on(Sandbox::start()).unwrap();
        let peer = "[[peers]]\nname = 'trunk'\nside = 'outside'\ntechnical_prefix = '9901'\n";
        std::fs::write(folder.path().join("trust.toml"), sandbox.trust_config() + peer).unwrap();
        Self { sandbox, folder, then: SystemTime::now() - Duration::from_secs(600), _runtime: runtime }
    }

    fn message(&self, start: &str, call_id: &str, to_tag: &str, rest: &str) -> String {
        let (from, to) = (self.sandbox.bank().number, self.sandbox.clinic().number);
        format!(
            "{start}\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\nFrom: <tel:{from}>;tag=a\r\n\
             To: <tel:{to}>{to_tag}\r\nCall-ID: {call_id}\r\nCSeq: 1 INVITE\r\n{rest}"
        )
    }

    fn unsigned(&self, call_id: &str) -> String {
        self.message(&format!("INVITE tel:{} SIP/2.0", self.sandbox.clinic().number), call_id, "", "\r\n")
    }

    fn invite(&self, call_id: &str) -> String {
        let (bank, to) = (self.sandbox.bank(), self.sandbox.clinic().number.parse().unwrap());
        let token = signer(&bank).caller(bank.number.parse().unwrap(), &[to], self.then);
        let identity = format!("\r\nIdentity: {}\r\n\r\n", signer(&bank).identity_header(&token));
        self.unsigned(call_id).replace("\r\n\r\n", &identity)
    }

    fn answer(&self, call_id: &str) -> String {
        let token = signer(&self.sandbox.clinic()).callee(call_id, 1, self.then);
        let rest =
            format!("Content-Type: application/sdp\r\n\r\nv=0\r\na=callee-passport:{token};type=vvp\r\n");
        self.message("SIP/2.0 200 OK", call_id, ";tag=b", &rest)
    }

    fn seconds(&self) -> u32 {
        self.then.duration_since(UNIX_EPOCH).unwrap().as_secs().try_into().unwrap()
    }

    /// Each message with how many seconds after `then` it was captured.
    fn capture(&self, messages: &[(u32, String)]) -> Vec<u8> {
        let mut file = [0xa1b2_c3d4_u32, 0x0002_0004, 0, 0, 65535, 101].map(u32::to_be_bytes).concat();
        for (delay, message) in messages {
            let header = etherparse::PacketBuilder::ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64).udp(5060, 5060);
            let size = header.size(message.len()) as u32;
            file.extend([self.seconds() + delay, 0, size, size].map(u32::to_be_bytes).concat());
            header.write(&mut file, message.as_bytes()).unwrap();
        }
        file
    }

    /// `THEN` among the arguments stands for that time.
    fn verify(&self, arguments: &str, input: impl AsRef<[u8]>) -> Output {
        let mut child = vouchline()
            .args(["verify", "--config", "trust.toml"])
            .args(arguments.replace("THEN", &self.seconds().to_string()).split(' '))
            .current_dir(&self.folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        // It may refuse its arguments without reading.
        let _ = child.stdin.take().unwrap().write_all(input.as_ref());
        child.wait_with_output().unwrap()
    }
}

fn signer(organisation: &Organisation) -> Signer {
    let Organisation { signer, evd, card, .. } = organisation.clone();
    let citation = Citation { kid: signer.kid, evd, card, goal: None, call_reason: None };
    Signer::new(SigningKey::from_text(&signer.key).unwrap(), citation).unwrap()
}

/// The exit code, then each call's reasons or else statuses.
fn gist(output: &Output) -> Value {
    let end = |verdict: &Value| verdict["reason"].as_str().or(verdict["status"].as_str()).unwrap().to_owned();
    let calls =
        json_lines(output).into_iter().map(|call| json!([end(&call["caller"]), end(&call["callee"])]));
    [json!(output.status.code())].into_iter().chain(calls).collect()
}

fn text(output: &Output) -> String {
    String::from_utf8_lossy(&[output.stdout.as_slice(), &output.stderr].concat()).into_owned()
}

#[test]
fn a_saved_call_gives_one_object_from_one_file_or_two() {
    let desk = Desk::new();
    std::fs::write(desk.folder.path().join("answer.sip"), desk.answer("a")).unwrap();
    let together = desk.verify("--json --at THEN -", desk.invite("a") + &desk.answer("a"));
    assert_eq!(gist(&together), json!([0, ["valid", "valid"]]));
    assert_eq!(
        json_lines(&together)[0].as_object().unwrap().keys().collect::<Vec<_>>(),
        ["caller", "callee"]
    );
    assert_eq!(desk.verify("--json --at THEN - answer.sip", desk.invite("a")), together);

    let mismatched = desk.verify("--json --at THEN - answer.sip", desk.invite("b"));
    assert_eq!(gist(&mismatched), json!([1, ["valid", "call_mismatch"]]));
    assert_eq!(gist(&desk.verify("--json -", desk.unsigned("a"))), json!([1, ["absent", "absent"]]));
}

#[test]
fn an_old_message_is_stale_and_the_time_that_is_hinted_mends_it() {
    let desk = Desk::new();
    let stale = desk.verify("--json -", desk.invite("a"));
    assert_eq!(gist(&stale), json!([1, ["passport_stale", "absent"]]));
    let hinted = text(&stale).split_whitespace().last().unwrap().to_owned();
    assert_eq!(
        gist(&desk.verify(&format!("--json --at {hinted} -"), desk.invite("a"))),
        json!([0, ["valid", "absent"]])
    );
}

#[test]
fn a_capture_is_judged_call_by_call_as_of_its_own_time() {
    let desk = Desk::new();
    desk.sandbox.revoke(&desk.sandbox.bank().credentials.allocation).unwrap();
    let (first, diverted) = (desk.invite("a"), desk.invite("c"));
    let capture = desk.capture(&[
        (0, desk.unsigned("a")),
        (0, first.clone()),
        (1, first),
        (1, desk.unsigned("b")),
        (2, diverted.clone()),
        (2, diverted.replacen("tel:+44161", "tel:+44113", 1)),
        // It rang for longer than a passport lives.
        (50, desk.answer("a")),
        (60, desk.invite("d")),
    ]);
    let output = desk.verify("--json -", &capture);
    let ends = [
        ["valid", "valid"],
        ["absent"; 2],
        ["valid", "absent"],
        ["retargeted", "absent"],
        ["passport_stale", "absent"],
    ];
    assert_eq!(gist(&output), json!([1, ends[0], ends[1], ends[2], ends[3], ends[4]]));

    let call = &json_lines(&output)[0];
    let time = chrono::DateTime::parse_from_rfc3339(call["time"].as_str().unwrap()).unwrap();
    assert_eq!(time.timestamp(), i64::from(desk.seconds()));
    assert_eq!([&call["call_id"], &call["orig"], &call["dest"]], ["a", "+442079460123", "+441614960123"]);
    assert_eq!(json_lines(&desk.verify("--json --at THEN -", &capture))[4]["caller"]["status"], "valid");
    assert!(
        text(&desk.verify("-", &capture)).contains("5 calls: 2 valid, 1 invalid, 1 indeterminate, 1 without")
    );
}

#[test]
fn a_failure_names_its_step_and_credential_and_a_call_cannot_drive_the_terminal() {
    let mut desk = Desk::new();
    let allocation = desk.sandbox.bank().credentials.allocation;
    desk.sandbox.revoke(&allocation).unwrap();
    desk.then = SystemTime::now() + Duration::from_secs(5);
    let shown = text(&desk.verify("--at THEN -", desk.invite("a\u{1b}]0;x\u{7}\u{202e}")));
    let (_, after) =
        shown.split_once("FAILED  Nothing in it is revoked").unwrap_or_else(|| panic!("{shown}"));
    assert!(after.lines().nth(1).unwrap().contains(allocation.as_str()), "{shown}");
    assert!(shown.contains("ok      The signature is by that key") && shown.contains("note"), "{shown}");
    assert!(!shown.contains(['\u{1b}', '\u{7}', '\u{202e}']), "{shown:?}");
}

#[test]
fn a_passport_that_the_paste_may_have_broken_gets_a_hint() {
    let desk = Desk::new();
    let broken = desk.invite("a").replacen(".eyJ", ".ey\nE..4..@.@.\nJ", 1);
    let output = desk.verify("--json --at THEN -", broken);
    assert_eq!(gist(&output), json!([1, ["passport_malformed", "absent"]]));
    assert!(text(&output).contains("If you have a capture"));
}

#[test]
fn a_peers_technical_prefix_is_taken_off() {
    let desk = Desk::new();
    let invite = desk.invite("a").replace("tel:+44161", "tel:990144161");
    assert_eq!(
        gist(&desk.verify("--json --at THEN --peer trunk -", &invite)),
        json!([0, ["valid", "absent"]])
    );
    assert_eq!(gist(&desk.verify("--json --at THEN -", &invite)), json!([1, ["call_mismatch", "absent"]]));
}

#[test]
fn a_mistake_exits_2_and_says_how_to_mend_it() {
    let desk = Desk::new();
    for (arguments, advice) in [
        ("missing.sip", "missing.sip: No such file"),
        ("trust.toml", "holds no INVITE"),
        ("- trust.toml", "holds no response"),
        ("- -", "only once"),
        ("--at 2026-06-03T14:00:00 -", "with its zone"),
        ("--peer nobody -", "[\"trunk\"]"),
    ] {
        let output = desk.verify(arguments, desk.invite("a"));
        assert!(
            output.status.code() == Some(2) && output.stdout.is_empty() && text(&output).contains(advice),
            "{output:?}"
        );
    }
}
