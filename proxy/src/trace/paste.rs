//! Restores SIP messages from text that a tool printed and a person pasted.

use std::borrow::Cow;

use anyhow::{Result, ensure};
use vouchline_sip::{MAX_MESSAGE_BYTES, Message};

/// No terminal or mail program breaks a line that is shorter than this.
const NARROWEST_WRAP: usize = 40;
/// How tools spell a line end when they keep a message on one line: rsyslog, then JSON and C.
const ESCAPED_BREAKS: [&str; 4] = ["#015#012", "#012", "\\r\\n", "\\n"];
/// How tools show the carriage return at the end of each line: ngrep, then pagers.
const SHOWN_RETURNS: [&str; 4] = [".", "^M", "#015", "\\r"];

/// Each INVITE and response in `bytes`, as it was on the wire but for Content-Length.
pub fn messages(bytes: &[u8]) -> Result<Vec<Vec<u8>>> {
    // An intact message is read exactly as the proxy would read it.
    if Message::parse(bytes).is_ok_and(|message| is_intact(&message, bytes)) {
        return Ok(vec![bytes.to_vec()]);
    }
    let text = plain(&String::from_utf8_lossy(bytes));
    let (mut rest, mut found) = (text.as_str(), Vec::new());
    while let Some(line) = take_line(&mut rest) {
        let Some((before, start)) = split_at_start_line(line) else { continue };
        let mut lines = Lines::below(before, start, rest);
        if let Some(message) = restore(start, &mut lines) {
            found.extend(super::begins_message(start.as_bytes()).then(|| message.into_bytes()));
            rest = lines.rest;
        }
    }
    if found.is_empty() {
        ensure!(
            !text.contains("Message Header"),
            "this is Wireshark's packet details, which cut a passport short; give the capture itself, or use \
             Follow > UDP Stream or TCP Stream"
        );
        ensure!(!text.contains("SIP/2.0.."), "its line ends are shown as dots; run ngrep with -W byline");
    }
    Ok(found)
}

fn is_intact(message: &Message<'_>, bytes: &[u8]) -> bool {
    let mut lines = bytes.split_inclusive(|&byte| byte == b'\n');
    let is_clean = |line: &[u8]| line.strip_suffix(b"\r\n").is_some_and(|line| line.trim_ascii_end() == line);
    message.value(vouchline_sip::Name::ContentLength).is_some()
        && message.as_bytes().len() == bytes.len()
        && lines.all(is_clean)
}

/// The text with LF line ends, and without colours, invisible characters or escaped line ends.
fn plain(text: &str) -> String {
    let separator = if text.trim_end().contains('\n') { '\n' } else { '\r' };
    let mut plain = String::with_capacity(text.len());
    for line in text.split(separator) {
        let line = unescaped(line);
        let mut characters = line.chars();
        while let Some(character) = characters.next() {
            match character {
                '\u{1b}' if characters.as_str().starts_with('[') => {
                    characters.find(char::is_ascii_alphabetic);
                }
                '\u{a0}' => plain.push(' '),
                '\u{feff}' | '\u{200b}' | '\u{1a}' | '\0' => {}
                _ => plain.push(character),
            }
        }
        plain.push('\n');
    }
    plain
}

fn unescaped(line: &str) -> Cow<'_, str> {
    let holds_message = |spelling: &&&str| {
        line.split_once(**spelling).is_some_and(|(first, _)| split_at_start_line(first).is_some())
    };
    match ESCAPED_BREAKS.iter().find(holds_message) {
        Some(spelling) => Cow::Owned(line.replace(spelling, "\n").replace("\\\"", "\"")),
        None => Cow::Borrowed(line),
    }
}

