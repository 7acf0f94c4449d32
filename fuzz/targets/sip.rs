//! The input is parsed, framed, and then played through a B2BUA as a script.
//!
//! Each step of the script begins with `§` and a letter. `a`, `b` and `s` send a message from either peer or a
//! stranger, in which `$Via` and the like stand for the headers of what last went to that party, or with `$$` of
//! the last request.
#![cfg_attr(fuzzing, no_main)]

#[allow(dead_code)]
#[path = "../../sip/tests/sip/rig.rs"]
mod rig;
#[allow(dead_code)]
#[path = "../../sip/tests/sip/text.rs"]
mod text;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use rig::{A, B, Rig, SECRET, STRANGER};
use text::Text;
use vouchline_sip::{Address, Frame, Framer, Limits, Message, Name, ParseError, Side};

vouchline_fuzz::target!();

fn check(input: &[u8]) -> bool {
    let size = 1 + input.len() % 23;
    assert_eq!(frames(input, size), frames(input, usize::MAX), "reads of {size} bytes frame it otherwise");
    let is_message = reads_back(input);
    str::from_utf8(input).is_ok_and(play) || is_message
}

fn frames(bytes: &[u8], size: usize) -> Vec<(&'static str, Vec<u8>)> {
    let (mut framer, mut found) = (Framer::default(), Vec::new());
    for piece in bytes.chunks(size) {
        framer.push(piece);
        while let Some(frame) = framer.next_frame() {
            found.push(match frame {
                Frame::Message(bytes) => ("message", bytes.to_vec()),
                Frame::Ping => ("ping", Vec::new()),
                Frame::TooLarge(head) => ("large", head.to_vec()),
                Frame::Broken(..) => return found,
            });
        }
    }
    found
}

fn reads_back(bytes: &[u8]) -> bool {
    let Ok(message) = Message::parse(bytes) else { return false };
    let again = Message::parse(message.as_bytes()).expect("a message's own bytes do not parse");
    assert_eq!((again.body(), again.headers().len()), (message.body(), message.headers().len()));
    for header in message.headers() {
        assert!(!header.unfolded().contains(['\r', '\n']));
        for uri in header.elements().filter_map(Address::parse).map(|address| address.uri()) {
            assert!(!uri.as_bytes().contains(&b'\n') && uri.user().len() < uri.as_bytes().len());
        }
    }
    true
}

/// Whether a request crossed.
fn play(script: &str) -> bool {
    let mut stage = Stage { rig: Rig::new(), last: BTreeMap::new() };
    stage.hurry();
    for step in script.split('§').skip(1).take(40) {
        let Some((action, rest)) = step.split_at_checked(1) else { continue };
        let world = &mut stage.rig.world;
        match action {
            "a" => stage.send(A, rest),
            "b" => stage.send(B, rest),
            "s" => stage.send(STRANGER, rest),
            "f" => world.has_spare = true,
            "n" => world.renames = true,
            "h" => world.holds = true,
            "x" => world.refuses_responses = true,
            "o" => world.informs = Some(if rest.is_empty() { Side::Caller } else { Side::Callee }),
            "i" => _ = stage.rig.inform(1),
            "g" => stage.rig.resume(),
            "r" => stage.restart(),
            _ => stage.wait(1 + rest.len() % 20),
        }
        stage.inspect();
    }
    stage.rig.resume();
    stage.wait(100);
    stage.inspect();
    // A session timer or a subscription may rightly keep a dialog for longer.
    let may_last = script.to_ascii_lowercase().contains("expires") || stage.last.values().any(has_timer);
    assert!(may_last || stage.rig.b2bua.is_empty() && stage.rig.shared.calls() == 0, "state is left");
    stage.last.contains_key(&(B, true))
}

fn has_timer(text: &Text) -> bool {
    Message::parse(text.0.as_bytes()).is_ok_and(|message| message.value(Name::SessionExpires).is_some())
}

struct Stage {
    rig: Rig,
    /// For each party, the last message and, under `true`, the last request.
    last: BTreeMap<(SocketAddr, bool), Text>,
}

impl Stage {
    fn hurry(&mut self) {
        let mut limits = Limits::default();
        (limits.ringing, limits.idle) = (Duration::from_secs(20), Duration::from_secs(40));
        self.rig.b2bua.set_limits(limits);
    }

    fn restart(&mut self) {
        self.rig.restart(SECRET);
        self.rig.world.held.clear();
        self.hurry();
    }

    fn wait(&mut self, steps: usize) {
        for _ in 0..steps {
            self.rig.now = self.rig.now + Duration::from_secs(2);
            self.rig.b2bua.advance(&mut self.rig.world, self.rig.now);
        }
    }

