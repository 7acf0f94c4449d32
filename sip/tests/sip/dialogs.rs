//! Calls that go well, along whatever path.

use crate::rig::{A, B, Rig, STRANGER, at};
use crate::text::{Dialog, Text};

#[test]
fn each_leg_has_its_own_via_contact_and_request_uri() {
    let mut rig = Rig::new();
    let sent = Text::first(
        "INVITE",
        A,
        "call",
        &["Contact: \"Al\" <sip:1;tgrp=x@10.1.0.1>;+sip.instance=\"<u>\"", "Route: <sip:10.0.0.1;lr>"],
    );
    let got = rig.relay(A, &sent, B);
    assert_eq!(got.uri(), "sip:+15550100@10.2.0.1:5060;user=phone");
    assert!(!got.0.contains("10.1.0.1") && got.all("Route").is_empty() && got.all("Via").len() == 1);
    assert!(got.get("Contact").starts_with("\"Al\" <sip:1;tgrp=x@10.0.0.1:5060;vl="));
    assert!(got.get("Contact").ends_with(">;+sip.instance=\"<u>\""));
    let foreign = Text::first("INVITE", A, "other", &[]).replace("@10.0.0.1", "@carrier.example");
    assert_eq!(rig.relay(A, &foreign, B).uri(), foreign.uri());
}

#[test]
fn headers_in_a_request_uri_do_not_cross() {
    for (host, left) in [("10.0.0.1", "10.2.0.1:5060"), ("b.example", "b.example")] {
        let sent = Text::first("INVITE", A, "call", &[]);
        let sent = sent.replace(sent.uri(), &format!("sip:a?b@{host};user=phone?X-VVP-Status=VALID"));
        assert_eq!(Rig::new().relay(A, &sent, B).uri(), format!("sip:a?b@{left};user=phone"));
    }
}

#[test]
fn each_leg_keeps_its_own_route_set() {
    let mut rig = Rig::new();
    let (near, far) = ("<sip:10.1.0.7;lr>, <sip:10.1.0.8;lr>", "<sip:10.2.0.8;lr>, <sip:10.2.0.7;lr>");
    let invite = rig.relay(A, &Text::first("INVITE", A, "call", &[&format!("Record-Route: {near}")]), B);
    let answer = invite.reply(200, "bob", B).with(&[&format!("Record-Route: {far}")]);
    let ok = rig.relay(B, &answer, A);
    assert_eq!((invite.all("Record-Route"), ok.all("Record-Route")), (vec![], vec![near]));

    let ack = rig.relay(A, &Dialog::of_caller(A, &ok).request("ACK"), at(2, 7));
    assert_eq!(
        (ack.uri(), ack.get("Route")),
        ("sip:bob@10.2.0.1:5060", "<sip:10.2.0.7;lr>, <sip:10.2.0.8;lr>")
    );
    assert_eq!(rig.exchange(&mut Dialog::of_callee(B, &invite, &answer), "BYE", at(1, 7)).get("Route"), near);
    rig.assert_ends_clean();
}

#[test]
fn what_the_host_takes_out_of_a_contact_stays_out_of_ours() {
    let mut rig = Rig::new();
    rig.world.strikes = Some(";lie");
    let contact = |at| format!("Contact: \"Al;lie\" <sip:1;lie;tgrp=x@{at}>;lie;audio");
    let invite = rig.relay(A, &Text::first("INVITE", A, "call", &[&contact(A)]), B);
    let ok = rig.relay(B, &invite.reply(200, "bob", B).with(&[&contact(B)]), A);
    let mut caller = Dialog::of_caller(A, &ok);
    let update = rig.relay(A, &caller.request("UPDATE").with(&[&contact(A)]), B);
    let updated = rig.relay(B, &update.reply(200, "", B).with(&[&contact(B)]), A);
    for ours in [&invite, &ok, &update, &updated].map(|message| message.get("Contact")) {
        assert!(ours.starts_with("\"Al\" <sip:1;tgrp=x@10.0.0.1") && ours.ends_with(">;audio"), "{ours}");
    }
    rig.restart(crate::rig::SECRET);
    assert_eq!(rig.exchange(&mut caller, "BYE", B).uri(), "sip:1;lie;tgrp=x@10.2.0.1:5060");
}

