//! L4. Each person enrols on their first 8 takes as recorded, and is tested on everyone's other takes.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use vouchline_agent::{Samples, Traits, VoiceInput};
use vouchline_rvp::Layer;

use crate::rates::{self, Trials, mean};

const ENROLLED: usize = 8;

/// What `sox` does to a take.
#[derive(Clone, Copy)]
struct Line {
    name: &'static str,
    encoding: &'static str,
    /// The take's mean power over that of added white noise, in decibels.
    noise: Option<f64>,
    effects: &'static [&'static str],
}

const ULAW: Line = Line { name: "G.711 mu-law", encoding: "u-law", noise: None, effects: &[] };
const BAND: Line = Line { name: "mu-law, 300 to 3400 Hz", effects: &["sinc", "300-3400"], ..ULAW };
const LINES: [Line; 5] = [
    ULAW,
    Line { name: "G.711 A-law", encoding: "a-law", ..ULAW },
    Line { name: "mu-law, noise 20 dB down", noise: Some(20.0), ..ULAW },
    Line { name: "mu-law, noise 10 dB down", noise: Some(10.0), ..ULAW },
    BAND,
];

pub fn run(files: &[PathBuf]) -> Result<()> {
    let people = by_person(files)?;
    rates::heading(&format!("L4 voices, {} people", people.len()));
    let enrol = |line: Option<Line>| -> Result<Vec<Traits>> {
        people.iter().map(|takes| Traits::fit(&hear(&takes[..ENROLLED], line)?)).collect()
    };
    let recorded = enrol(None)?;
    rates::report("as recorded", &Layer::VOCAL, &trials(&people, &recorded, None)?);
    for line in LINES {
        rates::report(line.name, &Layer::VOCAL, &trials(&people, &recorded, Some(line))?);
    }
    rates::report(
        "the same, enrolled on that line",
        &Layer::VOCAL,
        &trials(&people, &enrol(Some(BAND))?, Some(BAND))?,
    );
    Ok(())
}

fn by_person(files: &[PathBuf]) -> Result<Vec<Vec<PathBuf>>> {
    let mut people: BTreeMap<&str, BTreeMap<u32, PathBuf>> = BTreeMap::new();
    for file in files {
        let named = || {
            let (person, take) = file.file_stem()?.to_str()?.rsplit_once('-')?;
            Some((person, take.parse().ok()?))
        };
        let (person, take) = named().with_context(|| format!("name {} PERSON-TAKE.wav", file.display()))?;
        people.entry(person).or_default().insert(take, file.clone());
    }
    let is_enough = people.len() > 1 && people.values().all(|takes| takes.len() > ENROLLED);
    ensure!(is_enough, "error rates need at least two people, each with over {ENROLLED} takes");
    Ok(people.into_values().map(|takes| takes.into_values().collect()).collect())
}

fn trials(people: &[Vec<PathBuf>], profiles: &[Traits], line: Option<Line>) -> Result<Vec<Trials>> {
    let mut all: Vec<Trials> = profiles.iter().map(|_| Trials::default()).collect();
    for (speaker, takes) in people.iter().enumerate() {
        for take in takes[ENROLLED..].chunks(1) {
            let heard = hear(take, line)?;
            for (person, (traits, trials)) in profiles.iter().zip(&mut all).enumerate() {
                let list = if person == speaker { &mut trials.own } else { &mut trials.others };
                list.push(traits.compare(&heard).voice);
            }
        }
    }
    Ok(all)
}

fn hear(takes: &[PathBuf], line: Option<Line>) -> Result<Samples> {
    let mut samples = Samples::default();
    for take in takes {
        samples.add_voice(&line.map_or_else(|| read(take), |line| line.carry(take))?);
    }
    Ok(samples)
}

fn read(path: &Path) -> Result<Vec<i16>> {
    Ok(VoiceInput::open(path, None)?.collect::<Result<Vec<_>>>()?.concat())
}

impl Line {
    /// The take is first brought to a telephone's level, since G.711 is coarse for very quiet audio.
    fn carry(self, take: &Path) -> Result<Vec<i16>> {
        let dir = tempfile::tempdir()?;
        let [speech, noise, carried] =
            ["speech.wav", "noise.wav", "carried.wav"].map(|name| dir.path().join(name));
        run_sox(sox().arg(take).args(["-r", "8000"]).arg(&speech).args(["remix", "1", "gain", "-n", "-6"]))?;
        let mut last = sox();
        if let Some(decibels) = self.noise {
            let pcm = read(&speech)?;
            let length = format!("{}s", pcm.len());
            run_sox(sox().args(["-r", "8000", "-n", "-b", "16"]).arg(&noise).args([
                "synth",
                &length,
                "whitenoise",
            ]))?;
            let volume = level(&pcm) / level(&read(&noise)?) / 10f64.powf(decibels / 20.0);
            last.args(["-m", "-v", &volume.to_string()]).arg(&noise).args(["-v", "1"]);
        }
        run_sox(last.arg(&speech).args(["-e", self.encoding]).arg(&carried).args(self.effects))?;
        read(&carried)
    }
}

/// Quiet, and with the same noise each time.
fn sox() -> Command {
    let mut sox = Command::new("sox");
    sox.args(["-R", "-V1"]);
    sox
}

fn run_sox(sox: &mut Command) -> Result<()> {
    let status = sox.status().context("cannot run sox; install it with `apt-get install sox`")?;
    ensure!(status.success(), "{sox:?} failed");
    Ok(())
}

fn level(pcm: &[i16]) -> f64 {
    mean(pcm.iter().map(|&sample| f64::from(sample).powi(2))).sqrt()
}