    fn send(&mut self, from: SocketAddr, template: &str) {
        let mut values = Vec::new();
        for (mark, is_request) in [("$$", true), ("$", false)] {
            let Some(last) = self.last.get(&(from, is_request)) else { continue };
            for name in ["Via", "From", "To", "Call-ID", "CSeq"] {
                values.push((format!("{mark}{name}"), last.get(name).to_owned()));
            }
            let target = last.get("Contact").split(['<', '>']).nth(1).unwrap_or_default();
            values.push((format!("{mark}Target"), target.to_owned()));
        }
        let text = Text(vouchline_fuzz::fill(template, &values));
        self.rig.send(from, &text);
        // The answer to a broken request repeats its broken headers.
        if !reads_back(text.0.as_bytes()) {
            assert!(self.rig.world.sent.drain(..).all(|(to, _)| to.ip() == from.ip()));
        }
        assert!(from != STRANGER || self.rig.world.sent.iter().all(|(to, _)| to.ip() == from.ip()));
    }

    /// All that we send must be one well-formed message, and a request may go only to a peer.
    fn inspect(&mut self) {
        for (to, text) in self.rig.world.sent.drain(..) {
            let bytes = text.0.as_bytes();
            // The rig keeps text, so a body that ends inside a character has changed its length.
            if text.0.contains(char::REPLACEMENT_CHARACTER) {
                continue;
            }
            let is_request = match Message::parse(bytes) {
                Ok(message) => message.status().is_none(),
                Err(ParseError::TooLarge) => continue,
                Err(error) => panic!("we sent what we cannot read, since {error}: {text:?}"),
            };
            assert!(frames(bytes, usize::MAX) == [("message", bytes.to_vec())], "not one message: {text:?}");
            assert!(!is_request || rig::flow(to).peer.is_some(), "a request went to {to}: {text:?}");
            self.last.insert((to, is_request), text.clone());
            self.last.insert((to, false), text);
        }
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let first = |method: &str, more: &str| {
        format!(
            "§a{method} sip:+15550100@10.0.0.1;user=phone SIP/2.0\r\nv: SIP/2.0/UDP 10.1.0.1;rport;branch=z9hG4bK1\r\n\
             From: \"A, \\\"a\" <sip:a@a>;tag=a\r\nTo: tel:+15550100\r\nCall-ID: c\r\nCSeq: 1 {method}\r\n\
             Max-Forwards: 70\r\nContact: <sip:a@10.1.0.1>\r\n{more}Content-Length: 5\r\n\r\nv=0\r\n"
        )
    };
    let reply = |party: char, status: u16, tag: &str, more: &str| {
        format!(
            "§{party}SIP/2.0 {status} X\r\nVia: $$Via\r\nFrom: $$From\r\nTo: $$To{tag}\r\nCall-ID: $$Call-ID\r\n\
             CSeq: $$CSeq\r\nContact: <sip:b@10.2.0.1>\r\n{more}\r\n"
        )
    };
    let within = |method: &str, cseq: u32, more: &str| {
        format!(
            "§a{method} $Target SIP/2.0\r\nVia: SIP/2.0/UDP 10.1.0.1;branch=z9hG4bK{method}\r\nFrom: $From\r\n\
             To: $To\r\nCall-ID: c\r\nCSeq: {cseq} {method}\r\n{more}\r\n"
        )
    };
    let routes = "Record-Route: <sip:10.1.0.2;lr>,\r\n <sip:[::1]:5>\r\nRoute: <sip:10.0.0.1;lr>\r\n";
    let (invite, answer) = (first("INVITE", ""), reply('b', 200, ";tag=b", ""));
    let (ack, ok) = (within("ACK", 1, ""), reply('b', 200, "", ""));
    let call = [&*invite, &answer, &ack].concat();
    let bye = "§bBYE $Target SIP/2.0\r\nVia: SIP/2.0/UDP 10.2.0.1;branch=z9hG4bK2\r\nFrom: $To\r\nTo: $From\r\n\
               Call-ID: $Call-ID\r\nCSeq: 9 BYE\r\n\r\n";
    let scripts: [&[&str]; 11] = [
        &[&invite[3..]],
        &[&call, bye, &reply('a', 200, "", "")],
        &["§n", &call, "§r", &within("BYE", 2, ""), &ok],
        &["§o", &call, "§i", &reply('a', 200, "", ""), &within("INFO", 2, "Info-Package: fatal\r\n")],
        &["§n", &call, &within("REFER", 2, "Refer-To: <sip:c@c?Replaces=c%3Bto-tag%3Db>\r\n"), &ok],
        &[&call, &within("INVITE", 2, "Session-Expires: 90;refresher=uac\r\n"), &ok, "§t"],
        &[
            &invite,
            &reply('b', 183, ";tag=b", "RSeq: 1\r\n"),
            &within("PRACK", 2, "RAck: 1 1 INVITE\r\n"),
            &ok,
        ],
        &[&invite, &reply('b', 180, ";tag=b", ""), &first("CANCEL", ""), &ok],
        &["§f§h", &first("INVITE", routes), "§g", &reply('b', 503, ";tag=b", ""), "§t"],
        &["§x", &first("INVITE", "Replaces: c;to-tag=b;from-tag=a\r\n"), &answer, &answer],
        &[&first("SUBSCRIBE", "Event: refer\r\nExpires: 9\r\n"), &answer, &bye.replace("BYE", "NOTIFY")],
    ];
    scripts.map(|steps| steps.concat().into_bytes()).into()
}
