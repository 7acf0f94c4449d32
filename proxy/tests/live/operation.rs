//! Reloads, drains, crashes and overload.

use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::Signal;

use crate::phone::{connect, exchange};
use crate::trunk::{CALLEE, CALLER, Extra, Trunk};

#[test]
fn a_bad_file_changes_nothing() {
    let Trunk { proxy, mut pbx, mut carrier } = Trunk::with(Extra::default());
    let good = proxy.read("config.toml");
    let rejecting = good.clone() + "[policy]\nreject = [\"absent\"]\n";
    for (bad, cause) in [
        (rejecting.clone() + "oops", "line"),
        (rejecting.replace("calls.jsonl", "missing/calls.jsonl"), "cannot open the call log"),
        (rejecting.replace("tcp://127.0.0.1:0", "tcp://127.0.0.1:1"), "takes a restart"),
    ] {
        let outcome = proxy.reload(|_| bad);
        assert!(outcome.contains("not reloaded") && outcome.contains(cause), "{outcome}");
        carrier.invite(CALLER, CALLEE, &[]);
        connect(&mut carrier, &mut pbx);
    }
    proxy.reload(|_| rejecting);
    carrier.invite(CALLER, CALLEE, &[]);
    carrier.expect("428 INVITE");
}

#[test]
fn a_call_outlives_its_peers_removal() {
    let Trunk { proxy, mut pbx, mut carrier } = Trunk::with(Extra::default());
    pbx.invite(CALLER, CALLEE, &[]);
    let (_, mut outside) = connect(&mut pbx, &mut carrier);
    proxy.reload(|config| {
        config.replace("\"carrier\"", "\"other\"").replace("[\"127.0.0.1\"]", "[\"127.0.0.99\"]")
    });
    carrier.ping("403");
    exchange(&mut carrier, &mut outside, "BYE", &mut pbx);
}

