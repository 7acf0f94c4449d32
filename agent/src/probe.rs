//! L2 and custom layers: a command that may take far longer than a moment can wait, and so runs beside it.

use std::io::{self, Read};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::{self, Child, ExitStatus, Stdio};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use vouchline_rvp::{Layer, Reading};

use crate::moment::Finding;
use crate::settings::Command;

const POLL: Duration = Duration::from_millis(2);
/// A finger that was not recognised counts against the person, but is too common to be a hard stop.
const NOT_RECOGNISED: f64 = -0.4;
const MAX_OUTPUT: u64 = 64;

pub struct Probe {
    command: Command,
    is_biometric: bool,
    state: Mutex<State>,
    finished: Condvar,
}

#[derive(Default)]
struct State {
    is_running: bool,
    was_late: bool,
    answer: Option<(Instant, Finding)>,
}

impl Probe {
    pub fn new(layer: &Layer, command: Command) -> Arc<Self> {
        let is_biometric = *layer == Layer::BIOMETRIC;
        Arc::new(Self { command, is_biometric, state: Mutex::default(), finished: Condvar::new() })
    }

    /// An answer no older than `fresh`; else the command is run, and has until `deadline` to be in time for this
    /// moment. The platform's answer stands while it is fresh, so that the person is not asked again. A custom
    /// layer's is used once.
    pub fn ask(self: &Arc<Self>, fresh: Duration, deadline: Instant) -> Finding {
        let mut state = self.state.lock();
        state.answer.take_if(|(given, _)| given.elapsed() >= fresh);
        if state.answer.is_none() && !state.is_running {
            let probe = Arc::clone(self);
            if let Err(error) = thread::Builder::new().spawn(move || probe.work()) {
                return Finding::new(Reading::Failed, format!("the command cannot be run: {error}"));
            }
            state.is_running = true;
        }
        self.finished.wait_while_until(&mut state, |state| state.is_running, deadline);
        state.was_late = state.is_running;
        let answer = if self.is_biometric { state.answer.clone() } else { state.answer.take() };
        answer.map_or_else(
            || Finding::new(Reading::TimedOut, "the command has not answered yet"),
            |(_, found)| found,
        )
    }

    /// Drops the standing answer.
    pub fn doubt(&self) {
        self.state.lock().answer = None;
    }

    /// Waits for the command, and says whether the last moment went without its answer.
    pub fn wait(&self) -> bool {
        let mut state = self.state.lock();
        self.finished.wait_while(&mut state, |state| state.is_running);
        state.was_late
    }

    fn work(&self) {
        let program = &self.command.program;
        let failed = |error| Finding::new(Reading::Failed, format!("{program} cannot be run: {error}"));
        let finding = self.run().unwrap_or_else(failed);
        let mut state = self.state.lock();
        (state.is_running, state.answer) = (false, Some((Instant::now(), finding)));
        self.finished.notify_all();
    }

    fn run(&self) -> io::Result<Finding> {
        // A socket can be read without waiting for whatever the command left running.
        let (output, its_end) = UnixStream::pair()?;
        output.set_nonblocking(true)?;
        let mut child = process::Command::new(&self.command.program)
            .args(&self.command.arguments)
            .env_remove(crate::folder::PASSPHRASE)
            .stdin(Stdio::null())
            .stdout(if self.is_biometric { Stdio::from(io::stderr()) } else { OwnedFd::from(its_end).into() })
            .spawn()?;
        let Some(status) = wait_or_kill(&mut child, self.command.timeout)? else {
            return Ok(Finding::new(Reading::TimedOut, "the command took too long, and was ended"));
        };
        Ok(match status.code() {
            Some(0) if self.is_biometric => Finding::new(Reading::Score(1.0), "the platform's check passed"),
            Some(1) if self.is_biometric => {
                Finding::new(Reading::Score(NOT_RECOGNISED), "the platform's check failed")
            }
            Some(0) => printed_score(output),
            _ => Finding::new(Reading::Failed, format!("the command ended with {status}")),
        })
    }
}

fn wait_or_kill(child: &mut Child, timeout: Duration) -> io::Result<Option<ExitStatus>> {
    let began = Instant::now();
    while began.elapsed() < timeout {
        if let Some(status) = child.try_wait()? {
            return Ok(Some(status));
        }
        thread::sleep(POLL);
    }
    child.kill().and_then(|()| child.wait()).map(|_| None)
}

fn printed_score(output: UnixStream) -> Finding {
    let mut bytes = Vec::new();
    // `WouldBlock` only means that all there is has been read.
    let _ = output.take(MAX_OUTPUT).read_to_end(&mut bytes);
    let text = String::from_utf8_lossy(&bytes);
    match text.trim().parse() {
        Ok(score @ -1.0..=1.0) => Finding::new(Reading::Score(score), "the command printed this score"),
        _ if text.trim().is_empty() => Finding::silent("the command printed nothing"),
        _ => Finding::new(Reading::Failed, "the command must print one number from -1 to 1"),
    }
}
