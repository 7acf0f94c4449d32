//! `vouchline agent enrol`: makes the profile.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, ensure};
use vouchline_agent::{Folder, KeyInput, Pcm, Samples, VoiceInput};

/// A device or a recorder never ends, so enrolment stops when it has this much.
const ENOUGH_KEYSTROKES: usize = 900;
const ENOUGH_SPEECH_SECONDS: f64 = 40.0;
/// Five minutes, after which a live recording that still lacks speech is given up.
const MAX_LIVE_SAMPLES: usize = 300 * 8000;

#[derive(clap::Args)]
pub struct Args {
    /// Typing: files or pipes of key events or of a phrase's timings, an input device, or - for the standard input
    #[arg(long, value_name = "FILE", num_args = 1..)]
    keys: Vec<PathBuf>,
    /// Speech: WAV files, a pipe, or - for the standard input
    #[arg(long, value_name = "FILE", num_args = 1..)]
    voice: Vec<PathBuf>,
    /// The format of audio that has no WAV header, like ulaw, alaw or s16le:16000
    #[arg(long, value_name = "ENCODING[:RATE]", requires = "voice")]
    pcm: Option<Pcm>,
    /// Agree that your voice is measured on this device. The time of agreeing is recorded
    #[arg(long, requires = "voice")]
    consent_to_voice: bool,
}

pub fn run(folder: &Folder, args: &Args) -> Result<ExitCode> {
    ensure!(
        args.voice.is_empty() || args.consent_to_voice,
        "a voice is measured only with the person's consent; if they agree, add --consent-to-voice"
    );
    vouchline_agent::check_vacant(folder)?;
    let mut samples = Samples::default();
    args.keys.iter().try_for_each(|path| read_keys(path, &mut samples))?;
    args.voice.iter().try_for_each(|path| read_voice(path, args.pcm, &mut samples))?;
    vouchline_agent::enrol(folder, &samples, args.consent_to_voice)?;
    println!(
        "Enrolled in {folder}, from {} keystrokes, {} typings of a phrase and {:.1} s of voiced speech.",
        samples.keystrokes(),
        samples.phrases(),
        samples.speech_seconds()
    );
    Ok(ExitCode::SUCCESS)
}

fn read_keys(path: &Path, samples: &mut Samples) -> Result<()> {
    let input = KeyInput::open(path)?;
    let is_device = input.is_device();
    if is_device {
        eprintln!("Type as you usually do, in any window, until {ENOUGH_KEYSTROKES} keys have been timed.");
    }
    for event in input {
        samples.add_keys(&[event?]);
        if is_device && samples.keystrokes() >= ENOUGH_KEYSTROKES {
            break;
        }
    }
    let has_typing = samples.keystrokes() + samples.phrases() > 0;
    ensure!(has_typing, "too few samples to enrol: {} holds no keystrokes", path.display());
    Ok(())
}

fn read_voice(path: &Path, raw: Option<Pcm>, samples: &mut Samples) -> Result<()> {
    let (is_live, mut heard) = (!path.is_file(), 0);
    for pcm in VoiceInput::open(path, raw)? {
        let pcm = pcm?;
        samples.add_voice(&pcm);
        heard += pcm.len();
        if is_live && (samples.speech_seconds() >= ENOUGH_SPEECH_SECONDS || heard >= MAX_LIVE_SAMPLES) {
            break;
        }
    }
    ensure!(heard > 0, "{} holds no audio", path.display());
    Ok(())
}
