//! Finds the calls in what an engineer has at hand: pasted messages, a server's log or a packet capture.

mod calls;
mod capture;
mod fragments;
mod packets;
mod paste;
mod streams;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io::{Cursor, Read};
use std::time::SystemTime;

use anyhow::{Result, bail, ensure};
use vouchline_sip::ParseError;

pub use self::calls::{Call, Calls};

const MAX_TEXT_BYTES: usize = 64 << 20;

/// Reads one file into `calls`, and hands each call to `found` once nothing more can be learnt about it.
pub fn read(
    mut input: impl Read + Send,
    calls: &mut Calls<'_>,
    found: &mut dyn FnMut(Call) -> Result<()>,
) -> Result<Reading> {
    let mut bytes = Vec::new();
    input.by_ref().take(capture::HEADER_BYTES).read_to_end(&mut bytes)?;
    let mut reading = Reading { is_capture: capture::is_capture(&bytes), ..Reading::default() };
    let mut see = |message: &[u8], time: Option<SystemTime>, reading: &mut Reading| {
        calls.see(message, time, reading);
        std::iter::from_fn(|| calls.next_settled(reading)).try_for_each(&mut *found)
    };
    if reading.is_capture {
        packets::read(Cursor::new(bytes).chain(input), &mut reading, &mut see)?;
        return Ok(reading);
    }
    ensure!(
        !bytes.starts_with(b"\x1f\x8b"),
        "it is compressed; pipe it in: zcat FILE | vouchline verify … -"
    );
    input.take(MAX_TEXT_BYTES as u64).read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() <= MAX_TEXT_BYTES,
        "it is over 64 MiB and is no capture; cut out the part with the call"
    );
    for message in paste::messages(&crate::text::decode(&bytes))? {
        see(&message, None, &mut reading)?;
    }
    Ok(reading)
}

/// What a file held, and what of it could not be used.
#[derive(Debug, Default)]
pub struct Reading {
    pub is_capture: bool,
    /// Those that begin a call.
    invites: u64,
    reinvites: u64,
    /// To an INVITE.
    responses: u64,
    first_unreadable: Option<ParseError>,
    flaws: BTreeMap<Flaw, u64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Flaw {
    FileCut,
    FileDamaged,
    PacketCut,
    UnknownLink(i32),
    FragmentsMissing,
    StreamGap,
    Encrypted,
    Unreadable,
    Crowded,
}

impl Reading {
    /// A sentence for each kind of thing that was passed over.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        // Encrypted packets are usually not SIP, so they matter only when nothing else was found.
        let matters = |flaw| flaw != Flaw::Encrypted || self.invites == 0;
        self.flaws
            .iter()
            .filter(move |(flaw, _)| matters(**flaw))
            .map(|(&flaw, &count)| self.describe(flaw, count))
    }

    /// Fails, saying what there was instead, unless the text held an INVITE that begins a call.
    pub fn require_invite(&self) -> Result<()> {
        match self.first_unreadable {
            _ if self.invites > 0 || self.is_capture => Ok(()),
            Some(error) => bail!("its SIP message cannot be read: {error}; copy the whole message again"),
            None if self.reinvites > 0 => {
                bail!("its INVITE has a To tag, so it is a re-INVITE; give the call's first INVITE")
            }
            None if self.responses > 0 => {
                bail!("it holds a response but no INVITE; give the INVITE first, then its answer")
            }
            None => bail!(
                "it holds no INVITE; give a pcap or pcapng file, or text with a line like \
                 `INVITE sip:… SIP/2.0` and the headers below it"
            ),
        }
    }

    /// Fails unless the text held a response to an INVITE.
    pub fn require_response(&self) -> Result<()> {
        match self.first_unreadable {
            _ if self.responses > 0 || self.is_capture => Ok(()),
            Some(error) => bail!("its SIP message cannot be read: {error}; copy the whole message again"),
            None => {
                bail!("it holds no response to an INVITE; give the 200 or 18x that carries the callee's SDP")
            }
        }
    }

    fn note(&mut self, flaw: Flaw) {
        *self.flaws.entry(flaw).or_default() += 1;
    }

    fn note_unreadable(&mut self, error: ParseError) {
        self.first_unreadable.get_or_insert(error);
        self.note(Flaw::Unreadable);
    }

    fn describe(&self, flaw: Flaw, count: u64) -> String {
        match flaw {
            Flaw::FileCut => "the file ends in the middle of a packet; all before that was read".into(),
            Flaw::FileDamaged => {
                "the file is damaged part of the way through; all before that was read".into()
            }
            Flaw::PacketCut => {
                format!("packets cut short by the snapshot length: {count}; capture with -s 0")
            }
            Flaw::UnknownLink(link) => {
                format!(
                    "packets of link type {link}, which is not read: {count}; capture on another interface"
                )
            }
            Flaw::FragmentsMissing => format!(
                "SIP messages that lack an IP fragment: {count}; a filter by port drops all fragments but the \
                 first, so filter by host"
            ),
            Flaw::StreamGap => {
                format!("gaps in TCP streams of SIP: {count}; the messages in them are not in the capture")
            }
            Flaw::Encrypted => format!(
                "packets of TLS, which cannot be read: {count}; save the messages from the server's own log"
            ),
            Flaw::Unreadable => {
                let first = self.first_unreadable.map(|error| format!("; in the first, {error}"));
                format!("SIP messages that cannot be read: {count}{}", first.unwrap_or_default())
            }
            Flaw::Crowded => format!(
                "calls judged before their answer, since too many were open at once: {count}; split the file"
            ),
        }
    }
}

/// Where the first INVITE or response in `bytes` begins.
fn find_message(bytes: &[u8]) -> Option<usize> {
    MESSAGE_STARTS.iter().filter_map(|start| memchr::memmem::find(bytes, start)).min()
}

/// Whether `bytes` begin like an INVITE or a response, the only messages that bear on a verdict.
fn begins_message(bytes: &[u8]) -> bool {
    MESSAGE_STARTS.iter().any(|start| bytes.trim_ascii_start().starts_with(start))
}

const MESSAGE_STARTS: [&[u8]; 2] = [b"INVITE ", b"SIP/2.0 "];
