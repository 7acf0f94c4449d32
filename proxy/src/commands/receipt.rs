//! `vouchline receipt verify`: the relying party's decision on one receipt, or on several together.

use std::io::{Read, Write};
use std::path::Path;
use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, ensure};
use chrono::{DateTime, Utc};
use reqwest::Url;
use serde_json::Value;
use vouchline_receipt::{Act, Jwks, Mapping, RelyingParty, compose};

use crate::call_log::receipts::About;
use crate::text;

const MAX_BYTES: usize = 1 << 20;
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Print `act` and exit 0, or `halt` with the reason and exit 1
    Verify(Verify),
}

#[derive(clap::Args)]
struct Verify {
    /// The issuer's keys, like https://HOST/.well-known/jwks.json
    #[arg(long, value_name = "FILE|URL")]
    jwks: String,
    /// A mapping to accept; may be repeated [default: the one that Vouchline issues under]
    #[arg(long, value_name = "FILE|URL")]
    mapping: Vec<String>,
    /// Halt unless this is the issuer
    #[arg(long, value_name = "ISS")]
    issuer: Option<String>,
    /// Halt unless the receipt is about this claim [default: a log line's own]
    #[arg(long, value_name = "TEXT")]
    claim: Option<String>,
    /// Say what the decision was at this time, like 2026-06-03T14:00:00Z
    #[arg(long, value_name = "TIME", value_parser = super::parse_time)]
    at: Option<SystemTime>,
    /// Only warn of a stale calibration
    #[arg(long)]
    allow_stale_calibration: bool,
    /// A receipt, or a file with receipts or lines of the call log; - is standard input. All must say `act`
    #[arg(required = true, value_name = "RECEIPT")]
    receipts: Vec<String>,
}

pub async fn run(Args { command: Command::Verify(args) }: Args) -> Result<ExitCode> {
    let decision = decide(&args).await;
    match &decision {
        Ok(_) => writeln!(std::io::stdout(), "act")?,
        Err(why) => writeln!(std::io::stdout(), "halt: {}", text::printable(&format!("{why:#}")))?,
    }
    if decision.as_ref().is_ok_and(|act| act.has_stale_calibration) {
        eprintln!("warning: the issuer's calibration is stale");
    }
    Ok(if decision.is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

async fn decide(args: &Verify) -> Result<Act> {
    let mut mappings = if args.mapping.is_empty() { vec![Mapping::current()?] } else { Vec::new() };
    for source in &args.mapping {
        mappings.push(Mapping::parse(&load(source).await?).with_context(|| source.clone())?);
    }
    let mut party = RelyingParty::new(load_jwks(&args.jwks).await?, mappings);
    (party.issuer, party.allows_stale_calibration) = (args.issuer.clone(), args.allow_stale_calibration);
    let now = DateTime::<Utc>::from(args.at.unwrap_or_else(SystemTime::now)).timestamp();
    let mut receipts = Vec::new();
    for source in &args.receipts {
        let found = receipts_in(&read(source)?);
        ensure!(!found.is_empty(), "there is no receipt in {source}");
        receipts.extend(found);
    }
    let check = |(receipt, claim): &(String, Option<String>)| {
        party.check(receipt, args.claim.as_deref().or(claim.as_deref()), now)
    };
    Ok(compose([], receipts.iter().map(check))?)
}

/// Each receipt, with its claim if it stands in a line of the log. Whatever is not such a line is taken for a JWS.
fn receipts_in(text: &str) -> Vec<(String, Option<String>)> {
    let of = |piece: &str| {
        let line: Value = serde_json::from_str(piece).unwrap_or_default();
        let receipt =
            |about: About| Some((line[about.field()].as_str()?.to_owned(), Some(about.claim(&line))));
        match line.get("event").and_then(Value::as_str) {
            Some("signed" | "h2h" | "gap") => Vec::new(),
            Some(_) => {
                let found: Vec<_> =
                    [About::Organisation, About::Person].into_iter().filter_map(receipt).collect();
                // A line that has lost its receipt halts like a missing one.
                if found.is_empty() { vec![(String::new(), None)] } else { found }
            }
            None => vec![(piece.to_owned(), None)],
        }
    };
    if serde_json::from_str::<Value>(text).is_ok() {
        return of(text);
    }
    text.lines().filter(|line| !line.trim().is_empty()).flat_map(of).collect()
}

fn read(source: &str) -> Result<String> {
    if source == "-" {
        let mut bytes = Vec::new();
        std::io::stdin().take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() <= MAX_BYTES, "standard input is over 1 MiB; give only the call's own lines");
        return Ok(String::from_utf8_lossy(&text::decode(&bytes)).into_owned());
    }
    let is_literal = source.starts_with("eyJ") || source.starts_with('{');
    if is_literal && !Path::new(source).exists() {
        Ok(source.to_owned())
    } else {
        text::read(source.as_ref())
    }
}

pub(super) async fn load_jwks(source: &str) -> Result<Jwks> {
    Jwks::parse(&load(source).await?).with_context(|| source.to_owned())
}

async fn load(source: &str) -> Result<String> {
    match Url::parse(source).ok().filter(|url| matches!(url.scheme(), "http" | "https")) {
        Some(url) => fetch(url).await.with_context(|| format!("cannot fetch {source}")),
        None => text::read(source.as_ref()),
    }
}

async fn fetch(url: Url) -> Result<String> {
    let client = reqwest::Client::builder().timeout(PATIENCE).https_only(url.scheme() == "https");
    let client = if crate::http::is_loopback(url.authority()) { client.no_proxy() } else { client };
    let (mut response, mut body) = (client.build()?.get(url).send().await?.error_for_status()?, Vec::new());
    while let Some(chunk) = response.chunk().await? {
        body.extend_from_slice(&chunk);
        ensure!(body.len() <= MAX_BYTES, "it is over 1 MiB");
    }
    Ok(String::from_utf8(text::decode(&body).into_owned())?)
}
