//! Signing and warm verification, each beside its bare Ed25519 operation.

use std::hint::black_box;
use std::time::SystemTime;

use ed25519_dalek::Signer as _;
use nix::time::ClockId;
use vouchline_keri::make::SecretKey;
use vouchline_testbed::Sandbox;
use vouchline_vvp::{CallerFacts, Citation, Facts, Number, Signer, SigningKey, Status, Verifier};

use crate::{Outcome, cpu, median, target};

const ROUNDS: usize = 101;
const CALLS: usize = 200;

pub async fn calls() -> Outcome<bool> {
    let sandbox = Sandbox::start().await?;
    let (bank, verifier) = (sandbox.bank(), Verifier::new(toml::from_str(&sandbox.trust_config())?)?);
    let citation = Citation { kid: bank.signer.kid, evd: bank.evd, card: bank.card, ..Citation::default() };
    let signer = Signer::new(SigningKey::from_text(&bank.signer.key)?, citation)?;
    let key = bank.signer.key.parse::<SecretKey>()?.signing_key().clone();
    let (orig, dest, now): (Number, Number, _) =
        (bank.number.parse()?, "+441134960456".parse()?, SystemTime::now());
    let sign = || signer.caller(orig, &[dest], now);
    let invite = |token: &String| {
        let identities = vec![signer.identity_header(token)];
        Facts::Caller(CallerFacts {
            identities,
            orig: vec![Some(orig)],
            to: Some(dest),
            request_uri: Some(dest),
            ..CallerFacts::default()
        })
    };
    verifier.judge(&invite(&sign()), None).await;
    let (public, mut rounds) = (key.verifying_key(), Vec::new());
    // The four take turns, so that a change in the machine's speed touches each alike.
    for _ in 0..ROUNDS {
        let (tokens, signing) = each(&[(); CALLS], |()| sign());
        let signed: Vec<_> =
            tokens.iter().filter_map(|token| Some(token.rsplit_once('.')?.0.as_bytes())).collect();
        let (signatures, bare_signing) = each(&signed, |bytes| key.sign(bytes));
        let (pairs, invites): (Vec<_>, Vec<_>) =
            (signed.iter().zip(signatures).collect(), tokens.iter().map(invite).collect());
        let (bare, bare_check) =
            each(&pairs, |(bytes, signature)| public.verify_strict(bytes, signature).is_ok());
        let (valid, verifying) = each(&invites, |facts| {
            verifier.try_live(facts, now).is_some_and(|judged| judged.verdict.status() == Status::Valid)
        });
        if bare.contains(&false) || valid.contains(&false) {
            return Err("a warm call was not valid".into());
        }
        rounds.push([signing, bare_signing, verifying, bare_check, verifying / bare_check]);
    }
    let [signing, bare_signing, verifying, bare_check, ratio] =
        [0, 1, 2, 3, 4].map(|index| median(rounds.iter().map(|round| round[index]).collect()));
    println!("signing a passport: {signing:.1} µs; a bare signature: {bare_signing:.1} µs");
    println!("a warm verification: {verifying:.1} µs; a bare check: {bare_check:.1} µs");
    Ok(target("warm verification", ratio, 1.3, "times a bare check"))
}

/// The results, and the microseconds that each took.
fn each<I, T>(inputs: &[I], work: impl Fn(&I) -> T) -> (Vec<T>, f64) {
    let start = cpu(ClockId::CLOCK_THREAD_CPUTIME_ID);
    let results = inputs.iter().map(|input| work(black_box(input))).collect();
    (results, (cpu(ClockId::CLOCK_THREAD_CPUTIME_ID) - start).as_secs_f64() * 1e6 / inputs.len() as f64)
}
