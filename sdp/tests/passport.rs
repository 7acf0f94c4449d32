//! The passport line is found and spliced, and nothing else changes.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use vouchline_sdp::Description;

const SDP: &str = "application/sdp";
const SESSION: &str = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n";
const MEDIA: &str = "m=audio 49170 RTP/AVP 8\r\na=rtpmap:8 PCMA/8000\r\n";
const LINE: &str = "a=callee-passport:a.b.c;type=vvp\r\n";

fn signed(content_type: &str, body: &str) -> Option<String> {
    let edited =
        Description::find(content_type.as_bytes(), body.as_bytes())?.with_passport("a.b.c;type=vvp")?;
    String::from_utf8(edited).ok()
}

fn passports(content_type: &str, body: &[u8]) -> Vec<Vec<u8>> {
    Description::find(content_type.as_bytes(), body)
        .iter()
        .flat_map(Description::passports)
        .map(Vec::from)
        .collect()
}

#[test]
fn the_line_goes_last_at_session_level() {
    assert_eq!(
        signed("Application/SDP; charset=utf-8", &format!("{SESSION}{MEDIA}")).unwrap(),
        [SESSION, LINE, MEDIA].concat()
    );
}

#[test]
fn an_earlier_passport_is_replaced() {
    let body = format!("{SESSION}a=callee-passport:old\r\na=sendrecv\r\n{MEDIA}");
    assert_eq!(signed(SDP, &body).unwrap(), [SESSION, "a=sendrecv\r\n", LINE, MEDIA].concat());
}

#[test]
fn line_ends_follow_the_description() {
    let bare = |text: String| text.replace('\r', "");
    assert_eq!(signed(SDP, &bare([SESSION, MEDIA].concat())).unwrap(), bare([SESSION, LINE, MEDIA].concat()));
    assert_eq!(signed(SDP, SESSION.trim_end()).unwrap(), [SESSION, LINE].concat());
    assert_eq!(signed(SDP, &format!("{SESSION}\r\n")).unwrap(), [SESSION, LINE, "\r\n"].concat());
}

#[test]
fn a_media_level_line_is_no_passport() {
    assert!(passports(SDP, [SESSION, MEDIA, LINE].concat().as_bytes()).is_empty());
    assert_eq!(passports(SDP, [SESSION, LINE, MEDIA].concat().as_bytes()), [b"a.b.c;type=vvp"]);
}

#[test]
fn no_body_is_invented_and_no_line_injected() {
    assert_eq!(signed(SDP, ""), None);
    assert_eq!(signed("text/plain", SESSION), None);
    assert_eq!(signed("multipart/mixed", SESSION), None);
    assert_eq!(
        Description::find(SDP.as_bytes(), SESSION.as_bytes()).unwrap().with_passport("x\r\nm=audio"),
        None
    );
}

#[test]
fn nested_parts_keep_their_stated_lengths() {
    let wrap = |sdp: &str| {
        let inner = format!(
            "--in\r\nContent-Length: {}\r\ncontent-type:\r\n {SDP}\r\n\r\n{sdp}\r\n--in--",
            sdp.len()
        );
        format!(
            "--a b\r\nContent-Type: {SDP}\r\nContent-Disposition: early-session\r\n\r\n{SESSION}\r\n--a b \r\n\
             Content-Type: multipart/alternative;boundary=in\r\nContent-Length: {}\r\n\r\n{inner}\r\n--a b--\r\n",
            inner.len()
        )
    };
    let edited = signed("multipart/mixed; Boundary=\"a b\"", &wrap(SESSION));
    assert_eq!(edited.unwrap(), wrap(&[SESSION, LINE].concat()));
}

#[test]
fn a_browsers_parser_accepts_the_edited_body() {
    let body = signed(SDP, &[SESSION, MEDIA].concat()).unwrap();
    let session = webrtc_sdp::parse_sdp(&body, false).unwrap();
    assert_eq!(session.media.iter().map(|media| media.get_port()).collect::<Vec<_>>(), [49170]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn binary_neighbours_survive(before: Vec<u8>, after: Vec<u8>) {
        let body = |sdp: &str| {
            let binary = b"--b1\r\nContent-Type: application/ISUP\r\n\r\n".as_slice();
            let sdp = format!("\r\n--b1\r\nContent-Type: {SDP}\r\n\r\n{sdp}\r\n");
            [binary, &before, sdp.as_bytes(), binary, &after, b"\r\n--b1--\r\n"].concat()
        };
        let original = body(&[SESSION, MEDIA].concat());
        let edited = Description::find(b"multipart/mixed;boundary=b1", &original).unwrap().with_passport("a.b.c;type=vvp");
        prop_assert_eq!(edited.unwrap(), body(&[SESSION, LINE, MEDIA].concat()));
    }

    #[test]
    fn whatever_is_spliced_is_found_again(pieces in prop::collection::vec(prop::sample::select(
        &["--b\r\n", "--b--\n", "Content-Type: application/sdp\r\n", "Content-Length: 9\n", "\r\n", "\n", "v=0", "m=", " ", LINE][..]
    ), 0..16), multipart: bool) {
        let content_type = if multipart { "multipart/mixed;boundary=b" } else { SDP };
        if let Some(edited) = signed(content_type, &pieces.concat()) {
            prop_assert_eq!(passports(content_type, edited.as_bytes()), [b"a.b.c;type=vvp"]);
        }
    }
}

#[test]
fn a_description_is_sought_four_parts_deep() {
    let (mut kind, mut body) = (SDP.to_owned(), SESSION.to_owned());
    for depth in 1..=5 {
        body = format!("--{depth}\r\nContent-Type: {kind}\r\n\r\n{body}\r\n--{depth}--\r\n");
        kind = format!("multipart/mixed;boundary={depth}");
        assert_eq!(signed(&kind, &body).is_some(), depth <= 4);
    }
}
