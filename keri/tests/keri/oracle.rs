//! Holds our log rules against `keri-rs`, and shows the valid logs that it cannot read.

use cesr_stream::CesrGroup;
use keri::{KeyState, Signed};
use keri_codec::{Deserialize, JsonLimits};
use keri_events::KeriEvent;
use proptest::prelude::*;
use serde_json::json;
use vouchline_keri::make::{Controller, SecretKey};

use crate::forge::*;
use crate::making::{pool, witnesses};
use crate::properties::seeded;

/// How many of these messages, in order, `keri-rs` accepts. Their attachments are bare.
fn accepted_by_keri_rs(messages: &[String]) -> usize {
    let parse = |message: &String| {
        let (body, groups) = message.split_at(message.rfind('}').unwrap() + 1);
        let event = KeriEvent::deserialize(body.as_bytes(), JsonLimits::new(1000, 16)).ok()?;
        let (CesrGroup::ControllerIdxSigs(signatures), rest) = CesrGroup::parse(groups.as_bytes()).ok()?
        else {
            return None;
        };
        let (CesrGroup::WitnessIdxSigs(receipts), _) = CesrGroup::parse(rest).ok()? else { return None };
        Some((event, body.to_owned(), signatures.into_vec().ok()?, receipts.into_vec().ok()?))
    };
    let parsed: Vec<_> = messages.iter().map_while(parse).collect();
    let signed: Vec<_> = parsed
        .iter()
        .map(|(event, body, sigs, wigs)| {
            Signed::from_host_asserted_parts(event, body.as_bytes(), sigs.clone(), wigs.clone())
        })
        .collect();
    let Some(mut state) = signed.first().and_then(|inception| KeyState::incept(inception).ok()) else {
        return 0;
    };
    1 + signed[1..].iter().take_while(|event| state.ingest_mut(event).is_ok()).count()
}

fn accepted_by_us(event: &Event, messages: &[String]) -> usize {
    read(event, &messages.concat()).map_or(0, |history| history.sn() as usize + 1)
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn both_stop_at_the_same_event(
        steps in prop::collection::vec(
            (0..4usize, prop::sample::subsequence(vec![0, 1, 2], 1..=3), prop::sample::subsequence(vec![0, 1, 2], 1..=3)),
            1..6,
        )
    ) {
        let mut head = incept(&[1, 2, 3], &[4, 5, 6], json!({"kt": "2"}));
        let (mut messages, mut next) = (vec![head.full()], 4);
        for (kind, signers, witnesses) in steps {
            let threshold = [json!("1"), json!("2"), json!(["1/2", "1/2", "1"])].get(kind).cloned();
            head = match threshold {
                None => head.interact(json!([])),
                Some(threshold) => {
                    next += 3;
                    // The last key was never committed to.
                    head.rotate(&[next - 3, next - 2, 99], &[next, next + 1, next + 2], json!({"kt": threshold, "nt": threshold}))
                }
            };
            messages.push(head.signed(&signers, &witnesses));
        }
        prop_assert_eq!(accepted_by_us(&head, &messages), accepted_by_keri_rs(&messages));
    }
}

#[test]
fn keri_rs_accepts_the_events_that_we_make() {
    let witnesses = witnesses();
    let (mut controller, icp) =
        Controller::incept(SecretKey::generate(), SecretKey::generate(), pool(&witnesses[..3]), None);
    let ixn = controller.interact(&[icp.seal().clone()]);
    let rot = controller.rotate(SecretKey::generate(), pool(&witnesses[1..]));
    let messages = [icp, ixn, rot, controller.interact(&[])].map(|mut event| {
        witnesses.iter().for_each(|witness| witness.receipt(&mut event));
        format!("{}{}", event.body(), event.attachments())
    });
    assert_eq!(accepted_by_keri_rs(&messages), 4);
}

#[test]
fn we_read_valid_events_that_keri_rs_refuses() {
    let twenty: Vec<_> = (1..=20).collect();
    let inceptions = [
        incept(&[1], &[2], json!({"a": ["any data"]})),
        incept(&[1], &[2], json!({"a": [{"d": "not a digest"}]})),
        incept(&[1], &[2], json!({"c": ["a trait of the future"]})),
        incept(&[1, 2], &[3], json!({"kt": [{"1": ["1/2", "1/2"]}]})),
        incept(&twenty, &[21], json!({"kt": vec!["1/20"; 20]})),
    ];
    for icp in inceptions {
        let messages = [icp.full()];
        assert_eq!((accepted_by_us(&icp, &messages), accepted_by_keri_rs(&messages)), (1, 0), "{}", icp.json);
    }
}
