use std::time::{Duration, UNIX_EPOCH};

use proptest::prelude::*;

use super::*;

fn two_calls() -> [String; 4] {
    [invite("one"), answer("one"), invite("two"), answer("two")]
}

/// The packets in an order of the generator's choosing, some of them twice.
fn disordered(packets: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<Vec<u8>>> {
    let repeats = prop::sample::subsequence(packets.clone(), 0..packets.len());
    repeats.prop_map(move |repeats| [packets.clone(), repeats].concat()).prop_shuffle()
}

#[test]
fn every_link_type_and_file_format_gives_the_call_and_its_time() {
    for (is_v6, ether_type) in [(false, [8, 0]), (true, [0x86, 0xdd])] {
        let links: [(u16, Vec<u8>); 7] = [
            (1, [&[2; 12][..], &ether_type].concat()),
            (1, [&[2; 12][..], &[0x88, 0xa8, 0, 5, 0x81, 0, 0, 7], &ether_type].concat()),
            (113, [&[0; 14][..], &ether_type].concat()),
            (276, [&ether_type[..], &[0; 18]].concat()),
            (0, vec![2, 0, 0, 0]),
            (108, vec![0, 0, 0, 2]),
            (RAW, vec![]),
        ];
        for (link, header) in links {
            let frame = |second, text: &str| (second, [header.clone(), udp(is_v6, text)].concat());
            let packets = [
                frame(0, &invite("one")),
                frame(1, "\u{80}RTP"),
                frame(1, &invite("one")),
                frame(9, &answer("one")),
            ];
            for format in [pcap, pcapng] {
                let (calls, warnings) = read(format(link, &packets));
                assert_whole(&calls, &["one"]);
                let began = UNIX_EPOCH + Duration::new(START.into(), 250_000_000);
                assert_eq!(calls[0].invites[0].1, Some(began));
                assert_eq!(calls[0].answers()[0].1, Some(began + Duration::from_secs(9)));
                assert_eq!(warnings, [""; 0]);
            }
        }
    }
}

#[test]
fn calls_are_handed_on_while_the_file_is_still_being_read() {
    let call = |index: u32| {
        [invite(&index.to_string()), answer(&index.to_string())].map(|text| (index, udp(false, &text)))
    };
    let file = pcap(RAW, &(0..1000).flat_map(call).collect::<Vec<_>>());
    assert!(file.len() > 2 << 20, "it must not fit in the reader's buffer");
    let plan = NumberPlan::default();
    let (mut calls, mut count) = (Calls::new(Numbering::new(&plan)), 0);
    let mut found = |call| {
        assert_whole(&[call], &[&count.to_string()]);
        count += 1;
        Ok(())
    };
    assert_eq!(crate::trace::read(file.as_slice(), &mut calls, &mut found).unwrap().warnings().count(), 0);
    assert_eq!((count, calls.finish().count()), (967, 33));
}

#[test]
fn a_stream_is_picked_up_after_a_gap_and_in_the_middle() {
    let mut lossy = [vec![tcp(0, b"")], segments(1, &two_calls().concat(), 500)].concat();
    lossy.remove(2);
    let (calls, warnings) = read(pcap(RAW, &at_once(lossy.clone())));
    assert_whole(&calls, &["two"]);
    assert!(warnings[0].starts_with("gaps in TCP streams of SIP: 1"), "{warnings:?}");
    assert_whole(&read(pcap(RAW, &at_once(lossy.split_off(2)))).0, &["two"]);
}

#[test]
fn fragments_that_never_complete_do_not_crowd_out_those_that_do() {
    let orphan = |index: u16| {
        let mut packet = fragments(&udp(false, &"x".repeat(64)), 0, 8).remove(1);
        packet.splice(14..16, index.to_be_bytes());
        (0, packet)
    };
    let whole = fragments(&udp(false, &invite("one")), 1, 8).into_iter().map(|packet| (1, packet));
    let mixed = whole.zip(1000..).flat_map(|(packet, index)| [packet, orphan(index)]);
    let packets: Vec<_> =
        (0..1000).map(orphan).chain(mixed).chain([(1, udp(false, &answer("one")))]).collect();
    assert_whole(&read(pcap(RAW, &packets)).0, &["one"]);
}

#[test]
fn a_port_may_be_used_again() {
    let connection = |first, call| {
        [vec![tcp(first, b"")], segments(first + 1, &(invite(call) + &answer(call)), 900)].concat()
    };
    let packets = [connection(900_000, "one"), connection(5, "two")].concat();
    assert_whole(&read(pcap(RAW, &at_once(packets))).0, &["one", "two"]);
}

#[test]
fn what_a_capture_lacks_is_reported() {
    let packet = udp(false, &invite("one"));
    let mut snapped = pcap(RAW, &at_once([packet[..96].to_vec()]));
    snapped[38] = 5;
    for (file, advice) in [
        (pcap(RAW, &at_once(fragments(&packet, 1, 512).into_iter().take(1))), "filter by host"),
        (snapped, "-s 0"),
        (pcap(105, &at_once([packet])), "link type 105"),
        (pcap(RAW, &at_once([tcp(1, b"\x17\x03\x03\x00\x01x")])), "TLS"),
    ] {
        let (calls, warnings) = read(file);
        assert!(calls.is_empty() && warnings.len() == 1 && warnings[0].contains(advice), "{warnings:?}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn fragments_may_come_in_any_order(packets in (any::<bool>(), 8..150usize).prop_flat_map(|(is_v6, eighths)| {
        let cut = |(text, id): (String, u8)| fragments(&udp(is_v6, &text), id, eighths * 8);
        disordered([invite("one"), answer("one")].into_iter().zip(1..).flat_map(cut).collect())
    })) {
        assert_whole(&read(pcapng(RAW, &at_once(packets))).0, &["one"]);
    }

    #[test]
    fn segments_may_come_in_any_order_and_overlap(has_syn: bool, packets in (20..1400usize, 20..1400usize).prop_flat_map(|(size, again)| {
        let (first, text) = (u32::MAX - 2000, two_calls().join("\r\n\r\n"));
        disordered([segments(first, &text, size), segments(first, &text, again)].concat())
    })) {
        let syn = has_syn.then(|| tcp(u32::MAX - 2001, b""));
        let (calls, warnings) = read(pcap(RAW, &at_once(syn.into_iter().chain(packets))));
        assert_whole(&calls, &["one", "two"]);
        prop_assert_eq!(warnings, [""; 0]);
    }

    #[test]
    fn a_cut_file_gives_what_it_has_and_says_so(is_ng: bool, lost in 1..1000usize) {
        let packets = at_once(two_calls()[..3].iter().map(|text| udp(false, text)));
        let file = if is_ng { pcapng(RAW, &packets) } else { pcap(RAW, &packets) };
        let (calls, warnings) = read(&file[..file.len() - lost]);
        assert_whole(&calls, &["one"]);
        prop_assert!(warnings[0].contains("ends in the middle"));
    }

    #[test]
    fn damage_loses_nothing_that_came_before_it(is_ng: bool, noise in prop::collection::vec((any::<usize>(), any::<u8>()), 1..40)) {
        let mut packets = vec![udp(false, &invite("one")), udp(false, &answer("one"))];
        let format = if is_ng { pcapng } else { pcap };
        let sound = format(RAW, &at_once(packets.clone())).len();
        packets.extend(fragments(&udp(true, &invite("two")), 1, 64).into_iter().chain(segments(1, &answer("two"), 64)));
        let mut file = format(RAW, &at_once(packets));
        for (at, byte) in noise {
            let at = sound + at % (file.len() - sound);
            file[at] = byte;
        }
        assert_whole(&read(file).0[..1], &["one"]);
    }
}

#[test]
fn streams_that_end_together_are_read_in_the_same_order_each_time() {
    let segment = |port: u16| {
        let mut packet = Vec::new();
        ip(false).tcp(port, 5060, 1, 1000).write(&mut packet, invite(&port.to_string()).as_bytes()).unwrap();
        (0, packet)
    };
    let (calls, _) = read(pcap(RAW, &(1..=9).map(segment).collect::<Vec<_>>()));
    assert!(calls.iter().map(|call| call.call_id[0]).eq(b'1'..=b'9'));
}

#[test]
fn a_block_that_is_shorter_than_its_own_header_reads_as_damage() {
    let whole = pcapng(RAW, &at_once([udp(false, &invite("before"))]));
    let (calls, warnings) = read([whole, words(&[0x8000_0001, 4, 0], u32::to_le_bytes)].concat());
    assert!(calls.len() == 1 && warnings.iter().any(|warning| warning.contains("damaged")), "{warnings:?}");
}