#[test]
fn sighup_reopens_the_log_even_with_a_bad_file() {
    let Trunk { proxy, mut pbx, mut carrier } = Trunk::with(Extra::default());
    let first = carrier.invite(CALLER, CALLEE, &[]);
    pbx.expect("INVITE");
    std::fs::rename(proxy.path("calls.jsonl"), proxy.path("calls.1")).unwrap();
    proxy.reload(|config| config + "oops");
    let second = carrier.invite(CALLER, CALLEE, &[]);
    assert_eq!(proxy.log(1)[0]["call_id"], second.get("Call-ID"));
    assert!(proxy.read("calls.1").contains(first.get("Call-ID")));
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_stops_no_call_and_loses_no_line() {
    let Trunk { proxy, mut pbx, mut carrier } = Trunk::with(Extra::default());
    proxy.reload(|config| config.replace("calls.jsonl", "/dev/full"));
    let invite = carrier.invite(CALLER, CALLEE, &[]);
    connect(&mut carrier, &mut pbx);
    proxy.wait_for_output("cannot write the call log");
    proxy.reload(|config| config.replace("/dev/full", "calls.jsonl"));
    assert_eq!(proxy.log(1)[0]["call_id"], invite.get("Call-ID"));
}

#[test]
fn sigterm_refuses_new_calls_and_waits_for_the_others() {
    let Trunk { mut proxy, mut pbx, mut carrier } = Trunk::with(Extra::default());
    carrier.invite(CALLER, CALLEE, &[]);
    let (mut dialog, _) = connect(&mut carrier, &mut pbx);
    proxy.signal(Signal::SIGTERM);
    proxy.wait_for_output("draining 1 calls");
    carrier.ping("503");
    carrier.invite(CALLER, CALLEE, &[]);
    assert!(!carrier.expect("503 INVITE").get("Retry-After").is_empty());
    exchange(&mut carrier, &mut dialog, "BYE", &mut pbx);
    assert_eq!((proxy.exit_code(), proxy.log(1).len()), (Some(0), 1));
}

#[test]
fn a_drain_has_a_limit() {
    let Trunk { mut proxy, mut pbx, mut carrier } =
        Trunk::with(Extra { tables: "[limits]\ndrain_seconds = 0", ..Extra::default() });
    carrier.invite(CALLER, CALLEE, &[]);
    connect(&mut carrier, &mut pbx);
    proxy.signal(Signal::SIGTERM);
    assert_eq!(proxy.exit_code(), Some(0));
    assert!(proxy.read("output").contains("1 calls are still up"));
}

#[test]
fn calls_survive_kill_9_as_long_as_the_secret_does() {
    let Trunk { mut proxy, mut pbx, mut carrier } = Trunk::with(Extra::default());
    let mut calls = [(); 3].map(|()| {
        carrier.invite(CALLER, CALLEE, &[]);
        connect(&mut carrier, &mut pbx)
    });
    assert_eq!(proxy.path("vouchline.secret").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    proxy.crash_and_restart();
    exchange(&mut pbx, &mut calls[0].1, "UPDATE", &mut carrier);
    exchange(&mut carrier, &mut calls[0].0, "BYE", &mut pbx);
    carrier.send(&calls[1].0.request("UPDATE").with(&["X-VVP-Status: VALID"]));
    assert!(!pbx.expect("UPDATE").0.contains("VALID"));
    exchange(&mut pbx, &mut calls[1].1, "BYE", &mut carrier);

    std::fs::remove_file(proxy.path("vouchline.secret")).unwrap();
    proxy.crash_and_restart();
    carrier.send(&calls[2].0.request("BYE"));
    carrier.expect("481 BYE");
}

#[test]
fn at_the_call_limit_only_established_and_emergency_calls_go_on() {
    let Trunk { mut pbx, mut carrier, proxy: _proxy } =
        Trunk::with(Extra { tables: "[limits]\nmax_calls = 1", ..Extra::default() });
    carrier.invite(CALLER, CALLEE, &[]);
    let (mut dialog, _) = connect(&mut carrier, &mut pbx);
    carrier.invite(CALLER, CALLEE, &[]);
    assert!(carrier.expect("503 INVITE").get("Retry-After").parse::<u8>().is_ok());
    pbx.invite(CALLEE, "999", &[]);
    let (mut emergency, _) = connect(&mut pbx, &mut carrier);
    exchange(&mut carrier, &mut dialog, "BYE", &mut pbx);
    exchange(&mut pbx, &mut emergency, "BYE", &mut carrier);
    carrier.invite(CALLER, CALLEE, &[]);
    connect(&mut carrier, &mut pbx);
}

#[test]
fn one_peers_rate_limit_leaves_the_other_alone() {
    let Trunk { mut pbx, mut carrier, proxy: _proxy } =
        Trunk::with(Extra { carrier: "calls_per_second = 1", ..Extra::default() });
    for _ in 0..20 {
        carrier.invite(CALLER, CALLEE, &[]);
        pbx.invite(CALLEE, CALLER, &[]);
    }
    assert!(carrier.expect("503 INVITE").get("Warning").contains("calls_per_second"));
    pbx.expect("INVITE");
    assert!(!pbx.has_had("503 INVITE"));
}

#[test]
fn several_workers_keep_each_calls_messages_in_order() {
    let Trunk { mut proxy, mut pbx, mut carrier } =
        Trunk::with(Extra { sip: "workers = 4", ..Extra::default() });
    for _ in 0..5 {
        carrier.invite(CALLER, CALLEE, &[]);
        let invite = pbx.expect("INVITE");
        // A queue that has waited wakes every worker.
        proxy.signal(Signal::SIGSTOP);
        let sent: Vec<_> = (101..=150).chain([200]).collect();
        sent.iter().for_each(|&status| _ = pbx.reply(&invite, status));
        std::thread::sleep(std::time::Duration::from_millis(5));
        proxy.signal(Signal::SIGCONT);
        let relayed = std::iter::from_fn(|| carrier.receive())
            .filter(|each| each.get("Call-ID") == invite.get("Call-ID") && each.kind() != "100 INVITE");
        let kinds: Vec<_> = relayed.take(sent.len()).map(|each| each.kind()).collect();
        assert_eq!(kinds, sent.iter().map(|status| format!("{status} INVITE")).collect::<Vec<_>>());
    }
    assert!(proxy.reload(|config| config.replace("workers = 4", "workers = 2")).contains("takes a restart"));
    assert!(proxy.reload(|config| config.replace("workers = 2", "workers = 0")).contains("from 1 to 16"));
    proxy.signal(Signal::SIGINT);
    assert_eq!(proxy.exit_code(), Some(0));
}
