//! Each reader is given messages that were dressed, cut up or disordered, and must find the same calls.

mod captures;
mod limits;
mod pastes;
mod samples;

use proptest::test_runner::{Config, RngSeed};
use vouchline_vvp::NumberPlan;

use self::samples::*;
use super::{Call, Calls, Reading};
use crate::facts::Numbering;

fn seeded() -> Config {
    Config { cases: 48, rng_seed: RngSeed::Fixed(5060), failure_persistence: None, ..Config::default() }
}

fn try_read(bytes: &[u8]) -> anyhow::Result<(Vec<Call>, Reading)> {
    let plan = NumberPlan::default();
    let (mut calls, mut found) = (Calls::new(Numbering::new(&plan)), Vec::new());
    let reading = super::read(bytes, &mut calls, &mut |call| {
        found.push(call);
        Ok(())
    })?;
    reading.require_invite()?;
    found.extend(calls.finish());
    Ok((found, reading))
}

fn read(bytes: impl AsRef<[u8]>) -> (Vec<Call>, Vec<String>) {
    let (calls, reading) = try_read(bytes.as_ref()).unwrap();
    (calls, reading.warnings().collect())
}

/// The names in the passports that stand for a call's callee.
fn answered_by(call: &Call) -> Vec<&str> {
    call.answers().iter().map(|(passports, _)| passports[0].split('.').nth(1).unwrap()).collect()
}

#[track_caller]
fn assert_whole(calls: &[Call], names: &[&str]) {
    let found: Vec<_> = calls.iter().map(|call| String::from_utf8_lossy(&call.call_id)).collect();
    assert_eq!(found, names);
    for (call, name) in calls.iter().zip(names) {
        let [(facts, _)] = call.invites.as_slice() else { panic!("{call:?}") };
        assert_eq!(facts.identities, [identity(name)]);
        assert_eq!(facts.orig, ["+442079460123".parse().ok()]);
        assert_eq!([facts.to, facts.request_uri], ["+441614960123".parse().ok(); 2]);
        let passports: Vec<_> = call.answers().iter().flat_map(|(passports, _)| passports.to_vec()).collect();
        assert_eq!(passports, [format!("{};type=vvp", token(name))]);
    }
}

#[test]
fn retransmissions_and_reinvites_add_nothing() {
    let reinvite = message("INVITE sip:b@192.0.2.2 SIP/2.0", "one", ";tag=b", "", &sdp(None));
    let refresh =
        (reinvite + &response("200 OK", "one", "b", &sdp(Some("other")))).replace("CSeq: 7", "CSeq: 8");
    let (calls, _) = read([invite("one"), invite("one"), answer("one"), answer("one"), refresh].concat());
    assert_whole(&calls, &["one"]);
}

#[test]
fn a_challenged_invite_gives_way_to_its_retry() {
    let refused = |status| (invite("one") + &response(status, "one", "p", "")).replace("CSeq: 7", "CSeq: 6");
    assert_whole(&read([refused("407 Who"), invite("one"), answer("one")].concat()).0, &["one"]);
    assert_eq!(read([refused("486 Busy"), invite("one"), answer("one")].concat()).0.len(), 2);
}

#[test]
fn the_passport_that_stands_is_the_answering_forks() {
    let early = response("183 Progress", "one", "b", &sdp(Some("early")));
    for (then, standing) in [
        (String::new(), vec!["early"]),
        (response("200 OK", "one", "b", ""), vec!["early"]),
        (response("200 OK", "one", "b", &sdp(None)), vec![]),
        (response("200 OK", "one", "b", &sdp(Some("late"))), vec!["late"]),
        (response("200 OK", "one", "other-fork", ""), vec![]),
        (response("200 OK", "one", "b", &sdp(None)) + &answer("one"), vec!["one"]),
    ] {
        let (calls, _) = read(invite("one") + &early + &then);
        assert_eq!(answered_by(&calls[0]), standing, "{then}");
    }
}

#[test]
fn no_form_of_an_invite_is_lost_however_many_it_takes() {
    let forms = (100..200).map(|end| invite("one").replacen("60123@clinic", &format!("60{end}@clinic"), 1));
    let (calls, _) = read(forms.collect::<String>());
    assert_eq!(calls.iter().map(|call| call.invites.len()).sum::<usize>(), 100);
}
