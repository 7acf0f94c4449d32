//! Runs the generator against itself, and against a hop that refuses.
#![allow(clippy::unwrap_used, reason = "a test's helpers may fail it too")]

use std::net::UdpSocket;
use std::process::Command;

fn free_address() -> String {
    UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

fn report(callee: &str, first_hop: &str, phase: &str) -> String {
    let mut load = Command::new(env!("CARGO_BIN_EXE_vouchline-load"));
    let output = load.args([&free_address(), callee, first_hop, phase]).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn every_story_completes_with_nothing_in_between() {
    let callee = free_address();
    let report = report(&callee, &callee, "rate=140,seconds=0.1,mixed=1");
    assert!(report.contains(r#""placed":14,"completed":14,"refused":0,"failed":0,"lost":0"#), "{report}");
}

#[test]
fn a_lost_invite_is_sent_again_and_each_bad_end_is_counted_apart() {
    let hop = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = hop.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        let mut buffer = [0; 2000];
        hop.recv(&mut buffer).unwrap();
        while let Ok((size, source)) = hop.recv_from(&mut buffer) {
            let (start, rest) = std::str::from_utf8(&buffer[..size]).unwrap().split_once("\r\n").unwrap();
            let call = rest.lines().find(|line| line.starts_with("Call-ID")).unwrap().rsplit('-').next();
            let status = match (start.split(' ').next().unwrap(), call.unwrap()) {
                ("ACK", _) => continue,
                ("BYE", _) => 481,
                (_, "0") => 503,
                (_, "1") => 404,
                _ => 200,
            };
            hop.send_to(format!("SIP/2.0 {status} So\r\n{rest}").as_bytes(), source).unwrap();
        }
    });
    let report = report(&free_address(), &address, "rate=30,seconds=0.1");
    assert!(report.contains(r#""placed":3,"completed":0,"refused":1,"failed":1,"lost":1"#), "{report}");
}
