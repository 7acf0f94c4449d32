//! `vouchline demo`: places real calls through two proxies in a sandbox, and tells what each decided.

mod people;
mod phone;
mod presence;
mod scenes;
mod serve;
mod stage;

use std::io::{Write, stdout};
use std::process::ExitCode;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use tokio::signal::unix::{SignalKind, signal};

use self::scenes::{Expected, SCENES, Scene};
use self::stage::{Outcome, Stage};

const WIDTH: usize = 100;

const OPENING: &str = "\
Example Bank and Example Clinic each have a Vouchline proxy. A proxy signs a passport for each call, and
the passport cites a dossier: credentials that show who the organisation is and which numbers are its own.
The proxy at the other end checks them. These are real SIP calls on this machine, with keys made just now.

    bank's phone <-> bank's proxy <-> clinic's proxy <-> clinic's phone
";

const CLOSING: &str = "\
By default a proxy only labels a call; here the clinic's phone declined those labelled INVALID.
To try it with your own SBC or SIPp, run `vouchline sandbox`.";

#[derive(clap::Args)]
pub struct Args {
    /// Print one JSON object for each call
    #[arg(long)]
    json: bool,
    /// Keep calls flowing, and serve the console on this port of 127.0.0.1 [default: a free one]
    #[arg(long, value_name = "PORT", num_args = 0..=1, default_missing_value = "0", conflicts_with = "json")]
    serve: Option<u16>,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let interrupted = if args.serve.is_some() { ExitCode::SUCCESS } else { ExitCode::FAILURE };
    // Returning, rather than dying of the signal, removes the stage's folder.
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    tokio::select! {
        _ = interrupt.recv() => Ok(interrupted),
        _ = terminate.recv() => Ok(interrupted),
        served = serve::serve(args.serve.unwrap_or_default()), if args.serve.is_some() => served,
        played = play(args.json), if args.serve.is_none() => played,
    }
}

async fn play(is_json: bool) -> Result<ExitCode> {
    let narrate = |text: &str| if is_json { Ok(()) } else { writeln!(stdout(), "{text}") };
    let mut stage = Stage::set(None).await.context("cannot set up the demo")?;
    let mut code = ExitCode::SUCCESS;
    narrate(OPENING)?;
    for (number, scene) in (1..).zip(SCENES) {
        let outcome =
            (scene.play)(&mut stage).await.with_context(|| format!("the call {:?} failed", scene.name))?;
        narrate(&tell(number, scene, &outcome))?;
        if is_json {
            let mut call = json!({"call": scene.name, "caller": outcome.caller, "callee": outcome.callee});
            if let Some(line) = &outcome.challenge {
                call["challenge"] = json!(line);
            }
            writeln!(stdout(), "{call}")?;
        }
        if !scene.caller.matches(&outcome.caller) || !scene.callee.matches(&outcome.callee) {
            eprintln!("vouchline: the call {:?} did not get the verdicts that it should", scene.name);
            code = ExitCode::FAILURE;
        }
    }
    narrate(CLOSING)?;
    Ok(code)
}

fn tell(number: u32, scene: &Scene, outcome: &Outcome) -> String {
    let mut text = wrapped(&format!("{number}. "), scene.story);
    let heading =
        |label: &str, verdict: &Value| format!("   {label} {:<9}", status(verdict).to_uppercase() + " ");
    let caller = explain(&scene.caller, &outcome.caller);
    text += &wrapped(&heading("caller", &outcome.caller), &format!("{}: {caller}", outcome.from));
    if status(&outcome.callee) != "absent" {
        let callee = explain(&scene.callee, &outcome.callee);
        text += &wrapped(&heading("callee", &outcome.callee), &format!("{}: {callee}", outcome.to));
    }
    text + &outcome.challenge.as_ref().map(|line| wrapped("   person ", line)).unwrap_or_default()
}

/// The story's words if it went as told, and otherwise the proxy's own.
fn explain(expected: &Expected, verdict: &Value) -> String {
    let field = |pointer| verdict.pointer(pointer).and_then(Value::as_str);
    let why =
        if expected.matches(verdict) { expected.why } else { field("/detail").unwrap_or("not as expected") };
    let why = people::describe(verdict).map_or_else(|| why.to_owned(), |person| format!("{person} {why}"));
    match (field("/brand/name"), field("/reason")) {
        (Some(brand), _) => format!("{brand}. {why}"),
        (None, Some(reason)) => format!("{why} ({reason})"),
        (None, None) => why,
    }
}

fn status(verdict: &Value) -> &str {
    verdict.get("status").and_then(Value::as_str).unwrap_or_default()
}

/// `text` after `heading`, with further lines indented to match.
fn wrapped(heading: &str, text: &str) -> String {
    let (mut lines, mut line) = (String::new(), heading.to_owned());
    for word in text.split(' ') {
        if line.len() + word.len() > WIDTH {
            lines.extend([line.trim_end(), "\n"]);
            line = " ".repeat(heading.len());
        }
        line.extend([word, " "]);
    }
    lines + line.trim_end() + "\n"
}
