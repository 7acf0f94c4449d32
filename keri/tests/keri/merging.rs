//! A log that is fed by many replies, some of them hostile.

use serde_json::json;
use vouchline_keri::{Log, LogError, Source};

use crate::forge::*;

fn merge(log: &mut Log, text: &str) -> (bool, bool) {
    let merged = log.merge(&stream(text), Source::Witness);
    (merged.grew, merged.held)
}

#[test]
fn a_shorter_or_forged_reply_undoes_nothing() {
    let credential = digest("credential");
    let icp = inception();
    let revoking = icp.interact(revocation(&credential));
    let mut log = Log::new(icp.aid());
    assert_eq!(merge(&mut log, &all(&[&icp, &revoking])), (true, true));
    assert_eq!(merge(&mut log, &icp.full()), (false, true));
    assert_eq!(merge(&mut log, &icp.rotate(&[9], &[8], json!({})).full()), (false, false));
    assert_eq!(merge(&mut log, &revoking.full().replace(&credential, &digest("other"))), (false, false));
    assert_eq!(merge(&mut log, &incept(&[7], &[8], json!({})).full()), (false, false));
    assert!(log.history(None, None).unwrap().revocation(&credential.parse().unwrap()).is_some());
}

#[test]
fn a_reply_that_goes_on_in_a_form_that_we_refuse_is_no_answer() {
    let icp = inception();
    for odd in [json!({"c": []}), json!({"nt": "2"}), json!({"ba": [public(104)]})] {
        let text = all(&[&icp, &icp.rotate(&[2], &[3], odd.clone())]);
        assert_eq!(merge(&mut Log::new(icp.aid()), &text), (true, false), "{odd}");
    }
    let altered = icp.interact(json!(["a"])).full().replace(r#"["a"]"#, r#"["b"]"#);
    assert_eq!(merge(&mut Log::new(icp.aid()), &(icp.full() + &altered)), (true, true));
}

#[test]
fn known_events_need_no_signatures_and_a_tail_extends_them() {
    let icp = inception();
    let ixn = icp.interact(json!([]));
    let mut log = log_of(&icp, &icp.full());
    assert_eq!(merge(&mut log, &icp.json.to_string()), (false, true));
    assert_eq!(merge(&mut log, &ixn.full()), (true, true));
    assert_eq!(log.history(None, None).unwrap().said(), &ixn.said());
}

#[test]
fn signatures_and_receipts_add_up_across_replies() {
    let icp = incept(&[1, 2], &[3], json!({"kt": "2"}));
    let mut log = Log::new(icp.aid());
    for part in [icp.receipt_message(101), icp.signed(&[1], &[]), icp.signed(&[], &[2])] {
        merge(&mut log, &part);
        assert!(matches!(log.history(None, None), Err(LogError::Invalid { .. })));
    }
    assert_eq!(merge(&mut log, &icp.signed(&[0], &[])), (true, true));
}

#[test]
fn bad_signatures_on_a_copy_do_not_poison_the_real_one() {
    let icp = inception();
    let junk = |key| Event { keys: vec![key], witnesses: vec![key; 3], ..icp.clone() }.full();
    let text: String = (10..60).map(junk).collect();
    let mut log = log_of(&icp, &text);
    assert!(log.is_empty());
    assert_eq!(merge(&mut log, &(text + &icp.full())), (true, true));
}

#[test]
fn junk_neither_grows_memory_nor_evicts_a_half_receipted_event() {
    let icp = inception();
    let real = icp.interact(json!([]));
    let mut log = log_of(&icp, &(icp.full() + &real.signed(&[0], &[0])));
    for round in 0..4 {
        let junk = (0..50).map(|n| {
            let padding = json!([format!("{round} {n} {}", "x".repeat(1000))]);
            let orphan = icp.interact(padding.clone()).but(json!({"p": digest("no such event")}));
            orphan.json.to_string() + &icp.rotate(&[9], &[8], json!({"a": padding})).signed(&[0], &[])
        });
        merge(&mut log, &junk.collect::<String>());
        assert!(log.weight() < 270_000, "{}", log.weight());
    }
    assert_eq!(
        log.history(None, None).unwrap().dropped(),
        Some("event 1 has 1 of the 2 witness receipts that it needs")
    );
    assert!(merge(&mut log, &real.receipt_message(102)).0);
}

#[test]
fn one_stream_may_hold_far_more_out_of_order_than_the_escrow_does() {
    let mut events = vec![inception()];
    for _ in 0..300 {
        events.push(events.last().unwrap().interact(json!(["x".repeat(500)])));
    }
    assert_head(&events.iter().rev().map(Event::full).collect::<String>(), &events[300]);
}

#[test]
fn a_log_that_outgrows_its_cap_fails_closed() {
    let mut head = inception();
    let mut log = log_of(&head, &head.full());
    for key in 2..7 {
        head = head.rotate(&[key], &[key + 1], json!({"a": ["x".repeat(900_000)]}));
        merge(&mut log, &head.signed(&[0], &[0, 1]));
    }
    assert!(log.weight() < 33 << 20);
    assert!(matches!(log.history(None, None), Err(LogError::Unsupported { .. })));
}

#[test]
fn a_reply_that_goes_on_where_we_cannot_follow_is_no_answer() {
    let icp = inception();
    let huge = icp.interact(json!(["x".repeat(1 << 20)]));
    let crowded = icp.rotate(&[2], &[3], json!({"n": vec![digest("key"); 257]}));
    let altered = Event { json: merged(icp.interact(json!([])).json, json!({"s": "2"})), ..icp.clone() };
    for (event, why, held) in [(huge, "1 MiB", false), (crowded, "256", false), (altered, "SAID", true)] {
        let text = icp.full() + &event.json.to_string();
        assert_eq!(merge(&mut Log::new(icp.aid()), &text), (true, held));
        assert_stops(&text, &icp, why);
    }
}

#[test]
fn a_reply_with_an_event_that_only_keripy_reads_or_counts_is_no_answer() {
    let icp = inception();
    let is_answer =
        |first: &Event, rest: String| merge(&mut Log::new(first.aid()), &(first.full() + &rest)).1;
    let ixn = icp.interact(json!([123]));
    assert!(!is_answer(&icp, ixn.full().replace("[123]", "[NaN]")));
    assert!(!is_answer(&icp, ixn.full()[..150].to_owned()), "cut short");
    assert!(!is_answer(&icp, icp.rotate(&[2], &[3], json!({"t": "drt"})).full()));
    assert!(is_answer(&icp, ixn.signed(&[], &[0, 1]) + &icp.rotate(&[9], &[8], json!({})).full()), "forged");

    let dip = incept(&[1], &[2], json!({"t": "dip", "di": icp.aid()}));
    let [first, by_its_next_key] = [2, 3].map(|key| dip.rotate(&[key], &[key + 1], json!({"t": "drt"})));
    assert!(!is_answer(&dip, all(&[&first, &by_its_next_key])));
    assert!(is_answer(&dip, by_its_next_key.full()), "forged");
}

#[test]
fn receipts_by_the_list_from_before_a_recovery_leave_the_log_unconfirmed() {
    let icp = inception();
    let is_answer = |rest: String| merge(&mut Log::new(icp.aid()), &(icp.full() + &rest)).1;
    let thiefs = icp.interact(json!([])).full();
    let [without_first, without_last] =
        [101, 103].map(|cut| icp.rotate(&[2], &[3], json!({"br": [witness(cut)]})));
    assert!(!is_answer(thiefs.clone() + &without_first.full()));
    assert!(is_answer(without_first.full()), "no recovery");

    let recovered = thiefs.clone() + &without_last.full();
    let later = without_last.interact(json!([]));
    assert!(is_answer(recovered.clone() + &later.signed(&[0], &[0, 1])));
    assert!(!is_answer(recovered.clone() + &later.signed(&[0], &[0, 2])));

    let cut_again = without_last.rotate(&[3], &[4], json!({"br": [witness(103)]}));
    assert!(!is_answer(recovered + &cut_again.full()));
    assert!(!is_answer(thiefs + &icp.rotate(&[2], &[3], json!({"br": [witness(104)]})).full()));
}
