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
