//! What happens at each limit, and just beyond it.

use serde_json::{Value, json};
use vouchline_keri::Stream;
use vouchline_keri::make::{MakeError, WitnessPool};

use crate::credentials::{acdc, parse};
use crate::forge::*;
use crate::streams::location;

#[test]
fn a_credential_has_at_most_1024_edges_with_short_labels() {
    let edge = json!({"n": digest("far")});
    let read = |label: usize, count| parse(&acdc(json!({"e": {"x".repeat(label): vec![&edge; count]}})));
    assert_eq!(read(256, 1024).unwrap().edges().len(), 1024);
    for refused in [read(257, 1), read(1, 1025)] {
        assert!(refused.unwrap_err().to_string().contains("too many edges, or one with too long a label"));
    }
}

#[test]
fn a_message_has_at_most_1024_fields() {
    let message = |fields: usize| {
        let others = Value::from_iter((1..fields).map(|label| (label.to_string(), 0)));
        sealed(merged(json!({"v": "KERI"}), others), &[]).to_string()
    };
    assert!(Stream::parse(message(1024).as_bytes()).is_ok());
    assert!(Stream::parse(message(1025).as_bytes()).is_err());
}

#[test]
fn a_location_has_at_most_4_kib() {
    for (path, found) in [(3800, 1), (4000, 0)] {
        let url = format!("http://w.example/{}", "x".repeat(path));
        assert_eq!(stream(&location(101, "http", &url, 2020)).locations().len(), found);
    }
}

#[test]
fn signatures_are_ignored_once_32_mib_have_been_hashed_for_them() {
    let icp = inception();
    let large = icp.interact(json!(["x".repeat(1_000_000)]));
    for (forgeries, head) in [(2, &large), (33, &icp)] {
        // They are checked in the order of their text.
        let genuine = large.signature(1, "AA");
        let forged = (0..).map(|other| signature(1, "AA", &json!(other))).filter(|forged| *forged < genuine);
        let signatures = group("-A", forged.take(forgeries).chain([genuine.clone()]));
        assert_head(&format!("{}{}{signatures}{}", icp.full(), large.json, large.receipts(&[0, 1])), head);
    }
}

#[test]
fn an_identifier_of_ours_has_at_most_64_witnesses() {
    let pool = |size| WitnessPool::new((0..size).map(|key| witness(key).parse().unwrap()).collect(), 1);
    assert!(pool(64).is_ok());
    assert_eq!(pool(65), Err(MakeError::Witnesses));
}
