//! Silence, loss, races and refusals.

use vouchline_sip::{Limits, Message};

use crate::rig::{A, B, Rig, SPARE, hop};
use crate::text::{Dialog, Text};

fn invite() -> Text {
    Text::first("INVITE", A, "call", &[])
}

fn with_spare() -> Rig {
    let mut rig = Rig::new();
    rig.world.has_spare = true;
    rig
}

#[test]
fn a_silent_callee_gets_seven_invites_and_the_caller_408() {
    let mut rig = Rig::new();
    rig.send(A, &invite());
    rig.wait(31.9);
    assert_eq!((rig.count(B, "INVITE"), rig.count(A, "100 INVITE"), rig.count(A, "408 INVITE")), (7, 1, 0));
    rig.wait(0.2);
    assert_eq!((rig.count(A, "408 INVITE"), &rig.world.outcomes), (1, &vec![408]));
    rig.assert_ends_clean();
}

#[test]
fn an_unanswered_bye_is_sent_eleven_times_and_ends_the_call() {
    let mut rig = Rig::new();
    let (mut caller, _) = rig.call(&[], &[]);
    rig.send(A, &caller.request("BYE"));
    rig.assert_ends_clean();
    assert_eq!(rig.count(B, "BYE"), 11);
}

#[test]
fn a_failure_is_repeated_until_its_ack() {
    let (mut rig, sent) = (Rig::new(), invite());
    let busy = rig.relay(A, &sent, B).reply(486, "bob", B);
    let got = rig.relay(B, &busy, A);
    rig.send(B, &busy);
    rig.wait(2.0);
    assert_eq!((rig.count(A, "486 INVITE"), rig.count(B, "ACK"), got.all("Contact").len()), (2, 2, 0));
    rig.world.sent.clear();
    rig.send(A, &sent.follow("ACK", got.get("To")));
    rig.assert_ends_clean();
    assert_eq!(rig.take_kinds(), []);
}

#[test]
fn endless_ringing_is_cancelled() {
    let mut rig = Rig::new();
    let got = rig.relay(A, &invite(), B);
    for _ in 0..2 {
        rig.relay(B, &got.reply(180, "bob", B), A);
        rig.wait(599.0);
        assert_eq!(rig.take_kinds(), []);
    }
    rig.wait(1.1);
    assert_eq!(rig.take_kinds(), [(B, "CANCEL".into()), (A, "408 INVITE".into())]);
    rig.assert_ends_clean();
}

#[test]
fn a_cancel_carries_its_reason_and_ends_even_if_the_callee_vanishes() {
    let (mut rig, sent) = (Rig::new(), invite());
    let got = rig.relay(A, &sent, B);
    rig.relay(B, &got.reply(180, "bob", B), A);
    let cancel = rig.relay(A, &sent.follow("CANCEL", sent.get("To")).with(&["Reason: SIP;cause=200"]), B);
    assert_eq!(
        (cancel.uri(), cancel.get("Via"), cancel.get("Reason")),
        (got.uri(), got.get("Via"), "SIP;cause=200")
    );
    rig.assert_ends_clean();
    assert_eq!(rig.world.outcomes, [487]);
}

#[test]
fn an_answer_that_is_never_acknowledged_ends_both_legs() {
    let mut rig = Rig::new();
    let got = rig.relay(A, &invite(), B);
    rig.send(B, &got.reply(200, "bob", B));
    rig.wait(31.9);
    assert_eq!((rig.count(A, "200 INVITE"), rig.count(B, "ACK")), (11, 0));
    rig.wait(0.2);
    rig.expect(B, "ACK");
    assert_eq!((rig.expect(B, "BYE").cseq(), rig.expect(A, "BYE").tag("To")), (2, "alice"));
    rig.assert_ends_clean();
}

#[test]
fn a_lost_ack_is_sent_again_when_the_answer_is() {
    let mut rig = Rig::new();
    let answer = rig.relay(A, &invite(), B).reply(200, "bob", B);
    let mut caller = Dialog::of_caller(A, &rig.relay(B, &answer, A));
    let ack = rig.relay(A, &caller.request("ACK"), B);
    rig.send(B, &answer);
    assert_eq!((rig.expect(B, "ACK"), rig.take_kinds()), (ack, vec![]));
}

#[test]
fn a_target_that_wakes_after_failover_is_cancelled_or_hung_up() {
    let mut rig = with_spare();
    let first = rig.relay(A, &invite(), B);
    rig.wait(2.1);
    let second = rig.expect(SPARE, "INVITE");
    assert!(second.uri().contains("10.2.0.2") && second.branch() != first.branch());
    rig.send(SPARE, &second.reply(100, "", SPARE));
    rig.world.sent.clear();
    rig.wait(10.0);
    for status in [180, 200, 200] {
        rig.send(B, &first.reply(status, "late", B));
    }
    assert_eq!(rig.take_kinds(), ["CANCEL", "ACK", "BYE", "ACK"].map(|kind| (B, kind.to_owned())));
    assert_eq!(rig.relay(SPARE, &second.reply(200, "spare", SPARE), A).tag("To"), "spare");
}

#[test]
fn only_503_and_transport_errors_fail_over_at_once() {
    let mut rig = with_spare();
    let first = rig.relay(A, &invite(), B);
    rig.send(B, &first.reply(503, "bob", B));
    let second = rig.expect(SPARE, "INVITE");
    assert_eq!(rig.take_kinds(), [(B, "ACK".into())]);
    rig.relay(SPARE, &second.reply(503, "bob", SPARE), A);

    let mut rig = with_spare();
    let mut lost = rig.relay(A, &invite(), B);
    for (next, kind) in [(SPARE, "INVITE"), (A, "503 INVITE")] {
        rig.b2bua.undeliverable(&mut rig.world, rig.now, &Message::parse(lost.0.as_bytes()).unwrap());
        lost = rig.expect(next, kind);
    }

    let mut rig = with_spare();
    let first = rig.relay(A, &invite(), B);
    rig.relay(B, &first.reply(486, "bob", B), A);
    rig.assert_ends_clean();
    assert_eq!(rig.count(SPARE, "INVITE"), 0);
}

