//! What happens at each limit, and just beyond it.

use serde_json::json;
use vouchline_testbed::Role;

use crate::numbers::allocation;
use crate::world::*;

#[tokio::test]
async fn a_url_has_at_most_2048_bytes() {
    let world = World::new().await;
    let padded = |bytes: usize| world.passport().evd(&format!("{:x<bytes$}", world.bank.evd.clone() + "?"));
    expect_valid(&world.judge(&padded(2048).calling()).await);
    expect(&world.judge(&padded(2049).calling()).await, "passport_malformed", "evd");
}

#[tokio::test]
async fn an_identifier_has_at_most_7_delegators() {
    let world = World::new().await;
    let delegate = |above: &vouchline_testbed::Party| world.incept_delegated(&above.aid).ok();
    let lineage: Vec<_> = std::iter::successors(Some(world.incept()), delegate).take(9).collect();
    for (signer, wanted) in [(&lineage[7], "valid"), (&lineage[8], "witness_unavailable")] {
        let signing = json!({"c_proto": ["vvp:op"]});
        let delsig = world.grant(Role::Delegation, &world.bank.party.aid, &signer.aid, signing);
        let passport = world.citing(&[("delsig", &delsig)]).by(signer);
        assert_eq!(code(&world.judge(&passport.calling()).await), wanted);
    }
}

#[tokio::test]
async fn only_16_chains_are_followed_from_an_allocation() {
    let world = World::new().await;
    let (carrier, bank) = (&world.roots().carrier, &world.bank.party.aid);
    let dead_end = |serial| world.grant(Role::Number, bank, carrier, allocation(json!({"serial": serial})));
    let mut parents: Vec<_> = (0..16).map(dead_end).collect();
    parents.push(world.bank.credentials.block.clone());
    let labels: Vec<_> = (10..27).map(|serial| format!("parent{serial}")).collect();
    let edges: Vec<_> = labels.iter().map(String::as_str).zip(&parents).collect();
    for (cited, wanted) in [(&edges[1..], "valid"), (&edges[..], "untrusted_root")] {
        let leaf = world.grant_citing(Role::Number, carrier, bank, allocation(json!({})), cited);
        assert_eq!(code(&world.judge(&world.citing(&[("tnalloc", &leaf)]).calling()).await), wanted);
    }
}
