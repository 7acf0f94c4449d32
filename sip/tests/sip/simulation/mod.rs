//! Whole calls over a network that loses, repeats, delays and reorders datagrams.

mod phone;

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use vouchline_sip::{Side, Time};

use self::phone::{Phone, Script};
use crate::rig::{A, B, Rig, SPARE, TICK};
use crate::text::Text;

const SEEDS: u64 = 600;
/// Long enough for every timer to run out.
const SPAN: Duration = Duration::from_secs(150);

enum Path {
    FromPhone(SocketAddr),
    ToPhone(SocketAddr),
}

#[test]
fn every_call_ends_alike_on_both_legs_and_leaves_no_state() {
    let mut outcomes = BTreeMap::<_, u32>::new();
    let mut delivered = 0;
    for seed in 0..SEEDS {
        let (rig, [caller, callees @ ..], infos) = play(seed);
        assert_eq!(rig.world.infos.len(), infos, "seed {seed}: an INFO of ours had no outcome, or two");
        assert_eq!(rig.world.ended, rig.world.followed.len(), "seed {seed}: the host missed a call's end");
        delivered += rig.world.infos.iter().filter(|(_, status)| *status == Some(200)).count();
        assert!(rig.b2bua.is_empty() && rig.shared.calls() == 0, "seed {seed}: state is left");
        assert!(
            [&caller, &callees[0], &callees[1]].iter().all(|phone| phone.is_idle()),
            "seed {seed}: a phone is left in a call"
        );

        let status =
            caller.final_status.unwrap_or_else(|| panic!("seed {seed}: the caller got no final response"));
        assert_eq!(rig.world.outcomes, [status], "seed {seed}");
        let answered: BTreeSet<_> = callees.iter().flat_map(|phone| phone.dialogs()).collect();
        assert!(
            caller.dialogs().all(|tag| answered.contains(tag)),
            "seed {seed}: the caller has a call that nobody answered"
        );
        let reached: BTreeSet<_> = caller.dialogs().map(|tag| tag.split('_').next()).collect();
        assert_eq!(reached.len(), usize::from(status == 200), "seed {seed}: the call was doubled");
        assert!(status != 486 || callees.iter().any(|phone| phone.final_status == Some(486)), "seed {seed}");
        *outcomes.entry((status, answered.len() > caller.dialogs().count())).or_default() += 1;
    }
    assert!(delivered > 200, "only {delivered} INFO requests of ours were delivered");
    // The seeds must reach each way to end, with and without an answer that the B2BUA had to hang up itself.
    for ending in [(200, false), (200, true), (486, false), (487, false), (487, true), (503, false)] {
        assert!(outcomes.contains_key(&ending), "no call ended as {ending:?}: {outcomes:?}");
    }
}

/// Also returns how many INFO requests the host had accepted for sending.
fn play(seed: u64) -> (Rig, [Phone; 3], usize) {
    let (mut rng, mut rig) = (StdRng::seed_from_u64(seed), Rig::new());
    (rig.world.has_spare, rig.world.renames) = (true, rng.random_bool(0.3));
    let mut phones = [A, B, SPARE].map(|at| Phone::new(at, Script::random(&mut rng, rig.now, at == B)));
    let (mut in_flight, end) = (Vec::<(Time, Path, Text)>::new(), rig.now + SPAN);
    rig.world.informs = [None, Some(Side::Caller), Some(Side::Callee)][rng.random_range(0..3)];
    let mut infos = 0;
    phones[0].dial(rig.now);
    while rig.now < end {
        // A verdict is sometimes awaited.
        if rig.world.holds {
            rig.resume()
        } else {
            rig.world.holds = rng.random_bool(0.2)
        }
        let is_quiet = in_flight.is_empty() && phones.iter().all(Phone::is_idle) && rig.world.held.is_empty();
        rig.now = rig.now + if is_quiet { TICK * 25 } else { TICK };
        rig.b2bua.advance(&mut rig.world, rig.now);
        infos += usize::from(rng.random_bool(0.03) && rig.inform(0));
        let now = rig.now;
        for (_, path, text) in in_flight.extract_if(.., |(due, ..)| *due <= now) {
            match path {
                Path::FromPhone(from) => rig.send(from, &text),
                Path::ToPhone(to) => {
                    phones.iter_mut().find(|phone| phone.at == to).unwrap().receive(&text, now)
                }
            }
        }
        for (to, text) in rig.world.sent.drain(..) {
            assert_readable(&text);
            in_flight.extend(delays(&mut rng).map(|delay| (now + delay, Path::ToPhone(to), text.clone())));
        }
        for phone in &mut phones {
            for text in phone.poll(now) {
                in_flight.extend(
                    delays(&mut rng).map(|delay| (now + delay, Path::FromPhone(phone.at), text.clone())),
                );
            }
        }
    }
    (rig, phones, infos)
}

/// When each copy of a datagram arrives: one in eight is lost, one in eight doubled, and a few are very late.
fn delays(rng: &mut StdRng) -> impl Iterator<Item = Duration> {
    let copies = [0, 1, 1, 1, 1, 1, 1, 2][rng.random_range(0..8)];
    (0..copies).map(|_| {
        let most = if rng.random_bool(0.1) { 2500 } else { 150 };
        Duration::from_millis(rng.random_range(0..most))
    })
}

/// `rsip` shares no code with us.
fn assert_readable(text: &Text) {
    use rsip::prelude::{HeadersExt, ToTypedHeader};

    let message =
        rsip::SipMessage::try_from(text.0.as_str()).unwrap_or_else(|error| panic!("{error}: {text:?}"));
    let read = || {
        message.via_header()?.typed()?;
        message.from_header()?.typed()?;
        message.to_header()?.typed()?;
        message.contact_header().ok().map(ToTypedHeader::typed).transpose()?;
        message.cseq_header()?.typed().map(|cseq| cseq.seq)
    };
    assert_eq!(read(), Ok(text.cseq()), "{text:?}");
}
