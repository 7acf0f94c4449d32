//! L1. Each person enrols on their first 34 rows, and is tested on the rest and on everyone else's first 5.

use std::path::{Path, PathBuf};
use std::slice;

use anyhow::{Context, Result, ensure};
use vouchline_agent::{KeyEvent, KeyInput, Samples, Traits};
use vouchline_rvp::Layer;

use crate::rates::{self, Trials, mean};

const ENROLLED: usize = 34;
const LENT: usize = 5;
/// Free typing is judged on this many keys.
const WINDOW: usize = 30;

pub fn run(files: &[PathBuf]) -> Result<()> {
    let people = files.iter().map(|file| read(file)).collect::<Result<Vec<_>>>()?;
    ensure!(people.len() > 1, "error rates need at least two people");
    rates::heading(&format!("L1 keystrokes, {} people", people.len()));
    let phrase = |row: &KeyEvent| samples(slice::from_ref(row));
    let phrases = trials(&people, samples, |rows| rows.iter().map(phrase).collect())?;
    rates::report("fixed phrase", &Layer::KEYSTROKE, &phrases);
    let windows = |rows: &[KeyEvent]| {
        let needed = rows.first().map_or(1, |row| WINDOW.div_ceil(timings(row).len().div_ceil(2)));
        rows.windows(needed).map(as_free_typing).collect()
    };
    rates::report(
        "the same keys as free typing",
        &Layer::KEYSTROKE,
        &trials(&people, as_free_typing, windows)?,
    );
    let baseline = mean((0..people.len()).map(|person| scaled_manhattan(&people, person)));
    println!("{:<34}{:>13.1}%", "baseline: scaled Manhattan", 100.0 * baseline);
    Ok(())
}

fn read(path: &Path) -> Result<Vec<KeyEvent>> {
    let rows: Vec<KeyEvent> = KeyInput::open(path)?.collect::<Result<_>>()?;
    let are_phrases = rows.iter().all(|row| matches!(row, KeyEvent::Phrase(_)));
    ensure!(are_phrases && rows.len() > ENROLLED, "{} needs over {ENROLLED} rows of timings", path.display());
    Ok(rows)
}

fn trials(
    people: &[Vec<KeyEvent>],
    enrolment: impl Fn(&[KeyEvent]) -> Samples,
    attempts: impl Fn(&[KeyEvent]) -> Vec<Samples>,
) -> Result<Vec<Trials>> {
    let lent: Vec<_> = people.iter().map(|rows| attempts(&rows[..LENT])).collect();
    let judge = |(person, rows): (usize, &Vec<KeyEvent>)| {
        let traits =
            Traits::fit(&enrolment(&rows[..ENROLLED])).with_context(|| format!("person {}", person + 1))?;
        let compare = |attempt: &Samples| {
            let likeness = traits.compare(attempt);
            likeness.phrase.or(likeness.typing)
        };
        let own = attempts(&rows[ENROLLED..]).iter().map(compare).collect();
        Ok(Trials { own, others: others(&lent, person).flatten().map(compare).collect() })
    };
    people.iter().enumerate().map(judge).collect()
}

fn others<T>(all: &[T], person: usize) -> impl Iterator<Item = &T> {
    all[..person].iter().chain(&all[person + 1..])
}

fn samples(events: &[KeyEvent]) -> Samples {
    let mut samples = Samples::default();
    samples.add_keys(events);
    samples
}

/// The rows as bare presses and releases, with a pause between them.
fn as_free_typing(rows: &[KeyEvent]) -> Samples {
    let (mut events, mut clock) = (Vec::new(), 0.0);
    for row in rows.iter().map(timings) {
        let (holds, flights) = row.split_at(row.len().div_ceil(2));
        for (key, (hold, flight)) in (0..).zip(holds.iter().zip(flights.iter().chain(&[10_000.0]))) {
            events.extend([
                (clock, KeyEvent::Down(clock, key)),
                (clock + hold, KeyEvent::Up(clock + hold, key)),
            ]);
            clock += flight;
        }
    }
    events.sort_by(|a, b| a.0.total_cmp(&b.0));
    samples(&events.into_iter().map(|(_, event)| event).collect::<Vec<_>>())
}

fn timings(row: &KeyEvent) -> &[f64] {
    if let KeyEvent::Phrase(timings) = row { timings } else { &[] }
}

/// The usual baseline's equal error rate for one person, over all the columns of a row.
fn scaled_manhattan(people: &[Vec<KeyEvent>], person: usize) -> f64 {
    let columns = |row: &KeyEvent| {
        let (holds, flights) = timings(row).split_at(timings(row).len().div_ceil(2));
        let gaps = flights.iter().zip(holds).map(|(flight, hold)| flight - hold);
        timings(row).iter().copied().chain(gaps).collect::<Vec<f64>>()
    };
    let enrolled: Vec<_> = people[person][..ENROLLED].iter().map(columns).collect();
    let model = |at: usize| {
        let centre = mean(enrolled.iter().map(|row| row[at]));
        (centre, mean(enrolled.iter().map(|row| (row[at] - centre).abs())))
    };
    let model: Vec<_> = (0..enrolled[0].len()).map(model).collect();
    let distance = |row: &KeyEvent| -> f64 {
        columns(row).iter().zip(&model).map(|(value, (centre, spread))| (value - centre).abs() / spread).sum()
    };
    let own: Vec<_> = people[person][ENROLLED..].iter().map(distance).collect();
    let lent: Vec<_> = others(people, person).flat_map(|rows| &rows[..LENT]).map(distance).collect();
    rates::equal_error_rate(&own, &lent)
}