/// Splits a line that ends in a request line or a status line into what stands before that, and that.
fn split_at_start_line(line: &str) -> Option<(&str, &str)> {
    let is_status = |&at: &usize| {
        line.as_bytes()
            .get(at + "SIP/2.0 ".len()..)
            .and_then(<[u8]>::first_chunk::<3>)
            .is_some_and(|code| code.iter().all(u8::is_ascii_digit))
    };
    if let Some(at) = line.find("SIP/2.0 ").filter(is_status) {
        return line.split_at_checked(at);
    }
    let bare = SHOWN_RETURNS.iter().find_map(|shown| line.strip_suffix(shown)).unwrap_or(line);
    let (before_uri, uri) = bare.strip_suffix(" SIP/2.0")?.rsplit_once(' ')?;
    // tcpdump prints a packet's binary headers right up against the method.
    let before = before_uri
        .strip_suffix("INVITE")
        .unwrap_or(before_uri.trim_end_matches(|c: char| c.is_ascii_uppercase()));
    line.split_at_checked(before.len()).filter(|_| uri.contains(':') && before.len() < before_uri.len())
}

fn restore(start: &str, lines: &mut Lines<'_>) -> Option<String> {
    let headers = headers(lines)?;
    let is_multipart = headers.iter().any(|header| {
        is_named(header, ["content-type", "c"]) && header.to_ascii_lowercase().contains("multipart/")
    });
    let start = start.strip_suffix(lines.suffix).unwrap_or(start);
    let kept = headers.iter().filter(|header| !is_named(header, ["content-length", "l"]));
    let body = body(lines, is_multipart);
    let all = [start]
        .into_iter()
        .chain(kept.map(String::as_str))
        .chain([""])
        .chain(body.iter().map(String::as_str));
    Some(all.flat_map(|line| [line, "\r\n"]).collect())
}

/// The header lines, with those that were wrapped made whole. `None` if no header follows the start line.
fn headers(lines: &mut Lines<'_>) -> Option<Vec<String>> {
    let is_double_spaced = lines.peek()?.is_empty();
    let (mut headers, mut width, mut wrapped_at) = (Vec::<String>::new(), 0, None);
    let mut is_message = false;
    while let Some(line) = lines.peek() {
        let after = lines.peek_second().unwrap_or_default();
        // A piece of a URL may look like a header, so after one wrap only a colon and a space make one.
        let is_header =
            if wrapped_at == Some(width) { is_plain_header(line) } else { header_name(line).is_some() };
        let is_folded = line.starts_with([' ', '\t']);
        match headers.last_mut() {
            _ if line.is_empty() && is_double_spaced && !after.is_empty() => {}
            _ if line.is_empty() || line == "v=0" || line.starts_with("--") && width < NARROWEST_WRAP => {
                break;
            }
            _ if split_at_start_line(line).is_some() && !(is_message && may_quote_start_line(line)) => break,
            _ if is_header => headers.push(line.to_owned()),
            None => return None,
            Some(last) if is_folded => last.extend(["\r\n", line]),
            Some(last) if width >= NARROWEST_WRAP || last.ends_with(':') => {
                last.push_str(line);
                wrapped_at = Some(width);
            }
            // Kept, so that the message is refused rather than judged without the headers below.
            _ if is_plain_header(after) => headers.push(line.to_owned()),
            _ => break,
        }
        width = line.len();
        is_message |= is_named(line, ["call-id", "i", "via", "v"]);
        lines.advance();
    }
    is_message.then_some(headers)
}

/// True of a header such as Reason or Warning, and not of a log's `INFO:` before the next message.
fn may_quote_start_line(line: &str) -> bool {
    line.starts_with([' ', '\t']) && line.contains('"')
        || header_name(line).is_some_and(|name| name.contains(|each: char| each.is_ascii_lowercase()))
}

