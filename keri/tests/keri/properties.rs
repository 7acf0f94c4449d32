//! What must hold for any edit, any order and any bytes.

use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use vouchline_keri::{Log, Schema, Source, Stream};

use crate::credentials::Issued;
use crate::forge::*;

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(2026),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

static ISSUED: LazyLock<(Issued, String)> = LazyLock::new(|| {
    let issued = Issued::new(json!({}), json!({"e": {"x": {"n": digest("far"), "o": "NI2I"}}}));
    let text = issued.text();
    (issued, text)
});

/// A delegator, and the pieces of its log and its delegate's: split signatures, recoveries, a fork and junk.
static PIECES: LazyLock<([Event; 2], Vec<String>)> = LazyLock::new(|| {
    let boss = incept(&[1, 2], &[3], json!({"kt": "2"}));
    let dip = incept(&[11], &[12], json!({"t": "dip", "di": boss.aid()}));
    let [first, second] = [13, 14].map(|next| dip.rotate(&[12], &[next], json!({"t": "drt"})));
    let approval = boss.interact(json!([dip.seal(), first.seal()]));
    let recovery = approval.rotate(&[3], &[4], json!({"a": [second.seal()]}));
    let pieces = vec![
        boss.signed(&[0], &[0]),
        boss.signed(&[1], &[]),
        boss.receipt_message(103),
        approval.seen(5),
        approval.seen(25),
        approval.interact(revocation(&digest("credential"))).seen(10),
        approval.interact(json!([])).seen(15),
        approval.rotate(&[9], &[9], json!({})).full(),
        recovery.seen(30),
        dip.seen(6),
        dip.interact(json!([])).full(),
        first.seen(7),
        second.seen(31),
    ];
    ([boss, dip], pieces)
});

/// All that a verifier can learn of both logs, now and at two past times.
fn outcome<'a>(replies: impl Iterator<Item = &'a [String]>) -> Vec<String> {
    let mut logs = PIECES.0.each_ref().map(|inception| Log::new(inception.aid()));
    for reply in replies.map(|pieces| stream(&pieces.concat())) {
        logs.iter_mut().for_each(|log| _ = log.merge(&reply, Source::Witness));
    }
    let credential = digest("credential").parse().unwrap();
    let read = |at| {
        let boss = logs[0].history(at, None);
        let delegate = logs[1].history(at, boss.as_ref().ok());
        let facts = [boss, delegate]
            .map(|history| history.map(|h| (h.said().clone(), h.revocation(&credential), h.near())));
        format!("{facts:?}")
    };
    [None, minute(11), minute(20)].map(read).into()
}

/// Runs everything that reads a stream.
fn exercise(bytes: &[u8]) {
    let _ = Schema::parse(bytes);
    let Ok(stream) = Stream::parse(bytes) else { return };
    stream.identifiers().for_each(|aid| _ = history_in(&stream, aid, minute(1)));
    stream.uncited().iter().for_each(|said| _ = stream.credential(said).map(|found| stream.issuance(&found)));
    stream.locations();
}

fn any_json() -> impl Strategy<Value = Value> {
    let words = vec![
        "".into(),
        "0".into(),
        "1/2".into(),
        "ffffffffffffffff".into(),
        digest("x"),
        witness(101),
        public(2),
    ];
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<i64>().prop_map(Value::from),
        prop::sample::select(words).prop_map(Value::from)
    ];
    leaf.prop_recursive(3, 12, 3, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            prop::collection::vec(("[dinos1]", inner), 0..3).prop_map(Value::from_iter),
        ]
    })
}

#[test]
fn no_change_to_any_one_signed_byte_stays_valid() {
    let (issued, text) = &*ISSUED;
    let verifies =
        |bytes: &[u8]| Stream::parse(bytes).ok().and_then(|s| issued.verify(&s)).is_some_and(|r| r.is_ok());
    assert!(verifies(text.as_bytes()));
    for body in
        [&issued.icp.json, &issued.anchor.json, &issued.vcp, &issued.iss, &issued.acdc].map(Value::to_string)
    {
        let start = text.find(&body).unwrap();
        for at in start..start + body.len() {
            let mut edited = text.clone().into_bytes();
            edited[at] ^= 1 << (at % 7);
            assert!(!verifies(&edited), "byte {} of {body}", at - start);
        }
    }
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn an_event_edited_and_resealed_is_not_accepted_on_its_old_signatures(field in any::<Index>(), value in any_json()) {
        let icp = incept(&[1], &[2], json!({}));
        let rot = icp.rotate(&[2], &[3], json!({}));
        let label = *field.get(&["t", "s", "p", "kt", "k", "nt", "n", "bt", "br", "ba", "a"]);
        let edited = rot.but(json!({label: value}));
        prop_assume!(edited.json != rot.json);
        assert_head(&format!("{}{}{}{}", icp.full(), edited.json, rot.signatures(&[0]), rot.receipts(&[0, 1])), &icp);
    }

    #[test]
    fn neither_order_nor_the_split_into_replies_changes_the_result(
        (ordered, shuffled) in prop::sample::subsequence(PIECES.1.clone(), 10..=13)
            .prop_flat_map(|pieces| (Just(pieces.clone()), Just(pieces).prop_shuffle())),
        per_reply in 1..=13usize,
    ) {
        prop_assert_eq!(outcome(shuffled.chunks(per_reply)), outcome([&ordered[..]].into_iter()));
    }

    #[test]
    fn no_bytes_spliced_into_a_stream_cause_a_panic(
        edits in prop::collection::vec((any::<Index>(), 0..40usize, prop_oneof![
            prop::collection::vec(any::<u8>(), 0..12),
            "-[-0_A-Za-z][-_0-9A-Za-z]{0,40}".prop_map(String::into_bytes),
        ]), 1..30),
    ) {
        let mut bytes = (ISSUED.1.clone() + &PIECES.1.concat()).into_bytes();
        for (at, removed, inserted) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..(at + removed).min(bytes.len()), inserted);
        }
        exercise(&bytes);
    }

    #[test]
    fn no_signed_nonsense_causes_a_panic(field in any::<Index>(), value in any_json()) {
        let change = |labels: &[&str]| json!({*field.get(labels): value});
        let icp = incept(&[1], &[2], change(&["kt", "k", "nt", "n", "bt", "b", "c", "a"]));
        let credential = Issued::new(json!({}), change(&["i", "ri", "s", "a", "e", "r"]));
        exercise((all(&[&icp, &icp.rotate(&[2], &[3], json!({}))]) + &credential.text()).as_bytes());
    }
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn no_attachments_or_identifiers_cause_a_panic(
        code in "-[A-IV][A_][A-C]", primitive in "[-0-9A-Z_a-e][A-J][A-H_]{0,3}", filler in "A{0,200}|[-_A-Za-z0-9]{0,200}",
    ) {
        exercise(format!("{}{code}{primitive}{filler}", ISSUED.0.icp.json).as_bytes());
        for (length, end) in [(44, ""), (43, "="), (42, "=="), (48, ""), (88, "")] {
            let _ = format!("{:A<length$.length$}{end}", primitive.clone() + &filler).parse::<vouchline_keri::Aid>();
        }
    }
}
