//! The events that we write.

use vouchline_keri::make::{Controller, MakeError, SecretKey, Witness, WitnessPool};
use vouchline_keri::{Log, Source, Stream};

use crate::forge::history_in;

pub fn pool(witnesses: &[Witness]) -> WitnessPool {
    WitnessPool::new(witnesses.iter().map(|witness| witness.aid().clone()).collect(), 2).unwrap()
}

pub fn witnesses() -> [Witness; 4] {
    [(); 4].map(|()| Witness::new(SecretKey::generate()))
}

#[test]
fn an_identifier_resumes_from_its_log_and_makes_the_same_rotation_again() {
    let witnesses = witnesses();
    let [first, second, third] = [(); 3].map(|()| SecretKey::generate());
    let (mut original, mut icp) =
        Controller::incept(first.clone(), second.clone(), pool(&witnesses[..3]), None);
    witnesses.iter().for_each(|witness| witness.receipt(&mut icp));
    let history = history_in(&Stream::parse(&icp.to_cesr(None)).unwrap(), original.aid(), None).unwrap();

    assert!(matches!(
        Controller::resume(&history, first.clone(), third.clone()),
        Err(MakeError::WrongKeys(_))
    ));
    let mut resumed = Controller::resume(&history, first, second).unwrap();
    let rotate =
        |controller: &mut Controller| controller.rotate(third.clone(), pool(&witnesses[1..])).to_cesr(None);
    assert_eq!(rotate(&mut resumed), rotate(&mut original));
}

#[test]
fn only_receipts_for_this_very_event_are_taken() {
    let witnesses = witnesses();
    let (mut controller, mut icp) =
        Controller::incept(SecretKey::generate(), SecretKey::generate(), pool(&witnesses), None);
    let mut log = Log::new(controller.aid().clone());
    log.merge(&Stream::parse(&icp.to_cesr(None)).unwrap(), Source::Other);
    for (mut receipted, taken) in [(controller.interact(&[]), 0), (icp.clone(), 4)] {
        witnesses.iter().for_each(|witness| witness.receipt(&mut receipted));
        icp.take_receipts(&Stream::parse(&receipted.receipts_to_cesr()).unwrap());
        assert_eq!(icp.receipted_by().count(), taken);
    }
    assert!(log.merge(&Stream::parse(&icp.receipts_to_cesr()).unwrap(), Source::Other).grew);
}

#[test]
fn a_pool_that_no_verifier_would_accept_is_refused() {
    let [one, two, ..] = witnesses().map(|witness| witness.aid().clone());
    assert_eq!(WitnessPool::new(vec![one.clone(), one.clone()], 1), Err(MakeError::Witnesses));
    for threshold in [0, 3] {
        assert_eq!(WitnessPool::new(vec![one.clone(), two.clone()], threshold), Err(MakeError::Threshold(2)));
    }
}

#[test]
fn a_key_survives_its_text_and_stays_out_of_debug_output() {
    let key = SecretKey::generate();
    assert_eq!(format!("{}\n", key.to_text()).parse(), Ok(key.clone()));
    assert!(key.public_text().parse::<SecretKey>().is_err());
    assert!(!format!("{key:?}").contains(&key.to_text()));
}
