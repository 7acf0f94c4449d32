//! RVP tokens, a line each. Each is given its right hash and link, so that it reaches the arithmetic and the chain.
#![cfg_attr(fuzzing, no_main)]

#[allow(dead_code)]
#[path = "../../rvp/src/digest.rs"]
mod digest;

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde_json::Value;
use vouchline_rvp::{Cascade, Chain, Checker, Reading, Resolution, Subject, Token};

vouchline_fuzz::target!();

fn check(input: &[u8]) -> bool {
    let (mut checker, mut previous, mut accepted) = (Checker::new("j"), None::<String>, 0);
    for line in input.split(|&byte| byte == b'\n') {
        _ = Token::parse(line);
        let Ok(mut json @ Value::Object(_)) = serde_json::from_slice(line) else { continue };
        json.as_object_mut().unwrap().remove("token_hash");
        if let Some((stated, hash)) = json.get_mut("previous_hash").zip(previous.take()) {
            *stated = hash.into();
        }
        json["token_hash"] = format!("rvp:{}", digest::of_json(&json)).into();
        let Ok(token) = Token::from_value(json) else { continue };
        confirm(&token);
        if checker.check(&token, now()).is_ok() {
            accepted += 1;
            assert!(token.chain_length() >= accepted && token.nonce() == "j");
            assert!(checker.check(&token, now()).is_err(), "a token counted twice");
        }
        previous = Some(token.hash().to_owned());
    }
    accepted > 0
}

fn confirm(token: &Token) {
    assert!((0.0..=1.0).contains(&token.confidence()), "{token}");
    assert!(
        token.resolution() != Resolution::Go || !token.methods().is_empty(),
        "GO on no evidence: {token}"
    );
    // They go into a SIP header.
    assert!(token.methods().iter().all(|name| name.bytes().all(|byte| byte.is_ascii_graphic())));
    let canonical = token.to_string();
    let read: Value = serde_json::from_str(&canonical).unwrap();
    assert_eq!(digest::canonical(&read), canonical, "the canonical form is not its own");
}

fn now() -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(1_800_000_000)
}

fn seeds() -> Vec<Vec<u8>> {
    let seed = |readings: &[Reading]| {
        let mut chain = Chain::new("j", Subject::keyed(b"", b"", b"", ""));
        let token = |reading: &Reading| {
            chain.next(&Cascade::default().run(|_| *reading), now(), Duration::ZERO).to_string()
        };
        readings.iter().map(token).collect::<Vec<_>>().join("\n").into_bytes()
    };
    let [go, doubt, halt] = [0.9, 0.5, -0.9].map(Reading::Score);
    vec![seed(&[go]), seed(&[doubt]), seed(&[Reading::TimedOut]), seed(&[go, halt])]
}
