//! A capture or a paste, as `vouchline verify` reads it. How the bytes arrive, and how text was saved, change nothing.
#![cfg_attr(fuzzing, no_main)]
#![allow(dead_code, reason = "the proxy uses the rest of its modules")]

#[path = "../../proxy/src/facts.rs"]
mod facts;
#[path = "../../proxy/src/trace/tests/samples.rs"]
mod samples;
#[path = "../../proxy/src/trace/mod.rs"]
mod trace;

use std::io::Read;

use samples::*;
use trace::Calls;
use vouchline_text as text;
use vouchline_vvp::NumberPlan;

vouchline_fuzz::target!();

fn check(input: &[u8]) -> bool {
    let whole = read(input);
    let (start, rest) = input.split_at(input.len().min(input.len() % 41));
    match str::from_utf8(input) {
        Ok(text) if text.starts_with(|first: char| first.is_ascii_graphic()) && !text.contains('\0') => {
            let wide: Vec<_> =
                "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect();
            assert_eq!(read(wide.as_slice()), whole, "it reads otherwise as UTF-16");
        }
        _ => assert_eq!(read(start.chain(rest)), whole, "it reads otherwise from a pipe"),
    }
    whole.is_some_and(|(calls, _)| !calls.is_empty())
}

/// The calls and the warnings.
fn read(input: impl Read + Send) -> Option<(Vec<String>, Vec<String>)> {
    let plan = NumberPlan::default();
    let (mut calls, mut found) = (Calls::new(facts::Numbering::new(&plan)), Vec::new());
    let reading = trace::read(input, &mut calls, &mut |call| {
        found.push(call);
        Ok(())
    });
    calls.pair_up();
    found.extend(calls.finish());
    assert!(found.iter().all(|call| !call.invites.is_empty()));
    let calls =
        found.iter().map(|call| format!("{:?}", (call.cseq, &call.invites, call.answers()))).collect();
    Some((calls, reading.ok()?.warnings().collect()))
}

fn seeds() -> Vec<Vec<u8>> {
    // Short passports leave the mutations to the structure.
    let [invite, answer] = [invite("c"), answer("c")].map(|text| text.replace(&token("c"), "eyJh.e30.c2ln"));
    let answer = response("200 OK", "c", "b", answer.split_once("\r\n\r\n").unwrap().1);
    let call = invite.clone() + &answer;
    let stream = [vec![tcp(u32::MAX - 301, b"")], segments(u32::MAX - 300, &call, 250)].concat();
    let framed = |header: &[u8]| at_once([[header, &udp(false, &invite)].concat()]);
    let mut seeds = vec![
        pcap(RAW, &[(0, udp(false, &invite)), (9, udp(true, &answer))]),
        pcapng(RAW, &at_once(stream)),
        pcap(RAW, &at_once(segments(1, &call, 400).into_iter().rev())),
        pcapng(RAW, &at_once(fragments(&udp(true, &invite), 1, 200))),
        pcap(RAW, &at_once(fragments(&udp(false, &invite), 1, 200))),
        pcap(1, &framed(&[2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 0x81, 0, 0, 7, 8, 0])),
        pcap(276, &framed(&[&[8][..], &[0; 19]].concat())),
    ];
    let margins = call.lines().map(|line| format!("12:00:01 sbc: {line}^M\n")).collect();
    seeds.extend([margins, invite.replace("\r\n", "#015#012"), call, invite].map(String::into_bytes));
    seeds
}
