//! `challenge` and `answer`.

use std::process::ExitCode;
use std::time::SystemTime;

use anyhow::{Result, anyhow, bail};
use vouchline_agent::Folder;
use vouchline_agent::h2h::{Book, Notice, Outcome, millis};
use vouchline_agent::link::{Call, Link};
use vouchline_h2h::Assurance;

use super::terminal::say;
use super::{ONLY_H2H, done, refused, wording};

#[derive(clap::Args)]
pub struct ChallengeArgs {
    /// The contact who should be at the other end
    name: String,
    /// The other party's number, if you are on several calls
    #[arg(long, value_name = "NUMBER")]
    call: Option<String>,
    /// The least that will do: 1 for a PIN, 2 for a biometric, 3 for attested hardware
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=3))]
    assurance: u8,
}

pub async fn challenge(folder: &Folder, book: &Book, args: &ChallengeArgs) -> Result<ExitCode> {
    let required = Assurance::try_from(args.assurance).map_err(|why| anyhow!(why))?;
    book.summary()?;
    let mut link = Link::connect(folder, ONLY_H2H).await?;
    let call = choose(link.calls(), args.call.as_deref())?;
    let (known, outcome) = book.challenge(&mut link, &call, &args.name, required).await?;
    let line = wording::outcome(&known, &call.other_party, &outcome, millis(SystemTime::now()));
    if matches!(outcome, Outcome::Proven(_)) { done(&line) } else { refused(&line) }
}

pub async fn answer(folder: &Folder, book: &Book) -> Result<ExitCode> {
    let name = book.summary()?.name;
    let mut link = Link::connect(folder, ONLY_H2H).await?;
    say(&format!("Waiting for challenges to {name}. To decline one, give no PIN. Ctrl-C stops."))?;
    let tell = |notice| {
        let at = wording::time(millis(SystemTime::now()));
        // The answers matter more than the lines about them.
        let _ = say(&match notice {
            Notice::Answered { label, party } => {
                format!("ANSWERED: {label}, on the call with {party}; {at}.")
            }
            Notice::Refused { party, why } => format!("NOT ANSWERED: {party}; {why}; {at}."),
            Notice::Trouble(what) => format!("TROUBLE: {what}; {at}."),
            _ => return,
        });
    };
    book.answer(&mut link, tell).await.map(|()| ExitCode::SUCCESS)
}

fn choose(mut calls: Vec<Call>, number: Option<&str>) -> Result<Call> {
    calls.retain(|call| call.answered && number.is_none_or(|number| call.other_party == number));
    match (calls.as_slice(), number) {
        ([call], _) => Ok(call.clone()),
        ([], None) => bail!("you are not on an answered call"),
        ([], Some(number)) => bail!("you are not on an answered call with {number}"),
        (_, Some(number)) => bail!("you are on several calls with {number}; end all but one"),
        (_, None) => {
            let parties: Vec<_> = calls.iter().map(|call| &call.other_party).collect();
            bail!("you are on calls with {parties:?}; choose one with --call NUMBER")
        }
    }
}
