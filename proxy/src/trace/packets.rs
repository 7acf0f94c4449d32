//! The SIP messages in a capture's frames, on whatever port.

use std::io::Read;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use etherparse::{EtherType, IpNumber, NetSlice, SlicedPacket, TcpSlice, UdpSlice};
use pcap_parser::Linktype;

use super::capture::{self, Frame};
use super::fragments::Fragments;
use super::streams::Streams;
use super::{Flaw, Reading, begins_message};

/// A message, and when its last byte was captured.
pub type Seen = (Vec<u8>, Option<SystemTime>);

/// How often, in the capture's own time, to give up on what has not come.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

pub fn read(
    input: impl Read + Send,
    reading: &mut Reading,
    see: &mut impl FnMut(&[u8], Option<SystemTime>, &mut Reading) -> Result<()>,
) -> Result<()> {
    let mut network = Network::default();
    let mut hand_on = |seen: &mut Vec<Seen>, reading: &mut Reading| {
        seen.drain(..).try_for_each(|(message, time)| see(&message, time, reading))
    };
    let ending = capture::read(input, |frame| {
        network.sweep(frame.time, reading);
        network.receive(&frame, reading);
        hand_on(&mut network.seen, reading)
    })?;
    ending.into_iter().for_each(|flaw| reading.note(flaw));
    network.give_up(None, reading);
    hand_on(&mut network.seen, reading)
}

/// Whether more than `patience` lies between two times of a capture.
pub fn has_passed(patience: Duration, since: Option<SystemTime>, now: Option<SystemTime>) -> bool {
    since.zip(now).and_then(|(since, now)| now.duration_since(since).ok()).is_some_and(|gap| gap > patience)
}

#[derive(Default)]
struct Network {
    fragments: Fragments,
    streams: Streams,
    swept: Option<SystemTime>,
    seen: Vec<Seen>,
}

impl Network {
    fn receive(&mut self, frame: &Frame<'_>, reading: &mut Reading) -> Option<()> {
        if frame.is_cut {
            reading.note(Flaw::PacketCut);
        }
        let packet = slice(frame, reading)?;
        let (source, destination): (IpAddr, IpAddr) = match packet.net.as_ref()? {
            NetSlice::Ipv4(ip) => (ip.header().source_addr().into(), ip.header().destination_addr().into()),
            NetSlice::Ipv6(ip) => (ip.header().source_addr().into(), ip.header().destination_addr().into()),
            NetSlice::Arp(_) => return None,
        };
        let whole;
        let piece = packet.ip_payload()?;
        let payload = if piece.fragmented {
            whole = self.fragments.add(&packet, (source, destination), frame.time, reading)?;
            &whole
        } else {
            piece.payload
        };
        if piece.ip_number == IpNumber::UDP {
            let datagram = UdpSlice::from_slice(payload).ok()?.payload();
            self.seen.extend(begins_message(datagram).then(|| (datagram.to_vec(), frame.time)));
        } else if piece.ip_number == IpNumber::TCP {
            let segment = TcpSlice::from_slice(payload).ok()?;
            let from = SocketAddr::new(source, segment.source_port());
            let to = SocketAddr::new(destination, segment.destination_port());
            self.streams.add((from, to), &segment, frame.time, &mut self.seen, reading);
        }
        Some(())
    }

    fn sweep(&mut self, now: Option<SystemTime>, reading: &mut Reading) {
        if has_passed(SWEEP_INTERVAL, self.swept, now) {
            self.give_up(now, reading);
            self.swept = now;
        }
        // Time runs backwards where captures were joined end to end.
        self.swept = self.swept.min(now).or(now);
    }

    /// Stops waiting for what is overdue at `now`, or with `None` for everything.
    fn give_up(&mut self, now: Option<SystemTime>, reading: &mut Reading) {
        self.fragments.give_up(now, reading);
        self.streams.give_up(now, &mut self.seen, reading);
    }
}

fn slice<'a>(frame: &Frame<'a>, reading: &mut Reading) -> Option<SlicedPacket<'a>> {
    const RAW_ON_BSD: [Linktype; 2] = [Linktype(12), Linktype(14)];
    let bytes = frame.bytes;
    let cooked = |type_at: usize, header: usize| {
        let ether_type = EtherType(u16::from_be_bytes(*bytes.get(type_at..)?.first_chunk()?));
        SlicedPacket::from_ether_type(ether_type, bytes.get(header..)?).ok()
    };
    match frame.link {
        Linktype::ETHERNET => SlicedPacket::from_ethernet(bytes).ok(),
        Linktype::LINUX_SLL => cooked(14, 16),
        Linktype::LINUX_SLL2 => cooked(0, 20),
        Linktype::NULL | Linktype::LOOP => SlicedPacket::from_ip(bytes.get(4..)?).ok(),
        Linktype::RAW | Linktype::IPV4 | Linktype::IPV6 => SlicedPacket::from_ip(bytes).ok(),
        link if RAW_ON_BSD.contains(&link) => SlicedPacket::from_ip(bytes).ok(),
        Linktype(link) => {
            reading.note(Flaw::UnknownLink(link));
            None
        }
    }
}
