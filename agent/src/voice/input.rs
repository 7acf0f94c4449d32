//! Audio from a WAV file or a pipe, read as it comes.

use std::io::{self, BufRead, Read};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::Pcm;
use super::resample::Resampler;
use crate::source::{Kind, Source};

/// The longest `fmt ` chunk that matters.
const FORMAT_BYTES: u64 = 40;

/// The audio of one file or pipe, as pieces of 8 kHz mono.
pub struct VoiceInput {
    source: Source,
    format: Pcm,
    resampler: Resampler,
    /// Bytes that are not yet a whole sample.
    pending: Vec<u8>,
    remaining: u64,
}

impl VoiceInput {
    /// Reads a WAV header if there is one, and otherwise takes the audio to be `raw`. A pipe needs neither, and is
    /// then 16-bit little-endian at 8 kHz. `-` is the standard input.
    pub fn open(path: &Path, raw: Option<Pcm>) -> Result<Self> {
        let mut source = Source::open(path)?;
        let (name, mut pending) = (source.name.clone(), Vec::new());
        (&mut source.reader)
            .take(12)
            .read_to_end(&mut pending)
            .with_context(|| format!("cannot read {name}"))?;
        let is_file = source.kind == Kind::File;
        ensure!(!(is_file && pending.is_empty()), "{name} is empty");
        let (format, remaining) = if pending.starts_with(b"RIFF") && pending.ends_with(b"WAVE") {
            pending.clear();
            let (format, bytes) = header(&mut source.reader).with_context(|| format!("cannot use {name}"))?;
            // A recorder that is still writing cannot know the length.
            (format, if is_file && bytes > 0 { bytes } else { u64::MAX })
        } else {
            let advice =
                || format!("{name} is not a WAV file; if it is raw audio, name its format with --pcm");
            (raw.or((!is_file).then_some(Pcm::USUAL)).with_context(advice)?, u64::MAX)
        };
        Ok(Self { source, format, resampler: Resampler::new(format.rate), pending, remaining })
    }

    fn read(&mut self) -> io::Result<Option<Vec<i16>>> {
        let mut rest = (&mut self.source.reader).take(self.remaining);
        let bytes = rest.fill_buf()?;
        let count = bytes.len();
        self.pending.extend_from_slice(bytes);
        rest.consume(count);
        self.remaining = rest.limit();
        let samples = self.pending.chunks_exact(self.format.stride());
        let partial = samples.remainder().to_vec();
        let pcm = self.resampler.push(samples.map(|bytes| self.format.decode(bytes)));
        self.pending = partial;
        Ok((count > 0).then_some(pcm))
    }
}

impl Iterator for VoiceInput {
    type Item = Result<Vec<i16>>;

    fn next(&mut self) -> Option<Self::Item> {
        let read = self.read().inspect_err(|_| self.remaining = 0);
        read.map_err(|error| anyhow!("cannot read {}: {error}", self.source.name)).transpose()
    }
}

/// Reads up to the samples, and returns their format and their stated length in bytes.
fn header(reader: &mut impl Read) -> Result<(Pcm, u64)> {
    let mut format = None;
    loop {
        let (mut id, mut length) = ([0; 4], [0; 4]);
        if reader.read_exact(&mut id).and_then(|()| reader.read_exact(&mut length)).is_err() {
            bail!("it ends before any audio; record it again");
        }
        let length = u64::from(u32::from_le_bytes(length));
        if &id == b"data" {
            return Ok((format.context("its header names no format")?, length));
        }
        let mut chunk = reader.take(length.next_multiple_of(2));
        if &id == b"fmt " {
            let mut bytes = Vec::new();
            (&mut chunk).take(FORMAT_BYTES).read_to_end(&mut bytes)?;
            format = Some(Pcm::from_wav(&bytes)?);
        }
        io::copy(&mut chunk, &mut io::sink())?;
    }
}
