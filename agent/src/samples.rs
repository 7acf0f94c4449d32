//! What the sensors have gathered. It is only ever in memory.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::KeyEvent;
use crate::typing::{self, Keyboard, Stroke, Typed};
use crate::voice::{self, Frame, Listener};

/// Enrolment keeps the newest samples of each kind, up to this many.
const MAX_SAMPLES: usize = 200;
/// Audio is cut to this, so that a long piece is never held twice.
const PIECE: usize = 4096;

/// Typing and speech, already reduced to durations and spectra.
pub struct Samples {
    keyboard: Keyboard,
    listener: Listener,
    strokes: Recent<Stroke>,
    phrases: Recent<Vec<f64>>,
    frames: Recent<Frame>,
    pub(crate) has_audio: bool,
}

/// One thing of each kind.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct ByKind<T> {
    /// Free typing.
    pub typing: T,
    /// The fixed phrase.
    pub phrase: T,
    /// Speech.
    pub voice: T,
}

pub type Newest = ByKind<Option<Sample>>;

pub struct Sample {
    pub features: Vec<f64>,
    /// What its distance from a baseline is multiplied by.
    pub strictness: f64,
}

struct Recent<T> {
    items: VecDeque<(Instant, T)>,
    room: usize,
}

/// With room for an enrolment.
impl Default for Samples {
    fn default() -> Self {
        Self::with_room(MAX_SAMPLES * typing::WINDOW, MAX_SAMPLES, MAX_SAMPLES * voice::WINDOW)
    }
}

impl Samples {
    /// With room for only what one moment scores.
    pub(crate) fn live() -> Self {
        Self::with_room(typing::WINDOW, 1, voice::MOST)
    }

    fn with_room(strokes: usize, phrases: usize, frames: usize) -> Self {
        Self {
            keyboard: Keyboard::default(),
            listener: Listener::default(),
            strokes: Recent::new(strokes),
            phrases: Recent::new(phrases),
            frames: Recent::new(frames),
            has_audio: false,
        }
    }

    /// Adds key events, in the order in which they happened.
    pub fn add_keys(&mut self, events: &[KeyEvent]) {
        for typed in events.iter().flat_map(|event| self.keyboard.feed(event)) {
            match typed {
                Typed::Stroke(stroke) => self.strokes.push(stroke),
                Typed::Phrase(features) => self.phrases.push(features),
            }
        }
    }

    /// Adds 8 kHz mono audio.
    pub fn add_voice(&mut self, pcm: &[i16]) {
        self.has_audio = true;
        for frame in pcm.chunks(PIECE).flat_map(|piece| self.listener.hear(piece)) {
            self.frames.push(frame);
        }
    }

    /// How many keystrokes of free typing there are.
    pub fn keystrokes(&self) -> usize {
        self.strokes.items.len()
    }

    /// How many times the phrase was typed.
    pub fn phrases(&self) -> usize {
        self.phrases.items.len()
    }

    /// How many seconds of voiced speech there are. That is about half of the time spent talking.
    pub fn speech_seconds(&self) -> f64 {
        self.frames.items.len() as f64 * voice::FRAME_SECONDS
    }

    pub(crate) fn expire(&mut self, age: Duration) {
        self.strokes.expire(age);
        self.phrases.expire(age);
        self.frames.expire(age);
    }

    /// The features of the newest sample of each kind.
    pub(crate) fn newest(&self) -> Newest {
        let frames = self.frames.last(voice::MOST);
        let plain = |features| Sample { features, strictness: 1.0 };
        // The error of a mean falls with the root of its count, so more speech than one enrolment sample had
        // must come that much nearer.
        let strictness = (frames.len() as f64 / voice::WINDOW as f64).sqrt().max(1.0);
        ByKind {
            typing: typing::free_features(&self.strokes.last(typing::WINDOW)).map(plain),
            phrase: self.phrases.last(1).pop().map(plain),
            voice: voice::features(&frames).map(|features| Sample { features, strictness }),
        }
    }

    /// The features of every sample. No two share any input, or they would seem more alike than they are.
    pub(crate) fn all(&self) -> ByKind<Vec<Vec<f64>>> {
        let (strokes, frames) = (self.strokes.last(usize::MAX), self.frames.last(usize::MAX));
        ByKind {
            typing: strokes.chunks_exact(typing::WINDOW).filter_map(typing::free_features).collect(),
            phrase: self.phrases.last(usize::MAX),
            voice: frames.chunks_exact(voice::WINDOW).filter_map(voice::features).collect(),
        }
    }
}

impl<T: Clone> Recent<T> {
    fn new(room: usize) -> Self {
        Self { items: VecDeque::new(), room }
    }

    fn push(&mut self, item: T) {
        if self.items.len() == self.room {
            self.items.pop_front();
        }
        self.items.push_back((Instant::now(), item));
    }

    fn expire(&mut self, age: Duration) {
        self.items.retain(|(arrived, _)| arrived.elapsed() < age);
    }

    fn last(&self, count: usize) -> Vec<T> {
        self.items.iter().skip(self.items.len().saturating_sub(count)).map(|(_, item)| item.clone()).collect()
    }
}
