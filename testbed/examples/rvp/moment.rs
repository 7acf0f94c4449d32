//! The time of one verification moment, from full sensors to a signed token, and of checking that token.

use std::hint::black_box;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, ensure};
use vouchline_agent::synthetic::Person;
use vouchline_agent::{Agent, Direction, Folder};
use vouchline_rvp::{Checker, Token};

const MOMENTS: usize = 2000;
const AUDIO_SECONDS: f64 = 60.0;

pub fn run() -> Result<()> {
    let dir = tempfile::tempdir()?;
    let (folder, mut person) = (Folder::new(dir.path()), Person::new(0));
    person.enrol(&folder)?;
    let agent = learnt_agent(folder, &mut person)?;
    let (mut call, mut checker) =
        (agent.call("nonce", "+15551230000", Direction::Outgoing), Checker::new("nonce"));
    let (mut making, mut checking, key) = (Vec::new(), Vec::new(), agent.device_key().public());
    for _ in 0..MOMENTS {
        let began = Instant::now();
        let signed = call.next_token();
        let text = signed.token.to_string();
        making.push(began.elapsed());
        let began = Instant::now();
        let token = Token::parse(text.as_bytes())?;
        key.verify(&token, &signed.signature)?;
        checker.check(&token, SystemTime::now())?;
        checking.push(began.elapsed());
        ensure!(token.methods() == ["L1", "L3", "L4", "L5", "L6"], "a layer had no signal");
    }
    report("one moment (L1, L3, L4, L5, L6), signed", making);
    report("checking its token and signature", checking);
    let (pcm, began) = (person.speech(AUDIO_SECONDS), Instant::now());
    agent.feed_voice(black_box(&pcm));
    println!("analysing a second of speech as it arrives: {:.2?}", began.elapsed().div_f64(AUDIO_SECONDS));
    Ok(())
}

/// An agent that knows the person's habits, with a threshold so high that the cascade never stops early.
fn learnt_agent(folder: Folder, person: &mut Person) -> Result<Agent> {
    let learner = Agent::open(folder.clone())?;
    person.act(&learner);
    for _ in 0..30 {
        learner.call("nonce", "+15551230000", Direction::Outgoing).next_token();
    }
    learner.tend()?;
    std::fs::write(folder.path().join("agent.toml"), "threshold = 1.0\nfresh_seconds = 600")?;
    let agent = Agent::open(folder)?;
    person.act(&agent);
    Ok(agent)
}

fn report(name: &str, mut times: Vec<Duration>) {
    times.sort();
    let at = |percent: usize| times[(times.len() - 1) * percent / 100];
    println!("{name}: median {:.2?}, 99th percentile {:.2?}, of {}", at(50), at(99), times.len());
}
