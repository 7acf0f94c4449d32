//! A SIP message, indexed in place.

use crate::search::find;
use crate::syntax::{cut, decimal, is_token, word};
use crate::{Address, Header, Name};

/// The largest message that is read. A larger request is answered with 513.
pub const MAX_MESSAGE_BYTES: usize = 64 * 1024;
const MAX_HEADERS: u16 = 512;

/// A request or response whose mandatory headers are present and readable.
#[derive(Clone, Debug)]
pub struct Message<'a> {
    pub(crate) head: Head<'a>,
    /// The received bytes, up to the end of the body.
    pub(crate) raw: &'a [u8],
    start: Start<'a>,
    method: &'a str,
    cseq: u32,
    call_id: &'a [u8],
    from: Address<'a>,
    to: Address<'a>,
    pub(crate) from_tag: &'a [u8],
    pub(crate) to_tag: &'a [u8],
    body: &'a [u8],
}

#[derive(Clone, Copy, Debug)]
enum Start<'a> {
    Request { method: &'a [u8], uri: &'a [u8] },
    Response { status: u16 },
}

/// Why bytes are not a SIP message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message says what it is")]
pub enum ParseError {
    #[error("the first line is neither a SIP request line nor a status line")]
    StartLine,
    #[error("the SIP version is not 2.0")]
    Version,
    #[error("a header line has no name and colon, or holds a bare carriage return")]
    HeaderLine,
    #[error("no empty line ends the headers")]
    Unterminated,
    #[error("{} header is missing", .0.full())]
    Missing(Name),
    #[error("{} header is repeated", .0.full())]
    Repeated(Name),
    #[error("{} header cannot be read", .0.full())]
    Malformed(Name),
    #[error("the method in CSeq is not the request's")]
    MethodMismatch,
    #[error("the body is shorter than Content-Length says")]
    ShortBody,
    #[error("the message is over 64 KiB or has more than 512 headers")]
    TooLarge,
}

impl<'a> Message<'a> {
    /// Indexes one message. Lines may end in CRLF or LF. Bytes past Content-Length are ignored, and without
    /// that header the body is all that follows the empty line.
    pub fn parse(raw: &'a [u8]) -> Result<Self, ParseError> {
        if raw.len() > MAX_MESSAGE_BYTES {
            return Err(ParseError::TooLarge);
        }
        Self::from_head(raw, Head::scan(raw))
    }

    /// Indexes a message that we wrote, which our additions may have taken over the limits.
    pub fn parse_own(raw: &'a [u8]) -> Result<Self, ParseError> {
        Self::from_head(raw, Head::scan_at_most(raw, u16::MAX))
    }

    fn from_head(raw: &'a [u8], head: Head<'a>) -> Result<Self, ParseError> {
        let start = start_line(head.start)?;
        head.fault.map_or(Ok(()), Err)?;
        let (cseq, method) = cseq(head.only(Name::CSeq)?).ok_or(ParseError::Malformed(Name::CSeq))?;
        if matches!(start, Start::Request { method: stated, .. } if stated != method.as_bytes()) {
            return Err(ParseError::MethodMismatch);
        }
        let address = |name| Address::parse(head.only(name)?).ok_or(ParseError::Malformed(name));
        let (from, to) = (address(Name::From)?, address(Name::To)?);
        let call_id = head.only(Name::CallId)?;
        let body = match head.content_length()? {
            Some(length) => head.rest.get(..length).ok_or(ParseError::ShortBody)?,
            None => head.rest,
        };
        let (raw, _) = raw.split_at(raw.len() - (head.rest.len() - body.len()));
        Ok(Self {
            head,
            raw,
            start,
            method,
            cseq,
            call_id,
            from,
            to,
            from_tag: from.tag(),
            to_tag: to.tag(),
            body,
        })
    }

    /// A request's method, or the method that a response answers.
    pub fn method(&self) -> &'a str {
        self.method
    }

    /// A request's Request-URI.
    pub fn request_uri(&self) -> Option<&'a [u8]> {
        match self.start {
            Start::Request { uri, .. } => Some(uri),
            Start::Response { .. } => None,
        }
    }

    /// A response's status code.
    pub fn status(&self) -> Option<u16> {
        match self.start {
            Start::Request { .. } => None,
            Start::Response { status } => Some(status),
        }
    }

    /// The number in CSeq.
    pub fn cseq(&self) -> u32 {
        self.cseq
    }

    /// The Call-ID.
    pub fn call_id(&self) -> &'a [u8] {
        self.call_id
    }

    /// The From header.
    pub fn from(&self) -> Address<'a> {
        self.from
    }

    /// The To header.
    pub fn to(&self) -> Address<'a> {
        self.to
    }

    /// The body.
    pub fn body(&self) -> &'a [u8] {
        self.body
    }

    /// The message's bytes, from which it can be parsed again.
    pub fn as_bytes(&self) -> &'a [u8] {
        self.raw
    }

    /// Every header, in order.
    pub fn headers(&self) -> &[Header<'a>] {
        &self.head.headers
    }

    /// Every header with this name, in order.
    pub fn all(&self, name: Name) -> impl Iterator<Item = &Header<'a>> {
        self.head.all(name)
    }

    /// The value of the first header with this name.
    pub fn value(&self, name: Name) -> Option<&'a [u8]> {
        self.all(name).next().map(Header::value)
    }

    /// The comma-separated elements of every header with this name.
    pub fn elements(&self, name: Name) -> impl Iterator<Item = &'a [u8]> {
        self.all(name).flat_map(Header::elements)
    }
}

