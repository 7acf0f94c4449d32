//! `vouchline devices`: one-time codes, and the list of enrolled devices.

use std::io::{Write, stdout};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Subcommand;

use crate::config::Config;
use crate::devices::List;
use crate::text::{plain_number, printable};

#[derive(clap::Args)]
pub struct Args {
    /// The proxy's configuration file
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Print a code with which one device can be enrolled for a user
    Code {
        /// A telephone number, or another SIP user without its domain
        user: String,
        /// A note to tell the device by
        #[arg(long)]
        name: Option<String>,
        /// How long the code is good for
        #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..=43_200))]
        minutes: u64,
    },
    /// Show the devices, and the codes that are not yet used
    List {
        /// Print one JSON object for each device
        #[arg(long)]
        json: bool,
    },
    /// Cut off a device, or all the devices and codes of a user
    Revoke {
        /// A device's id, or a user
        #[arg(value_name = "ID|USER")]
        which: String,
    },
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let config =
        Config::load_for_judging(&args.config.context("name the proxy's configuration with --config")?)?;
    let path = config.people.devices.as_deref();
    let path =
        path.context("the configuration keeps no devices; add [devices] with file = \"devices.json\"")?;
    let as_called = |user: &str| {
        config
            .numbers
            .read(plain_number(user).trim())
            .map_or_else(|| user.to_owned(), |number| number.to_string())
    };
    match args.command {
        Command::Code { user, name, minutes } => {
            let user = as_called(&user);
            ensure!(
                !user.is_empty()
                    && user.bytes().all(|byte| byte.is_ascii_graphic() && !b"@:<>".contains(&byte)),
                "{user:?} is not a SIP user; give a number like +442079460123, or the part before the @"
            );
            let code =
                List::change(path, |list| Ok(list.issue(&user, name, Duration::from_secs(minutes * 60))))?;
            writeln!(stdout(), "{code}")?;
            eprintln!(
                "It enrols one device for {user} within {minutes} min: vouchline agent join --proxy URL --code CODE"
            );
        }
        Command::List { json } => show(&List::read(path)?, json)?,
        Command::Revoke { which } => {
            let (devices, codes) = List::change(path, |list| {
                let counts = list.revoke(&which, &as_called(&which));
                ensure!(
                    counts != (0, 0),
                    "no device or user is called {which:?}; see `vouchline devices list`"
                );
                Ok(counts)
            })?;
            writeln!(stdout(), "Revoked: {devices} device(s), {codes} unused code(s).")?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn show(list: &List, is_json: bool) -> Result<()> {
    let out = &mut stdout().lock();
    if is_json {
        return list
            .devices
            .iter()
            .try_for_each(|device| Ok(writeln!(out, "{}", serde_json::to_string(device)?)?));
    }
    let mut row = |[id, user, state, name]: [&str; 4]| {
        writeln!(out, "{}", printable(format!("{id:<14}{user:<17} {state:<35}{name}").trim_end()))
    };
    row(["ID", "USER", "STATE", "NAME"])?;
    for device in &list.devices {
        let state = match &device.revoked {
            Some(time) => format!("revoked {time}"),
            None => format!("enrolled {}", device.enrolled),
        };
        row([&device.id, &device.user, &state, device.name.as_deref().unwrap_or_default()])?;
    }
    Ok(list
        .unused_codes()
        .try_for_each(|(user, expires)| row(["-", user, &format!("code expires {expires}"), ""]))?)
}
