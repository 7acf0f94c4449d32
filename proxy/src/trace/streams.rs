//! Puts TCP segments in order and cuts them into messages, through retransmission and loss.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use etherparse::TcpSlice;
use vouchline_sip::{Frame, Framer, MAX_MESSAGE_BYTES, ParseError};

use super::packets::{Seen, has_passed};
use super::{Flaw, Reading, begins_message, find_message};

/// How long a missing segment may take to be sent again.
const PATIENCE: Duration = Duration::from_secs(10);
const MAX_IDLE: Duration = Duration::from_secs(120);
const MAX_HELD_BYTES: usize = 1 << 20;
const MAX_BYTES_IN_ALL: usize = 64 << 20;
/// What a stream or a held segment costs besides its bytes, about.
const OVERHEAD_BYTES: usize = 256;

#[derive(Default)]
pub struct Streams {
    /// One for each direction of a connection, in an order that is the same at each reading.
    streams: BTreeMap<(SocketAddr, SocketAddr), Stream>,
    weight: usize,
}

impl Streams {
    pub fn add(
        &mut self,
        ends: (SocketAddr, SocketAddr),
        segment: &TcpSlice<'_>,
        time: Option<SystemTime>,
        seen: &mut Vec<Seen>,
        reading: &mut Reading,
    ) {
        let (bytes, sequence) =
            (segment.payload(), segment.sequence_number().wrapping_add(segment.syn().into()));
        if bytes.is_empty() && !segment.syn() {
            return;
        }
        if matches!(bytes, [0x16 | 0x17, 3, 0..=4, ..]) {
            reading.note(Flaw::Encrypted);
        }
        let mut stream = self.streams.remove(&ends);
        self.weight -= stream.as_ref().map_or(0, Stream::weight);
        if let Some(earlier) = stream.take_if(|stream| segment.syn() && stream.opened_at != Some(sequence)) {
            earlier.close(seen, reading);
        }
        let mut stream = stream.unwrap_or_else(|| Stream::new(sequence, segment.syn()));
        stream.add(sequence, bytes, time, seen, reading);
        self.weight += stream.weight();
        self.streams.insert(ends, stream);
        if self.weight > MAX_BYTES_IN_ALL {
            self.give_up(None, seen, reading);
        }
    }

    /// Goes on past the segments that are overdue at `now`, or with `None` past all that are missing.
    pub fn give_up(&mut self, now: Option<SystemTime>, seen: &mut Vec<Seen>, reading: &mut Reading) {
        let before = seen.len();
        let idle = self
            .streams
            .extract_if(.., |_, stream| now.is_none() || has_passed(MAX_IDLE, stream.active, now));
        idle.for_each(|(_, stream)| stream.close(seen, reading));
        for stream in self.streams.values_mut() {
            while stream.held.values().next().is_some_and(|(_, time)| has_passed(PATIENCE, *time, now)) {
                stream.skip_gap(seen, reading);
            }
        }
        self.weight = self.streams.values().map(Stream::weight).sum();
        seen.split_at_mut(before).1.sort_by_key(|(_, time)| *time);
    }
}

struct Stream {
    /// The first byte's sequence number, if the capture has the SYN.
    opened_at: Option<u32>,
    /// The next byte's sequence number, counted on past 2³².
    next: i64,
    /// Without a SYN, the segment that is captured first may not be the first, so all wait as if behind a gap.
    is_placed: bool,
    held: BTreeMap<i64, Seen>,
    held_bytes: usize,
    /// `None` until the start of a message has been found.
    framer: Option<Framer>,
    unframed_bytes: usize,
    is_sip: bool,
    active: Option<SystemTime>,
    delivered: Option<SystemTime>,
}

