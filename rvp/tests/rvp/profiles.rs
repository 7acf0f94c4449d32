use vouchline_rvp::{Airlock, Baseline, Tolerance};

use crate::{outcome, token};

const TOLERANCE: Tolerance = Tolerance { floor: 0.01, cap: 10.0 };

/// Nine features, each with a centre of 0 and a spread of 1.
fn samples() -> Vec<Vec<f64>> {
    (0..20).map(|row| (0..9).map(|column| [-1.5, -0.5, 0.5, 1.5][(row + column) % 4]).collect()).collect()
}

#[test]
fn a_baseline_needs_enough_sound_samples() {
    assert!(Baseline::fit(&samples()[..7], TOLERANCE).is_none());
    for bad in [vec![0.0; 8], vec![f64::NAN; 9]] {
        assert!(Baseline::fit(&[samples(), vec![bad.clone()]].concat(), TOLERANCE).is_none());
        assert_eq!(Baseline::fit(&samples(), TOLERANCE).unwrap().score(&bad), None);
    }
}

#[test]
fn a_baseline_follows_its_person_a_little() {
    let mut baseline = Baseline::fit(&samples(), TOLERANCE).unwrap();
    assert_eq!((baseline.distance(&[1.0; 9]), baseline.score(&[1.0; 9])), (Some(1.0), Some(1.0)));
    assert!((0..200).all(|_| baseline.adapt(&[1.0; 9])));
    assert!((baseline.distance(&[1.0; 9]).unwrap() - 0.5).abs() < 0.001);
}

#[test]
fn an_impostor_cannot_drag_a_baseline_by_small_steps() {
    let mut baseline = Baseline::fit(&samples(), TOLERANCE).unwrap();
    let learnt = (0..4000).filter(|&step| baseline.adapt(&[f64::from(step) / 1000.0; 9])).count();
    assert!((1000..2500).contains(&learnt), "{learnt}");
    assert!(baseline.distance(&[4.0; 9]).unwrap() >= 3.5);
    assert!(baseline.score(&[4.0; 9]).unwrap() <= -0.5);
    assert_eq!(baseline.score(&[0.0; 9]), Some(1.0));
}

#[test]
fn the_airlock_predicts_from_the_last_action() {
    let mut airlock = Airlock::default();
    for action in ["in", "out"].repeat(10) {
        assert!(airlock.predict(b"salt").is_none());
        airlock.learn(action);
    }
    let prediction = airlock.predict(b"salt").unwrap();
    assert_eq!((prediction.delta("in"), prediction.delta("never")), (0.0, 1.0));
    assert!((0.9..1.0).contains(&prediction.delta("out")));
    let block = |salt: &[u8]| {
        let outcome = outcome(&[("L3", 0.8), ("L6", 0.75)]).predicted_by(&airlock.predict(salt).unwrap());
        token(&outcome).as_value()["airlock"].clone()
    };
    assert_eq!((&block(b"a")["delta"], &block(b"a")["deviation_class"]), (&0.25.into(), &"minor".into()));
    assert_ne!(block(b"a")["prediction_hash"], block(b"b")["prediction_hash"]);
}
