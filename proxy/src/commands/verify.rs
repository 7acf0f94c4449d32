//! `vouchline verify`: judges saved SIP messages.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use vouchline_sip::Message;
use vouchline_vvp::{Facts, Status, Verdict, Verifier, stated_goal};

use crate::config::Config;
use crate::facts::{self, Numbering};

#[derive(clap::Args)]
pub struct Args {
    /// The configuration file; only [trust] is needed
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Judge as of this time (RFC 3339)
    #[arg(long, value_name = "TIME")]
    at: Option<chrono::DateTime<chrono::FixedOffset>>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    invite: PathBuf,
    answer: Option<PathBuf>,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let config = Config::load_for_judging(&args.config)?;
    let verifier = Verifier::new(config.settings)?;
    let read =
        |path: &PathBuf| std::fs::read(path).with_context(|| format!("cannot read {}", path.display()));
    let at = args.at.map(Into::into);
    let raw = read(&args.invite)?;
    let invite = Message::parse(&raw)?;
    let caller = facts::caller(&invite, &Numbering::new(&config.numbers));
    let (to, goal) = (caller.to, stated_goal(&caller.identities));
    let caller = verifier.judge(&Facts::Caller(caller), at).await;
    let callee = match &args.answer {
        Some(path) => {
            let passports = facts::callee_passports(&Message::parse(&read(path)?)?).unwrap_or_default();
            verifier
                .judge(
                    &Facts::Callee(facts::callee(passports, invite.call_id(), invite.cseq(), to, goal)),
                    at,
                )
                .await
        }
        None => Verdict::absent(),
    };
    println!("{}", serde_json::json!({ "caller": caller, "callee": callee }));
    let judged: Vec<_> =
        [caller.status(), callee.status()].into_iter().filter(|&each| each != Status::Absent).collect();
    let valid = !judged.is_empty() && judged.iter().all(|&each| each == Status::Valid);
    Ok(if valid { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
