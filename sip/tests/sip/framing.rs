//! A stream gives the same frames however it is cut.

use proptest::prelude::*;
use vouchline_sip::{Frame, Framer, MAX_MESSAGE_BYTES};

fn frames<'a>(pieces: impl Iterator<Item = &'a [u8]>) -> Vec<(&'static str, Vec<u8>)> {
    let (mut framer, mut frames) = (Framer::default(), Vec::new());
    for piece in pieces {
        framer.push(piece);
        while let Some(frame) = framer.next_frame() {
            frames.push(match frame {
                Frame::Message(raw) => ("message", raw.to_vec()),
                Frame::Ping => ("ping", Vec::new()),
                Frame::TooLarge(head) => ("too large", head.to_vec()),
                Frame::Broken(..) => return [frames, vec![("broken", Vec::new())]].concat(),
            });
        }
    }
    assert!(!framer.is_mid_message());
    frames
}

fn head(length: impl std::fmt::Display) -> Vec<u8> {
    format!("INFO sip:a SIP/2.0\r\nl: {length}\r\n\r\n").into_bytes()
}

#[test]
fn an_oversized_body_is_skipped_and_the_stream_goes_on() {
    let stream = [head(MAX_MESSAGE_BYTES), vec![b'\n'; MAX_MESSAGE_BYTES], head(0)].concat();
    assert_eq!(frames(stream.chunks(1000)), [("too large", head(MAX_MESSAGE_BYTES)), ("message", head(0))]);
}

#[test]
fn endless_headers_and_unreadable_lengths_break_the_stream() {
    for stream in [vec![b'x'; MAX_MESSAGE_BYTES + 1], head("-1"), head("99999999999")] {
        assert_eq!(frames(stream.chunks(1000)), [("broken", Vec::new())]);
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_cut_gives_the_messages_that_were_sent(sent in prop::collection::vec(("[\r\nx]{0,20}", 0..3usize), 1..5), cut in 1..40usize) {
        let (mut stream, mut expected) = (Vec::new(), Vec::new());
        for (body, line_ends) in sent {
            let message = [head(body.len()), body.into_bytes()].concat();
            stream.extend([b"\r\n".repeat(line_ends), message.clone()].concat());
            expected.extend((line_ends == 2).then_some(("ping", Vec::new())));
            expected.push(("message", message));
        }
        prop_assert_eq!(frames(stream.chunks(cut)), expected);
    }
}