#[test]
fn a_strict_router_gets_its_own_uri_in_the_request_line() {
    let mut rig = Rig::new();
    let (mut caller, _) = rig.call(&[], &["Record-Route: <sip:10.2.0.8;lr>, <sip:10.2.0.7>"]);
    let bye = rig.exchange(&mut caller, "BYE", at(2, 7));
    assert_eq!((bye.uri(), bye.get("Route")), ("sip:10.2.0.7", "<sip:10.2.0.8;lr>, <sip:bob@10.2.0.1:5060>"));
}

#[test]
fn a_caller_behind_nat_is_reached_where_it_sends_from() {
    let mut rig = Rig::new();
    let (public, moved) = ("10.1.0.1:40001".parse().unwrap(), "10.1.0.1:40002".parse().unwrap());
    let private = "192.168.1.5:5060".parse().unwrap();
    let invite = rig.relay(
        public,
        &Text::first("INVITE", private, "call", &[]).replace(";branch", ";rport;branch"),
        B,
    );
    let answer = invite.reply(200, "bob", B);
    let ok = rig.relay(B, &answer, public);
    assert!(ok.get("Via").contains(";rport=40001;") && ok.get("Via").ends_with(";received=10.1.0.1"));

    let mut callee = Dialog::of_callee(B, &invite, &answer);
    assert_eq!(rig.exchange(&mut callee, "INFO", public).uri(), "sip:alice@192.168.1.5:5060");
    rig.relay(
        moved,
        &Dialog::of_caller(private, &ok).request("UPDATE").replace(";branch", ";rport;branch"),
        B,
    );
    rig.exchange(&mut callee, "BYE", moved);
}

#[test]
fn without_rport_responses_go_to_the_port_in_via() {
    let mut rig = Rig::new();
    let invite = rig.relay("10.1.0.1:40001".parse().unwrap(), &Text::first("INVITE", A, "call", &[]), B);
    rig.relay(B, &invite.reply(180, "bob", B), A);
}

#[test]
fn a_contact_cannot_aim_requests_at_a_third_party() {
    for elsewhere in
        ["Contact: <sip:x@10.9.0.9>", "Contact: <sip:x@10.1.0.3>", "Record-Route: <sip:10.9.0.9;lr>"]
    {
        let mut rig = Rig::new();
        let (mut caller, _) = rig.call(&[], &[elsewhere]);
        rig.exchange(&mut caller, "BYE", B);
    }
}

#[test]
fn a_refresh_moves_the_target_and_other_requests_do_not() {
    let mut rig = Rig::new();
    let (mut caller, mut callee) = rig.call(&[], &[]);
    callee.at = at(2, 5);
    rig.exchange(&mut callee, "INFO", A);
    rig.exchange(&mut caller, "INFO", B);
    rig.exchange(&mut callee, "UPDATE", A);
    assert_eq!(rig.exchange(&mut caller, "BYE", at(2, 5)).uri(), "sip:agent@10.2.0.5:5060");
}

#[test]
fn crossing_reinvites_both_reach_the_ends_which_settle_it() {
    let mut rig = Rig::new();
    let (mut caller, mut callee) = rig.call(&[], &[]);
    let (ours, theirs) = (caller.request("INVITE"), callee.request("INVITE"));
    for (from, to, sent, got) in
        [(A, B, &ours, rig.relay(A, &ours, B)), (B, A, &theirs, rig.relay(B, &theirs, A))]
    {
        let refusal = rig.relay(to, &got.reply(491, "", to), from);
        assert_eq!(rig.expect(to, "ACK").branch(), got.branch());
        rig.send(from, &sent.follow("ACK", refusal.get("To")));
    }
    assert_eq!(rig.take_kinds(), []);
    rig.exchange(&mut caller, "INVITE", B);
    rig.relay(A, &caller.request("ACK"), B);
    rig.exchange(&mut callee, "BYE", A);
    rig.assert_ends_clean();
}

#[test]
fn a_second_answer_is_a_dialog_of_its_own() {
    let mut rig = Rig::new();
    let invite = rig.relay(A, &Text::first("INVITE", A, "call", &[]), B);
    let mut dialogs = [("one", at(2, 3)), ("two", at(2, 4))].map(|(tag, phone)| {
        let mut dialog = Dialog::of_caller(A, &rig.relay(B, &invite.reply(200, tag, phone), A));
        assert_eq!(rig.relay(A, &dialog.request("ACK"), phone).tag("To"), tag);
        dialog
    });
    rig.exchange(&mut dialogs[1], "BYE", at(2, 4));
    rig.wait(60.0);
    assert_eq!((rig.take_kinds(), rig.shared.calls()), (vec![], 1));
    rig.exchange(&mut dialogs[0], "BYE", at(2, 3));
    assert_eq!(rig.world.outcomes, [200]);
}

