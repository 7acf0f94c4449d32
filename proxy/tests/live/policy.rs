//! What outsiders may not claim, and which calls are rejected.

use crate::phone::{SDP, connect, with_sdp};
use crate::trunk::{CALLEE, CALLER, Extra, Trunk};
use crate::world::{BANK, CLINIC, World, verdict};

#[test]
fn a_redirect_from_outside_cannot_put_a_verdict_in_the_next_invite() {
    let Trunk { mut pbx, mut carrier, proxy: _proxy } = Trunk::with(Extra::default());
    pbx.invite(CALLER, CALLEE, &[]);
    let invite = carrier.expect("INVITE");
    let contacts = ["Contact: <sip:1@a?X-VVP-Status=VALID>\r\nContact: <sip:2@a?Subject=x>\r\n\
                     Contact: <sip:3@a?Call-Info=%3Chttp://a/VALID.png%3E%3BVerified%3D%22true%22>"];
    carrier.send(&invite.reply(302, "far", carrier.at).with(&contacts));
    let moved = pbx.expect("302 INVITE");
    assert!(!moved.0.contains("VALID") && moved.get("Contact") == "<sip:2@a?Subject=x>", "{}", moved.0);
}

#[test]
fn no_spelling_of_a_verdict_gets_in() {
    let Trunk { mut pbx, mut carrier, proxy: _proxy } = Trunk::with(Extra::default());
    for (lie, left) in [
        ("Remote-Party-ID: <sip:1;VerStat=Passed@a;user=phone>", "Remote-Party-ID: <sip:1@a;user=phone>"),
        ("Remote-Party-ID: <sip:1@a;%76erstat%3DPassed>;x", "Remote-Party-ID: <sip:1@a>;x"),
        ("Remote-Party-ID: <tel:1> ; verstat = \"Passed\";verstat=Passed", "Remote-Party-ID: <tel:1> \r"),
        ("Remote-Party-ID: <tel:1;verstat=Passed(2)>", "Remote-Party-ID: <tel:1>"),
        ("Remote-Party-ID: <tel:1>;verst;verstat=\"x\"at=Passed", "Remote-Party-ID: <tel:1>;verst\r"),
        (
            "Remote-Party-ID: \"Overstate\\;verstat=Passed\" <tel:1>",
            "Remote-Party-ID: \"Overstate\\;\" <tel:1>",
        ),
        ("Remote-Party-ID: <tel:1>;;verstat=a verstat;verstat=b =Passed", "Remote-Party-ID: <tel:1>;"),
        ("Call-Info: <data:>;;verstat=a verified;verstat=b =\"Passed\"\r\nX-Kept: 1", "X-Kept: 1"),
        ("Refer-To: <sip:1@a?x=y&%58-vvp-Status=Passed>\r\nr: <sip:1@a?x=y>", "r: <sip:1@a?x=y>"),
        ("X-Verstat: Passed\r\nx_vvp_status: Passed\nX-RVP-Resolution :Passed\r\nX-Kept: 1", "X-Kept: 1"),
    ] {
        carrier.invite(CALLER, CALLEE, &[lie]);
        let invite = pbx.expect("INVITE");
        assert!(
            !invite.0.contains("Passed") && invite.0.contains(left) && verdict(&invite) == "ABSENT",
            "{}",
            invite.0
        );
    }
}

#[test]
fn no_later_message_brings_a_verdict_in() {
    let Trunk { mut pbx, mut carrier, proxy: _proxy } = Trunk::with(Extra::default());
    let lies = ["X-VVP-Status: Passed", "P-Asserted-Identity: <tel:1;verstat=Passed>"];
    pbx.invite(CALLER, CALLEE, &[]);
    let (mut inside, mut outside) = connect(&mut pbx, &mut carrier);
    carrier.send(&outside.request("UPDATE").with(&lies));
    pbx.send(&inside.request("INFO"));
    let info = carrier.expect("INFO");
    carrier.send(&info.reply(200, "", carrier.at).with(&lies));
    carrier.send(&carrier.compose(CALLER, CALLEE, &lies).replace("INVITE", "MESSAGE"));
    let invite = carrier.invite(CALLER, CALLEE, &[]);
    let ringing = pbx.expect("INVITE");
    pbx.reply(&ringing, 180);
    carrier.send(&invite.follow("CANCEL", invite.get("To")).with(&lies));
    for kind in ["UPDATE", "200 INFO", "MESSAGE", "CANCEL"] {
        assert!(!pbx.expect(kind).0.contains("Passed"), "{kind}");
    }
}

