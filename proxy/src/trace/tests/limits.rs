//! The memory that a file of any size may take.

use std::io::Read;

use super::*;

#[test]
fn text_over_64_mib_is_refused() {
    let plan = NumberPlan::default();
    let endless = b"text".chain(std::io::repeat(b' '));
    let refusal = crate::trace::read(endless, &mut Calls::new(Numbering::new(&plan)), &mut |_| Ok(()));
    assert!(refusal.unwrap_err().to_string().contains("over 64 MiB"));
}

#[test]
fn open_calls_over_128_mib_are_judged_before_their_answer() {
    let (plan, body) = (NumberPlan::default(), "x".repeat(64_000));
    let (mut calls, mut reading) = (Calls::new(Numbering::new(&plan)), Reading::default());
    let first_judged = (0..2000).position(|call| {
        let invite = message("INVITE sip:a@b SIP/2.0", &call.to_string(), "", "", &body);
        calls.see(invite.as_bytes(), None, &mut reading);
        calls.next_settled(&mut reading).is_some()
    });
    // A call counts for twice its messages.
    assert!((1000..1100).contains(&first_judged.unwrap()));
    assert!(reading.warnings().any(|warning| warning.contains("too many were open at once: 1")));
}

#[test]
fn a_late_segment_is_waited_for_behind_1_mib() {
    let late = invite("late");
    for (held, calls) in [(16, 1), (18, 0)] {
        let filler = segments(1 + late.len() as u32, &"x".repeat(held * 60_000), 60_000);
        let packets = [vec![tcp(0, b"")], filler, vec![tcp(1, late.as_bytes())]].concat();
        assert_eq!(read(pcap(RAW, &at_once(packets))).0.len(), calls);
    }
}

#[test]
fn a_block_over_2_mib_reads_as_damage() {
    let packets = at_once([udp(false, &invite("before")), vec![0; 2 << 20], udp(false, &invite("after"))]);
    let (calls, warnings) = read(pcapng(RAW, &packets));
    assert!(calls.len() == 1 && warnings.iter().any(|warning| warning.contains("damaged")), "{warnings:?}");
}

#[test]
fn a_late_segment_is_waited_for_while_all_streams_hold_under_64_mib() {
    let late = invite("late");
    let filler = segments(1 + late.len() as u32, &"x".repeat(16 * 60_000), 60_000);
    let from_port = |port: u16, mut packet: Vec<u8>| {
        packet[20..22].copy_from_slice(&port.to_be_bytes());
        packet
    };
    for (streams, calls) in [(69, 1), (70, 0)] {
        // A stream that was given up takes up again at the start of a message, so only its end comes late.
        let early = [vec![tcp(0, b""), tcp(1, &late.as_bytes()[..20])], filler.clone()].concat();
        let stream = |port| early.iter().map(move |each| from_port(port, each.clone()));
        let packets = (1..=streams).flat_map(stream).chain([from_port(1, tcp(21, &late.as_bytes()[20..]))]);
        assert_eq!(read(pcap(RAW, &at_once(packets))).0.len(), calls, "{streams}");
    }
}

#[test]
fn only_4096_interfaces_of_a_capture_are_read() {
    let (empty, whole) = (pcapng(RAW, &[]), pcapng(RAW, &at_once([udp(false, &invite("one"))])));
    let (section, interface) = empty.split_at(28);
    for (number, is_read) in [(4095_u32, true), (4096, false)] {
        let mut packet = whole[empty.len()..].to_vec();
        packet[8..12].copy_from_slice(&number.to_le_bytes());
        let (calls, warnings) = read([section, &interface.repeat(4097), &packet].concat());
        assert_eq!((calls.len() == 1, warnings.concat().contains("damaged")), (is_read, !is_read));
    }
}
