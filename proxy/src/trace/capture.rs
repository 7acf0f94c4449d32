//! The frames of a pcap or pcapng file.

use std::io::{Cursor, Read};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Result, anyhow, bail};
use pcap_parser::pcapng::Block;
use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Linktype, PcapBlockOwned, PcapError};

use super::Flaw;

/// Enough of a file to tell whether it is a capture.
pub const HEADER_BYTES: u64 = 4;
/// Room for the largest block that capture tools write.
const BUFFER_BYTES: usize = 2 << 20;
const MAX_INTERFACES: usize = 4096;
/// The year 9999. A later time comes only from a damaged file.
const MAX_SECONDS: u64 = 253_402_300_799;

pub struct Frame<'a> {
    pub link: Linktype,
    pub bytes: &'a [u8],
    pub is_cut: bool,
    pub time: Option<SystemTime>,
}

pub fn is_capture(header: &[u8]) -> bool {
    const MAGIC: [u32; 4] = [0xa1b2_c3d4, 0xa1b2_3c4d, 0xa1b2_cd34, 0x0a0d_0d0a];
    // pcapng's magic is also two blank lines, in a mixture of line ends that no editor writes.
    header.first_chunk().is_some_and(|&first| {
        MAGIC.contains(&u32::from_be_bytes(first)) || MAGIC.contains(&u32::from_le_bytes(first))
    })
}

/// Hands each frame to `each`, and says why if the file could not be read to its end.
pub fn read(
    mut input: impl Read + Send,
    mut each: impl FnMut(Frame<'_>) -> Result<()>,
) -> Result<Option<Flaw>> {
    // The parser needs the whole file header from its first read, which a pipe does not promise.
    let mut start = Vec::new();
    input.by_ref().take(64 << 10).read_to_end(&mut start)?;
    let is_pcapng = start.starts_with(b"\n\r\r\n");
    let mut reader =
        pcap_parser::create_reader(BUFFER_BYTES, Cursor::new(start).chain(input)).map_err(|_| {
            anyhow!("it begins like a capture, but its header is cut or damaged; copy the file again")
        })?;
    let mut interfaces = Vec::new();
    loop {
        if is_pcapng && is_too_short_for_a_block(reader.data()) {
            return Ok(Some(Flaw::FileDamaged));
        }
        match reader.next() {
            Ok((size, block)) => {
                match frame(&block, &mut interfaces) {
                    Some(frame) => each(frame)?,
                    // Its interface is not described, so it and others like it would be lost unnoticed.
                    None if matches!(&block, PcapBlockOwned::NG(block) if block.is_data_block()) => {
                        return Ok(Some(Flaw::FileDamaged));
                    }
                    None => {}
                }
                reader.consume_noshift(size);
            }
            Err(PcapError::Incomplete(_)) => {
                if reader.refill().is_err() {
                    bail!("reading it failed after {} bytes", reader.consumed());
                }
            }
            Err(PcapError::Eof) => return Ok(None),
            Err(PcapError::UnexpectedEof) => return Ok(Some(Flaw::FileCut)),
            Err(_) => return Ok(Some(Flaw::FileDamaged)),
        }
    }
}

/// `pcap-parser` 0.17 subtracts 12 from the length of Apple's process blocks without looking.
fn is_too_short_for_a_block(data: &[u8]) -> bool {
    let length = data.get(4..).and_then(<[u8]>::first_chunk);
    length.is_some_and(|&length| u32::from_le_bytes(length).min(u32::from_be_bytes(length)) < 12)
}

struct Interface {
    link: Linktype,
    ticks_per_second: Option<u64>,
    offset_seconds: i64,
}

/// The frame in a block. A block that describes an interface is remembered instead.
fn frame<'a>(block: &'a PcapBlockOwned<'_>, interfaces: &mut Vec<Interface>) -> Option<Frame<'a>> {
    let (interface, bytes, sent, ticks) = match block {
        PcapBlockOwned::Legacy(packet) => {
            let interface = interfaces.first()?;
            let ticks = u64::from(packet.ts_sec) * interface.ticks_per_second? + u64::from(packet.ts_usec);
            (interface, packet.data, packet.origlen, Some(ticks))
        }
        PcapBlockOwned::NG(Block::EnhancedPacket(packet)) => {
            let ticks = u64::from(packet.ts_high) << 32 | u64::from(packet.ts_low);
            (interfaces.get(packet.if_id as usize)?, packet.packet_data(), packet.origlen, Some(ticks))
        }
        PcapBlockOwned::NG(Block::SimplePacket(packet)) => {
            (interfaces.first()?, packet.data, packet.origlen, None)
        }
        _ => {
            describe(block, interfaces);
            return None;
        }
    };
    let time = ticks.and_then(|ticks| interface.time(ticks));
    Some(Frame { link: interface.link, bytes, is_cut: bytes.len() < sent as usize, time })
}

fn describe(block: &PcapBlockOwned<'_>, interfaces: &mut Vec<Interface>) {
    match block {
        PcapBlockOwned::LegacyHeader(header) => interfaces.push(Interface {
            // The upper bits say whether frames keep their checksum.
            link: Linktype(header.network.0 & 0xffff),
            ticks_per_second: Some(if header.is_nanosecond_precision() { 1_000_000_000 } else { 1_000_000 }),
            offset_seconds: 0,
        }),
        PcapBlockOwned::NG(Block::SectionHeader(_)) => interfaces.clear(),
        PcapBlockOwned::NG(Block::InterfaceDescription(described)) if interfaces.len() < MAX_INTERFACES => {
            let base: u64 = if described.if_tsresol & 0x80 == 0 { 10 } else { 2 };
            interfaces.push(Interface {
                link: described.linktype,
                ticks_per_second: base.checked_pow(u32::from(described.if_tsresol & 0x7f)),
                offset_seconds: described.if_tsoffset,
            });
        }
        _ => {}
    }
}

impl Interface {
    fn time(&self, ticks: u64) -> Option<SystemTime> {
        let per_second = self.ticks_per_second?;
        let seconds = (ticks / per_second).checked_add_signed(self.offset_seconds)?;
        let nanos = u128::from(ticks % per_second) * 1_000_000_000 / u128::from(per_second);
        (seconds <= MAX_SECONDS).then(|| UNIX_EPOCH + Duration::new(seconds, nanos as u32))
    }
}