/// A session description, or the parts of a multipart body. No other body bears on a verdict.
fn body(lines: &mut Lines<'_>, is_multipart: bool) -> Vec<String> {
    let (mut body, mut width, mut size) = (Vec::<String>::new(), 0, 0);
    while let Some(line) = lines.peek().filter(|_| size < MAX_MESSAGE_BYTES / 2) {
        let is_field = matches!(line.as_bytes(), [b'a'..=b'z', b'=', ..]);
        let is_piece = width >= NARROWEST_WRAP && !line.is_empty() && !line.contains(' ');
        // `;type=vvp` may be wrapped just before its `e=`.
        let is_wrapped = |last: &String| is_piece && (!is_field || last.ends_with(";typ"));
        match body.last_mut() {
            _ if !is_field && split_at_start_line(line).is_some() => break,
            Some(last)
                if last.starts_with("a=") && is_wrapped(last) && !is_boundary(line, is_multipart, width) =>
            {
                last.push_str(line)
            }
            _ if is_field || is_multipart => body.push(line.to_owned()),
            _ if line.is_empty() || is_piece => {}
            _ => break,
        }
        (width, size) = (line.len(), size + line.len() + 2);
        lines.advance();
    }
    body
}

/// A wrapped piece of a passport may begin with two dashes too, but is then as wide as the line above.
fn is_boundary(line: &str, is_multipart: bool, width: usize) -> bool {
    is_multipart && line.starts_with("--") && line.len() != width
}

fn header_name(line: &str) -> Option<&str> {
    let name = line.split_once(':')?.0.trim_end();
    let is_token = name.chars().all(|each| each.is_ascii_alphanumeric() || "-_.!%*+`'~".contains(each));
    (is_token && name.contains(|each: char| each.is_ascii_alphabetic())).then_some(name)
}

fn is_plain_header(line: &str) -> bool {
    header_name(line).is_some()
        && line.split_once(':').is_some_and(|(_, value)| value.is_empty() || value.starts_with(' '))
}

fn is_named<const N: usize>(header: &str, names: [&str; N]) -> bool {
    header_name(header).is_some_and(|name| names.iter().any(|each| each.eq_ignore_ascii_case(name)))
}

fn take_line<'a>(text: &mut &'a str) -> Option<&'a str> {
    let (line, rest) = text.split_once('\n')?;
    *text = rest;
    Some(line.trim_end())
}

/// The lines below a start line, without what a tool put on either side of each.
#[derive(Clone, Copy)]
struct Lines<'a> {
    rest: &'a str,
    /// Indentation, quotation marks or a log's time stamp, as the first header has it.
    margin: &'a str,
    suffix: &'static str,
}

impl<'a> Lines<'a> {
    fn below(before: &str, start: &str, rest: &'a str) -> Self {
        let first = rest.lines().take(2).map(str::trim_end).find(|line| !line.is_empty()).unwrap_or_default();
        let shared =
            first.get(..alike(before, first)).unwrap_or_default().trim_end_matches(char::is_alphanumeric);
        let header = first.get(shared.len()..).unwrap_or_default().trim_start();
        let suffix = SHOWN_RETURNS.into_iter().find(|shown| start.ends_with(shown) && first.ends_with(shown));
        Self {
            rest,
            margin: first.strip_suffix(header).unwrap_or_default(),
            suffix: suffix.unwrap_or_default(),
        }
    }

    fn peek(mut self) -> Option<&'a str> {
        let line = take_line(&mut self.rest)?;
        let shared = alike(self.margin, line);
        // Blank lines lose the end of their margin, and a terminal does not indent what it wraps.
        let has_margin = shared == self.margin.len() || shared == line.len();
        let line = line.get(shared..).filter(|_| has_margin).unwrap_or(line);
        Some(line.strip_suffix(self.suffix).unwrap_or(line))
    }

    fn peek_second(mut self) -> Option<&'a str> {
        self.advance();
        self.peek()
    }

    fn advance(&mut self) {
        take_line(&mut self.rest);
    }
}

/// How many bytes two lines begin alike for. Digits are all alike, since time stamps move on.
fn alike(one: &str, other: &str) -> usize {
    let is_alike = |(a, b): &(u8, u8)| a == b || a.is_ascii_digit() && b.is_ascii_digit();
    one.bytes().zip(other.bytes()).take_while(is_alike).count()
}
