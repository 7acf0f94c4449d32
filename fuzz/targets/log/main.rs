//! Lines of a call log, of checkpoints, or the claims of a receipt. They are read as they stand, and then sealed into a
//! chain, which must verify, and must not once a line is taken out.
#![cfg_attr(fuzzing, no_main)]
#![allow(dead_code, unused_imports, reason = "the proxy uses the rest of its modules")]

mod call_log;
#[path = "../../../proxy/src/commands/log/line.rs"]
mod line;
#[path = "../../../proxy/src/commands/log/reader.rs"]
mod reader;
#[path = "../../../proxy/src/commands/log/walk.rs"]
mod walk;

use std::os::unix::fs::FileExt;
use std::sync::LazyLock;

use call_log::chain::Head;
use call_log::checkpoint::{self, Checkpoint};
use serde_json::{Value, json};
use tempfile::NamedTempFile;
use vouchline_receipt::{Adversarial, Assessment, Issuer, Jwks, Mapping, RelyingParty, SigningKey, Verdict};
use vouchline_text as text;

vouchline_fuzz::target!();

const NOW: i64 = 1_800_000_000;

static KEY: LazyLock<SigningKey> = LazyLock::new(|| checkpoint::key(&[7; 16]));
static RELYING: LazyLock<RelyingParty> = LazyLock::new(|| {
    let mut keys = Jwks::default();
    keys.add(&KEY);
    RelyingParty::new(keys, vec![Mapping::current().unwrap()])
});

fn check(input: &[u8]) -> bool {
    if let Some(claims) = input.strip_prefix(b"!") {
        return RELYING
            .check(&KEY.sign("verification-receipt+jws", claims).unwrap(), Some("claim"), NOW)
            .is_ok();
    }
    let text = String::from_utf8_lossy(input);
    let is_receipt = RELYING.check(&text, None, NOW).is_ok();
    let is_chain = faults(input, text.lines()) == 0;
    let objects = text.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let objects: Vec<_> =
        objects.filter(|json| json.as_object().is_some_and(|all| !all.is_empty())).collect();
    if objects.is_empty() {
        return is_receipt;
    }
    objects.iter().for_each(confirm_masking);
    let (mut lines, signed) = sealed(&objects);
    assert_eq!(faults(&lines.concat(), [signed.as_str()]), 0, "a chain of ours does not verify");
    // A line that says itself that it opens a file cannot come from a call, whose text is never a field's name.
    if !text.contains("opens") {
        lines.remove(input.len() % lines.len());
        assert_ne!(faults(&lines.concat(), [signed.as_str()]), 0, "the loss of a line does not show");
    }
    is_chain || objects.len() > 1
}

/// The lines of a log, and its checkpoint.
fn sealed(objects: &[Value]) -> (Vec<Vec<u8>>, String) {
    let mut head = Head::START;
    let seal = |(index, object): (usize, &Value)| {
        let mut line = Vec::new();
        head.seal(object.to_string().as_bytes(), index == 0, &mut line);
        line
    };
    let lines = objects.iter().enumerate().map(seal).collect();
    (lines, call_log::sign(head, &KEY))
}

fn faults<'a>(log: &[u8], checkpoints: impl IntoIterator<Item = &'a str>) -> u64 {
    static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| NamedTempFile::new().unwrap());
    FILE.as_file().write_all_at(log, 0).and_then(|()| FILE.as_file().set_len(log.len() as u64)).unwrap();
    let Ok(mut reader) = reader::Reader::open(FILE.path()) else { return 1 };
    let mut walk = walk::Walk::new(false);
    checkpoints
        .into_iter()
        .filter_map(|jws| Checkpoint::read(jws, None).ok())
        .for_each(|each| walk.expect(each));
    while let Some((bytes, place)) = reader.next().unwrap() {
        line::Line::read(bytes, place);
        walk.step(bytes, place).unwrap();
    }
    let mut summary = Vec::new();
    walk.check_tail().and_then(|()| walk.sum_up(&mut summary)).unwrap();
    assert!(summary.iter().all(|&byte| byte == b'\n' || !byte.is_ascii_control()));
    walk.faults
}

fn confirm_masking(line: &Value) {
    let masked = call_log::masked(line.clone());
    for text in ["orig", "dest", "detail"].into_iter().filter_map(|name| masked[name].as_str()) {
        assert!(
            text.split(|each: char| !each.is_ascii_digit()).all(|run| run.len() < 7),
            "{text} shows a number"
        );
    }
    assert!(masked["passport"].is_null());
}

fn seeds() -> Vec<Vec<u8>> {
    let time = "2027-01-15T08:00:00.000Z";
    let objects = [
        json!({
            "v": 1, "time": time, "event": "verdict", "call_id": "02079460123@sbc", "side": "caller",
            "orig": "+442079460123", "dest": "+441134960456", "status": "valid", "detail": "from +442079460123",
            "brand": {"name": "Bank"}, "human": {"resolution": "GO"}, "passport": "e30.eyJldmQiOiJ4In0.c2ln",
        }),
        json!({"v": 1, "time": time, "event": "gap", "lost": 3}),
        json!({"v": 1, "time": time, "event": "signed"}),
    ];
    let (lines, signed) = sealed(&objects);
    let issuer = Issuer::new("us".into(), checkpoint::key(&[7; 16]), Mapping::current().unwrap(), 60);
    let mut assessment = Assessment::new("claim", Verdict::Supported, 1.0, Adversarial::Resilient);
    assessment.evidence_valid_until = Some(NOW + 9);
    let receipt = issuer.issue(&assessment, NOW).unwrap();
    vec![
        format!("!{}", call_log::claims(&receipt).unwrap()).into(),
        receipt.into(),
        [lines.concat(), signed.into()].concat(),
        objects.map(|object| object.to_string()).join("\n").into(),
    ]
}