/// The lines of a message, read as far as they go. A broken request is answered from this.
#[derive(Clone, Debug)]
pub(crate) struct Head<'a> {
    pub start: &'a [u8],
    pub headers: Vec<Header<'a>>,
    /// For each name, from its first header to past its last.
    spans: [(u16, u16); Name::COUNT],
    rest: &'a [u8],
    fault: Option<ParseError>,
}

impl<'a> Head<'a> {
    pub(crate) fn scan(raw: &'a [u8]) -> Self {
        Self::scan_at_most(raw, MAX_HEADERS)
    }

    pub(crate) fn scan_at_most(raw: &'a [u8], max_headers: u16) -> Self {
        let raw = raw.trim_ascii_start();
        let (start, rest) =
            next_line(raw).unwrap_or_else(|| (Line { text: raw, has_return: raw.contains(&b'\r') }, &[]));
        let (start, fault) = (start.text, start.has_return.then_some(ParseError::StartLine));
        let mut head =
            Self { start, headers: Vec::with_capacity(24), spans: [(0, 0); Name::COUNT], rest, fault };
        while let Some((line, rest)) = next_field(head.rest) {
            head.rest = rest;
            if line.text.is_empty() {
                return head;
            }
            if head.headers.len() == usize::from(max_headers) {
                head.fault = Some(ParseError::TooLarge);
                return head;
            }
            match header(line) {
                Some(header) => head.push(header),
                None => head.fault = Some(ParseError::HeaderLine),
            }
        }
        // Some senders leave out the empty line when there is no body.
        if !head.rest.is_empty() {
            head.fault = Some(ParseError::Unterminated);
        }
        head
    }

    pub(crate) fn all(&self, name: Name) -> impl Iterator<Item = &Header<'a>> {
        let (start, end) = self.spans[name as usize];
        let span = self.headers.get(start.into()..end.into()).unwrap_or_default();
        span.iter().filter(move |header| header.kind == name)
    }

    fn push(&mut self, header: Header<'a>) {
        let (index, (start, end)) = (self.headers.len() as u16, &mut self.spans[header.kind as usize]);
        (*start, *end) = (if *end == 0 { index } else { *start }, index + 1);
        self.headers.push(header);
    }

    /// Two different values would let us judge one while the next hop shows the other.
    fn only(&self, name: Name) -> Result<&'a [u8], ParseError> {
        let mut values = self.all(name).map(Header::value);
        let first = values.next().ok_or(ParseError::Missing(name))?;
        match first {
            [] => Err(ParseError::Malformed(name)),
            _ if values.any(|other| other != first) => Err(ParseError::Repeated(name)),
            _ => Ok(first),
        }
    }

    pub(crate) fn content_length(&self) -> Result<Option<usize>, ParseError> {
        match self.only(Name::ContentLength) {
            Err(ParseError::Missing(_)) => Ok(None),
            value => Ok(Some(decimal(value?).ok_or(ParseError::Malformed(Name::ContentLength))? as usize)),
        }
    }
}

/// A line without its end.
struct Line<'a> {
    text: &'a [u8],
    /// Whether it holds a bare CR. The next hop might take that for a line end, and see a header that we did not.
    has_return: bool,
}

fn next_line(text: &[u8]) -> Option<(Line<'_>, &[u8])> {
    match text.split_at(find(*b"\r\n", text)?) {
        (text, [b'\r', b'\n', rest @ ..] | [b'\n', rest @ ..]) => {
            Some((Line { text, has_return: false }, rest))
        }
        _ => {
            let (line, rest) = cut(text, b'\n')?;
            Some((Line { text: line.strip_suffix(b"\r").unwrap_or(line), has_return: true }, rest))
        }
    }
}

/// A line together with the lines that continue it.
fn next_field(text: &[u8]) -> Option<(Line<'_>, &[u8])> {
    let (mut line, mut rest) = next_line(text)?;
    while !line.text.is_empty() && matches!(rest.first(), Some(b' ' | b'\t')) {
        let (more, after) = next_line(rest)?;
        line.text = text.get(..text.len() - rest.len() + more.text.len())?;
        line.has_return |= more.has_return;
        rest = after;
    }
    Some((line, rest))
}

fn header(Line { text: line, has_return }: Line<'_>) -> Option<Header<'_>> {
    let colon = find(*b":", line).filter(|_| !has_return)?;
    let name = line.get(..colon)?.trim_ascii_end();
    let kind = Name::of(name);
    let is_readable =
        || name.first().is_some_and(u8::is_ascii_graphic) && !name.iter().any(u8::is_ascii_control);
    (kind != Name::Other || is_readable()).then_some(Header { kind, line, colon })
}

fn start_line(line: &[u8]) -> Result<Start<'_>, ParseError> {
    let (first, rest) = word(line);
    let (second, rest) = word(rest);
    if first.eq_ignore_ascii_case(b"SIP/2.0") {
        let status =
            decimal(second).filter(|status| (100..700).contains(status)).ok_or(ParseError::StartLine)?;
        return Ok(Start::Response { status: status as u16 });
    }
    let is_uri = second.first().is_some_and(u8::is_ascii_alphabetic) && find(*b":", second).is_some();
    match rest {
        _ if !is_token(first) || !is_uri => Err(ParseError::StartLine),
        _ if rest.eq_ignore_ascii_case(b"SIP/2.0") => Ok(Start::Request { method: first, uri: second }),
        _ if rest.starts_with(b"SIP/") => Err(ParseError::Version),
        _ => Err(ParseError::StartLine),
    }
}

fn cseq(value: &[u8]) -> Option<(u32, &str)> {
    let (number, method) = word(value);
    Some((decimal(number)?, std::str::from_utf8(method).ok().filter(|method| is_token(method.as_bytes()))?))
}
