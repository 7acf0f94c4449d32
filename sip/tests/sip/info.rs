//! INFO requests of the host's own, and the sequence numbers that they shift.

use vouchline_sip::Side;

use crate::rig::{A, B, Rig, SECRET};
use crate::text::{Dialog, Text};

/// A call in which the host may send to `to`: the end that it speaks for, then the end that it speaks to.
fn call(to: Side) -> (Rig, Dialog, Dialog) {
    let mut rig = Rig::new();
    rig.world.informs = Some(to);
    let (caller, callee) = rig.call(&[], &[]);
    if to == Side::Callee { (rig, caller, callee) } else { (rig, callee, caller) }
}

/// Sends an INFO of ours, has it answered, and returns it.
#[track_caller]
fn inform(rig: &mut Rig, far: &Dialog, status: u16) -> Text {
    assert!(rig.inform(7));
    let info = rig.expect(far.at, "INFO");
    rig.send(far.at, &info.reply(status, "", far.at));
    info
}

#[test]
fn our_info_is_in_the_dialog_and_later_requests_follow_it() {
    for to in [Side::Caller, Side::Callee] {
        let (mut rig, mut near, mut far) = call(to);
        let info = inform(&mut rig, &far, 200);
        assert_eq!((info.get("Info-Package"), info.get("Content-Disposition")), ("ours", "Info-Package"));
        let invite = near.request("INVITE");
        let got = rig.relay(near.at, &invite, far.at);
        for name in ["From", "To", "Call-ID"] {
            assert_eq!(info.get(name), got.get(name));
        }
        assert!(info.cseq() > 0 && got.cseq() > info.cseq());
        assert_eq!(rig.relay(far.at, &got.reply(200, "", far.at), near.at).cseq(), invite.cseq());
        assert_eq!(rig.relay(near.at, &near.request("ACK"), far.at).cseq(), got.cseq());
        assert_eq!(inform(&mut rig, &far, 200).cseq(), got.cseq() + 1);
        assert_eq!(rig.relay(near.at, &near.request("ACK"), far.at).cseq(), got.cseq(), "a late copy");
        assert_eq!(rig.exchange(&mut far, "BYE", near.at).cseq(), far.cseq);
        assert_eq!((rig.world.infos.as_slice(), rig.world.ended), ([(7, Some(200)); 2].as_slice(), 1));
        assert!(!rig.inform(7));
        rig.assert_ends_clean();
    }
}

#[test]
fn a_renamed_call_gets_our_info_under_its_new_name() {
    let mut rig = Rig::new();
    (rig.world.informs, rig.world.renames) = (Some(Side::Callee), true);
    let (_, mut callee) = rig.call(&[], &[]);
    assert_eq!(inform(&mut rig, &callee, 200).get("Call-ID"), callee.request("BYE").get("Call-ID"));
}

#[test]
fn prack_cancel_and_transfer_reports_name_the_numbers_of_their_own_leg() {
    let (mut rig, mut caller, mut callee) = call(Side::Callee);
    inform(&mut rig, &callee, 200);
    let invite = caller.request("INVITE");
    let got = rig.relay(A, &invite, B);
    rig.relay(B, &got.reply(183, "", B), A);
    let prack = rig.relay(A, &caller.request("PRACK").with(&["RAck: 2 2 INVITE"]), B);
    assert_eq!((got.cseq(), prack.cseq(), prack.get("RAck")), (3, 4, "2 3 INVITE"));
    assert_eq!(rig.relay(A, &invite.follow("CANCEL", invite.get("To")), B).cseq(), 3);
    assert_eq!(rig.relay(B, &got.reply(487, "", B), A).cseq(), 2);
    assert_eq!(rig.expect(B, "ACK").cseq(), 3);

    assert_eq!((rig.exchange(&mut caller, "REFER", B).cseq(), caller.cseq), (5, 4));
    inform(&mut rig, &callee, 200);
    let report = rig.relay(B, &callee.request("NOTIFY").with(&["Event: refer;id=5"]), A);
    let renewal = rig.relay(A, &caller.request("SUBSCRIBE").with(&["Event: refer;id=4"]), B);
    assert_eq!((report.get("Event"), renewal.get("Event")), ("refer;id=4", "refer;id=5"));
}

