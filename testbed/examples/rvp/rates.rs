//! Error rates, worked out for each person and then averaged.

use vouchline_agent::Likeness;
use vouchline_rvp::{Cascade, Layer, Reading, Resolution};

/// L3's score on the enrolled machine and a known network, where an impostor would be sitting.
const DEVICE: f64 = 0.8;

/// One profile's view of its own person's samples and of others'. `None` is a sample too short to judge.
#[derive(Default)]
pub struct Trials {
    pub own: Vec<Option<Likeness>>,
    pub others: Vec<Option<Likeness>>,
}

pub fn heading(title: &str) {
    println!("\n{title}");
    let columns = ["EER", "false accepts", "false rejects", "own HALT", "others HALT", "no signal"];
    println!("{:<34}{}", "", columns.map(|column| format!("{column:>14}")).concat());
}

/// A sample with no signal counts as rejected. The middle four columns are of the default cascade.
pub fn report(name: &str, layer: &Layer, people: &[Trials]) {
    let distances = |trials: &[Option<Likeness>]| -> Vec<f64> {
        trials.iter().map(|trial| trial.map_or(f64::INFINITY, |likeness| likeness.distance)).collect()
    };
    let rate = |trials: &[Option<Likeness>], wanted| share(trials, |trial| resolve(layer, *trial) == wanted);
    let row = |person: &Trials| {
        [
            equal_error_rate(&distances(&person.own), &distances(&person.others)),
            rate(&person.others, Resolution::Go),
            1.0 - rate(&person.own, Resolution::Go),
            rate(&person.own, Resolution::Halt),
            rate(&person.others, Resolution::Halt),
            share(&person.own, Option::is_none),
        ]
    };
    let rows: Vec<[f64; 6]> = people.iter().map(row).collect();
    let cell = |column: usize| format!("{:>13.1}%", 100.0 * mean(rows.iter().map(|row| row[column])));
    println!("{name:<34}{}", (0..6).map(cell).collect::<String>());
}

/// The mean of the two error rates, at the threshold where they are nearest.
pub fn equal_error_rate(own: &[f64], others: &[f64]) -> f64 {
    let rates = |&limit: &f64| (share(own, |&own| own > limit), share(others, |&other| other <= limit));
    let all = own.iter().chain(others).map(rates);
    let nearest = all.min_by(|a, b| (a.0 - a.1).abs().total_cmp(&(b.0 - b.1).abs()));
    nearest.map_or(f64::NAN, |(rejected, accepted)| (rejected + accepted) / 2.0)
}

pub fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

fn share<T>(items: &[T], holds: impl Fn(&T) -> bool) -> f64 {
    items.iter().filter(|item| holds(item)).count() as f64 / items.len() as f64
}

fn resolve(sensed: &Layer, trial: Option<Likeness>) -> Resolution {
    let read = |layer: &Layer| match trial {
        Some(likeness) if layer == sensed => Reading::Score(likeness.score),
        _ if *layer == Layer::DEVICE => Reading::Score(DEVICE),
        _ => Reading::NoSignal,
    };
    Cascade::default().run(read).resolution()
}
