//! Times cold validation: of the streams named on the command line, or else of logs of growing length.
//!
//!     cargo run --release -p vouchline-keri --example cold [FILE…]

use std::collections::HashMap;
use std::error::Error;
use std::time::{Duration, Instant};

use vouchline_keri::make::{Controller, SecretKey, Witness, WitnessPool};
use vouchline_keri::{Aid, History, Log, LogError, Source, Stream};

type Outcome<T> = Result<T, Box<dyn Error>>;

fn main() -> Outcome<()> {
    let files: Vec<_> = std::env::args().skip(1).collect();
    for file in &files {
        if let Err(error) = report(file, &std::fs::read(file)?) {
            println!("{file}: {error}");
        }
    }
    if files.is_empty() {
        for events in [100, 1_000, 10_000] {
            report(&format!("{events} events"), &witnessed_log(events)?)?;
        }
    }
    Ok(())
}

fn report(name: &str, bytes: &[u8]) -> Outcome<()> {
    let (mut fastest, mut found) = (Duration::MAX, String::new());
    for _ in 0..9 {
        let start = Instant::now();
        found = validate(bytes)?;
        fastest = fastest.min(start.elapsed());
    }
    println!("{name}: {found} in {fastest:.1?}");
    Ok(())
}

/// Verifies every log in the stream, and the SAID, issuance and edges of every credential.
fn validate(bytes: &[u8]) -> Outcome<String> {
    let stream = Stream::parse(bytes)?;
    let histories: HashMap<_, _> =
        stream.identifiers().map(|aid| Ok((aid, history(&stream, aid)?))).collect::<Result<_, LogError>>()?;
    let mut queue = stream.uncited();
    let mut done = std::collections::HashSet::new();
    while let Some(said) = queue.pop() {
        let credential = stream.credential(&said)?;
        let issuer = histories.get(credential.issuer()).ok_or("an issuer's log is missing")?;
        stream.issuance(&credential)?.sealed_in(issuer)?;
        done.insert(said);
        for edge in credential.edges() {
            credential.check_edge(edge, &stream.credential(&edge.target)?)?;
            queue.extend((!done.contains(&edge.target)).then(|| edge.target.clone()));
        }
    }
    let events: u64 = histories.values().map(|history| history.sn() + 1).sum();
    Ok(format!("{} logs, {events} events and {} credentials", histories.len(), done.len()))
}

fn history(stream: &Stream, aid: &Aid) -> Result<History, LogError> {
    let mut log = Log::new(aid.clone());
    log.merge(stream, Source::Other);
    let delegator = log.delegator().map(|delegator| history(stream, delegator)).transpose()?;
    log.history(None, delegator.as_ref())
}

/// A log in which each event seals the one before it and has two receipts of three to check.
fn witnessed_log(events: usize) -> Outcome<Vec<u8>> {
    let witnesses = [(); 3].map(|()| Witness::new(SecretKey::generate()));
    let pool = WitnessPool::new(witnesses.iter().map(|witness| witness.aid().clone()).collect(), 2)?;
    let (mut controller, mut event) =
        Controller::incept(SecretKey::generate(), SecretKey::generate(), pool, None);
    let mut bytes = Vec::new();
    for _ in 0..events {
        witnesses.iter().for_each(|witness| witness.receipt(&mut event));
        bytes.extend(event.to_cesr(None));
        event = controller.interact(&[event.seal().clone()]);
    }
    Ok(bytes)
}
