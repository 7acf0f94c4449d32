//! Reading messages, and what crosses unchanged.

use proptest::prelude::*;
use vouchline_sip::{Address, Message, Name, ParseError, Uri};

use crate::rig::{A, B, Rig, flow};
use crate::text::Text;

const ODD: &[u8] = b"\r\nINVITE  tel:+1-555-0100;npdi sip/2.0\nv : SIP / 2.0\r\n /UDP 10.1.0.1;branch=1 , SIP/2.0/TCP b\r\n\
    f: \"A \\\"<b>\\\", ;tag=x\" <sip:a%40b;x=y:secret@[::1]:5070;p=q?h=i> ; TAG = 7\r\nt:sip:c@d;tag=8\r\ni:\r\n\tid\r\n\
    cseq: 0009\r\n  INVITE\r\nX-Name: Jos\xe9\r\ny: a,\r\n b\r\nl: 3\r\n\r\n\0\xff\nextra";

#[test]
fn compact_folded_and_binary_parts_are_read() {
    let message = Message::parse(ODD).unwrap();
    assert_eq!(
        (message.method(), message.cseq(), message.call_id(), message.body()),
        ("INVITE", 9, &b"id"[..], &b"\0\xff\n"[..])
    );
    assert_eq!(Uri::parse(message.request_uri().unwrap()).user(), b"+1-555-0100;npdi");
    assert_eq!((message.from().uri().user(), message.from().tag()), (&b"a%40b;x=y"[..], &b"7"[..]));
    assert_eq!((message.to().uri().as_bytes(), message.to().tag()), (&b"sip:c@d"[..], &b"8"[..]));
    assert_eq!(message.elements(Name::Via).count(), 2);
    assert_eq!(message.all(Name::Identity).next().unwrap().unfolded(), "a, b");
}

#[test]
fn what_two_readers_could_read_differently_is_refused() {
    let invite = Text::first("INVITE", A, "call", &[]);
    for (old, new, error) in [
        ("Max-Forwards: 70", "X: a\rX-VVP-Status: VALID", ParseError::HeaderLine),
        ("Max-Forwards: 70", "\x0bX-VVP-Status: VALID", ParseError::HeaderLine),
        ("Max-Forwards: 70", "t: <sip:other@b.example>", ParseError::Repeated(Name::To)),
        ("Max-Forwards: 70", "l: 4", ParseError::Repeated(Name::ContentLength)),
        ("Length: 0", "Length: +0", ParseError::Malformed(Name::ContentLength)),
        ("Length: 0", "Length: 1", ParseError::ShortBody),
        ("CSeq: 1", "CSeq: 4294967296", ParseError::Malformed(Name::CSeq)),
        ("0\r\n\r\n", "0", ParseError::Unterminated),
    ] {
        assert_eq!(Message::parse(invite.replace(old, new).0.as_bytes()).err(), Some(error), "{new:?}");
    }
    for two in [
        "<sip:a@b>, <sip:c@d>",
        "sip:a@b, <sip:c@d>",
        "<sip:a@b> <sip:c@d>",
        "sip:a@b,sip:c@d",
        "\"a <sip:c@d>",
        "sip:a@b;x=<sip:c@d>",
    ] {
        assert!(Address::parse(two.as_bytes()).is_none(), "{two}");
    }
    assert_eq!(Address::parse(b"Smith, John <sip:a@b>").unwrap().uri().user(), b"a");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn unknown_headers_cross_in_order(headers in prop::collection::vec("X-[a-z]{1,8} ?:[ -~\u{e9}]{0,30}[!-~](\r\n [!-~]{1,9})?", 0..12)) {
        let block: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
        let sent = Text::first("INVITE", A, "call", &[]).replace("Content-Length", &format!("{block}Content-Length"));
        prop_assert!(Rig::new().relay(A, &sent, B).0.contains(&block));
    }

    #[test]
    fn whatever_is_relayed_of_a_damaged_message_can_be_read(
        in_dialog: bool,
        damage in prop::collection::vec((any::<prop::sample::Index>(), prop::sample::select(&b"\0\t\n\r \",:;<>@[\\%\xff0"[..])), 1..5),
    ) {
        let mut rig = Rig::new();
        let (mut caller, _) = rig.call(&[], &[]);
        let mut raw = if in_dialog { caller.request("INVITE").0.into_bytes() } else { ODD.to_vec() };
        for (at, byte) in damage {
            *at.get_mut(&mut raw) = byte;
        }
        match Message::parse(&raw) {
            Ok(message) => rig.b2bua.receive(&mut rig.world, rig.now, &flow(A), &message),
            Err(error) => rig.b2bua.reject(&mut rig.world, &flow(A), &raw, error),
        }
        for (_, text) in rig.world.sent.iter().filter(|(to, _)| *to == B) {
            prop_assert!(Message::parse(text.0.as_bytes()).is_ok(), "{text:?}");
        }
    }
}
