//! `offer`, `pair` and `contacts`.

use std::io::{IsTerminal, Write, stdout};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, anyhow};
use qrcode::render::unicode::Dense1x2;
use qrcode::{EcLevel, QrCode};
use vouchline_agent::h2h::{Book, Meeting};
use vouchline_h2h::Rejection;

use super::terminal::{ask, say};
use super::{done, objects, refused, wording};
use crate::text::printable;

#[derive(clap::Args)]
pub struct OfferArgs {
    /// Write it to this file instead of showing a QR code
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct PairArgs {
    /// Their Contact Object; without it, scan or paste the text of their QR code
    file: Option<PathBuf>,
    /// Call them this, and not by the name that they give
    #[arg(long = "as", value_name = "NAME")]
    label: Option<String>,
    /// Replace the key of a contact of the same name
    #[arg(long)]
    replace: bool,
}

pub fn offer(book: &Book, args: &OfferArgs) -> Result<ExitCode> {
    book.offer(|object| match &args.out {
        Some(path) => objects::write(path, object),
        None => show_code(&objects::to_text(object)),
    })?;
    done(
        "It lasts 5 minutes. Give it only to somebody who is with you, and take theirs with `vouchline agent pair`.",
    )
}

pub fn pair(book: &Book, args: &PairArgs) -> Result<ExitCode> {
    let object = match &args.file {
        Some(path) => objects::read(path)?,
        None => objects::from_bytes_or_text(ask("Scan or paste their code:")?.into_bytes())?,
    };
    let mut is_denied = false;
    let paired = book.pair(&object, args.replace, |meeting| {
        is_denied = !confirm(meeting)?;
        let label = printable(args.label.as_deref().unwrap_or(meeting.name()).trim());
        if is_denied { Err(anyhow!("you did not confirm the fingerprint")) } else { Ok(label) }
    });
    match paired {
        Ok(known) => {
            done(&format!("PAIRED: {}; {}.", known.label, wording::how_sure(&known, known.contact.assurance)))
        }
        Err(error) if is_denied || error.is::<Rejection>() => {
            refused(&format!("NOT PAIRED: {error}.{}", advice(&error)))
        }
        Err(error) => Err(error),
    }
}

pub fn list(book: &Book, with_fingerprints: bool) -> Result<ExitCode> {
    let contacts = book.contacts()?;
    if contacts.is_empty() {
        return done(
            "You have no contacts. Meet somebody, and both run `vouchline agent offer`, then `pair`.",
        );
    }
    for (known, fingerprint) in contacts {
        let (how, met) =
            (wording::how_sure(&known, known.contact.assurance), wording::time(known.contact.paired_at));
        say(&format!("{}; {how}; met {met}{}", known.label, if known.is_muted { "; muted" } else { "" }))?;
        if with_fingerprints {
            say(&format!("    {fingerprint}"))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn confirm(meeting: &Meeting) -> Result<bool> {
    say(&format!("This says that it is from {}. Your fingerprint together is:", meeting.contact.name))?;
    say(&format!("    {}", meeting.fingerprint))?;
    let answer = ask("Are they with you, and does their screen show the same number? [y/N]")?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}

fn advice(error: &anyhow::Error) -> &'static str {
    match error.downcast_ref::<Rejection>().map(|rejection| rejection.step) {
        Some(5) => " Check both clocks, and have them run `vouchline agent offer` again.",
        Some(6) => " Have them run `vouchline agent offer` again.",
        Some(9) => " Each of you runs `vouchline agent offer`, and pairs with the other's.",
        _ => "",
    }
}

fn show_code(text: &str) -> Result<()> {
    let code = QrCode::with_error_correction_level(text, EcLevel::L)?.render::<Dense1x2>().build();
    // Black on white, whatever the terminal's own colours.
    let (paint, reset) = if stdout().is_terminal() { ("\x1b[30;107m", "\x1b[0m") } else { ("", "") };
    code.lines().try_for_each(|line| writeln!(stdout(), "{paint}{line}{reset}"))?;
    say(text)
}
