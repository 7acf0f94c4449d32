//! Messages, packets and capture files to read. They are also the seeds of `fuzz/targets/capture.rs`.

use etherparse::{IpHeaders, PacketBuilder, PacketBuilderStep};

pub const START: u32 = 1_780_000_000;
pub const RAW: u16 = 101;

/// An IP packet, and the second at which it was captured.
pub type Packet = (u32, Vec<u8>);

pub fn token(name: &str) -> String {
    format!("{}.{name}.{}", "eyJhbGciOiJFZERTQSJ9".repeat(12), "c2ln-_0B".repeat(100))
}

pub fn identity(call: &str) -> String {
    format!("{};info=<http://127.0.0.1:5642/oobi/E>;alg=EdDSA;ppt=vvp", token(call))
}

pub fn message(start: &str, call: &str, to_tag: &str, more: &str, body: &str) -> String {
    format!(
        "{start}\r\nVia: SIP/2.0/UDP 192.0.2.1:5060;branch=z9hG4bK{call}\r\n\
         From: \"Zoë\" <sip:+442079460123@bank.example>;tag=a\r\nTo: <sip:+441614960123@clinic.example>{to_tag}\r\n\
         Call-ID: {call}\r\nCSeq: 7 INVITE\r\n{more}Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

pub fn sdp(passport: Option<&str>) -> String {
    let line =
        passport.map(|name| format!("a=callee-passport:{};type=vvp\r\n", token(name))).unwrap_or_default();
    format!("v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nt=0 0\r\n{line}m=audio 4000 RTP/AVP 8\r\n")
}

pub fn invite(call: &str) -> String {
    let identity = format!("Identity: {}\r\n", identity(call));
    message("INVITE sip:+441614960123@clinic.example SIP/2.0", call, "", &identity, &sdp(None))
}

pub fn response(status: &str, call: &str, tag: &str, body: &str) -> String {
    message(&format!("SIP/2.0 {status}"), call, &format!(";tag={tag}"), "", body)
}

pub fn answer(call: &str) -> String {
    response("200 OK", call, "b", &sdp(Some(call)))
}

pub fn ip(is_v6: bool) -> PacketBuilderStep<IpHeaders> {
    if is_v6 {
        PacketBuilder::ipv6([1; 16], [2; 16], 64)
    } else {
        PacketBuilder::ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64)
    }
}

pub fn udp(is_v6: bool, text: &str) -> Vec<u8> {
    let mut packet = Vec::new();
    ip(is_v6).udp(5070, 5080).write(&mut packet, text.as_bytes()).unwrap();
    packet
}

pub fn tcp(sequence: u32, bytes: &[u8]) -> Vec<u8> {
    let (mut packet, header) = (Vec::new(), ip(false).tcp(40000, 5060, sequence, 1000));
    if bytes.is_empty() { header.syn() } else { header }.write(&mut packet, bytes).unwrap();
    packet
}

pub fn segments(first: u32, text: &str, size: usize) -> Vec<Vec<u8>> {
    let pieces = text.as_bytes().chunks(size).enumerate();
    pieces.map(|(index, piece)| tcp(first.wrapping_add((index * size) as u32), piece)).collect()
}

pub fn fragments(packet: &[u8], identification: u8, size: usize) -> Vec<Vec<u8>> {
    let is_v6 = packet[0] >> 4 == 6;
    let (header, payload) = packet.split_at(if is_v6 { 40 } else { 20 });
    let fragment = |(index, piece): (usize, &[u8])| {
        let (mut header, offset) = (header.to_vec(), (index * size) as u16);
        let more = u16::from((index + 1) * size < payload.len());
        if is_v6 {
            header.splice(4..7, (piece.len() as u16 + 8).to_be_bytes().into_iter().chain([44]));
            header.extend([[17, 0], (offset | more).to_be_bytes(), [0, 0], [0, identification]].concat());
        } else {
            let place = (offset / 8) | more << 13;
            header.splice(
                2..8,
                [(piece.len() as u16 + 20).to_be_bytes(), [0, identification], place.to_be_bytes()].concat(),
            );
        }
        [&header, piece].concat()
    };
    payload.chunks(size).enumerate().map(fragment).collect()
}

pub fn at_once(packets: impl IntoIterator<Item = Vec<u8>>) -> Vec<Packet> {
    packets.into_iter().map(|packet| (0, packet)).collect()
}

pub fn words(words: &[u32], order: fn(u32) -> [u8; 4]) -> Vec<u8> {
    words.iter().copied().flat_map(order).collect()
}

/// Big-endian, in microseconds.
pub fn pcap(link: u16, packets: &[Packet]) -> Vec<u8> {
    let mut file = words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65535, link.into()], u32::to_be_bytes);
    for (second, packet) in packets {
        file.extend(words(
            &[START + second, 250_000, packet.len() as u32, packet.len() as u32],
            u32::to_be_bytes,
        ));
        file.extend(packet);
    }
    file
}

/// Little-endian, in nanoseconds.
pub fn pcapng(link: u16, packets: &[Packet]) -> Vec<u8> {
    let block = |kind: u32, fields: &[u32], data: &[u8]| {
        let mut content = [&words(fields, u32::to_le_bytes), data].concat();
        content.resize(content.len().next_multiple_of(4), 0);
        let size = (content.len() as u32 + 12).to_le_bytes();
        [&kind.to_le_bytes(), &size, content.as_slice(), &size].concat()
    };
    let mut file = block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX], &[]);
    file.extend(block(1, &[link.into(), 65535, 0x0001_0009, 9, 0], &[]));
    for (second, packet) in packets {
        let (nanos, size) = (u64::from(START + second) * 1_000_000_000 + 250_000_000, packet.len() as u32);
        file.extend(block(6, &[0, (nanos >> 32) as u32, nanos as u32, size, size], packet));
    }
    file
}