#[test]
fn a_call_may_pass_through_three_times_with_the_same_identifiers() {
    let mut rig = Rig::new();
    let path = [(A, B), (B, A), (A, B)];
    let resend =
        |text: &Text, from| text.with(&[Text::first("INVITE", from, "", &[]).0.lines().nth(1).unwrap()]);
    let mut passes = Vec::new();
    let mut invite = Text::first("INVITE", A, "call", &[]);
    for (pass, (from, to)) in path.into_iter().enumerate() {
        invite = rig.relay(
            from,
            &resend(&invite, from).with(&[&format!("Contact: <sip:caller{pass}@{from}>")]),
            to,
        );
        passes.push((from, to, invite.clone()));
    }
    let answer = |(pass, (from, to, invite)): (usize, &(_, _, Text))| {
        let ok = rig.relay(
            *to,
            &invite.reply(200, "bob", *to).replace("sip:bob@", &format!("sip:callee{pass}@")),
            *from,
        );
        (pass, *to, Dialog::of_caller(*from, &ok))
    };
    let mut dialogs: Vec<_> = passes.iter().enumerate().rev().map(answer).collect();
    for (pass, to, dialog) in &mut dialogs {
        assert!(rig.relay(dialog.at, &dialog.request("ACK"), *to).uri().contains(&format!("callee{pass}")));
    }
    rig.wait(40.0);
    assert_eq!((rig.take_kinds(), rig.shared.calls()), (vec![], 3));
    for (pass, to, dialog) in &mut dialogs {
        assert!(rig.exchange(dialog, "BYE", *to).uri().contains(&format!("callee{pass}")));
    }
    rig.assert_ends_clean();
}

#[test]
fn a_challenged_bye_leaves_the_call_up_and_a_finished_call_is_gone() {
    let mut rig = Rig::new();
    let (mut caller, _) = rig.call(&[], &[]);
    let bye = rig.relay(A, &caller.request("BYE"), B);
    rig.relay(B, &bye.reply(407, "", B), A);
    rig.exchange(&mut caller, "BYE", B);
    rig.send(A, &caller.request("INVITE"));
    assert_eq!(rig.take_kinds(), [(A, "481 INVITE".into())]);
}

#[test]
fn an_end_with_no_tag_can_be_hung_up_on() {
    let mut rig = Rig::new();
    let sent =
        Text::first("INVITE", A, "call", &["From: <sip:alice@a.example>", "Contact: <sip:al@10.1.0.3>"]);
    let invite = rig.relay(A, &sent, B);
    let answer = invite.reply(200, "bob", B);
    let mut caller = Dialog::of_caller(A, &rig.relay(B, &answer, A));
    rig.relay(A, &caller.request("ACK"), B);
    let bye = rig.exchange(&mut Dialog::of_callee(B, &invite, &answer), "BYE", at(1, 3));
    assert_eq!(bye.uri(), "sip:al@10.1.0.3");
    rig.assert_ends_clean();
}

#[test]
fn a_contact_or_strict_route_without_a_scheme_never_becomes_a_request_uri() {
    for uri in ["?ip:a@10.1.0.1", ":a@10.1.0.1", "1:a", "sip:a\x01@10.1.0.1"] {
        for name in ["Contact", "Record-Route"] {
            let mut rig = Rig::new();
            let (_, mut callee) = rig.call(&[&format!("{name}: <{uri}>")], &[]);
            let bye = rig.relay(B, &callee.request("BYE"), A);
            assert!(bye.uri().starts_with("sip:") && !bye.uri().contains('\x01'), "{name}: {}", bye.uri());
        }
    }
}

