use std::thread::sleep;
use std::time::{Duration, SystemTime};

use vouchline_agent::synthetic::Person;
use vouchline_agent::{Agent, Direction, Folder, KeyEvent, Samples};
use vouchline_rvp::Checker;

use crate::{call, enrolled, path, settled, typist, why};

#[test]
fn a_takeover_by_voice_halts_the_chain_and_the_stop_stands() {
    let dir = tempfile::tempdir().unwrap();
    let (folder, mut person) = (Folder::new(dir.path()), Person::new(0));
    person.enrol(&folder).unwrap();
    std::fs::write(dir.path().join("agent.toml"), "fresh_seconds = 600").unwrap();
    let agent = Agent::open(folder).unwrap();
    let (mut first, mut checker) = (call(&agent), Checker::new("nonce"));
    let mut next = || {
        let signed = first.next_token();
        agent.device_key().public().verify(&signed.token, &signed.signature).unwrap();
        checker.check(&signed.token, signed.token.time()).unwrap();
        assert!(signed.token.time() <= SystemTime::now());
        path(&signed.token).to_owned()
    };
    assert_eq!(next(), "L3->SOFT_VERIFY");
    agent.feed_voice(&person.speech(2.0));
    assert_eq!(next(), "L3->L4->GO", "{}", why(&agent));
    agent.feed_keys(&person.typing(30));
    assert_eq!(next(), "L1->L3->GO");
    agent.feed_voice(&Person::new(1).speech(4.0));
    assert_eq!(next(), "HALT");
    assert!(why(&agent).contains("L4  -1.000  the voice is"), "{}", why(&agent));
    person.act(&agent);
    assert_eq!(next(), "HALT");
    assert_eq!(path(&call(&agent).next_token().token), "L1->L3->GO");
}

#[test]
fn typing_counts_only_when_there_is_enough_and_it_is_fresh() {
    let (_dir, agent) = typist("");
    agent.feed_keys(&Person::new(0).typing(29));
    agent.feed_voice(&Person::new(0).speech(2.0));
    assert_eq!(path(&call(&agent).next_token().token), "L3->SOFT_VERIFY");
    assert!(why(&agent).contains("fewer than 30 keys") && why(&agent).contains("no consent"));
    for (person, expected) in [(0, "L1->L3->GO"), (1, "HALT"), (2, "HALT"), (3, "HALT")] {
        agent.feed_keys(&Person::new(person).typing(30));
        assert_eq!(path(&call(&agent).next_token().token), expected, "person {person}");
    }
    let (_dir, hasty) = typist("fresh_seconds = 1");
    hasty.feed_keys(&Person::new(0).typing(30));
    sleep(Duration::from_secs(1));
    assert_eq!(path(&call(&hasty).next_token().token), "L3->SOFT_VERIFY");
}

#[test]
fn a_phrase_is_judged_key_by_key() {
    let phrase = |person: &mut Person, keys| {
        [vec![KeyEvent::Begin], person.typing(keys), vec![KeyEvent::End]].concat()
    };
    let (mut person, mut samples) = (Person::new(0), Samples::default());
    (0..20).for_each(|_| samples.add_keys(&phrase(&mut person, 12)));
    let (_dir, agent) = enrolled(&samples, "");
    for (events, expected) in [
        (phrase(&mut person, 13), "L3->SOFT_VERIFY"),
        (phrase(&mut person, 12), "L1->L3->GO"),
        (phrase(&mut Person::new(1), 12), "HALT"),
    ] {
        agent.feed_keys(&events);
        assert_eq!(path(&call(&agent).next_token().token), expected);
    }
}

#[test]
fn the_platform_is_asked_only_on_a_deficit_and_lifts_a_stop() {
    let marks = tempfile::tempdir().unwrap();
    let asked = marks.path().join("asked");
    let (_dir, agent) = typist(&format!("[layers.L2]\ncommand = ['touch', '{}']", asked.display()));
    let mut call = call(&agent);
    agent.feed_keys(&Person::new(0).typing(30));
    assert_eq!(path(&settled(&agent, &mut call)), "L1->L3->GO");
    agent.feed_keys(&Person::new(1).typing(30));
    assert_eq!(path(&settled(&agent, &mut call)), "HALT");
    assert!(!asked.exists());
    assert_eq!(path(&settled(&agent, &mut call)), "L2->L3->GO");
    assert!(asked.exists());
}

#[test]
fn a_command_that_fails_or_hangs_gives_no_score() {
    for (layer, command, expected, reason) in [
        ("L2", "['false']", "HALT", "the platform's check failed"),
        ("L2", "['sh', '-c', 'exit 3']", "L3->SOFT_VERIFY", "exit status: 3"),
        ("L2", "['/no/such/program']", "L3->SOFT_VERIFY", "cannot be run"),
        ("L2", "['sleep', '600']\ntimeout_seconds = 1", "L3->SOFT_VERIFY", "took too long"),
        ("Lx-badge", "['echo', '0.95']", "L3->Lx-badge->GO", "printed this score"),
        ("Lx-badge", "['echo', '7']", "L3->SOFT_VERIFY", "one number from -1 to 1"),
        ("Lx-badge", "['true']", "L3->SOFT_VERIFY", "printed nothing"),
    ] {
        let (_dir, agent) = typist(&format!("[layers.{layer}]\ncommand = {command}"));
        assert_eq!(path(&settled(&agent, &mut call(&agent))), expected, "{command}");
        assert!(why(&agent).contains(reason), "{}", why(&agent));
    }
}

#[test]
fn habits_come_only_from_verified_calls_and_never_give_go_alone() {
    let (dir, agent) = typist("");
    let place = |calls| (0..calls).for_each(|_| drop(call(&agent).next_token()));
    place(25);
    assert!(why(&agent).contains("fewer than 20 verified calls"));
    agent.feed_keys(&Person::new(0).typing(30));
    place(25);
    agent.tend().unwrap();
    let restarted = Agent::open(Folder::new(dir.path())).unwrap();
    let usual = call(&restarted).next_token().token;
    let unusual = restarted.call("nonce", "+15559990000", Direction::Incoming).next_token().token;
    assert_eq!(path(&usual), "L3->L5->L6->SOFT_VERIFY");
    assert_eq!(usual.as_value()["airlock"]["deviation_class"], "nominal");
    assert_eq!(unusual.as_value()["airlock"]["deviation_class"], "critical");
    assert!(unusual.confidence() < usual.confidence());
}
