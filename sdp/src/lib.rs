//! Finds and splices the callee's passport in plain and multipart SIP bodies.
//!
//! Nothing is parsed and written back: every byte but the `a=callee-passport` line stays as it came.

mod multipart;

use std::ops::Range;

const ATTRIBUTE: &[u8] = b"a=callee-passport:";

/// The session description in a SIP body.
#[derive(Clone, Debug)]
pub struct Description<'a> {
    body: &'a [u8],
    part: multipart::Part,
}

impl<'a> Description<'a> {
    /// Finds the session description in a body with this Content-Type.
    pub fn find(content_type: &[u8], body: &'a [u8]) -> Option<Self> {
        let part = multipart::find_sdp(content_type, body)?;
        body.get(part.content.clone())?.trim_ascii_start().starts_with(b"v=").then_some(Self { body, part })
    }

    /// The values of the session-level `a=callee-passport` lines, with their parameters.
    pub fn passports(&self) -> impl Iterator<Item = &'a [u8]> {
        self.session_lines().filter_map(|line| passport(line.text))
    }

    /// The whole body, with `value` as its only session-level passport. `None` if the value is not one line.
    pub fn with_passport(&self, value: &str) -> Option<Vec<u8>> {
        if value.bytes().any(|byte| byte.is_ascii_control()) {
            return None;
        }
        let Range { start, end } = self.part.content;
        let bare_feeds =
            self.session_lines().next().is_some_and(|line| line.span.len() == line.text.len() + 1);
        let line_end: &[u8] = if bare_feeds { b"\n" } else { b"\r\n" };
        let session_end =
            self.session_lines().filter(|line| !line.text.trim_ascii().is_empty()).last()?.span.end;

        let mut content = Vec::with_capacity(end - start + ATTRIBUTE.len() + value.len() + 4);
        for line in
            self.session_lines().filter(|line| line.span.end <= session_end && passport(line.text).is_none())
        {
            content.extend_from_slice(self.body.get(line.span)?);
        }
        if !content.ends_with(b"\n") {
            content.extend_from_slice(line_end);
        }
        for piece in [ATTRIBUTE, value.as_bytes(), line_end, self.body.get(session_end..end)?] {
            content.extend_from_slice(piece);
        }
        self.part.replace(self.body, content)
    }

    fn session_lines(&self) -> impl Iterator<Item = Line<'a>> + use<'a> {
        lines(self.body, self.part.content.clone()).take_while(|line| !line.text.starts_with(b"m="))
    }
}

fn passport(line: &[u8]) -> Option<&[u8]> {
    let (name, value) = line.split_at_checked(ATTRIBUTE.len())?;
    name.eq_ignore_ascii_case(ATTRIBUTE).then(|| value.trim_ascii())
}

struct Line<'a> {
    /// Without the line end.
    text: &'a [u8],
    /// In the body, with the line end.
    span: Range<usize>,
}

fn lines(body: &[u8], within: Range<usize>) -> impl Iterator<Item = Line<'_>> {
    let mut start = within.start;
    std::iter::from_fn(move || {
        let rest = body.get(start..within.end).filter(|rest| !rest.is_empty())?;
        let length = memchr::memchr(b'\n', rest).map_or(rest.len(), |at| at + 1);
        let span = start..start + length;
        start = span.end;
        Some(Line { text: without_line_end(rest.get(..length)?), span })
    })
}

fn without_line_end(line: &[u8]) -> &[u8] {
    line.strip_suffix(b"\r\n").or_else(|| line.strip_suffix(b"\n")).unwrap_or(line)
}
