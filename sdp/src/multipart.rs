//! Where the session description lies in a MIME body (RFC 2046, section 5.1; RFC 5621).

use std::ops::Range;

use crate::{lines, without_line_end};

const MAX_NESTING: usize = 4;

/// The place of one part's content.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub content: Range<usize>,
    /// The digits of the Content-Length of this part and of the parts around it, innermost first.
    lengths: Vec<(Range<usize>, usize)>,
}

impl Part {
    /// The body with this part's content replaced, and the lengths that parts state kept true.
    pub(crate) fn replace(&self, body: &[u8], content: Vec<u8>) -> Option<Vec<u8>> {
        if self.content == (0..body.len()) {
            return Some(content);
        }
        let mut edited = [body.get(..self.content.start)?, &content, body.get(self.content.end..)?].concat();
        for (digits, stated) in &self.lengths {
            let length = stated.checked_add(edited.len())?.checked_sub(body.len())?;
            edited.splice(digits.clone(), length.to_string().into_bytes());
        }
        Some(edited)
    }
}

/// The first `application/sdp` part that describes the session.
pub(crate) fn find_sdp(content_type: &[u8], body: &[u8]) -> Option<Part> {
    search(content_type, body, 0..body.len(), MAX_NESTING)
}

fn search(content_type: &[u8], body: &[u8], content: Range<usize>, depth: usize) -> Option<Part> {
    let media_type = before_parameters(content_type);
    if media_type.eq_ignore_ascii_case(b"application/sdp") {
        return Some(Part { content, lengths: Vec::new() });
    }
    media_type.get(..10).filter(|major| major.eq_ignore_ascii_case(b"multipart/"))?;
    let depth = depth.checked_sub(1)?;
    parts(body, content, boundary(content_type)?).find_map(|part| search_part(body, part, depth))
}

fn search_part(body: &[u8], part: Range<usize>, depth: usize) -> Option<Part> {
    let gap = lines(body, part.clone()).find(|line| line.text.is_empty())?.span;
    let field = |name| field(body, part.start..gap.start, name);
    let value = |name| body.get(field(name)?);
    // An early-session description (RFC 3959) is another session's.
    if value("content-disposition")
        .is_some_and(|kind| !before_parameters(kind).eq_ignore_ascii_case(b"session"))
    {
        return None;
    }
    let mut found = search(value("content-type")?, body, gap.end..part.end, depth)?;
    found.lengths.extend(field("content-length").and_then(|digits| {
        let stated = std::str::from_utf8(body.get(digits.clone())?).ok()?.parse().ok()?;
        Some((digits, stated))
    }));
    Some(found)
}

/// Each part, from its headers to the line end that belongs to the next delimiter.
fn parts<'a>(body: &'a [u8], within: Range<usize>, boundary: &'a [u8]) -> impl Iterator<Item = Range<usize>> {
    let mut open = None;
    let mut closed = false;
    lines(body, within).filter_map(move |line| {
        let tail = line.text.strip_prefix(b"--")?.strip_prefix(boundary)?.trim_ascii_end();
        if closed || !matches!(tail, b"" | b"--") {
            return None;
        }
        closed = !tail.is_empty();
        let start = open.replace(line.span.end)?;
        Some(start..start + without_line_end(body.get(start..line.span.start)?).len())
    })
}

/// Where the trimmed value of a part's header lies, folds included.
fn field(body: &[u8], headers: Range<usize>, name: &str) -> Option<Range<usize>> {
    let mut lines = lines(body, headers);
    let first = lines.find_map(|line| {
        let colon = memchr::memchr(b':', line.text)?;
        let named = line.text.get(..colon)?.trim_ascii_end().eq_ignore_ascii_case(name.as_bytes());
        named.then(|| line.span.start + colon + 1..line.span.end)
    })?;
    let folds = lines.take_while(|line| matches!(line.text.first(), Some(b' ' | b'\t')));
    let end = folds.last().map_or(first.end, |line| line.span.end);
    let value = body.get(first.start..end)?.trim_ascii_start();
    let start = end - value.len();
    Some(start..start + value.trim_ascii_end().len())
}

fn boundary(content_type: &[u8]) -> Option<&[u8]> {
    // A boundary cannot hold a semicolon, even in quotes.
    content_type.split(|&byte| byte == b';').skip(1).find_map(|parameter| {
        let (name, value) = parameter.split_at(memchr::memchr(b'=', parameter)?);
        let value = value.get(1..)?.trim_ascii();
        let value = value.strip_prefix(b"\"").and_then(|inner| inner.strip_suffix(b"\"")).unwrap_or(value);
        (name.trim_ascii().eq_ignore_ascii_case(b"boundary") && !value.is_empty()).then_some(value)
    })
}

fn before_parameters(value: &[u8]) -> &[u8] {
    value.split(|&byte| byte == b';').next().unwrap_or_default().trim_ascii()
}
