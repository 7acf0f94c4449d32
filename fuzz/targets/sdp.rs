//! A Content-Type on the first line, and a body below it. A passport that is spliced in must be the only one found.
#![cfg_attr(fuzzing, no_main)]

use vouchline_sdp::Description;

vouchline_fuzz::target!();

const PASSPORT: &str = "a.b.c;type=vvp";

fn check(input: &[u8]) -> bool {
    let (content_type, body) = vouchline_fuzz::first_line(input);
    let Some(description) = Description::find(content_type, body) else { return false };
    assert!(description.passports().all(|passport| !passport.contains(&b'\n')));
    let Some(edited) = description.with_passport(PASSPORT) else { return false };
    let again = Description::find(content_type, &edited).expect("the edit lost the description");
    assert_eq!(again.passports().collect::<Vec<_>>(), [PASSPORT.as_bytes()]);
    assert_eq!(again.with_passport(PASSPORT).as_ref(), Some(&edited), "a second edit changed something");
    assert_eq!(other_lines(body), other_lines(&edited));
    true
}

/// The lines that an edit must leave alone. A part's length may change, so digits are left out.
fn other_lines(body: &[u8]) -> Vec<Vec<u8>> {
    let lines = body.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii);
    lines
        .filter(|line| !line.to_ascii_lowercase().starts_with(b"a=callee-passport:"))
        .map(|line| line.iter().copied().filter(|byte| !matches!(byte, b'+' | b'0'..=b'9')).collect())
        .filter(|line: &Vec<u8>| !line.is_empty())
        .collect()
}

fn seeds() -> Vec<Vec<u8>> {
    let sdp =
        "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\na=callee-passport:x.y.z\r\nt=0 0\r\nm=audio 9 RTP/AVP 8\r\n";
    let multipart = |boundary: &str, kind: &str, content: &str| {
        format!(
            "--{boundary}\r\nContent-Type: application/isup\r\n\r\n\x01\r\n--{boundary}\r\nContent-Type:\r\n {kind}\r\n\
             Content-Disposition: session\r\nContent-Length: {}\r\n\r\n{content}\r\n--{boundary}--\r\n",
            content.len()
        )
    };
    let inner = multipart("in", "application/sdp", sdp);
    let outer = multipart("out", "multipart/alternative; boundary=in", &inner);
    [
        ("application/sdp", sdp),
        ("multipart/mixed;boundary=in", &inner),
        ("multipart/mixed;boundary=\"out\"", &outer),
    ]
    .map(|(kind, body)| format!("{kind}\n{body}").into_bytes())
    .into()
}
