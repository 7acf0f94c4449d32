//! `vouchline check`: checks the configuration, and that each identity's own passports would verify.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use chrono::{DateTime, Utc};
use vouchline_vvp::{
    CalleeFacts, CallerFacts, CredentialSummary, Facts, Number, Signer, Status, Verdict, Verifier,
};

use super::dossier::some_of;
use crate::config::{Config, Identity, Redis};

const DAY: u64 = 86_400;
const WARN_AHEAD: Duration = Duration::from_secs(30 * DAY);

#[derive(clap::Args)]
pub struct Args {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let config = Config::load(&args.config)?;
    let is_proxy = !config.sip.listen.is_empty() || !config.peers.is_empty();
    if is_proxy {
        config.require_proxy()?;
    }
    let verifier = strangers_verifier(&config)?;
    let out = &mut io::stdout();
    writeln!(out, "ok       {} is a sound configuration", args.config.display())?;
    for warning in warnings(&config, is_proxy) {
        writeln!(out, "warning  {warning}")?;
    }
    let mut all_verify = match &config.cluster {
        Some(redis) => check_redis(out, redis).await?,
        None => true,
    };
    for identity in &config.identities {
        writeln!(out, "\nIdentity for {}", some_of(&identity.numbers))?;
        all_verify &= check_identity(out, identity, &verifier).await?;
    }
    Ok(if all_verify { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// The far end has no copy of our store, so evidence that is only there must not count.
fn strangers_verifier(config: &Config) -> Result<Verifier> {
    let mut settings = config.settings.clone();
    if settings.store.dir.is_some() {
        Verifier::new(settings.clone())?;
        settings.store.dir = None;
    }
    Ok(Verifier::new(settings)?)
}

fn warnings(config: &Config, is_proxy: bool) -> impl Iterator<Item = &'static str> {
    let trust = &config.settings.trust;
    let warnings = [
        (!is_proxy, "it has no [sip] or [[peers]], so it serves `verify` and `dossier` but not `run`"),
        (trust.identity_roots.is_empty(), "[trust] identity_roots is empty, so no call can be valid"),
        (trust.number_roots.is_empty(), "[trust] number_roots is empty, so no call can be valid"),
        (trust.brand_roots.is_empty(), "[trust] brand_roots is empty, so no call with a card can be valid"),
    ];
    warnings.into_iter().filter_map(|(applies, warning)| applies.then_some(warning))
}

/// Gives whether a node could join its cluster.
async fn check_redis(out: &mut impl Write, redis: &Redis) -> Result<bool> {
    let probed = crate::cluster::probe(redis).await;
    match &probed {
        Ok(took) if *took > redis.timeout => writeln!(
            out,
            "warning  Redis at {redis} answers, but in {} ms, which is over [cluster] timeout_ms",
            took.as_millis()
        )?,
        Ok(took) => {
            writeln!(out, "ok       Redis at {redis} answers, in {:.1} ms", took.as_secs_f64() * 1e3)?
        }
        Err(why) => writeln!(out, "FAILED   Redis at {redis} cannot be used: {why:#}")?,
    }
    Ok(probed.is_ok())
}

/// Gives whether every passport that the identity can make would verify.
async fn check_identity(out: &mut impl Write, identity: &Identity, verifier: &Verifier) -> Result<bool> {
    let credentials = verifier.dossier(&identity.signer.citation().evd, None).await.credentials;
    let allocated: Vec<_> =
        credentials.iter().flat_map(|credential| credential.numbers.iter().copied()).collect();
    let numbers: Vec<_> =
        identity.numbers.iter().flat_map(|range| range.turning_points(&allocated)).collect();
    let ends: [(&str, MakeFacts); 2] = [("caller", as_caller), ("callee", as_callee)];
    let mut all_verify = true;
    for (end, make_facts) in ends.into_iter().take(if identity.callee { 2 } else { 1 }) {
        let mut verdicts = Vec::new();
        for &number in &numbers {
            verdicts.push((number, verifier.judge(&make_facts(&identity.signer, number), None).await));
        }
        all_verify &= report(out, end, &verdicts)?;
    }
    for warning in credentials.iter().filter_map(lapse) {
        writeln!(out, "warning  {warning}")?;
    }
    Ok(all_verify)
}

type MakeFacts = fn(&Signer, Number) -> Facts;

/// A call from `number` to itself.
fn as_caller(signer: &Signer, number: Number) -> Facts {
    let identities = vec![signer.identity_header(&signer.caller(number, &[number], SystemTime::now()))];
    Facts::Caller(CallerFacts {
        identities,
        orig: vec![Some(number)],
        to: Some(number),
        ..CallerFacts::default()
    })
}

fn as_callee(signer: &Signer, number: Number) -> Facts {
    let (call_id, cseq) = ("check".to_owned(), 1);
    let passports = vec![signer.callee(&call_id, cseq, SystemTime::now())];
    Facts::Callee(CalleeFacts { passports, call_id, cseq, to: Some(number), ..CalleeFacts::default() })
}

/// One line if all are valid, and otherwise one for each reason.
fn report(out: &mut impl Write, end: &str, verdicts: &[(Number, Verdict)]) -> Result<bool> {
    let mut failures: Vec<_> =
        verdicts.iter().filter(|(_, verdict)| verdict.status() != Status::Valid).collect();
    failures.sort_by_key(|(_, verdict)| verdict.reason());
    failures.dedup_by_key(|(_, verdict)| verdict.reason());
    for (number, verdict) in &failures {
        let (status, reason) = (verdict.status(), verdict.reason().map_or("", |reason| reason.code()));
        writeln!(
            out,
            "FAILED   as {end}, {number} is {status} ({reason}): {}",
            verdict.detail().unwrap_or_default()
        )?;
    }
    if let Some((_, verdict)) = verdicts.first().filter(|_| failures.is_empty()) {
        let party = verdict.party().map(|party| party.lei.as_ref().unwrap_or(&party.aid));
        let shown = verdict.brand().map(|brand| &brand.name).or(party).map_or("", String::as_str);
        writeln!(out, "ok       as {end}, every number is valid for {shown}")?;
        if !verdict.unchecked().is_empty() {
            let names = verdict.unchecked().join(", ");
            writeln!(
                out,
                "warning  a verifier with strict_constraints cannot check {names}, and will not call it valid"
            )?;
        }
    }
    Ok(failures.is_empty())
}

fn lapse(credential: &CredentialSummary) -> Option<String> {
    let (role, end) = (credential.role?, credential.ends?);
    let when = match end.duration_since(SystemTime::now()) {
        Ok(left) if left > WARN_AHEAD => return None,
        Ok(left) if left.as_secs() < 2 * DAY => format!("lapses in {} h", left.as_secs() / 3600),
        Ok(left) => format!("lapses in {} days", left.as_secs() / DAY),
        Err(_) => "has lapsed".to_owned(),
    };
    let (said, date, issuer) =
        (&credential.said, DateTime::<Utc>::from(end).format("%F %T UTC"), &credential.issuer);
    Some(format!(
        "the {role} credential {said} {when} ({date}); ask {issuer} for a new one, and cite it in a new dossier"
    ))
}