impl Stream {
    fn new(sequence: u32, is_opening: bool) -> Self {
        Self {
            opened_at: is_opening.then_some(sequence),
            next: sequence.into(),
            is_placed: is_opening,
            held: BTreeMap::new(),
            held_bytes: 0,
            framer: is_opening.then(Framer::default),
            unframed_bytes: 0,
            is_sip: false,
            active: None,
            delivered: None,
        }
    }

    fn weight(&self) -> usize {
        OVERHEAD_BYTES + self.held_bytes + self.unframed_bytes
    }

    fn add(
        &mut self,
        sequence: u32,
        bytes: &[u8],
        time: Option<SystemTime>,
        seen: &mut Vec<Seen>,
        reading: &mut Reading,
    ) {
        self.active = time;
        let start = self.next + i64::from(sequence.wrapping_sub(self.next as u32).cast_signed());
        if self.held.get(&start).map_or(0, |(held, _)| held.len()) < bytes.len() {
            self.held_bytes += OVERHEAD_BYTES + bytes.len();
            let shorter = self.held.insert(start, (bytes.to_vec(), time));
            self.held_bytes -= shorter.map_or(0, |(held, _)| OVERHEAD_BYTES + held.len());
        }
        self.deliver(seen, reading);
        while self.held_bytes > MAX_HELD_BYTES {
            self.skip_gap(seen, reading);
        }
    }

    fn close(mut self, seen: &mut Vec<Seen>, reading: &mut Reading) {
        while !self.held.is_empty() {
            self.skip_gap(seen, reading);
        }
        if self.is_sip && self.framer.is_some_and(|framer| framer.is_mid_message()) {
            reading.note(Flaw::StreamGap);
        }
    }

    fn skip_gap(&mut self, seen: &mut Vec<Seen>, reading: &mut Reading) {
        let Some(&start) = self.held.keys().next() else { return };
        let was_placed = std::mem::replace(&mut self.is_placed, true);
        (self.next, self.framer) = (start, None);
        self.deliver(seen, reading);
        if was_placed && self.is_sip {
            reading.note(Flaw::StreamGap);
        }
    }

    /// Frames every held segment that nothing missing comes before.
    fn deliver(&mut self, seen: &mut Vec<Seen>, reading: &mut Reading) {
        while let Some(first) =
            self.held.first_entry().filter(|first| self.is_placed && *first.key() <= self.next)
        {
            let (start, (bytes, time)) = first.remove_entry();
            self.held_bytes -= OVERHEAD_BYTES + bytes.len();
            let repeated = usize::try_from(self.next - start).unwrap_or(usize::MAX);
            if let Some(fresh @ [_, ..]) = bytes.get(repeated..) {
                self.next += fresh.len() as i64;
                self.delivered = self.delivered.max(time);
                self.frame(fresh, seen, reading);
            }
        }
    }

    fn frame(&mut self, bytes: &[u8], seen: &mut Vec<Seen>, reading: &mut Reading) {
        let start = if self.framer.is_some() { Some(0) } else { find_message(bytes) };
        let Some(bytes) = start.and_then(|start| bytes.get(start..)) else { return };
        let mut framer = self.framer.take().unwrap_or_default();
        framer.push(bytes);
        self.is_sip |= begins_message(bytes);
        while let Some(frame) = framer.next_frame() {
            let error = match frame {
                Frame::Message(message) if begins_message(message) => {
                    self.is_sip = true;
                    seen.push((message.to_vec(), self.delivered));
                    continue;
                }
                Frame::TooLarge(head) if begins_message(head) => ParseError::TooLarge,
                Frame::Broken(head, error) if begins_message(head) => error,
                _ => continue,
            };
            reading.note_unreadable(error);
        }
        // Between messages a new framer will do, and it holds no memory.
        let is_mid_message = framer.is_mid_message();
        self.unframed_bytes =
            if is_mid_message { MAX_MESSAGE_BYTES.min(self.unframed_bytes + bytes.len()) } else { 0 };
        self.framer = Some(if is_mid_message { framer } else { Framer::default() });
    }
}
