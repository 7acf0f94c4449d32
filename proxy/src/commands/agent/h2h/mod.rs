//! The agent's H2H commands. They exit 0 for yes, 1 for no, and 2 if they could not do the job.

mod calls;
mod inspect;
mod messages;
mod objects;
mod pairing;
mod terminal;
pub mod wording;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Result;
use vouchline_agent::Folder;
use vouchline_agent::h2h::{Book, Store};
use vouchline_agent::link::Services;

use self::terminal::say;

pub const ONLY_H2H: Services = Services { rvp: false, h2h: true };

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make the key that your contacts know you by, or describe it
    Identity(IdentityArgs),
    /// Give your Contact Object to somebody who is with you, as a QR code or a file
    Offer(pairing::OfferArgs),
    /// Take their Contact Object, and compare the fingerprint
    Pair(pairing::PairArgs),
    /// List the people you have paired with
    Contacts {
        /// Show each fingerprint too
        #[arg(long)]
        fingerprints: bool,
    },
    /// Stop trusting a contact
    Remove { name: String },
    /// Decline a contact's challenges without being asked
    Mute {
        name: String,
        /// Be asked again
        #[arg(long)]
        undo: bool,
    },
    /// Replace your transport key; your contacts stay
    Rotate,
    /// Ask the other end of your call to prove that they are a contact
    Challenge(calls::ChallengeArgs),
    /// Wait for your contacts' challenges, and answer them
    Answer,
    /// Sign a message, such as a payment instruction, for a contact
    Sign(messages::SignArgs),
    /// Check a contact's signed message; each is accepted once
    Check(messages::CheckArgs),
    /// Decode any H2H object; exits 0 only for a valid Contact Object
    Inspect(inspect::Args),
}

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("store").requires("name")))]
pub struct IdentityArgs {
    /// Make an identity under this name
    #[arg(long, requires = "store")]
    name: Option<String>,
    /// Keep the key in a token that this PKCS#11 library drives
    #[arg(long, value_name = "MODULE", group = "store", requires = "token")]
    pkcs11: Option<PathBuf>,
    /// The token's label
    #[arg(long, value_name = "LABEL", requires = "pkcs11")]
    token: Option<String>,
    /// Keep the key in a plain file, with no PIN: only for trying things out
    #[arg(long, group = "store")]
    demo_key: bool,
}

pub async fn run(folder: &Folder, command: Command) -> Result<ExitCode> {
    let book = Book::new(folder, Arc::new(terminal::ask_pin));
    match command {
        Command::Identity(args) => identity(&book, args),
        Command::Offer(args) => pairing::offer(&book, &args),
        Command::Pair(args) => pairing::pair(&book, &args),
        Command::Contacts { fingerprints } => pairing::list(&book, fingerprints),
        Command::Remove { name } => done(&format!("Removed {}.", book.remove(&name)?.label)),
        Command::Mute { name, undo } => {
            let label = book.mute(&name, !undo)?.label;
            done(&format!(
                "Challenges from {label} will be {}.",
                if undo { "put to you" } else { "declined" }
            ))
        }
        Command::Rotate => {
            book.rotate()?;
            done("You have a new transport key. Each contact learns it at your next challenge, either way.")
        }
        Command::Challenge(args) => calls::challenge(folder, &book, &args).await,
        Command::Answer => calls::answer(folder, &book).await,
        Command::Sign(args) => messages::sign(&book, args),
        Command::Check(args) => messages::check(&book, &args),
        Command::Inspect(args) => inspect::run(&book, &args),
    }
}

fn identity(book: &Book, args: IdentityArgs) -> Result<ExitCode> {
    if let Some(name) = &args.name {
        let in_token = args.pkcs11.zip(args.token).map(|(module, token)| Store::Pkcs11 { module, token });
        book.create_identity(name, in_token.unwrap_or(Store::File))?;
    }
    let summary = book.summary()?;
    say(&format!("You are {}.", summary.name))?;
    say(&match summary.store {
        Store::Pkcs11 { token, .. } => {
            format!(
                "Your key is in the token {token:?}, which will not export it. Each signature needs the PIN."
            )
        }
        _ => {
            "Your key is a DEMO KEY in a plain file: it needs no PIN, and whoever copies it can pass as you."
                .into()
        }
    })?;
    done(&format!("Your transport key is bound until {}.", wording::time(summary.bound_until)))
}

fn done(line: &str) -> Result<ExitCode> {
    say(line).map(|()| ExitCode::SUCCESS)
}

fn refused(line: &str) -> Result<ExitCode> {
    say(line).map(|()| ExitCode::FAILURE)
}
