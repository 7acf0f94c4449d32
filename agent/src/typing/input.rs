//! Key events from a Linux input device or a stream of lines. No message here quotes its input.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufRead, ErrorKind, Read};
use std::path::Path;

use anyhow::{Result, anyhow};

use super::{KeyEvent, PHRASE_KEYS};
use crate::source::{Kind, Source};

const MAX_LINE: u64 = 8 << 10;
const WORD: usize = size_of::<usize>();
/// `struct input_event`: seconds, microseconds, type, code and value.
const RECORD: usize = 2 * WORD + 8;
const EV_KEY: u16 = 1;
/// Codes from here on are buttons.
const BTN_MISC: u16 = 0x100;

/// The events of one file, pipe or input device. It goes on after a bad line, and ends after a failed read.
pub struct KeyInput {
    source: Source,
    names: RandomState,
    line: u64,
    has_failed: bool,
}

impl KeyInput {
    /// `-` is the standard input.
    pub fn open(path: &Path) -> Result<Self> {
        Ok(Self { source: Source::open(path)?, names: RandomState::new(), line: 0, has_failed: false })
    }

    /// Whether this is an input device, which never ends.
    pub fn is_device(&self) -> bool {
        self.source.kind == Kind::Device
    }

    fn next_record(&mut self) -> io::Result<Option<Result<KeyEvent>>> {
        let mut record = [0; RECORD];
        loop {
            match self.source.reader.read_exact(&mut record) {
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(None),
                read => read?,
            }
            if let Some(event) = parse_record(&record) {
                return Ok(Some(Ok(event)));
            }
        }
    }

    fn next_line(&mut self) -> io::Result<Option<Result<KeyEvent>>> {
        loop {
            let mut bytes = Vec::new();
            if (&mut self.source.reader).take(MAX_LINE).read_until(b'\n', &mut bytes)? == 0 {
                return Ok(None);
            }
            self.line += 1;
            if self.line == 1 && (vouchline_text::is_utf16(&bytes) || bytes.trim_ascii_end().contains(&b'\r'))
            {
                return Err(io::Error::other("save it as UTF-8, with a line feed after each line"));
            }
            if bytes.len() as u64 == MAX_LINE && !bytes.ends_with(b"\n") {
                self.source.reader.skip_until(b'\n')?;
                return Ok(Some(Err(self.bad_line())));
            }
            let text = String::from_utf8_lossy(&bytes);
            let text = text.trim_start_matches('\u{feff}').trim();
            let cells = cells(text);
            let event = self.parse_event(text).or_else(|| phrase(&cells));
            let is_heading = self.line == 1 && cells.len() > 1 && cells[0].starts_with(char::is_alphabetic);
            // A spreadsheet's `#N/A` in a row of numbers is no comment.
            let is_row = cells.len() > 1 && cells[1..].iter().all(|cell| number(cell).is_some());
            if event.is_some() || !(cells.is_empty() || is_heading || text.starts_with('#') && !is_row) {
                return Ok(Some(event.ok_or_else(|| self.bad_line())));
            }
        }
    }

    fn parse_event(&self, line: &str) -> Option<KeyEvent> {
        let is = str::eq_ignore_ascii_case;
        match *line.split_whitespace().collect::<Vec<_>>() {
            [word] if is(word, "begin") => Some(KeyEvent::Begin),
            [word] if is(word, "end") => Some(KeyEvent::End),
            [time, way, key] if is(way, "down") => {
                Some(KeyEvent::Down(number(time)?, self.names.hash_one(key)))
            }
            [time, way, key] if is(way, "up") => Some(KeyEvent::Up(number(time)?, self.names.hash_one(key))),
            _ => None,
        }
    }

    fn bad_line(&self) -> anyhow::Error {
        anyhow!(
            "{}, line {}: expected `MILLISECONDS down KEY`, `MILLISECONDS up KEY`, `begin`, `end`, or a phrase of \
             6 to 128 keys as a row of its hold, down-down and up-down times",
            self.source.name,
            self.line
        )
    }
}

impl Iterator for KeyInput {
    type Item = Result<KeyEvent>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_failed {
            return None;
        }
        let read = if self.is_device() { self.next_record() } else { self.next_line() };
        self.has_failed = read.is_err();
        read.unwrap_or_else(|error| Some(Err(anyhow!("cannot read {}: {error}", self.source.name))))
    }
}

/// The cells of a spreadsheet's row, without their quotes and the empty ones at its end.
fn cells(line: &str) -> Vec<&str> {
    let separator = [';', '\t'].into_iter().find(|each| line.contains(*each)).unwrap_or(',');
    let line = line.trim_end_matches([separator, ' ']);
    line.split_terminator(separator).map(|cell| cell.trim().trim_matches('"')).collect()
}

fn phrase(cells: &[&str]) -> Option<KeyEvent> {
    let mut row: Vec<f64> = cells.iter().map(|cell| number(cell)).collect::<Option<_>>()?;
    let keys = row.len().div_ceil(3);
    (row.len() % 3 == 1 && PHRASE_KEYS.contains(&keys)).then(|| {
        row.truncate(2 * keys - 1);
        KeyEvent::Phrase(row)
    })
}

fn number(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite())
}

fn parse_record(record: &[u8; RECORD]) -> Option<KeyEvent> {
    let (seconds, rest) = record.split_first_chunk()?;
    let (micros, rest) = rest.split_first_chunk()?;
    let (kind, rest) = rest.split_first_chunk()?;
    let (code, value) = rest.split_first_chunk()?;
    let time = usize::from_ne_bytes(*seconds) as f64 * 1e3 + usize::from_ne_bytes(*micros) as f64 / 1e3;
    match (u16::from_ne_bytes(*kind), u16::from_ne_bytes(*code), i32::from_ne_bytes(value.try_into().ok()?)) {
        (EV_KEY, code @ ..BTN_MISC, 1) => Some(KeyEvent::Down(time, code.into())),
        (EV_KEY, code @ ..BTN_MISC, 0) => Some(KeyEvent::Up(time, code.into())),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn an_input_device_gives_presses_and_releases_but_no_repeats_or_buttons() {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        let records: [(usize, u16, u16, i32); 6] = [
            (0, 4, 4, 30),
            (500, 1, 30, 1),
            (500, 0, 0, 0),
            (9000, 1, 30, 2),
            (9500, 1, 0x110, 1),
            (90_000, 1, 30, 0),
        ];
        for (micros, kind, code, value) in records {
            let time = [7usize.to_ne_bytes(), micros.to_ne_bytes()].concat();
            let rest = [&kind.to_ne_bytes()[..], &code.to_ne_bytes(), &value.to_ne_bytes()].concat();
            file.write_all(&[time, rest].concat()).unwrap();
        }
        let mut input = KeyInput::open(file.path()).unwrap();
        input.source.kind = Kind::Device;
        let lines: Vec<String> = input.map(|event| event.unwrap().to_string()).collect();
        assert_eq!(lines, ["7000.5 down 30", "7090 up 30"]);
    }
}
