//! Feeds a running agent from files, pipes and input devices.

use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use vouchline_agent::{Agent, KeyInput, Pcm, VoiceInput};

use crate::commands::is_stdin;

const REOPEN_DELAY: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Sensors {
    /// Typing: an input device, a pipe or a file of key events, or - for the standard input
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,
    /// Your own side of the call: a pipe, a WAV file, or - for the standard input
    #[arg(long, value_name = "FILE")]
    voice: Option<PathBuf>,
    /// The format of audio that has no WAV header, like ulaw, alaw or s16le:16000
    #[arg(long, value_name = "ENCODING[:RATE]", requires = "voice")]
    pcm: Option<Pcm>,
}

impl Sensors {
    /// Reads each input to its end.
    pub fn drain(&self, agent: &Agent) -> Result<()> {
        self.check(agent)?;
        self.keys.iter().try_for_each(|path| feed_keys(agent, KeyInput::open(path)?, true))?;
        self.voice.iter().try_for_each(|path| feed_voice(agent, path, self.pcm))
    }

    /// Reads files now, and follows pipes and devices for as long as the process lives.
    pub fn follow(&self, agent: &Agent) -> Result<()> {
        self.check(agent)?;
        if let Some(path) = &self.keys {
            let agent = agent.clone();
            // Opening here reports a missing permission at the start. A named pipe would wait for its writer.
            let mut opened = (!is_named_pipe(path)).then(|| KeyInput::open(path)).transpose()?;
            follow(path, move |path| {
                feed_keys(&agent, opened.take().map_or_else(|| KeyInput::open(path), Ok)?, path.is_file())
            })?;
        }
        if let Some(path) = &self.voice {
            let (agent, raw) = (agent.clone(), self.pcm);
            follow(path, move |path| feed_voice(&agent, path, raw))?;
        }
        Ok(())
    }

    fn check(&self, agent: &Agent) -> Result<()> {
        ensure!(
            self.voice.is_none() || agent.may_listen(),
            "there is no consent to measure the voice; leave out --voice, or forget and enrol with --consent-to-voice"
        );
        let are_both_stdin = self.keys == self.voice && self.keys.as_deref().is_some_and(is_stdin);
        ensure!(!are_both_stdin, "--keys and --voice cannot both be the standard input; use a named pipe");
        Ok(())
    }
}

/// A pipe's writer may come back and a keyboard may be plugged in again, so both are opened anew when they end.
fn follow(path: &Path, mut read: impl FnMut(&Path) -> Result<()> + Send + 'static) -> Result<()> {
    if !is_stdin(path) && (path.is_file() || path.is_dir() || !path.exists()) {
        return read(path);
    }
    let path = path.to_owned();
    let keep_reading = move || {
        let mut reported = None;
        loop {
            let problem = read(&path).err().map(|error| format!("{error:#}"));
            if let Some(new) = problem.as_ref().filter(|_| problem != reported) {
                eprintln!("vouchline: {new}");
            }
            reported = problem;
            if is_stdin(&path) {
                return;
            }
            thread::sleep(REOPEN_DELAY);
        }
    };
    thread::Builder::new().spawn(keep_reading).map(drop).context("cannot start a thread")
}

/// A live stream goes on after a bad line, and reports only its first.
fn feed_keys(agent: &Agent, input: KeyInput, is_strict: bool) -> Result<()> {
    let mut has_reported = false;
    for event in input {
        match event {
            Ok(event) => agent.feed_keys(&[event]),
            Err(error) if is_strict => return Err(error),
            Err(error) if !std::mem::replace(&mut has_reported, true) => eprintln!("vouchline: {error:#}"),
            Err(_) => {}
        }
    }
    Ok(())
}

fn feed_voice(agent: &Agent, path: &Path, raw: Option<Pcm>) -> Result<()> {
    VoiceInput::open(path, raw)?.try_for_each(|pcm| pcm.map(|pcm| agent.feed_voice(&pcm)))
}

fn is_named_pipe(path: &Path) -> bool {
    path.metadata().is_ok_and(|about| about.file_type().is_fifo())
}
