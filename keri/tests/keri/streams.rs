//! Framing, and the witnesses' locations.

use serde_json::{Value, json};
use vouchline_keri::{Aid, Log, Said, Source, Stream, StreamError};

use crate::forge::*;

#[test]
fn attachments_may_be_bare_or_framed_and_unknown_groups_are_skipped() {
    let icp = inception();
    let (signatures, receipts) = (icp.signatures(&[0]), icp.receipts(&[0, 1]));
    let frame = |code, digits, groups: &str| format!("{code}{}{groups}", base64(groups.len() / 4, digits));
    let source = format!("-GAB0AAAAAAAAAAAAAAAAAAAAAAB{}", digest("anchor"));
    let both = format!("{signatures}{receipts}");
    let spellings = [
        frame("-V", 2, &both),
        frame("-0V", 5, &both),
        frame("--V", 5, &both),
        format!("\r\n{signatures}\n{receipts}\n"),
        format!("{source}{receipts}{}{signatures}", frame("-L", 2, "4AAB-a-b")),
        frame("-V", 2, &format!("{signatures}-zABwhat")) + &frame("-V", 2, &receipts),
    ];
    for attachments in spellings {
        assert_head(&format!("{}{attachments}", icp.json), &icp);
    }
}

#[test]
fn a_stream_may_be_wrapped_repeated_or_littered() {
    let icp = inception();
    let ixn = icp.interact(json!([r#"銀行 {"v":"KERI10JSON000020_","t":"ixn"}"#]));
    let (first, second) = (icp.full(), ixn.full());
    assert_head(&json!({"details": format!("{first}{second}"), "more": 1}).to_string(), &ixn);
    assert_head(&format!("\u{feff} {second}\r\n{first}\n{second}{first}\n"), &ixn);

    let littered = format!("<p>{{oops}}</p>{}{second}{{\"v\":\"KERI10JSONffffff_\"}}{first}", &first[..200]);
    assert_head(&littered, &ixn);
    assert!(matches!(stream(&littered).flaw(), Some(StreamError::Malformed(_))));
}

#[test]
fn other_versions_and_encodings_are_told_from_garbage() {
    let binary_attachments = [inception().json.to_string().as_bytes(), b"\xf8\x00\x01"].concat();
    let unsupported: [&[u8]; 6] = [
        br#"{"v":"KERICAAJSONAAAZ.","t":"icp"}"#,
        br#"{"v":"KERICAACAAJSONAAAZ.","t":"icp"}"#,
        b"\xad\x61v\x71KERI10CBOR0000f9_",
        b"\x8d\xa1v\xb1ACDC10MGPK0000f9_",
        b"-_AAACAA-FAB",
        &binary_attachments,
    ];
    for bytes in unsupported {
        assert!(matches!(Stream::parse(bytes), Err(StreamError::Unsupported(_))), "{}", bytes.escape_ascii());
    }
    let garbage: [&[u8]; 4] =
        [b"<html>KERI is down\x1b[2J", b"{}", br#"{"details": 7}"#, br#"{"v":"KERI10JSON0000ff_""#];
    for bytes in garbage {
        let error = Stream::parse(bytes).unwrap_err();
        assert!(matches!(error, StreamError::Malformed(_)) && !error.to_string().contains(char::is_control));
    }
    assert_eq!(stream(" \n").identifiers().count(), 0);
}

#[test]
fn a_reply_with_an_unreadable_event_does_not_count_as_holding_the_log() {
    let icp = inception();
    for (about, held) in [(icp.aid().to_string(), false), (digest("someone else"), true)] {
        let bytes = [icp.full().as_bytes(), b"\xa7\x61v\x71KERI10CBOR0000f9_", about.as_bytes()].concat();
        assert_eq!(Log::new(icp.aid()).merge(&Stream::parse(&bytes).unwrap(), Source::Witness).held, held);
    }
}

#[test]
fn a_field_that_appears_twice_makes_a_message_unreadable() {
    let twice = inception().full().replacen(r#""nt":"#, r#""kt":"#, 1);
    assert!(matches!(Stream::parse(twice.as_bytes()), Err(StreamError::Malformed(_))));
}

#[test]
fn identifiers_have_one_spelling() {
    let said = digest("x");
    assert!(
        said.parse::<Aid>().is_ok() && public(1).parse::<Aid>().is_ok() && public(1).parse::<Said>().is_err()
    );
    for bad in [
        "",
        "E",
        "é",
        &said[..43],
        &format!("{said}A"),
        &format!("{}A=", &said[..42]),
        &format!("E_{}", &said[2..]),
    ] {
        assert!(bad.parse::<Aid>().is_err(), "{bad}");
    }
}

pub fn location(signer: u8, scheme: &str, url: &str, year: u32) -> String {
    let claim = json!({"eid": witness(101), "scheme": scheme, "url": url});
    let dt = format!("{year}-01-01T00:00:00.000000+00:00");
    let reply: Value =
        sealed(json!({"v": "KERI", "t": "rpy", "d": "", "dt": dt, "r": "/loc/scheme", "a": claim}), &["d"]);
    format!("{reply}-CAB{}{}", witness(signer), signature(signer, "0B", &reply))
}

#[test]
fn a_witness_is_where_it_last_said_and_no_one_else_can_move_it() {
    let replies = [
        location(101, "http", "http://old.example/", 2020),
        location(101, "http", "http://new.example/", 2022),
        location(101, "https", "https://new.example/", 2021),
        location(101, "tcp", "tcp://new.example/", 2023),
        location(102, "http", "http://thief.example/", 2024),
        location(102, "http", "http://thief.example/", 2025).replace(&witness(102), &witness(101)),
        location(101, "http", "http://real.example/", 2026).replace("real", "fake"),
    ];
    let locations = stream(&replies.concat()).locations();
    let urls: Vec<_> = locations.iter().map(|location| location.url()).collect();
    assert_eq!(urls, ["http://new.example/", "https://new.example/"]);
    assert_eq!(Stream::parse(&locations[0].to_cesr()).unwrap().locations(), locations[..1]);
}
