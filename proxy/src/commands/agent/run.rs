//! `vouchline agent run`: scores the person for as long as it runs.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use vouchline_agent::link::{self, Call, Event, Link, Services};
use vouchline_agent::{Agent, Direction, Folder};
use vouchline_rvp::Resolution;

use super::sensors::Sensors;
use crate::text::printable;

const TEND_EVERY: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    sensors: Sensors,
    /// Try it without a proxy: read the inputs to their end, print one token, and exit 0 only for GO
    #[arg(long)]
    once: bool,
}

pub async fn run(folder: Folder, args: Args) -> Result<ExitCode> {
    let agent = Agent::open(folder)?;
    if args.once {
        args.sensors.drain(&agent)?;
        return once(&agent);
    }
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    args.sensors.follow(&agent)?;
    tokio::select! {
        ended = serve(&agent) => ended?,
        ended = tend(&agent) => ended?,
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    agent.tend().map(|()| ExitCode::SUCCESS)
}

/// Answers the proxy, and tells the person how the link stands and what is known of the other end.
async fn serve(agent: &Agent) -> Result<()> {
    let link = Link::open(agent.folder(), Services { rvp: true, h2h: false })?;
    let mut last = String::new();
    let tell = |event: &Event| {
        let line = match event {
            Event::Connected => "Connected to the proxy.".to_owned(),
            Event::Disconnected(reason) => format!("Not connected, and trying again: {reason}"),
            Event::Call(Call { other_party, far_resolution: Some(resolution), .. }) => {
                format!("The person at {other_party}: {resolution}")
            }
            Event::Ended(_) => return last.clear(),
            _ => return,
        };
        if line != last {
            eprintln!("{}", printable(&line));
            last = line;
        }
    };
    link::attend(agent.clone(), link, tell).await
}

async fn tend(agent: &Agent) -> Result<()> {
    loop {
        tokio::time::sleep(TEND_EVERY).await;
        let agent = agent.clone();
        tokio::task::spawn_blocking(move || agent.tend()).await??;
    }
}

fn once(agent: &Agent) -> Result<ExitCode> {
    // It is dropped only after the profile is saved, so a trial teaches no habits.
    let mut call = agent.call("trial", "trial", Direction::Outgoing);
    let mut token = call.next_token().token;
    if agent.await_commands() {
        token = call.next_token().token;
    }
    agent.tend()?;
    println!("{token}");
    agent.last_moment().inspect(|moment| eprintln!("{moment}"));
    Ok(if token.resolution() == Resolution::Go { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