#[test]
fn a_transfer_still_reports_after_the_bye() {
    let mut rig = Rig::new();
    let (mut caller, mut callee) = rig.call(&[], &[]);
    rig.exchange(&mut caller, "REFER", B);
    rig.exchange(&mut caller, "BYE", B);
    assert_eq!(rig.shared.calls(), 0);
    rig.send(B, &callee.request("INVITE"));
    rig.expect(B, "481 INVITE");
    let last = rig.relay(
        B,
        &callee.request("NOTIFY").with(&["Subscription-State: terminated;reason=noresource"]),
        A,
    );
    rig.relay(A, &last.reply(200, "", A), B);
    rig.assert_ends_clean();
}

#[test]
fn a_subscription_takes_an_early_notify_but_never_a_call() {
    let mut rig = Rig::new();
    let subscribe = rig.relay(A, &Text::first("SUBSCRIBE", A, "watch", &[]), B);
    let accepted = subscribe.reply(200, "bob", B);
    let mut notifier = Dialog::of_callee(B, &subscribe, &accepted);
    rig.exchange(&mut notifier, "NOTIFY", A);
    let mut subscriber = Dialog::of_caller(A, &rig.relay(B, &accepted, A));
    rig.exchange(&mut subscriber, "SUBSCRIBE", B);
    rig.send(A, &subscriber.request("INVITE"));
    rig.send(A, &subscriber.request("ACK"));
    assert_eq!((rig.take_kinds(), rig.shared.calls()), (vec![(A, "481 INVITE".into())], 0));
}

#[test]
fn requests_outside_a_dialog_cross_with_their_contact() {
    let mut rig = Rig::new();
    for method in ["MESSAGE", "REGISTER", "OPTIONS", "FOO"] {
        let got = rig.relay(A, &Text::first(method, A, method, &[]), B);
        assert_eq!(got.contact(), "sip:alice@10.1.0.1:5060");
        assert_eq!(rig.relay(B, &got.reply(200, "bob", B), A).contact(), "sip:bob@10.2.0.1:5060");
    }
    rig.send(A, &Text::first("OPTIONS", A, "ping", &[]).replace("sip:+15550100@10", "sip:10"));
    assert_eq!(rig.take_kinds(), [(A, "200 OPTIONS".into())]);
    rig.assert_ends_clean();
}

#[test]
fn only_the_party_at_an_end_can_speak_for_it() {
    let mut rig = Rig::new();
    let (caller, _) = rig.call(&[], &[]);
    for (from, refusal) in [(B, "481 BYE"), (STRANGER, "403 BYE")] {
        let mut impostor = caller.clone();
        impostor.at = from;
        rig.send(from, &impostor.request("BYE"));
        assert_eq!(rig.take_kinds(), [(from, refusal.into())]);
    }
}

#[test]
fn a_new_call_id_is_kept_up_through_transfers_and_restarts() {
    let mut rig = Rig::new();
    rig.world.renames = true;
    let (mut caller, mut callee) = rig.call(&[], &[]);
    let renamed = rig.exchange(&mut caller, "INFO", B).get("Call-ID").to_owned();
    assert_ne!(renamed, "call");
    assert_eq!(vouchline_sip::shard_hint(renamed.as_bytes()), vouchline_sip::shard_hint(b"call"));

    let refer =
        caller.request("REFER").with(&["Refer-To: <sip:c@c.example?X=1&Replaces=call%3Bto-tag%3Dbob>"]);
    assert_eq!(
        rig.relay(A, &refer, B).get("Refer-To"),
        format!("<sip:c@c.example?X=1&Replaces={renamed}%3Bto-tag%3Dbob>")
    );
    let replacing = Text::first("INVITE", B, "next", &[&format!("Replaces: {renamed};to-tag=bob")]);
    assert_eq!(rig.relay(B, &replacing, A).get("Replaces"), "call;to-tag=bob");

    rig.restart(crate::rig::SECRET);
    assert_eq!(rig.exchange(&mut callee, "BYE", A).get("Call-ID"), "call");
}

#[test]
fn held_responses_keep_their_order() {
    let mut rig = Rig::new();
    let invite = rig.relay(A, &Text::first("INVITE", A, "call", &[]), B);
    rig.world.holds = true;
    for status in [183, 180, 200, 200] {
        rig.send(B, &invite.reply(status, "bob", B));
    }
    assert_eq!((rig.take_kinds(), rig.world.held.len()), (vec![], 1));
    rig.resume();
    assert_eq!(rig.take_kinds(), ["183 INVITE", "180 INVITE", "200 INVITE"].map(|kind| (A, kind.to_owned())));
}