#[test]
fn a_cancelled_call_does_not_fail_over() {
    let (mut rig, sent) = (with_spare(), invite());
    rig.send(A, &sent);
    rig.send(A, &sent.follow("CANCEL", sent.get("To")));
    rig.expect(A, "487 INVITE");
    rig.assert_ends_clean();
    assert_eq!(rig.count(SPARE, "INVITE"), 0);
}

#[test]
fn a_call_that_is_cancelled_on_hold_is_never_forwarded() {
    let (mut rig, sent) = (Rig::new(), invite());
    rig.world.holds = true;
    rig.send(A, &sent);
    rig.send(A, &sent.follow("CANCEL", sent.get("To")));
    rig.resume();
    assert_eq!(rig.take_kinds(), ["100 INVITE", "200 CANCEL", "487 INVITE"].map(|kind| (A, kind.to_owned())));
}

#[test]
fn a_refused_answer_is_hung_up_after_the_early_dialogs_requests() {
    let mut rig = Rig::new();
    let got = rig.relay(A, &invite(), B);
    let mut early = Dialog::of_caller(A, &rig.relay(B, &got.reply(183, "bob", B), A));
    rig.exchange(&mut early, "PRACK", B);
    rig.world.refuses_responses = true;
    rig.send(B, &got.reply(200, "bob", B));
    assert_eq!((rig.expect(B, "ACK").cseq(), rig.expect(B, "BYE").cseq()), (1, 3));
    assert_eq!(rig.take_kinds(), [(A, "438 INVITE".into())]);
    rig.assert_ends_clean();
}

#[test]
fn a_response_with_a_guessed_branch_is_dropped() {
    let mut rig = Rig::new();
    let got = rig.relay(A, &invite(), B);
    let guess = format!("z9hG4bK{}{}", "0".repeat(16), &got.branch()[23..]);
    rig.send(B, &got.reply(200, "bob", B).replace(got.branch(), &guess));
    assert_eq!(rig.take_kinds(), []);
}

#[test]
fn a_full_table_refuses_new_calls_but_not_a_bye() {
    let mut rig = Rig::new();
    let mut limits = Limits::default();
    limits.capacity = 8;
    rig.b2bua.set_limits(limits);
    let (mut caller, _) = rig.call(&[], &[]);
    (0..10).for_each(|call| rig.send(A, &Text::first("INVITE", A, &format!("{call}"), &[])));
    assert_eq!((rig.count(B, "INVITE"), rig.count(A, "503 INVITE")), (5, 5));
    rig.exchange(&mut caller, "BYE", B);
}

#[test]
fn probes_report_an_answer_or_silence() {
    let mut rig = Rig::new();
    for target in [B, SPARE] {
        rig.b2bua.probe(&mut rig.world, rig.now, &hop(target), 3);
    }
    let probe = rig.expect(B, "OPTIONS");
    assert_eq!(vouchline_sip::shard_hint(probe.get("Call-ID").as_bytes()), 3);
    rig.send(B, &probe.reply(404, "bob", B));
    rig.assert_ends_clean();
    assert_eq!(rig.world.probes, [Some(404), None]);
}

#[test]
fn a_broken_request_is_told_its_fault() {
    let mut rig = Rig::new();
    for (broken, status, cause) in [
        (invite().with(&["CSeq: 1 BYE"]), 400, "the method in CSeq"),
        (invite().replace("Call-ID", "X"), 400, "Call-ID header is missing"),
        (invite().replace("Max-Forwards: 70", "From: <sip:eve@a.example>"), 400, "From header is repeated"),
        (invite().replace("SIP/2.0\r", "SIP/7.0\r"), 505, ""),
        (invite().with(&[&format!("Subject: {}", "x".repeat(70_000))]), 513, "64 KiB"),
    ] {
        rig.send(A, &broken);
        let (to, reply) = rig.world.sent.pop_front().unwrap();
        assert!(
            to == A && reply.status() == Some(status) && reply.get("Warning").contains(cause),
            "{reply:?}"
        );
    }
    assert!(rig.b2bua.is_empty());
}

#[test]
fn a_late_answer_to_a_reinvite_is_acknowledged_along_the_route_set() {
    let mut rig = Rig::new();
    let (mut caller, _) = rig.call(&[], &["Record-Route: <sip:10.2.0.1;lr>"]);
    let reinvite = rig.relay(A, &caller.request("INVITE"), B);
    rig.wait(33.0);
    rig.expect(A, "408 INVITE");
    rig.send(B, &reinvite.reply(200, "", B));
    assert_eq!((rig.expect(B, "ACK").get("Route"), rig.count(B, "BYE")), ("<sip:10.2.0.1;lr>", 0));
}

#[test]
fn only_trying_repeats_the_timestamp() {
    let mut rig = Rig::new();
    assert_eq!(rig.relay(A, &invite().with(&["Timestamp: 54.2"]), B).get("Timestamp"), "54.2");
    rig.wait(33.0);
    assert_eq!(rig.expect(A, "100 INVITE").get("Timestamp"), "54.2");
    assert_eq!(rig.expect(A, "408 INVITE").get("Timestamp"), "");
}
