//! Gathers messages into calls, so that each is judged once however often and on however many legs it was seen.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, SystemTime};

use vouchline_sip::Message;
use vouchline_vvp::CallerFacts;

use super::packets::has_passed;
use super::{Flaw, Reading};
use crate::facts::{self, Numbering};

/// How long copies of a message may still come (RFC 3261's 64 × T1).
const LINGER: Duration = Duration::from_secs(32);
const MAX_RINGING: Duration = Duration::from_secs(600);
const MAX_OPEN_BYTES: usize = 128 << 20;
/// Of the INVITEs, and of the responses, that one call keeps.
const MAX_VARIANTS: usize = 32;

/// An INVITE that begins a call, with what came back.
#[derive(Debug, Default)]
pub struct Call {
    pub call_id: Vec<u8>,
    pub cseq: u32,
    /// The INVITE in each form that it took on its way, with when that was first seen.
    pub invites: Vec<(CallerFacts, Option<SystemTime>)>,
    responses: Vec<Response>,
    is_challenged: bool,
    /// A re-INVITE, or an INVITE that was challenged and sent again.
    is_left_out: bool,
    has_ended: bool,
    last_seen: Option<SystemTime>,
    weight: usize,
}

#[derive(Debug)]
struct Response {
    to_tag: Vec<u8>,
    is_answer: bool,
    /// `None` without a session description.
    passports: Option<Vec<String>>,
    time: Option<SystemTime>,
}

impl Call {
    /// The passports of whoever took the call, in each form that they took, with when that was first seen.
    pub fn answers(&self) -> Vec<(&[String], Option<SystemTime>)> {
        let answer = self.responses.iter().find(|response| response.is_answer);
        let callee = answer.or_else(|| self.responses.iter().rfind(|response| response.signed().is_some()));
        let own =
            || self.responses.iter().filter(|each| callee.is_some_and(|callee| each.to_tag == callee.to_tag));
        // An early passport stands only while no answer describes the session.
        let is_answered = own().any(|response| response.is_answer && response.passports.is_some());
        let first_seen = |passports| own().find(|response| response.signed() == Some(passports))?.time;
        let standing =
            own().filter(|response| response.is_answer || !is_answered).filter_map(Response::signed);
        standing.map(|passports| (passports, first_seen(passports))).collect()
    }

    /// Whether it told anything new.
    fn add_invite(&mut self, facts: CallerFacts, time: Option<SystemTime>) -> bool {
        let is_new = self.invites.iter().all(|(known, _)| *known != facts);
        self.invites.extend(is_new.then_some((facts, time)));
        is_new
    }

    /// Whether it told anything new.
    fn add_response(&mut self, message: &Message<'_>, status: u16, time: Option<SystemTime>) -> bool {
        self.has_ended |= status >= 200;
        self.is_challenged |= matches!(status, 401 | 407 | 422);
        let (to_tag, is_answer) = (message.to().tag().to_vec(), (200..300).contains(&status));
        let passports = facts::callee_passports(message);
        let is_same = |known: &Response| {
            (&known.to_tag, known.is_answer, &known.passports) == (&to_tag, is_answer, &passports)
        };
        let is_new = (is_answer || passports.is_some()) && !self.responses.iter().any(is_same);
        self.responses.extend(is_new.then_some(Response { to_tag, is_answer, passports, time }));
        is_new
    }

    fn is_full(&self) -> bool {
        self.invites.len().max(self.responses.len()) >= MAX_VARIANTS
    }
}

impl Response {
    fn signed(&self) -> Option<&[String]> {
        self.passports.as_deref().filter(|passports| !passports.is_empty())
    }
}

/// Call-ID, From tag and CSeq.
type Key = (Vec<u8>, Vec<u8>, u32);

/// The calls about which more may come.
pub struct Calls<'a> {
    numbering: Numbering<'a>,
    open: HashMap<Key, Call>,
    order: VecDeque<Key>,
    /// Calls that took more forms than one call may keep. They are judged as they stand, and the rest anew.
    full: Vec<Call>,
    strays: usize,
    weight: usize,
    now: Option<SystemTime>,
}

