//! Writes any key event, right or wrong, sharing no code with the crate.

use std::time::{Duration, SystemTime};

use cesr::core::matter::builder::MatterBuilder;
use cesr::core::matter::code::{DigestCode, MatterCode};
use ed25519_dalek::{Signer, SigningKey};
use serde_json::{Value, json};
use vouchline_keri::{Aid, History, Log, LogError, Said, Source, Stream};

/// Keys are named by a byte. These three are the usual witnesses, of which two must receipt.
pub const WITNESSES: [u8; 3] = [101, 102, 103];

/// An event, and the keys and witnesses that will sign it and its successors.
#[derive(Clone, Debug)]
pub struct Event {
    pub json: Value,
    pub keys: Vec<u8>,
    pub witnesses: Vec<u8>,
}

/// Key 1 signs, and key 2 is next.
pub fn inception() -> Event {
    incept(&[1], &[2], json!({}))
}

pub fn incept(keys: &[u8], next: &[u8], changes: Value) -> Event {
    let json = json!({
        "v": "KERI", "t": "icp", "d": "", "i": "", "s": "0", "kt": "1", "k": each(keys, public), "nt": "1",
        "n": each(next, commitment), "bt": "2", "b": each(&WITNESSES, witness), "c": [], "a": [],
    });
    Event { json: sealed(merged(json, changes), &["d", "i"]), keys: keys.into(), witnesses: WITNESSES.into() }
}

impl Event {
    pub fn interact(&self, anchors: Value) -> Self {
        self.then(json!({"v": "KERI", "t": "ixn", "d": "", "i": "", "s": "", "p": "", "a": anchors}))
    }

    pub fn rotate(&self, keys: &[u8], next: &[u8], changes: Value) -> Self {
        let json = json!({
            "v": "KERI", "t": "rot", "d": "", "i": "", "s": "", "p": "", "kt": "1", "k": each(keys, public),
            "nt": "1", "n": each(next, commitment), "bt": "2", "br": [], "ba": [], "a": [],
        });
        Self { keys: keys.into(), ..self.then(merged(json, changes)) }
    }

    /// Another event with these fields changed, and a SAID that fits.
    pub fn but(&self, changes: Value) -> Self {
        Self { json: sealed(merged(self.json.clone(), changes), &["d"]), ..self.clone() }
    }

    pub fn witnessed_by(self, witnesses: &[u8]) -> Self {
        Self { witnesses: witnesses.into(), ..self }
    }

    pub fn aid(&self) -> Aid {
        self.json["i"].as_str().unwrap().parse().unwrap()
    }

    pub fn said(&self) -> Said {
        said_of(&self.json)
    }

    pub fn seal(&self) -> Value {
        seal_of(&self.json)
    }

    /// Signed by all its keys and witnesses.
    pub fn full(&self) -> String {
        self.signed(&(0..self.keys.len()).collect::<Vec<_>>(), &(0..self.witnesses.len()).collect::<Vec<_>>())
    }

    /// Signed by the keys and witnesses at these places.
    pub fn signed(&self, keys: &[usize], witnesses: &[usize]) -> String {
        format!("{}{}{}", self.json, self.signatures(keys), self.receipts(witnesses))
    }

    pub fn signatures(&self, places: &[usize]) -> String {
        group("-A", places.iter().map(|at| self.signature(self.keys[*at], &format!("A{}", digit(*at)))))
    }

    pub fn receipts(&self, places: &[usize]) -> String {
        group("-B", places.iter().map(|at| self.signature(self.witnesses[*at], &format!("A{}", digit(*at)))))
    }

    /// A signature under any code: `AB` is index 1, `BA` index 0 with no second, `2AAAAC` indices 0 and 2.
    pub fn signature(&self, key: u8, code: &str) -> String {
        signature(key, code, &self.json)
    }

    /// An `rct` message that carries one witness's key and signature.
    pub fn receipt_message(&self, by: u8) -> String {
        let json =
            json!({"v": "KERI", "t": "rct", "d": self.json["d"], "i": self.json["i"], "s": self.json["s"]});
        format!("{}-CAB{}{}", sealed(json, &[]), witness(by), self.signature(by, "0B"))
    }

    /// Fully signed, and first seen at `minute`.
    pub fn seen(&self, minute: u64) -> String {
        format!("{}-EAB0AAAAAAAAAAAAAAAAAAAAAAA1AAG1970-01-01T00c{minute:02}c00d000000p00c00", self.full())
    }

