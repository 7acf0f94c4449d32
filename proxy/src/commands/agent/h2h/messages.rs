//! `sign` and `check`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;
use vouchline_agent::h2h::{Book, Checked, millis};
use vouchline_h2h::{Content, Kind, SESSION_LIFETIME};

use super::terminal::say;
use super::{done, objects, refused, wording};
use crate::text::parse_time;

const MINUTE: u64 = 60_000;
/// Leaves room for the message's other fields.
const MAX_CONTENT_BYTES: usize = Kind::SignedMessage.max_bytes() - 144;

#[derive(clap::Args)]
pub struct SignArgs {
    /// The contact who can check it
    #[arg(long, value_name = "NAME")]
    to: String,
    /// The message
    #[arg(required_unless_present = "file", conflicts_with = "file")]
    text: Option<String>,
    /// Sign this file's content instead
    #[arg(long)]
    file: Option<PathBuf>,
    /// Write the signed message to this file instead of printing it as text
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// How long they have to check it
    #[arg(long, default_value_t = SESSION_LIFETIME / MINUTE, value_parser = clap::value_parser!(u64).range(1..=43_200))]
    minutes: u64,
}

#[derive(clap::Args)]
pub struct CheckArgs {
    /// What `sign` made, or - for standard input
    file: PathBuf,
    /// Write the content to this file instead of showing it
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Judge a stored message as of this time, without asking whether it is a replay
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    at: Option<SystemTime>,
}

pub fn sign(book: &Book, args: SignArgs) -> Result<ExitCode> {
    let bytes = match &args.file {
        Some(path) => objects::read_bytes(path)?,
        None => args.text.unwrap_or_default().into_bytes(),
    };
    ensure!(
        bytes.len() <= MAX_CONTENT_BYTES,
        "a message holds at most {MAX_CONTENT_BYTES} bytes; sign a digest"
    );
    let content =
        String::from_utf8(bytes).map_or_else(|error| Content::Bytes(error.into_bytes()), Content::Text);
    let record = book.sign(&args.to, content, args.minutes * MINUTE)?;
    let Some(path) = &args.out else { return done(&objects::to_text(&record)) };
    objects::write(path, &record)?;
    done(&format!("Signed for {}, who has {} minutes to check it.", args.to, args.minutes))
}

pub fn check(book: &Book, args: &CheckArgs) -> Result<ExitCode> {
    let record = objects::read(&args.file)?;
    // A message is accepted once, so there must be somewhere to put it first.
    let out = args.out.as_ref().map(|path| Ok::<_, anyhow::Error>((path, file_beside(path)?))).transpose()?;
    let checked = match args.at {
        Some(at) => book.check_at(&record, millis(at))?,
        None => book.check(&record)?,
    };
    let Checked { from, assurance, message, .. } = match checked {
        Ok(checked) => checked,
        Err(why) => return refused(&format!("NOT GENUINE: {why}.")),
    };
    let (how, at) = (wording::how_sure(&from, assurance), wording::time(message.timestamp));
    let caution = if args.at.is_some() { " It may have been accepted before." } else { "" };
    say(&format!("GENUINE: {} signed this for you; {how}; {at}.{caution}", from.label))?;
    match (out, &message.content) {
        (Some((path, file)), content) => {
            let bytes = match content {
                Content::Text(text) => text.as_bytes(),
                Content::Bytes(bytes) => bytes,
            };
            objects::write(file.path(), bytes)?;
            file.persist(path).with_context(|| format!("cannot write {}", path.display()))?;
        }
        // Quoted, so that no line of it can pass for a verdict.
        (None, Content::Text(text)) => text.lines().try_for_each(|line| say(&format!("> {line}")))?,
        (None, Content::Bytes(bytes)) => {
            say(&format!(
                "It is {} bytes that are not text. To save them, add --at TIME --out FILE.",
                bytes.len()
            ))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn file_beside(path: &Path) -> Result<NamedTempFile> {
    ensure!(!path.is_dir(), "{} is a folder; --out needs a file's name", path.display());
    let folder = std::path::absolute(path)?.with_file_name("");
    NamedTempFile::new_in(folder).with_context(|| format!("cannot write {}", path.display()))
}