impl<'a> Calls<'a> {
    pub fn new(numbering: Numbering<'a>) -> Self {
        Self {
            numbering,
            open: HashMap::new(),
            order: VecDeque::new(),
            full: Vec::new(),
            strays: 0,
            weight: 0,
            now: None,
        }
    }

    /// Takes the responses that match no INVITE as the answer to the only one, for a user who said that they are.
    pub fn pair_up(&mut self) -> bool {
        let (mut invited, strays): (Vec<_>, Vec<_>) = self
            .open
            .values_mut()
            .filter(|call| !call.is_left_out)
            .partition(|call| !call.invites.is_empty());
        match (invited.as_mut_slice(), <[_; 1]>::try_from(strays)) {
            ([call], Ok([stray])) if call.responses.is_empty() => {
                call.responses = std::mem::take(&mut stray.responses);
                true
            }
            _ => false,
        }
    }

    /// How many calls have a callee's passport but no INVITE, and so cannot be judged.
    pub fn strays(&self) -> usize {
        self.strays + self.open.values().filter(|call| is_stray(call)).count()
    }

    /// The calls that are still open, in the order in which they began.
    pub fn finish(mut self) -> impl Iterator<Item = Call> {
        self.order.into_iter().filter_map(move |key| self.open.remove(&key)).filter(is_judged)
    }

    pub(super) fn see(&mut self, bytes: &[u8], time: Option<SystemTime>, reading: &mut Reading) {
        self.now = time;
        match Message::parse(bytes) {
            Ok(message) if message.method() == "INVITE" => self.add(&message, time, reading),
            Ok(_) => {}
            Err(error) => reading.note_unreadable(error),
        }
    }

    /// The oldest call, if nothing more can come about it or there is no room to wait.
    pub(super) fn next_settled(&mut self, reading: &mut Reading) -> Option<Call> {
        if let Some(call) = self.full.pop() {
            return Some(call);
        }
        loop {
            let oldest = self.open.get(self.order.front()?)?;
            let patience = if oldest.has_ended { LINGER } else { MAX_RINGING };
            let is_settled = has_passed(patience, oldest.last_seen, self.now);
            if !is_settled && self.weight <= MAX_OPEN_BYTES {
                return None;
            }
            let call = self.open.remove(&self.order.pop_front()?)?;
            self.weight -= call.weight;
            self.strays += usize::from(is_stray(&call));
            if is_judged(&call) {
                if !is_settled && !call.has_ended {
                    reading.note(Flaw::Crowded);
                }
                return Some(call);
            }
        }
    }

    fn add(&mut self, message: &Message<'_>, time: Option<SystemTime>, reading: &mut Reading) {
        let key = (message.call_id().to_vec(), message.from().tag().to_vec(), message.cseq());
        if message.status().is_none() {
            let before = (key.0.clone(), key.1.clone(), key.2.wrapping_sub(1));
            self.open.entry(before).and_modify(|call| call.is_left_out |= call.is_challenged);
        }
        let is_first = !self.open.contains_key(&key);
        self.order.extend(is_first.then(|| key.clone()));
        let blank = || Call { call_id: message.call_id().to_vec(), cseq: message.cseq(), ..Call::default() };
        let call = self.open.entry(key).or_insert_with(blank);
        call.last_seen = call.last_seen.max(time);
        let is_new = match message.status() {
            Some(status) => {
                reading.responses += 1;
                call.add_response(message, status, time)
            }
            None if message.to().tag().is_empty() => {
                reading.invites += 1;
                call.add_invite(facts::caller(message, &self.numbering), time)
            }
            None => {
                reading.reinvites += 1;
                call.is_left_out |= call.invites.is_empty();
                false
            }
        };
        let weight = if is_first || is_new { 2 * message.as_bytes().len() } else { 0 };
        (call.weight, self.weight) = (call.weight + weight, self.weight + weight);
        if call.is_full() {
            self.weight -= call.weight;
            self.full.extend(Some(std::mem::replace(call, blank())).filter(is_judged));
        }
    }
}

fn is_judged(call: &Call) -> bool {
    !call.invites.is_empty() && !call.is_left_out
}

fn is_stray(call: &Call) -> bool {
    call.invites.is_empty() && !call.is_left_out && !call.answers().is_empty()
}
