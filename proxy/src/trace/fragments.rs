//! Puts fragmented IP datagrams together. An INVITE with a passport seldom fits in one packet.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use etherparse::defrag::IpDefragBuf;
use etherparse::{IpFragOffset, IpNumber, Ipv6ExtensionSlice, NetSlice, SlicedPacket};

use super::packets::has_passed;
use super::{Flaw, Reading, begins_message};

/// Short, because a busy sender soon uses an identification again.
const PATIENCE: Duration = Duration::from_secs(5);
/// Each holds at most 64 KiB.
const MAX_DATAGRAMS: usize = 1024;
const UDP_HEADER_BYTES: usize = 8;

#[derive(Default)]
pub struct Fragments(BTreeMap<((IpAddr, IpAddr), IpNumber, u32), Datagram>);

struct Datagram {
    pieces: IpDefragBuf,
    began: Option<SystemTime>,
    is_sip: bool,
}

impl Fragments {
    /// Adds a fragment, and returns the datagram's payload if that completes it.
    pub fn add(
        &mut self,
        packet: &SlicedPacket<'_>,
        ends: (IpAddr, IpAddr),
        time: Option<SystemTime>,
        reading: &mut Reading,
    ) -> Option<Vec<u8>> {
        let ((identification, offset, has_more), piece) = (place(packet)?, packet.ip_payload()?);
        if self.0.len() >= MAX_DATAGRAMS {
            self.drop_oldest(reading);
        }
        let key = (ends, piece.ip_number, identification);
        let datagram = self.0.entry(key).or_insert_with(|| Datagram {
            pieces: IpDefragBuf::new(piece.ip_number, Vec::new(), Vec::new()),
            began: time,
            is_sip: false,
        });
        datagram.is_sip |=
            offset.value() == 0 && piece.payload.get(UDP_HEADER_BYTES..).is_some_and(begins_message);
        datagram.pieces.add(offset, has_more, piece.payload).ok()?;
        if !datagram.pieces.is_complete() {
            return None;
        }
        Some(self.0.remove(&key)?.pieces.take_bufs().0)
    }

    /// Drops the datagrams that are overdue at `now`, or with `None` all of them.
    pub fn give_up(&mut self, now: Option<SystemTime>, reading: &mut Reading) {
        let overdue =
            self.0.extract_if(.., |_, datagram| now.is_none() || has_passed(PATIENCE, datagram.began, now));
        overdue.filter(|(_, datagram)| datagram.is_sip).for_each(|_| reading.note(Flaw::FragmentsMissing));
    }

    fn drop_oldest(&mut self, reading: &mut Reading) {
        let oldest = self.0.iter().min_by_key(|(_, datagram)| datagram.began).map(|(key, _)| *key);
        if oldest.and_then(|key| self.0.remove(&key)).is_some_and(|datagram| datagram.is_sip) {
            reading.note(Flaw::FragmentsMissing);
        }
    }
}

/// A fragment's identification and offset, and whether more follow it.
fn place(packet: &SlicedPacket<'_>) -> Option<(u32, IpFragOffset, bool)> {
    match packet.net.as_ref()? {
        NetSlice::Ipv4(ip) => {
            let header = ip.header();
            Some((header.identification().into(), header.fragments_offset(), header.more_fragments()))
        }
        NetSlice::Ipv6(ip) => ip.extensions().clone().into_iter().find_map(|extension| match extension {
            Ipv6ExtensionSlice::Fragment(header) => {
                Some((header.identification(), header.fragment_offset(), header.more_fragments()))
            }
            _ => None,
        }),
        NetSlice::Arp(_) => None,
    }
}