    fn then(&self, json: Value) -> Self {
        let sn = u64::from_str_radix(self.json["s"].as_str().unwrap(), 16).unwrap() + 1;
        let link = json!({"i": self.json["i"], "s": format!("{sn:x}"), "p": self.json["d"]});
        Self { json: sealed(merged(json, link), &["d"]), ..self.clone() }
    }
}

pub fn minute(minute: u64) -> Option<SystemTime> {
    Some(SystemTime::UNIX_EPOCH + Duration::from_secs(60 * minute))
}

pub fn all(events: &[&Event]) -> String {
    events.iter().map(|event| event.full()).collect()
}

pub fn stream(text: &str) -> Stream {
    Stream::parse(text.as_bytes()).unwrap()
}

pub fn log_of(event: &Event, text: &str) -> Log {
    let mut log = Log::new(event.aid());
    log.merge(&stream(text), Source::Witness);
    log
}

/// The history of `event`'s identifier, with its delegators' from the same text.
pub fn read(event: &Event, text: &str) -> Result<History, LogError> {
    history_in(&stream(text), &event.aid(), None)
}

pub fn history_in(stream: &Stream, aid: &Aid, at: Option<SystemTime>) -> Result<History, LogError> {
    let mut log = Log::new(aid.clone());
    log.merge(stream, Source::Witness);
    log.history(at, log.delegator().map(|aid| history_in(stream, aid, at)).transpose()?.as_ref())
}

#[track_caller]
pub fn assert_head(text: &str, head: &Event) {
    assert_eq!(read(head, text).unwrap().said(), &head.said());
}

/// Asserts that the log ends at `head`, because what follows it was dropped for a reason that says `why`.
#[track_caller]
pub fn assert_stops(text: &str, head: &Event, why: &str) {
    let history = read(head, text).unwrap();
    assert_eq!(history.said(), &head.said());
    assert!(history.dropped().is_some_and(|dropped| dropped.contains(why)), "{:?}", history.dropped());
}

/// Any SAID, different for each `name`.
pub fn digest(name: &str) -> String {
    cesr::crypto::digest(DigestCode::Blake3_256, name.as_bytes()).unwrap().to_qb64()
}

pub fn revocation(credential: &str) -> Value {
    json!([{"i": credential, "s": "1", "d": digest("a rev event")}])
}

pub fn said_of(json: &Value) -> Said {
    json["d"].as_str().unwrap().parse().unwrap()
}

pub fn seal_of(json: &Value) -> Value {
    json!({"i": json["i"], "s": json["s"], "d": json["d"]})
}

pub fn secret(key: u8) -> SigningKey {
    SigningKey::from_bytes(&[key; 32])
}

pub fn public(key: u8) -> String {
    primitive(MatterCode::Ed25519, secret(key).verifying_key().as_bytes())
}

pub fn witness(key: u8) -> String {
    public(key).replacen('D', "B", 1)
}

pub fn signature(key: u8, code: &str, json: &Value) -> String {
    let bare = primitive(MatterCode::Ed25519Sig, &secret(key).sign(json.to_string().as_bytes()).to_bytes());
    bare.replacen("0B", code, 1)
}

pub fn group(code: &str, items: impl IntoIterator<Item = String>) -> String {
    let items: Vec<_> = items.into_iter().collect();
    format!("{code}{}{}", base64(items.len(), 2), items.concat())
}

pub fn base64(number: usize, digits: u32) -> String {
    (0..digits).rev().map(|place| digit(number / 64usize.pow(place) % 64)).collect()
}

/// Sizes the version string, and puts the SAID in each of `labels`.
pub fn sealed(mut json: Value, labels: &[&str]) -> Value {
    labels.iter().for_each(|label| json[label] = "#".repeat(44).into());
    if let Some(protocol) = json.get("v").map(|v| v.as_str().unwrap()[..4].to_owned()) {
        json["v"] = "x".repeat(17).into();
        json["v"] = format!("{protocol}10JSON{:06x}_", json.to_string().len()).into();
    }
    let said = digest(&json.to_string());
    labels.iter().for_each(|label| json[label] = said.clone().into());
    json
}

pub fn merged(mut json: Value, changes: Value) -> Value {
    json.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    json
}

pub fn primitive(code: MatterCode, raw: &[u8]) -> String {
    MatterBuilder::new().with_code(code).with_raw(raw).unwrap().build().unwrap().to_qb64()
}

fn commitment(key: u8) -> String {
    digest(&public(key))
}

fn each(keys: &[u8], text: fn(u8) -> String) -> Vec<String> {
    keys.iter().copied().map(text).collect()
}

fn digit(value: usize) -> char {
    char::from(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"[value])
}
