//! A CESR stream, or after `!` a script of events, which are sealed and signed so that they reach the log's rules.
//!
//! Each line of a script is a letter and JSON: the changes to an inception, a rotation or a credential, or the
//! anchors of an interaction. Any other line goes into the stream as it is.
#![cfg_attr(fuzzing, no_main)]

#[allow(dead_code)]
#[path = "../../keri/tests/keri/forge.rs"]
mod forge;

use std::sync::LazyLock;
use std::time::UNIX_EPOCH;

use forge::Event;
use serde_json::{Value, json};
use vouchline_keri::make::{Claims, Controller, Registry, SecretKey, Witness, WitnessPool};
use vouchline_keri::{Aid, Log, Schema, Source, Stream};

vouchline_fuzz::target!();

/// `$K1` is key 1, `$N1` the commitment to it, and `$W1` witness 1.
static KEYS: LazyLock<Vec<(String, String)>> = LazyLock::new(|| {
    let names = |key: u8| {
        let public = forge::public(key);
        [("N", forge::digest(&public)), ("K", public), ("W", forge::witness(100 + key))]
            .map(|(letter, value)| (format!("${letter}{key}"), value))
    };
    (1..=4).flat_map(names).collect()
});

fn check(input: &[u8]) -> bool {
    match input.strip_prefix(b"!") {
        Some(script) => read(written(&String::from_utf8_lossy(script)).as_bytes()),
        None => Schema::parse(input).is_ok() | read(input),
    }
}

/// Whether it held an event that counts.
fn read(bytes: &[u8]) -> bool {
    let Ok(stream) = Stream::parse(bytes) else { return false };
    for location in stream.locations() {
        assert_eq!(Stream::parse(&location.to_cesr()).unwrap().locations()[0].url(), location.url());
    }
    let logs: Vec<_> = stream.identifiers().take(3).map(|aid| log(aid, &stream)).collect();
    let history = |aid: &Aid| logs.iter().find(|log| log.aid() == aid)?.history(None, None).ok();
    for credential in stream.uncited().iter().filter_map(|said| stream.credential(said).ok()) {
        assert_eq!(credential.json()["d"], credential.said().as_str());
        for edge in credential.edges() {
            _ = stream.credential(&edge.target).map(|target| credential.check_edge(edge, &target));
        }
        if let Some((issuance, issuer)) = stream.issuance(&credential).ok().zip(history(credential.issuer()))
        {
            _ = issuance.sealed_in(&issuer);
        }
    }
    for each in logs.iter().filter(|log| !log.is_empty()) {
        let delegator = each.delegator().and_then(history);
        let head = |log: &Log, at| log.history(at, delegator.as_ref()).ok().map(|found| found.said().clone());
        let stored = log(each.aid(), &Stream::parse(&each.to_cesr()).expect("a stored log cannot be read"));
        for at in [None, forge::minute(3)] {
            assert_eq!(head(&stored, at), head(each, at), "a log that was stored and read back differs");
        }
    }
    logs.iter().any(|log| log.history(None, None).is_ok())
}

fn log(aid: &Aid, stream: &Stream) -> Log {
    let mut log = Log::new(aid.clone());
    log.merge(stream, Source::Witness);
    log
}

fn written(script: &str) -> String {
    let (mut events, mut text, mut cited) = (Vec::<Event>::new(), String::new(), String::new());
    for (minute, line) in (0..8).zip(script.lines()) {
        let aid = events.first().map(|event| event.aid().to_string()).unwrap_or_default();
        let line =
            vouchline_fuzz::fill(&vouchline_fuzz::fill(line, &KEYS), &[("$I", aid), ("$C", cited.clone())]);
        let (letter, json) = line.split_at_checked(1).unwrap_or_default();
        let mut json: Value = serde_json::from_str(json).unwrap_or_default();
        // The forge writes these itself.
        json.as_object_mut()
            .into_iter()
            .for_each(|fields| fields.retain(|name, _| name != "v" && name != "d"));
        let is_event = json.is_object() && json.get("s").or(json.get("i")).is_none();
        let event = match (letter, events.last()) {
            ("n", _) if is_event => forge::incept(&[1, 2], &[3], json),
            ("r", Some(last)) if is_event => last.rotate(&[3], &[3], json),
            ("i", Some(last)) => last.interact(json),
            ("<", Some(_)) => {
                events.pop();
                continue;
            }
            ("c", _) if json.is_object() => {
                let credential = credential(json);
                cited = forge::said_of(&credential).to_string();
                text += &credential.to_string();
                continue;
            }
            _ => {
                text += &line;
                continue;
            }
        };
        text += &event.seen(minute);
        events.push(event);
    }
    text
}

fn credential(mut json: Value) -> Value {
    for section in json.as_object_mut().unwrap().values_mut() {
        if section.get("d").is_some() && section.get("v").is_none() {
            *section = forge::sealed(section.take(), &["d"]);
        }
    }
    forge::sealed(forge::merged(json!({"v": "ACDC", "d": ""}), json), &["d"])
}

fn seeds() -> Vec<Vec<u8>> {
    let witness = Witness::new(SecretKey::generate());
    let pool = WitnessPool::new(vec![witness.aid().clone()], 1).unwrap();
    let (mut issuer, mut inception) =
        Controller::incept(SecretKey::generate(), SecretKey::generate(), pool, None);
    let schema = Schema::seal(json!({"$id": "", "type": "object"})).unwrap();
    let (registry, opening) = Registry::incept(issuer.aid());
    let issued = registry.issue(Claims::new(schema.said().clone()), UNIX_EPOCH);
    let mut anchor = issuer.interact(&[opening.seal().clone(), issued.event().seal().clone()]);
    [&mut inception, &mut anchor].into_iter().for_each(|event| witness.receipt(event));
    let start = inception.to_cesr(Some(UNIX_EPOCH));
    let issuance = [anchor.to_cesr(None), opening.to_cesr(&anchor), issued.event().to_cesr(&anchor)].concat();

    let boss = forge::inception();
    let delegate = forge::incept(&[11], &[12], json!({"t": "dip", "di": boss.aid()}));
    let delegated = forge::all(&[&boss, &boss.interact(json!([delegate.seal()])), &delegate]);
    let scripts = [
        r#"!n{"kt":["1/2","1/2"],"nt":[["1"]]}
i[{"i":"$N1","s":"1","d":"$N2"}]
<
r{"bt":"1","br":["$W3"],"ba":["$W4"],"n":["$N3","$N4"],"nt":"2"}"#,
        r#"!n{"kt":2,"k":["$K1","$K2"],"c":["EO","DND"]}
r{"n":[],"nt":"0"}
c{"i":"$I","ri":"$N1","s":"$N2","a":{"d":"","i":"$I"}}
c{"i":"$I","ri":"$N1","s":"$N2","a":{"d":""},"e":{"d":"","o":"AND","x":{"n":"$C","s":"$N2","o":"I2I"}}}"#,
    ];
    let mut seeds = vec![
        [start.clone(), issuance, issued.to_cesr()].concat(),
        [start, witness.location("http://127.0.0.1:1/", UNIX_EPOCH)].concat(),
        json!({"details": boss.signed(&[0], &[0]) + &boss.receipt_message(103)}).to_string().into(),
        schema.json().to_string().into(),
        delegated.into(),
    ];
    seeds.extend(scripts.map(Into::into));
    seeds
}
