//! Cuts a TCP or TLS stream into messages (RFC 3261, section 18.3) and keep-alives (RFC 5626, section 3.5.1).

use crate::message::Head;
use crate::{MAX_MESSAGE_BYTES, ParseError};

/// One thing read from a stream.
#[derive(Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    /// A whole message.
    Message(&'a [u8]),
    /// A double CRLF, which asks for a single one.
    Ping,
    /// The headers of a message over the size limit. Its body is skipped, and the stream goes on.
    TooLarge(&'a [u8]),
    /// Headers with no end or an unreadable length. The next message cannot be found, so the stream must close.
    Broken(&'a [u8], ParseError),
}

/// Holds what has been read of one stream: at most one message and one read.
#[derive(Debug, Default)]
pub struct Framer {
    buffer: Vec<u8>,
    /// How much of the buffer has been handed out.
    taken: usize,
    /// How much of the next message has been searched, so that a trickle is not searched again and again.
    searched: usize,
    /// The next message's size, once its headers are in.
    size: Option<usize>,
    /// What is left of an oversized body.
    skipping: usize,
    line_ends: u8,
}

impl Framer {
    /// Adds bytes that were read.
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.drain(..std::mem::take(&mut self.taken));
        self.buffer.extend_from_slice(bytes);
    }

    /// Whether a message has begun and not ended.
    pub fn is_mid_message(&self) -> bool {
        self.skipping > 0 || !self.unread().is_empty()
    }

    /// The next frame, or `None` until more has been read.
    pub fn next_frame(&mut self) -> Option<Frame<'_>> {
        let skipped = self.skipping.min(self.unread().len());
        (self.skipping, self.taken) = (self.skipping - skipped, self.taken + skipped);
        if self.take_ping() {
            return Some(Frame::Ping);
        }
        let size = match self.size {
            Some(size) => size,
            None => {
                let Some(head) = self.find_head_end() else {
                    let waiting = self.unread().len();
                    return (waiting > MAX_MESSAGE_BYTES)
                        .then(|| Frame::Broken(self.take(waiting), ParseError::TooLarge));
                };
                let body = match Head::scan_at_most(self.unread().get(..head)?, u16::MAX).content_length() {
                    Ok(stated) => stated.unwrap_or(0),
                    Err(error) => return Some(Frame::Broken(self.take(head), error)),
                };
                if head.saturating_add(body) > MAX_MESSAGE_BYTES {
                    self.skipping = body;
                    return Some(Frame::TooLarge(self.take(head)));
                }
                *self.size.insert(head + body)
            }
        };
        (self.unread().len() >= size).then(|| Frame::Message(self.take(size)))
    }

    /// Drops the line ends between messages, up to the first pair of them.
    fn take_ping(&mut self) -> bool {
        while let Some(&byte @ (b'\r' | b'\n')) = self.unread().first() {
            self.taken += 1;
            self.line_ends += u8::from(byte == b'\n');
            if self.line_ends == 2 {
                self.line_ends = 0;
                return true;
            }
        }
        false
    }

    fn find_head_end(&mut self) -> Option<usize> {
        let unread = self.unread();
        let from = self.searched.saturating_sub(2);
        let end = memchr::memchr_iter(b'\n', unread.get(from..)?).find_map(|at| {
            match unread.get(from + at + 1..)? {
                [b'\n', ..] => Some(from + at + 2),
                [b'\r', b'\n', ..] => Some(from + at + 3),
                _ => None,
            }
        });
        self.searched = unread.len();
        end
    }

    fn unread(&self) -> &[u8] {
        self.buffer.get(self.taken..).unwrap_or_default()
    }

    fn take(&mut self, size: usize) -> &[u8] {
        let start = self.taken;
        (self.taken, self.searched, self.size, self.line_ends) = (start + size, 0, None, 0);
        self.buffer.get(start..self.taken).unwrap_or_default()
    }
}
