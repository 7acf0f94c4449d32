//! Measures RVP: the error rates of L1 and L4 on a folder of samples, and the time of one verification moment.

mod keystrokes;
mod moment;
mod rates;
mod voices;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

const USAGE: &str = "usage: cargo run --release -p vouchline-testbed --example rvp -- [FOLDER]
FOLDER holds one CSV file of typing for each person, or WAV files named PERSON-TAKE.wav, or folders of either.
Without one, the verification moment is timed.";

fn main() -> Result<()> {
    match std::env::args_os().skip(1).map(PathBuf::from).collect::<Vec<_>>().as_slice() {
        [] => moment::run(),
        [folder] if folder.is_dir() => {
            let mut found = measure(folder)?;
            for inner in entries(folder)?.iter().filter(|path| path.is_dir()) {
                found |= measure(inner)?;
            }
            ensure!(found, "{} holds no samples\n{USAGE}", folder.display());
            Ok(())
        }
        _ => bail!(USAGE),
    }
}

fn measure(folder: &Path) -> Result<bool> {
    let all = entries(folder)?;
    let ending = |wanted: &str| -> Vec<PathBuf> {
        let matches = |path: &&PathBuf| path.extension().is_some_and(|end| end.eq_ignore_ascii_case(wanted));
        all.iter().filter(matches).cloned().collect()
    };
    let (typing, speech) = (ending("csv"), ending("wav"));
    if !typing.is_empty() {
        keystrokes::run(&typing)?;
    }
    if !speech.is_empty() {
        voices::run(&speech)?;
    }
    Ok(!typing.is_empty() || !speech.is_empty())
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = folder.read_dir().with_context(|| format!("cannot list {}", folder.display()))?;
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}
