//! Calls outlive the process, and their state does not outlive them.

use crate::rig::{A, B, Rig, SECRET, at};
use crate::text::Text;

const DAY: f64 = 86_400.0;

#[test]
fn after_a_restart_either_end_can_refresh_and_the_other_hang_up() {
    for caller_first in [true, false] {
        let mut rig = Rig::new();
        let (caller, callee) =
            rig.call(&["Record-Route: <sip:10.1.0.1;lr;a>"], &["Record-Route: <sip:10.2.0.1;lr;b>"]);
        let (mut first, mut second) = if caller_first { (caller, callee) } else { (callee, caller) };
        rig.restart(SECRET);
        let refresh = rig.exchange(&mut first, "INVITE", second.at);
        rig.relay(first.at, &first.request("ACK"), second.at);
        assert_eq!(rig.shared.calls(), 1);
        let bye = rig.exchange(&mut second, "BYE", first.at);
        let mut routes = [refresh.get("Route"), bye.get("Route")];
        routes.sort_unstable();
        assert_eq!(routes, ["<sip:10.1.0.1;lr;a>", "<sip:10.2.0.1;lr;b>"]);
        rig.assert_ends_clean();
    }
}

#[test]
fn a_contact_from_after_one_restart_works_after_the_next() {
    let mut rig = Rig::new();
    let (mut caller, mut callee) = rig.call(&["Record-Route: <sip:10.1.0.7;lr>"], &[]);
    rig.restart(SECRET);
    callee.target = rig.exchange(&mut caller, "UPDATE", B).contact().to_owned();
    rig.restart(SECRET);
    assert_eq!(rig.exchange(&mut callee, "BYE", at(1, 7)).uri(), "sip:agent@10.1.0.1:5060");
}

#[test]
fn a_contact_is_good_only_as_it_was_given() {
    let mut rig = Rig::new();
    let (mut caller, _) = rig.call(&[], &[]);
    let bye = caller.request("BYE");
    let token = caller.target.find("vl=").unwrap() + 3;
    let flipped = (token..caller.target.len()).map(|at| {
        let mut target = caller.target.clone();
        target.replace_range(at..=at, if &target[at..=at] == "b" { "a" } else { "b" });
        (A, bye.replace(&caller.target, &target))
    });
    let moved = [
        (A, bye.with(&["Call-ID: another"])),
        (A, bye.replace("tag=alice", "tag=eve")),
        (A, bye.replace("tag=bob", "tag=eve")),
        (A, bye.replace("sip:bob@", "sip:eve@")),
        (B, bye.clone()),
    ];
    rig.restart(SECRET);
    for (from, forged) in flipped.chain(moved) {
        rig.send(from, &forged);
        assert_eq!(rig.take_kinds(), [(from, "481 BYE".into())], "{forged:?}");
    }
    rig.restart([8; 16]);
    rig.send(A, &bye);
    rig.expect(A, "481 BYE");
    rig.restart(SECRET);
    rig.relay(A, &bye, B);
}

/// If this fails, calls that are up during an upgrade would be lost: give the new format a new version.
#[test]
fn a_contact_of_format_1_is_still_read() {
    let mut rig = Rig::new();
    let bye = Text::first("BYE", A, "call", &["To: <sip:+15550100@b.example>;tag=bob"]);
    let contact = "sip:bob@10.0.0.1:5060;vl=1aP9GJBM16IE92ordQFYy-6mYZUd2ZxA8UCGSOidXWrzSwU59K1IzUZilO6X7MitsO-jBJE-\
        ndMNaKkpdIJndt6NLb856wnhcYuoUcxTl3TBlrNKNNEdnYHRBTBGHBmGA-fpgBc8YAeqY";
    let got = rig.relay(A, &bye.replace(bye.uri(), contact), at(2, 7));
    assert_eq!((got.uri(), got.get("Route")), ("sip:bob@10.2.0.1:5060", "<sip:10.2.0.7;lr>"));
}

#[test]
fn an_idle_call_is_reaped_in_silence_and_can_still_hang_up() {
    let mut rig = Rig::new();
    let (mut caller, _) = rig.call(&[], &[]);
    rig.wait(DAY * 0.49);
    assert_eq!(rig.shared.calls(), 1);
    rig.wait(DAY * 0.02);
    assert!(rig.b2bua.is_empty() && rig.take_kinds().is_empty());
    rig.exchange(&mut caller.clone(), "UPDATE", B);
    rig.wait(DAY * 7.0);
    rig.send(A, &caller.request("INVITE"));
    rig.expect(A, "481 INVITE");
}

#[test]
fn a_session_that_is_not_refreshed_is_reaped() {
    let mut rig = Rig::new();
    let timer = ["Session-Expires: 120;refresher=uac"];
    let (mut caller, _) = rig.call(&timer, &timer);
    for _ in 0..3 {
        rig.wait(110.0);
        let refresh = rig.relay(A, &caller.request("UPDATE").with(&timer), B);
        assert_eq!(
            rig.relay(B, &refresh.reply(200, "", B).with(&timer), A).get("Session-Expires"),
            "120;refresher=uac"
        );
    }
    rig.wait(120.0);
    assert_eq!(rig.shared.calls(), 1);
    rig.assert_ends_clean();
    rig.exchange(&mut caller, "BYE", B);
}
