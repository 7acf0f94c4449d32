//! Identifiers whose inceptions and rotations another must approve.

use serde_json::json;
use vouchline_keri::LogError;

use crate::forge::*;

fn delegate_of(delegator: &Event) -> Event {
    incept(&[11], &[12], json!({"t": "dip", "di": delegator.json["i"]}))
}

fn rotation(prior: &Event, key: u8, next: u8) -> Event {
    prior.rotate(&[key], &[next], json!({"t": "drt"}))
}

#[test]
fn inception_and_rotation_count_once_sealed_and_interactions_need_no_seal() {
    let boss = inception();
    let dip = delegate_of(&boss);
    assert!(matches!(read(&dip, &all(&[&boss, &dip])), Err(LogError::Invalid { .. })));

    let approval = boss.interact(json!([dip.seal()]));
    let ixn = dip.interact(json!([]));
    let drt = rotation(&ixn, 12, 13);
    let text = all(&[&boss, &approval, &dip, &ixn, &drt]);
    assert_stops(&text, &ixn, "event 2 is not sealed by the delegator");
    assert_head(&(text + &approval.interact(json!([drt.seal()])).full()), &drt);
}

#[test]
fn only_the_named_delegator_can_approve() {
    let dip = delegate_of(&inception());
    let stranger = incept(&[7], &[8], json!({"a": [dip.seal()]}));
    let log = log_of(&dip, &dip.full());
    for given in [None, Some(&read(&stranger, &stranger.full()).unwrap())] {
        assert!(matches!(log.history(None, given), Err(LogError::NeedsDelegator { .. })));
    }
}

#[test]
fn a_delegator_that_forbids_delegation_approves_nothing() {
    let boss = incept(&[1], &[2], json!({"c": ["DND"]}));
    let dip = delegate_of(&boss);
    let error = read(&dip, &all(&[&boss, &boss.interact(json!([dip.seal()])), &dip])).unwrap_err();
    assert!(error.to_string().contains("DND"));
}

#[test]
fn a_delegate_cannot_escape_by_a_plain_rotation() {
    let boss = inception();
    let dip = delegate_of(&boss);
    let escape = dip.rotate(&[12], &[13], json!({}));
    let text = all(&[&boss, &boss.interact(json!([dip.seal(), escape.seal()])), &dip, &escape]);
    assert_stops(&text, &dip, "wrong kind of rotation");
    assert_stops(&all(&[&boss, &rotation(&boss, 2, 3)]), &boss, "wrong kind of rotation");
}

#[test]
fn the_rotation_approved_last_wins_unless_its_rival_has_rotated_again() {
    let boss = inception();
    let dip = delegate_of(&boss);
    let (first, second) = (rotation(&dip, 12, 13), rotation(&dip, 12, 14));
    let rivals = all(&[&boss, &dip, &first, &second]);

    let early = boss.interact(json!([dip.seal(), first.seal()]));
    assert_head(&(rivals.clone() + &early.full()), &first);
    assert_head(&(rivals.clone() + &all(&[&early, &early.interact(json!([second.seal()]))])), &second);
    let together = boss.interact(json!([dip.seal(), second.seal(), first.seal()]));
    assert_head(&(rivals.clone() + &together.full()), &first);

    let onward = rotation(&first, 13, 15);
    let too_late = early.interact(json!([onward.seal(), second.seal()]));
    let forked = read(&dip, &(rivals + &all(&[&early, &onward, &too_late])));
    assert!(matches!(forked, Err(LogError::Duplicity { sn: 1, .. })));
}

#[test]
fn a_delegators_recovery_voids_what_the_thief_approved() {
    let boss = inception();
    let dip = delegate_of(&boss);
    let approval = boss.interact(json!([dip.seal()]));
    let stolen = rotation(&dip, 12, 66);
    let text = all(&[&boss, &approval, &dip, &stolen, &approval.interact(json!([stolen.seal()]))]);
    assert_head(&text, &stolen);
    assert_head(&(text + &approval.rotate(&[2], &[3], json!({})).full()), &dip);
}
