//! A log as of a past time.

use serde_json::json;
use vouchline_keri::{Log, LogError, Source};

use crate::forge::*;

#[test]
fn a_log_is_read_as_the_witnesses_had_it_then() {
    let credential = digest("credential");
    let icp = inception();
    let rot = icp.rotate(&[2], &[3], json!({}));
    let log =
        log_of(&icp, &[icp.seen(10), rot.seen(20), rot.interact(revocation(&credential)).seen(30)].concat());
    let at = |time| log.history(minute(time), None);

    assert!(matches!(at(9), Err(LogError::NotYet { .. })));
    assert_eq!(at(15).unwrap().signing_key(), Ok(&secret(1).verifying_key()));
    assert_eq!(at(20).unwrap().signing_key(), Ok(&secret(2).verifying_key()));
    assert_eq!(at(29).unwrap().revocation(&credential.parse().unwrap()), None);
    assert_eq!(at(30).unwrap().revocation(&credential.parse().unwrap()).unwrap().first_seen, minute(30));
    assert_eq!(
        [19, 21, 25].map(|time| at(time).unwrap().near().map(|near| near.sn)),
        [Some(1), Some(1), None]
    );
}

#[test]
fn a_host_can_neither_postpone_nor_backdate_what_a_witness_saw() {
    let icp = inception();
    let rot = icp.rotate(&[2], &[3], json!({}));
    for (host, witness, sn) in
        [(rot.seen(50), rot.seen(20), 1), (rot.seen(11), rot.seen(40), 0), (rot.seen(50), rot.full(), 1)]
    {
        let mut replies = [(icp.seen(10) + &host, Source::Other), (icp.seen(10) + &witness, Source::Witness)];
        for _ in 0..2 {
            let mut log = Log::new(icp.aid());
            replies.iter().for_each(|(text, source)| _ = log.merge(&stream(text), *source));
            assert_eq!(log.history(minute(30), None).unwrap().sn(), sn);
            replies.reverse();
        }
    }
}

#[test]
fn before_a_recovery_the_superseded_event_still_counted() {
    let icp = inception();
    let (stolen, recovery) = (icp.interact(json!([])), icp.rotate(&[2], &[3], json!({})));
    let log = log_of(&icp, &[icp.seen(1), stolen.seen(10), recovery.seen(20)].concat());
    assert_eq!(log.history(minute(15), None).unwrap().said(), &stolen.said());
    assert_eq!(log.history(minute(25), None).unwrap().said(), &recovery.said());
}

#[test]
fn a_stored_log_keeps_forks_and_the_witnesses_times_but_not_a_hosts() {
    let icp = inception();
    let (ixn, fork) = (icp.interact(json!([])), icp.interact(json!([{}])));
    let mut log = log_of(&icp, &(icp.seen(10) + &ixn.seen(20)));
    log.merge(&stream(&fork.seen(50)), Source::Other);
    assert_eq!(log.history(minute(30), None).unwrap().sn(), 1);

    let restored = log_of(&icp, str::from_utf8(&log.to_cesr()).unwrap());
    assert_eq!(restored.to_cesr(), log.to_cesr());
    assert!(matches!(restored.history(minute(5), None), Err(LogError::NotYet { .. })));
    assert!(matches!(restored.history(minute(30), None), Err(LogError::Duplicity { .. })));
}
