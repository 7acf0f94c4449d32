//! What happens at each limit, and just beyond it.

use std::time::Duration;

use vouchline_sip::{Message, ParseError};

use crate::rig::{A, B, Rig, SECRET};
use crate::text::Text;

fn ringing() -> (Rig, Text) {
    let mut rig = Rig::new();
    let invite = rig.relay(A, &Text::first("INVITE", A, "call", &[]), B);
    (rig, invite)
}

#[test]
fn a_message_has_at_most_512_headers() {
    let with = |more| Text::first("INVITE", A, "call", &vec!["X: y"; more]).0;
    assert_eq!(Message::parse(with(504).as_bytes()).unwrap().headers().len(), 512);
    assert_eq!(Message::parse(with(505).as_bytes()).err(), Some(ParseError::TooLarge));
}

#[test]
fn only_32_forks_get_an_early_dialog_and_only_32_answer() {
    let (mut rig, invite) = ringing();
    for fork in 0..33 {
        let relayed = rig.relay(B, &invite.reply(180, &format!("fork{fork}"), B), A);
        assert_eq!(relayed.all("Contact").len(), usize::from(fork < 32));
    }
    let (mut rig, invite) = ringing();
    (0..33).for_each(|fork| rig.send(B, &invite.reply(200, &format!("fork{fork}"), B)));
    assert_eq!((rig.count(A, "200 INVITE"), rig.count(B, "BYE")), (32, 1));
}

#[test]
fn only_16_early_responses_wait_for_a_verdict_and_the_answer_still_does() {
    let (mut rig, invite) = ringing();
    rig.world.holds = true;
    (0..20).for_each(|rseq| rig.send(B, &invite.reply(183, "bob", B).with(&[&format!("RSeq: {rseq}")])));
    rig.send(B, &invite.reply(200, "bob", B));
    rig.resume();
    assert_eq!((rig.count(A, "183 INVITE"), rig.count(A, "200 INVITE")), (16, 1));
}

#[test]
fn a_restart_loses_a_call_that_is_a_week_old_or_has_too_many_routes() {
    for (days, route_bytes, survives) in [(6, 800, true), (7, 800, false), (0, 1024, false)] {
        let mut rig = Rig::new();
        let route = format!("Record-Route: <sip:10.2.0.1;lr;x={}>", "y".repeat(route_bytes));
        let (mut caller, _) = rig.call(&[], &[&route]);
        rig.now = rig.now + Duration::from_secs(days * 86_400);
        rig.restart(SECRET);
        rig.send(A, &caller.request("BYE"));
        assert_eq!(rig.take_kinds(), [if survives { (B, "BYE".into()) } else { (A, "481 BYE".into()) }]);
    }
}
