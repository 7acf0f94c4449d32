//! A SIP B2BUA that proves who is on each end of a call.

mod call;
mod call_log;
mod cluster;
mod commands;
mod config;
mod devices;
mod facts;
mod http;
mod judge;
mod metrics;
mod node;
mod routing;
mod text;
mod trace;
mod transport;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// For a usage or configuration error; clap uses it too.
const EXIT_ERROR: u8 = 2;

/// A SIP B2BUA that proves who is on each end of a call.
#[derive(Parser)]
#[command(name = "vouchline", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Place real calls through two proxies on this machine, and show each verdict
    Demo(commands::demo::Args),
    /// Relay calls, signing and verifying their passports
    Run(commands::run::Args),
    /// Check a configuration, and that its identities' passports would verify
    Check(commands::check::Args),
    /// Validate a dossier and all that it cites, and draw it
    Dossier(commands::dossier::Args),
    /// Judge the calls in saved SIP messages, a log or a capture
    Verify(commands::verify::Args),
    /// Search the call log, check its chain, or judge its calls again
    Log(commands::log::Args),
    /// Check a receipt
    Receipt(commands::receipt::Args),
    /// Make, rotate or show the witnessed identifier that signs calls
    Id(commands::id::Args),
    /// Issue enrolment codes, and show or revoke people's devices
    Devices(commands::devices::Args),
    /// Serve a trial ecosystem with ready configurations, and revoke or rotate in it
    Sandbox(commands::sandbox::Args),
    /// Run on a person's device, and give evidence that they are the one on the call
    Agent(commands::agent::Args),
    /// Print the man page, or completions for a shell
    Generate(commands::generate::Args),
}

#[tokio::main]
async fn main() -> ExitCode {
    let command = Cli::parse().command;
    if matches!(command, Command::Check(_) | Command::Dossier(_) | Command::Verify(_)) {
        let log = tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false);
        log.without_time().with_max_level(tracing::Level::WARN).init();
    }
    let outcome = match command {
        Command::Demo(args) => commands::demo::run(args).await,
        Command::Run(args) => commands::run::run(args).await,
        Command::Check(args) => commands::check::run(args).await,
        Command::Dossier(args) => commands::dossier::run(args).await,
        Command::Verify(args) => commands::verify::run(args).await,
        Command::Log(args) => commands::log::run(args).await,
        Command::Receipt(args) => commands::receipt::run(args).await,
        Command::Id(args) => commands::id::run(args).await,
        Command::Devices(args) => commands::devices::run(args).await,
        Command::Sandbox(args) => commands::sandbox::run(args).await,
        Command::Agent(args) => commands::agent::run(args).await,
        Command::Generate(args) => commands::generate::run(&args, Cli::command()),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("vouchline: {error:#}");
        ExitCode::from(EXIT_ERROR)
    })
}