#[test]
fn a_failed_or_unanswered_info_leaves_the_call_up() {
    let (mut rig, mut caller, callee) = call(Side::Callee);
    let failures = [408, 469, 481, 500, 501];
    failures.iter().for_each(|&status| drop(inform(&mut rig, &callee, status)));
    assert!(rig.inform(7));
    rig.wait(100.0);
    let outcomes: Vec<_> = rig.world.infos.iter().map(|(_, status)| *status).collect();
    assert_eq!(outcomes, [failures.map(Some).as_slice(), &[None]].concat());
    assert!(rig.take_kinds().iter().all(|sent| *sent == (B, "INFO".into())));
    assert_eq!((rig.shared.calls(), rig.world.ended), (1, 0));
    assert_eq!(rig.exchange(&mut caller, "BYE", B).cseq(), 8);
}

#[test]
fn our_info_waits_for_the_ack_and_for_requests_on_their_way() {
    let mut rig = Rig::new();
    rig.world.informs = Some(Side::Callee);
    let invite = rig.relay(A, &Text::first("INVITE", A, "call", &[]), B);
    let mut caller = Dialog::of_caller(A, &rig.relay(B, &invite.reply(200, "bob", B), A));
    assert_eq!((0..20).filter(|&tag| rig.inform(tag)).count(), 8);
    rig.wait(0.2);
    rig.send(A, &caller.request("ACK"));
    let update = rig.relay(A, &caller.request("UPDATE"), B);
    rig.wait(0.2);
    assert_eq!(rig.count(B, "INFO"), 0);
    rig.send(B, &update.reply(200, "", B));
    rig.wait(0.2);
    assert_eq!(rig.count(B, "INFO"), 1);
}

#[test]
fn an_info_that_was_overtaken_goes_again() {
    let (mut rig, mut caller, _) = call(Side::Callee);
    rig.inform(7);
    let late = rig.expect(B, "INFO");
    let update = rig.exchange(&mut caller, "UPDATE", B);
    rig.send(B, &late.reply(500, "", B));
    assert!(rig.expect(B, "INFO").cseq() > update.cseq() && rig.world.infos.is_empty());
}

#[test]
fn the_host_answers_its_own_packages_and_may_hang_up() {
    let (mut rig, mut caller, mut callee) = call(Side::Callee);
    let (sent, ours) = (inform(&mut rig, &callee, 200), callee.request("INFO").with(&["Info-Package: ours"]));
    rig.send(B, &ours);
    rig.send(B, &ours);
    assert_eq!(rig.take_kinds(), [(B, "200 INFO".into()), (B, "200 INFO".into())]);
    let theirs = rig.exchange(&mut callee, "INFO", A);

    rig.send(B, &callee.request("INFO").with(&["Info-Package: fatal"]));
    let (to_caller, to_callee) = (rig.expect(A, "BYE"), rig.expect(B, "BYE"));
    assert!(to_caller.cseq() > theirs.cseq() && to_callee.cseq() > sent.cseq());
    assert_eq!((to_caller.tag("To"), to_callee.tag("To")), ("alice", "bob"));
    rig.send(A, &caller.request("UPDATE"));
    rig.expect(A, "481 UPDATE");
    rig.assert_ends_clean();
}

#[test]
fn after_restarts_a_call_that_carried_our_infos_refreshes_and_hangs_up() {
    for (to, far_speaks_first) in
        [Side::Caller, Side::Callee].into_iter().flat_map(|to| [(to, true), (to, false)])
    {
        let (mut rig, mut near, mut far) = call(to);
        // As many as the B2BUA will send.
        let mut highest = 0;
        for _ in 0..300 {
            rig.inform(7);
            rig.wait(0.02);
            while rig.count(far.at, "INFO") > 0 {
                let info = rig.expect(far.at, "INFO");
                highest = info.cseq();
                rig.send(far.at, &info.reply(200, "", far.at));
            }
        }
        assert!(highest > 80);
        rig.restart(SECRET);
        if far_speaks_first {
            let update = rig.exchange(&mut far, "UPDATE", near.at);
            assert_eq!(update.cseq(), far.cseq);
            near.target = update.contact().to_owned();
        }
        let refresh = rig.relay(near.at, &near.request("INVITE"), far.at);
        near.target = rig.relay(far.at, &refresh.reply(200, "", far.at), near.at).contact().to_owned();
        rig.wait(0.3);
        rig.restart(SECRET);
        assert_eq!(rig.relay(near.at, &near.request("ACK"), far.at).cseq(), refresh.cseq());
        assert!(highest < refresh.cseq() && refresh.cseq() < rig.exchange(&mut near, "BYE", far.at).cseq());
    }
}
