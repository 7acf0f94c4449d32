//! `vouchline agent`: what runs on a person's own device.

mod join;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Subcommand;
use vouchline_agent::Folder;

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
    /// Erase the profile, the consent and the device's key
    Forget,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let folder = args.dir.map_or_else(Folder::usual, |dir| Ok(Folder::new(dir)))?;
    match args.command {
        Command::Join(args) => join::run(&folder, args).await,
        Command::Forget => forget(&folder),
    }
}

fn forget(folder: &Folder) -> Result<ExitCode> {
    match folder.forget()?.as_slice() {
        [] => println!("Nothing is kept in {folder}."),
        erased => println!("Erased from {folder}: {}.", erased.join(", ")),
    }
    Ok(ExitCode::SUCCESS)
}
