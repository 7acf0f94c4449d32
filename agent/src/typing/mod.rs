//! L1: key events become durations at once. A key's name is held only while the key is down.

mod input;

use std::collections::VecDeque;
use std::fmt;

use vouchline_rvp::Tolerance;

pub use self::input::KeyInput;

/// How many keystrokes of free typing make one sample.
pub const WINDOW: usize = 30;
pub const PHRASE_KEYS: std::ops::RangeInclusive<usize> = 6..=128;
/// Features are logarithms, so the floor is 4%. A phrase's single timings have slips; quantiles do not.
pub const PHRASE_TOLERANCE: Tolerance = Tolerance { floor: 0.04, cap: 3.0 };
pub const FREE_TOLERANCE: Tolerance = Tolerance { floor: 0.04, cap: 10.0 };
/// Anything longer is a pause or a held key, and not rhythm.
const LONGEST_MS: f64 = 2000.0;
const MAX_PRESSED: usize = 32;

/// One line of a keystroke stream. Times are milliseconds on any clock.
#[derive(Clone, PartialEq)]
#[non_exhaustive]
pub enum KeyEvent {
    /// A key went down at this time. The number only pairs it with its release.
    Down(f64, u64),
    /// That key came up.
    Up(f64, u64),
    /// The keys up to `End` are one typing of the fixed phrase.
    Begin,
    /// The phrase is complete.
    End,
    /// One typing of the fixed phrase: n hold times, then the n - 1 times from each press to the next.
    Phrase(Vec<f64>),
}

#[derive(Clone, Copy)]
pub struct Stroke {
    hold: f64,
    /// From the press before, and from that key's release. Nothing after a pause.
    flight: Option<(f64, f64)>,
}

pub enum Typed {
    Stroke(Stroke),
    /// The features of one typing of the phrase.
    Phrase(Vec<f64>),
}

/// Pairs presses with releases, in the order of pressing.
#[derive(Default)]
pub struct Keyboard {
    pressed: VecDeque<Press>,
    last: Option<Span>,
    phrase: Option<Vec<Span>>,
}

enum Press {
    Held { down: f64, key: u64 },
    Released(Span),
}

#[derive(Clone, Copy)]
struct Span {
    down: f64,
    up: f64,
}

impl Keyboard {
    pub fn feed(&mut self, event: &KeyEvent) -> Vec<Typed> {
        let phrase = |timings: &[f64]| phrase_features(timings).map(Typed::Phrase).into_iter().collect();
        match *event {
            KeyEvent::Down(time, key) if time.is_finite() => {
                // A held key that is stuck or repeating must not hold up the ones behind it.
                let is_live = |down: f64| (0.0..LONGEST_MS).contains(&(time - down));
                self.pressed.retain(|press| !matches!(*press, Press::Held { down, .. } if !is_live(down)));
                if self.held(key).is_none() && self.pressed.len() < MAX_PRESSED {
                    self.pressed.push_back(Press::Held { down: time, key });
                }
                self.finished()
            }
            KeyEvent::Up(up, key) if up.is_finite() => {
                if let Some((press, down)) = self.held(key) {
                    *press = Press::Released(Span { down, up });
                }
                self.finished()
            }
            KeyEvent::Down(..) | KeyEvent::Up(..) => Vec::new(),
            KeyEvent::Begin => {
                *self = Self { phrase: Some(Vec::new()), ..Self::default() };
                Vec::new()
            }
            KeyEvent::End => {
                let spans = std::mem::take(self).phrase.unwrap_or_default();
                let flights = spans.array_windows().map(|[before, after]| after.down - before.down);
                phrase(&spans.iter().map(|span| span.up - span.down).chain(flights).collect::<Vec<_>>())
            }
            KeyEvent::Phrase(ref timings) => phrase(timings),
        }
    }

    fn held(&mut self, wanted: u64) -> Option<(&mut Press, f64)> {
        self.pressed.iter_mut().find_map(|press| match *press {
            Press::Held { down, key } if key == wanted => Some((press, down)),
            _ => None,
        })
    }

    fn finished(&mut self) -> Vec<Typed> {
        let mut typed = Vec::new();
        while let Some(&Press::Released(span)) = self.pressed.front() {
            self.pressed.pop_front();
            match &mut self.phrase {
                Some(spans) if spans.len() < *PHRASE_KEYS.end() => spans.push(span),
                // Its end was lost, so this is free typing again.
                Some(_) => self.phrase = None,
                None => typed.extend(Stroke::new(span, self.last.replace(span)).map(Typed::Stroke)),
            }
        }
        typed
    }
}

impl Stroke {
    fn new(span: Span, before: Option<Span>) -> Option<Self> {
        let is_rhythm = |time: f64| (0.0..LONGEST_MS).contains(&time);
        let flight = before.map(|before| (span.down - before.down, span.down - before.up));
        let stroke = Self { hold: span.up - span.down, flight: flight.filter(|&(time, _)| is_rhythm(time)) };
        is_rhythm(stroke.hold).then_some(stroke)
    }
}

/// The quartiles of hold and flight times, and the median gap between keys, which is negative for those who roll
/// from key to key. None depends on the text's order. Nothing if the keys came mostly one at a time.
pub fn free_features(strokes: &[Stroke]) -> Option<Vec<f64>> {
    let (flights, gaps): (Vec<f64>, Vec<f64>) = strokes.iter().filter_map(|stroke| stroke.flight).unzip();
    if strokes.len() < WINDOW || flights.len() < WINDOW / 2 {
        return None;
    }
    let holds = quartiles(strokes.iter().map(|stroke| stroke.hold).collect())?;
    let [_, gap, _] = quartiles(gaps)?;
    Some(holds.into_iter().chain(quartiles(flights)?).map(scale).chain([(gap / 100.0).asinh()]).collect())
}

/// The time from a release to the next press follows from these, so it would only count flights twice.
fn phrase_features(timings: &[f64]) -> Option<Vec<f64>> {
    let is_whole = timings.len() % 2 == 1 && PHRASE_KEYS.contains(&timings.len().div_ceil(2));
    (is_whole && timings.iter().all(|time| time.is_finite()))
        .then(|| timings.iter().copied().map(scale).collect())
}

/// Human timings vary by ratios. The 10 ms is a keyboard's own coarseness.
fn scale(milliseconds: f64) -> f64 {
    (milliseconds.max(0.0) + 10.0).ln()
}

fn quartiles(mut values: Vec<f64>) -> Option<[f64; 3]> {
    values.sort_by(f64::total_cmp);
    let at = |quarters: usize| values.get(values.len() * quarters / 4).copied();
    Some([at(1)?, at(2)?, at(3)?])
}

impl fmt::Display for KeyEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Down(time, key) => write!(f, "{time} down {key}"),
            Self::Up(time, key) => write!(f, "{time} up {key}"),
            Self::Begin => f.write_str("begin"),
            Self::End => f.write_str("end"),
            Self::Phrase(timings) => {
                let (holds, flights) = timings.split_at(timings.len().div_ceil(2));
                let gaps = flights.iter().zip(holds).map(|(flight, hold)| flight - hold);
                let row: Vec<_> = timings.iter().copied().chain(gaps).map(|time| time.to_string()).collect();
                f.write_str(&row.join(","))
            }
        }
    }
}
