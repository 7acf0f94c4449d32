use proptest::prelude::*;

use super::*;

/// How each tool prints a message.
const STYLES: [fn(&str) -> String; 14] = [
    str::to_owned,
    // sngrep, Asterisk and FreeSWITCH
    |text| format!("2026/06/03 14:00:00.123456 192.0.2.1:5060 -> 192.0.2.2:5060\n{text}\n"),
    |text| {
        format!(
            "[Jun  3 14:00:00] VERBOSE[71] res_pjsip_logger.c: <--- Received SIP request (9 bytes) --->\n{text}\n<------------->\n"
        )
    },
    |text| {
        format!(
            "recv 9 bytes from udp/[192.0.2.1]:5060 at 14:00:00.1:\n   -----\n{}   -----\n",
            each_line(text, "   ", "")
        )
    },
    // Kamailio to its terminal, to syslog and to the journal
    |text| format!(" 1(71) INFO: <script>: got {text}\n 1(71) INFO: <script>: relayed\n"),
    |text| format!("Jun  3 14:00:00 sbc kamailio[71]: INFO: {}\n", text.replace("\r\n", "#015#012")),
    |text| each_line(&format!("INFO: <script>: {text}"), "Jun 03 14:00:00 sbc kamailio[71]: ", ""),
    // tcpdump -A, ngrep -W byline and tshark's follow
    |text| {
        format!(
            "14:00:00.1 IP a.5060 > b.5060: SIP: {}\nE..s.c@.@.\\h.X{text}\n",
            text.lines().next().unwrap()
        )
    },
    |text| format!("#\nU 192.0.2.1:5060 -> 192.0.2.2:5060 #1\n{}\n", each_line(text, "", ".")),
    |text| format!("\t{}\n{text}\n", text.len()),
    // A JSON log, a quotation in a mail, a coloured console and a web page
    |text| format!("{}\n", serde_json::json!({ "level": "debug", "message": text })),
    |text| each_line(text, "> ", ""),
    |text| each_line(text, "\u{1b}[1;32m", "\u{1b}[0m"),
    |text| each_line(text, "\u{a0}\u{a0}", " \t").replace('\n', "\n\n"),
];

fn each_line(text: &str, before: &str, after: &str) -> String {
    text.lines().map(|line| format!("{before}{line}{after}\n")).collect()
}

fn wrapped(text: &str, width: usize) -> String {
    let wrap = |line: &str| {
        let pieces: Vec<String> =
            line.chars().collect::<Vec<_>>().chunks(width).map(String::from_iter).collect();
        pieces.join("\n") + "\n"
    };
    text.lines().map(wrap).collect()
}

fn encoded(text: &str, encoding: usize) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    match encoding {
        0 => text.into(),
        1 => marked.into(),
        2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    }
}

#[test]
fn every_tools_print_gives_the_same_calls() {
    let ack =
        "ACK sip:b@192.0.2.2 SIP/2.0\r\nVia: SIP/2.0/UDP a\r\nCall-ID: one\r\nCSeq: 7 ACK\r\n\r\n".to_owned();
    let messages = [invite("one"), invite("two"), answer("one"), ack, answer("two")];
    for style in STYLES {
        for (encoding, line_end) in ["\r\n", "\n", "\r\n", "\r"].into_iter().enumerate() {
            let text: String = messages.iter().map(|message| style(message)).collect();
            let text = text.replace("\r\n", "\n").replace('\n', line_end);
            println!("{text}");
            let (calls, warnings) = read(encoded(&text, encoding));
            assert_whole(&calls, &["one", "two"]);
            assert_eq!(warnings, [""; 0]);
        }
    }
}

#[test]
fn lines_that_a_terminal_wrapped_are_made_whole() {
    for width in 60..400 {
        println!("{width}");
        assert_whole(&read(wrapped(&(invite("one") + &answer("one")), width)).0, &["one"]);
    }
}

#[test]
fn content_length_is_not_believed() {
    let stated = format!("Content-Length: {}\r\n", sdp(Some("one")).len());
    for wrong in
        ["", "Content-Length: 0\r\n", "l: 40\r\n", "Content-Length: 9999\r\n", "Content-Length: [len]\r\n"]
    {
        let text = invite("one") + &answer("one").replace(&stated, wrong);
        assert_whole(&read(text.trim_end()).0, &["one"]);
    }
}

#[test]
fn folded_headers_and_multipart_bodies_survive_indentation() {
    let body = format!(
        "--x\r\nContent-Type: text/plain\r\n\r\nhi\r\n--x\r\nContent-Type: application/sdp\r\n\r\n{}--x--\r\n",
        sdp(Some("one"))
    );
    let answer =
        response("200 OK", "one", "b", &body).replacen("application/sdp", "multipart/mixed;boundary=x", 1);
    let text = invite("one").replace("Identity: ", "y:\r\n\t") + &answer;
    assert_whole(&read(each_line(&text, "    ", "")).0, &["one"]);
}

#[test]
fn a_start_line_that_is_only_mentioned_neither_begins_nor_ends_a_message() {
    let invite = invite("one").replace("Identity", "Warning: 399 sbc \"SIP/2.0 486 Busy\"\r\nIdentity");
    let trying = response("100 Trying", "one", "b", "");
    // The journal drops empty lines, so nothing but the next line ends the 100.
    let log = format!(
        "DEBUG: sent SIP/2.0 200 OK\nINFO: got {invite}INFO: got {trying}INFO: got {}",
        answer("one")
    );
    let (calls, warnings) = read(log.replace("\r\n\r\n", "\n"));
    assert_whole(&calls, &["one"]);
    assert_eq!(warnings, [""; 0]);
}

#[test]
fn what_cannot_be_read_says_why() {
    for (text, advice) in [
        (String::new(), "holds no INVITE"),
        (answer("one"), "a response but no INVITE"),
        (invite("one").replace("clinic.example>", "clinic.example>;tag=b"), "re-INVITE"),
        (invite("one").replace("Call-ID: one\r\n", ""), "Call-ID header is missing"),
        (invite("one").replace("Identity", "oops\r\nIdentity"), "no name and colon"),
        (invite("one").replace("\r\n", ".."), "-W byline"),
        ("  Request-Line: INVITE sip:a@b SIP/2.0\n    Method: INVITE\n  Message Header\n".into(), "Follow"),
    ] {
        let error = try_read(text.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(advice), "{error}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn tools_may_be_mixed_in_one_file(styles in prop::array::uniform4(0..STYLES.len()), encoding in 0..4usize) {
        let messages = [invite("one"), answer("one"), invite("two"), answer("two")];
        let text: String = messages.iter().zip(styles).map(|(message, style)| STYLES[style](message)).collect();
        assert_whole(&read(encoded(&text, encoding)).0, &["one", "two"]);
    }

    #[test]
    fn noise_in_one_call_spoils_no_later_one(style in 0..STYLES.len(), noise in prop::collection::vec((2..1500usize, any::<u8>()), 1..20)) {
        let mut bytes = STYLES[style](&invite("one")).into_bytes();
        for (at, byte) in noise {
            let at = 4 + at % (bytes.len() - 4);
            bytes[at] = byte;
        }
        bytes.extend(format!("\n\n{}{}", invite("two"), answer("two")).bytes());
        let (calls, _) = read(bytes);
        assert_whole(&calls[calls.len() - 1..], &["two"]);
    }
}
