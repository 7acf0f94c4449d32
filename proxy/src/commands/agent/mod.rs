//! `vouchline agent`: what runs on a person's own device.

mod enrol;
pub mod h2h;
mod join;
mod run;
mod sensors;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Subcommand;
use vouchline_agent::{Folder, Status};

#[derive(clap::Args)]
pub struct Args {
    /// The agent's folder [default: ~/.local/share/vouchline/agent]
    #[arg(long, global = true)]
    dir: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Enrol this device with a proxy, by a one-time code from its operator
    Join(join::Args),
    /// Learn how you type and sound
    Enrol(enrol::Args),
    /// Watch the sensors, and give the proxy a token whenever it asks
    Run(run::Args),
    /// Show what is collected, and why the last score was what it was
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Erase the profile, the consent and the device's key
    Forget,
    #[command(flatten)]
    H2h(h2h::Command),
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let folder = args.dir.map_or_else(Folder::usual, |dir| Ok(Folder::new(dir)))?;
    match args.command {
        Command::Join(args) => join::run(&folder, args).await,
        Command::Enrol(args) => enrol::run(&folder, &args),
        Command::Run(args) => run::run(folder, args).await,
        Command::Status { json } => status(&folder, json),
        Command::Forget => forget(&folder),
        Command::H2h(command) => h2h::run(&folder, command).await,
    }
}

fn status(folder: &Folder, json: bool) -> Result<ExitCode> {
    let status = Status::read(folder)?;
    println!("{}", if json { serde_json::to_string(&status)? } else { status.to_string() });
    Ok(ExitCode::SUCCESS)
}

fn forget(folder: &Folder) -> Result<ExitCode> {
    match folder.forget()?.as_slice() {
        [] => println!("Nothing is kept in {folder}."),
        erased => println!("Erased from {folder}: {}.", erased.join(", ")),
    }
    Ok(ExitCode::SUCCESS)
}
