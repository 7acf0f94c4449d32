use serde_json::json;
use vouchline_rvp::Resolution::{Go, Halt, SoftVerify};
use vouchline_rvp::{Cascade, Layer, Reading};

use crate::{outcome, reading, token};

fn layers_read(scores: &[(&str, f64)]) -> String {
    let mut read = Vec::new();
    Cascade::default().run(|layer| {
        read.push(layer.to_string());
        reading(scores, layer.as_str())
    });
    read.join(" ")
}

#[test]
fn scores_resolve_by_their_weighted_mean() {
    for (scores, resolution, confidence) in [
        (&[("L1", 1.0), ("L3", 0.8)][..], Go, 0.95),
        (&[("L1", 0.85), ("L3", 0.85)], Go, 0.85),
        (&[("L1", 0.849), ("L3", 0.849)], SoftVerify, 0.849),
        (&[("L1", 1.0)], SoftVerify, 1.0),
        (&[("L1", 0.0), ("L3", 0.8)], SoftVerify, 0.2),
        (&[("L1", 0.6), ("L2", 1.0), ("L3", 0.8), ("L4", 1.0)], Go, 0.873),
        (&[("L3", 0.8), ("L5", 0.8), ("L6", 1.0)], SoftVerify, 0.84),
        (&[("L1", -0.4), ("L3", 0.8)], Halt, 0.0),
        (&[("L1", -0.499), ("L2", 1.0), ("L3", 0.8)], SoftVerify, 0.413),
        (&[("L1", -0.5), ("L2", 1.0), ("L3", 0.8)], Halt, 0.0),
        (&[("L1", 1.0), ("L3", 0.8), ("L4", -0.9)], Halt, 0.0),
        (&[("L1", f64::NAN), ("L2", 1.5), ("L3", 0.8)], SoftVerify, 0.8),
        (&[], Halt, 0.0),
    ] {
        let outcome = outcome(scores);
        assert_eq!((outcome.resolution(), outcome.confidence()), (resolution, confidence), "{scores:?}");
    }
}

#[test]
fn layers_are_read_only_while_they_are_needed() {
    assert_eq!(layers_read(&[("L1", 1.0), ("L3", 0.8)]), "L1 L3 L4");
    assert_eq!(layers_read(&[("L1", 0.5), ("L3", 0.8)]), "L1 L2 L3 L4 L5 L6");
    assert_eq!(layers_read(&[("L1", 0.9), ("L3", 0.5)]), "L1 L3 L4 L5 L6 L2");
    assert_eq!(layers_read(&[("L1", -0.5)]), "L1");
    assert_eq!(token(&outcome(&[("L1", 1.0), ("L3", 0.8), ("L4", 0.4)])).methods(), ["L1", "L3"]);
}

#[test]
fn a_failed_layer_is_recorded_and_a_custom_one_counts() {
    let mut cascade = Cascade::default();
    cascade.set_weight("Lx-badge".parse().unwrap(), 3.0).unwrap();
    cascade.set_weight(Layer::VOCAL, 0.0).unwrap();
    let token = token(&cascade.run(|layer| match layer.as_str() {
        "L1" => Reading::Failed,
        "L2" => Reading::TimedOut,
        other => reading(&[("L3", 0.8), ("L4", -1.0), ("Lx-badge", 1.0)], other),
    }));
    assert_eq!(token.as_value()["evidence"]["cascade_path"], "L3->Lx-badge->GO");
    assert_eq!(token.as_value()["cascade"]["layers_skipped"], json!(["L1", "L2", "L5", "L6"]));
    assert_eq!(token.as_value()["cascade"]["layers_failed"], json!({"L1": "error", "L2": "timeout"}));
}

#[test]
fn bad_settings_are_refused() {
    let mut cascade = Cascade::default();
    assert!([0.0, 1.1, f64::NAN].iter().all(|&threshold| cascade.set_threshold(threshold).is_err()));
    assert!([-1.0, 11.0, f64::NAN].iter().all(|&weight| cascade.set_weight(Layer::DEVICE, weight).is_err()));
    assert!(["L7", "Lx-", "Lx-a\r\nb", ""].iter().all(|name| name.parse::<Layer>().is_err()));
    assert_eq!(cascade, Cascade::default());
}

#[test]
fn a_cascade_has_at_most_16_layers_with_short_names() {
    let layer = |length| format!("Lx-{}", "a".repeat(length)).parse::<Layer>();
    assert!(layer(32).is_ok() && layer(33).is_err());
    let mut cascade = Cascade::default();
    let last =
        (1..=17).map(|length| cascade.set_weight(layer(length).unwrap(), 1.0)).reduce(|_, later| later);
    assert!(last.unwrap().is_err() && cascade.layers().count() == 16);
}