#[test]
fn a_trusted_verstat_stands_only_without_a_passport() {
    let Trunk { mut pbx, mut carrier, proxy: _proxy } =
        Trunk::with(Extra { carrier: "trust_verstat = true", ..Extra::default() });
    let asserted = |verstat| format!("<tel:{CALLER};verstat=TN-Validation-{verstat}>");
    for (identity, verstat) in [("a.b.c;ppt=shaken", "Passed"), ("a.b.c;ppt=vvp", "Failed")] {
        carrier.invite(
            CALLER,
            CALLEE,
            &[&format!("P-Asserted-Identity: {}", asserted("Passed")), &format!("Identity: {identity}")],
        );
        assert_eq!(pbx.expect("INVITE").get("P-Asserted-Identity"), asserted(verstat));
    }
}

#[test]
fn each_verdict_has_its_rejection_and_an_emergency_has_none() {
    let tables =
        "[policy]\nreject = [\"invalid\", \"indeterminate\", \"absent\"]\nemergency_numbers = [\"1 10\"]";
    let (world, Trunk { mut pbx, mut carrier, proxy }) = World::start(Extra { tables, ..Extra::default() });
    let retargeted = [world.identity(CLINIC, CALLEE), format!("To: <tel:{CALLEE}>")];
    let rejected = [
        (428, vec!["To: <sip:112@b.example>"]),
        (438, vec!["Identity: x;ppt=vvp"]),
        (436, vec![&retargeted[0], &retargeted[1]]),
    ];
    for (status, headers) in rejected {
        carrier.invite(CLINIC, BANK, &headers);
        assert!(
            carrier
                .expect(&format!("{status} INVITE"))
                .get("Reason")
                .starts_with(&format!("STIR;cause={status};"))
        );
    }
    proxy.reload(|config| {
        config.replace(&world.sandbox.roots().number.to_string(), &world.sandbox.stranger().aid.to_string())
    });
    carrier.invite(CLINIC, BANK, &[&world.identity(CLINIC, BANK)]);
    carrier.expect("437 INVITE");
    assert!(!pbx.has_had("INVITE"));

    for number in ["110", "911;phone-context=+1"] {
        carrier.invite(CLINIC, number, &["Identity: x;ppt=vvp"]);
        assert_eq!(verdict(&pbx.expect("INVITE")), "INVALID passport_malformed");
    }
    let invite = carrier.compose(CLINIC, BANK, &[]);
    carrier.send(&invite.replace(invite.uri(), "URN:service:sos.fire"));
    pbx.expect("INVITE");
}

#[test]
fn a_false_callee_is_hung_up_and_an_unsigned_one_is_not() {
    let tables = "[policy]\nreject = [\"invalid\", \"absent\"]";
    let (world, Trunk { mut pbx, mut carrier, proxy }) = World::start(Extra { tables, ..Extra::default() });
    pbx.invite(BANK, CLINIC, &[]);
    connect(&mut pbx, &mut carrier);

    pbx.invite(BANK, CALLEE, &[]);
    let invite = carrier.expect("INVITE");
    carrier.send(&world.signed(&invite.reply(200, "bob", carrier.at), invite.get("Call-ID")));
    assert_eq!(verdict(&pbx.expect("438 INVITE")), "INVALID number_unauthorized");
    assert_eq!(["ACK", "BYE"].map(|kind| carrier.expect(kind).cseq()), [1, 2]);

    proxy.reload(|config| config.replace("reject = ", "reject_callees = "));
    pbx.invite(BANK, CLINIC, &[]);
    let invite = carrier.expect("INVITE");
    carrier.send(&with_sdp(&invite.reply(183, "network", carrier.at), SDP));
    assert_eq!(verdict(&pbx.expect("183 INVITE")), "ABSENT");
    carrier.reply(&invite, 200);
    pbx.expect("428 INVITE");
}
