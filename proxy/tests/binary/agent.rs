//! `vouchline agent`, and what must never come out of it.

use std::fs;
use std::io::Write;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{self, WebSocket};
use vouchline_agent::Folder;
use vouchline_agent::synthetic::Person;

use crate::{json_lines, vouchline};

const TEXT: &str = "correct horse battery staple ";
/// Every event's time starts with these digits.
const EPOCH: u64 = 7_391_827_000_000;

/// Runs in `home`, which is also the only place that its environment offers for writing.
fn agent(home: &Path, words: &str) -> Command {
    let mut command = vouchline();
    command.env_clear().env("HOME", home).env("TMPDIR", home).current_dir(home);
    command.arg("agent").args(words.split(' ')).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

fn fed(command: &mut Command, input: &[u8]) -> Child {
    let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
    // It may rightly stop before it has read everything.
    let _ = child.stdin.take().unwrap().write_all(input);
    child
}

fn expect(command: &mut Command, input: &[u8], code: i32, words: &str) -> Output {
    let output = fed(command, input).wait_with_output().unwrap();
    let said = String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into_owned();
    assert!(
        output.status.code() == Some(code) && said.contains(words),
        "{command:?}: {}\n{said}",
        output.status
    );
    output
}

fn typed(keys: usize, hold: u64) -> String {
    let stroke = |(n, letter): (u64, char)| {
        let (down, key) = (EPOCH + n * 200 + n * n % 17, format!("KEY_{}", u32::from(letter)));
        format!("{down} down {key}\n{} up {key}\n", down + hold + n * n % 7)
    };
    (0..).zip(TEXT.chars().cycle().take(keys)).map(stroke).collect()
}

#[test]
fn a_person_enrols_is_scored_and_is_forgotten() {
    let home = tempfile::tempdir().unwrap();
    let run = |words: &str, input: &str, code, said: &str| {
        expect(&mut agent(home.path(), words), input.as_bytes(), code, said)
    };
    run("status", "", 2, "nobody is enrolled");
    run("enrol --keys -", &typed(50, 90), 2, "too few samples to enrol: 50 keystrokes");
    run("enrol --keys missing.txt", "", 2, "cannot read missing.txt");
    run("enrol --voice -", "", 2, "add --consent-to-voice");
    run("enrol --voice - --consent-to-voice", &"\0".repeat(16_000), 2, "only silence");
    run("enrol --keys -", &typed(300, 90), 0, "from 300 keystrokes");
    run("run --once --voice -", "", 2, "no consent");
    run("run --once --keys -", &typed(40, 90), 0, "L1->L3->GO");
    run("run --once --keys -", &typed(40, 20), 1, r#""cascade_path":"HALT""#);
    run("status", "", 0, "spreads from the profile");
    let status = &json_lines(&run("status --json", "", 0, ""))[0];
    assert_eq!(
        (&status["last_moment"]["resolution"], &status["collected"][0]["layer"]),
        (&json!("HALT"), &json!("L1"))
    );
    run("forget", "", 0, "device.secret, profile.sealed");
    assert_eq!(files(home.path()), [] as [PathBuf; 0]);
}

#[test]
fn a_passphrase_locks_the_profile() {
    let home = tempfile::tempdir().unwrap();
    let run = |words: &str, passphrase: &str, code, said: &str| {
        let mut command = agent(home.path(), words);
        expect(command.env("VOUCHLINE_AGENT_PASSPHRASE", passphrase), typed(300, 90).as_bytes(), code, said);
    };
    run("enrol --keys -", "open sesame", 0, "Enrolled");
    run("status", "", 2, "is locked");
    run("status", "open sesame", 0, "Collected");
    run("forget", "", 0, "Erased");
}

#[test]
fn no_raw_keystroke_or_audio_reaches_the_wire_the_log_or_the_disk() {
    let (home, inputs) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let speech = Person::new(0).speech(14.0);
    let audio: Vec<u8> = speech.iter().flat_map(|sample| sample.to_le_bytes()).collect();
    let voice = |name: &str, audio: &[u8]| {
        fs::write(inputs.path().join(name), audio).unwrap();
        format!("--keys - --pcm s16le --voice {}", inputs.path().join(name).display())
    };
    let enrol = format!("enrol --consent-to-voice {}", voice("enrol.raw", &audio));
    let mut logs = vec![expect(&mut agent(home.path(), &enrol), typed(300, 90).as_bytes(), 0, "Enrolled")];

    let (listener, mut wire) = (TcpListener::bind("127.0.0.1:0").unwrap(), Vec::new());
    let join = format!("join --proxy ws://{} --code code", listener.local_addr().unwrap());
    let joining = fed(&mut agent(home.path(), &join), b"");
    let _joined = welcome(&listener, &mut wire);
    logs.push(joining.wait_with_output().unwrap());
    // The highest threshold makes the cascade read every layer.
    let folder = Folder::new(home.path().join(".local/share/vouchline/agent"));
    fs::write(folder.path().join("agent.toml"), "threshold = 1.0\nfresh_seconds = 600").unwrap();
    let keys = format!("{TEXT}\n{}", typed(60, 90));
    let running = fed(
        &mut agent(home.path(), &format!("run {}", voice("call.raw", &audio[..48_000]))),
        keys.as_bytes(),
    );
    let mut link = welcome(&listener, &mut wire);
    let call =
        json!({"id": 1, "side": "caller", "other_party": "+15551230000", "call_id": "c", "answered": true});
    let has_both = (1..2000).any(|id| {
        let wanted = json!({"type": "token_wanted", "id": id, "call": call, "nonce": "n", "chain_length": 1});
        ask(&mut link, &wanted, &mut wire)["token"]["cascade"]["layers_activated"]
            == json!(["L1", "L3", "L4"])
    });
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(running.id() as i32), nix::sys::signal::SIGTERM)
        .unwrap();
    logs.extend([
        running.wait_with_output().unwrap(),
        expect(&mut agent(home.path(), "status"), b"", 0, "the voice is"),
    ]);
    assert!(has_both, "typing and voice were never both scored");

    let profile: Value = folder.read_sealed("profile").unwrap().unwrap();
    let mut places: Vec<Vec<u8>> = files(home.path()).iter().map(|file| fs::read(file).unwrap()).collect();
    places.extend(logs.into_iter().flat_map(|log| [log.stdout, log.stderr]));
    places.extend([profile.to_string().into_bytes()].into_iter().chain(wire));
    let traces = traces(&speech, &audio);
    let leaks = |place: &[u8]| traces.iter().any(|trace| memchr::memmem::find(place, trace).is_some());
    assert!(leaks(keys.as_bytes()) && leaks(&audio[..48_000]), "the search finds what it is for");
    for place in places {
        // Nothing is even large enough for the samples in a form that the search does not know.
        assert!(!leaks(&place) && place.len() < 6000, "{}", String::from_utf8_lossy(&place));
    }
}

/// The text, the keys, their times, and pieces of the audio as bytes, numbers and base64.
fn traces(speech: &[i16], audio: &[u8]) -> Vec<Vec<u8>> {
    let mut traces = vec!["KEY_".into(), "horse".into(), (EPOCH / 100_000).to_string().into_bytes()];
    for at in
        (0..speech.len() - 8).step_by(499).filter(|&at| speech[at..at + 4].iter().all(|&x| x.abs() > 300))
    {
        let numbers: Vec<_> = speech[at..at + 4].iter().map(i16::to_string).collect();
        let piece = &audio[2 * at..2 * at + 12];
        traces.extend([piece.to_vec(), numbers.join(",").into_bytes(), numbers.join(", ").into_bytes()]);
        traces
            .extend([STANDARD_NO_PAD.encode(piece).into_bytes(), URL_SAFE_NO_PAD.encode(piece).into_bytes()]);
    }
    traces
}

/// Stands where the proxy would, so as to see every message.
fn welcome(listener: &TcpListener, wire: &mut Vec<Vec<u8>>) -> WebSocket<std::net::TcpStream> {
    let mut link = tungstenite::accept(listener.accept().unwrap().0).unwrap();
    ask(&mut link, &json!({"type": "challenge", "v": 1, "nonce": "n"}), wire);
    link.send(json!({"type": "welcome", "user": "1000", "calls": []}).to_string().into()).unwrap();
    link
}

fn ask(link: &mut WebSocket<std::net::TcpStream>, message: &Value, wire: &mut Vec<Vec<u8>>) -> Value {
    link.send(message.to_string().into()).unwrap();
    let answer = link.read().unwrap().into_data();
    wire.push(answer.to_vec());
    serde_json::from_slice(&answer).unwrap()
}

fn files(dir: &Path) -> Vec<PathBuf> {
    let paths = dir.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}
