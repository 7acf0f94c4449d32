//! Lines to and from the person.

use std::io::{IsTerminal, Write, stderr, stdin, stdout};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::termios::{LocalFlags, SetArg, tcgetattr, tcsetattr};

use crate::text::printable;

/// A little less than a challenge lasts.
const PIN_PATIENCE: Duration = Duration::from_secs(55);
/// As long as a Contact Object lasts.
const PATIENCE: Duration = Duration::from_secs(300);
const MAX_LINE_BYTES: usize = 16 << 10;

/// Prints one line, whatever a stranger put in it.
pub fn say(line: &str) -> Result<()> {
    Ok(writeln!(stdout(), "{}", printable(line))?)
}

pub fn ask(question: &str) -> Result<String> {
    write!(stderr(), "{} ", printable(question))?;
    let line = read_line(PATIENCE);
    if !stdin().is_terminal() {
        writeln!(stderr())?;
    }
    line
}

/// Reads a PIN from standard input, unseen. What was typed before the question is dropped, so that a PIN meant
/// for one request cannot approve another.
pub fn ask_pin(purpose: &str) -> Result<String> {
    let usual = tcgetattr(stdin()).ok();
    if let Some(mut hidden) = usual.clone() {
        hidden.local_flags.remove(LocalFlags::ECHO);
        tcsetattr(stdin(), SetArg::TCSAFLUSH, &hidden)?;
    }
    let asked = write!(stderr(), "PIN to {}: ", printable(purpose));
    let pin = read_line(PIN_PATIENCE);
    usual.map(|usual| tcsetattr(stdin(), SetArg::TCSAFLUSH, &usual)).transpose()?;
    asked.and_then(|()| writeln!(stderr()))?;
    let pin = pin.context("no PIN was given")?;
    ensure!(!pin.is_empty(), "no PIN was given");
    Ok(pin)
}

/// Unbuffered, so that it can give up in time, and leaves the next line to the next question.
fn read_line(patience: Duration) -> Result<String> {
    let (input, began, mut line) = (stdin(), Instant::now(), Vec::new());
    while line.len() <= MAX_LINE_BYTES {
        let left = PollTimeout::try_from(patience.saturating_sub(began.elapsed()))?;
        let ready = poll(&mut [PollFd::new(input.as_fd(), PollFlags::POLLIN)], left)?;
        ensure!(ready > 0, "nothing was typed in {} s", patience.as_secs());
        let mut byte = [0];
        match (nix::unistd::read(&input, &mut byte)?, byte) {
            (0, _) if line.is_empty() => bail!("standard input has ended"),
            (0, _) | (_, [b'\n']) => return Ok(String::from_utf8(line)?.trim_end_matches('\r').to_owned()),
            (_, [byte]) => line.push(byte),
        }
    }
    bail!("the line is too long")
}
