//! How samples are laid out in bytes.

use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use audio_codec_algorithms::{decode_alaw, decode_ulaw};

use super::RATE;

/// The format of audio without a header, written like `s16le:16000` or `ulaw`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pcm {
    encoding: Encoding,
    pub(super) rate: u32,
    channels: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Encoding {
    /// Little-endian, of this many bytes.
    Signed(usize),
    /// RTP's L16.
    BigEndian,
    Unsigned,
    Float,
    ULaw,
    ALaw,
}

impl Pcm {
    pub(super) const USUAL: Self = Self { encoding: Encoding::Signed(2), rate: RATE, channels: 1 };

    /// Reads the `fmt ` chunk of a WAV file.
    pub(super) fn from_wav(chunk: &[u8]) -> Result<Self> {
        const EXTENSIBLE: u32 = 0xFFFE;
        let field = |at: usize, bytes: usize| {
            let field = chunk.get(at..at + bytes).context("its header is cut short")?;
            anyhow::Ok(field.iter().rev().fold(0, |value, &byte| value << 8 | u32::from(byte)))
        };
        let tag = if field(0, 2)? == EXTENSIBLE { field(24, 2)? } else { field(0, 2)? };
        let encoding = match (tag, field(14, 2)?) {
            (1, 8) => Encoding::Unsigned,
            (1, bits @ (16 | 24 | 32)) => Encoding::Signed(bits as usize / 8),
            (3, 32) => Encoding::Float,
            (6, 8) => Encoding::ALaw,
            (7, 8) => Encoding::ULaw,
            _ => {
                bail!("it is neither linear PCM nor G.711; convert it with `sox IN -e signed -b 16 OUT.wav`")
            }
        };
        Self::new(encoding, field(4, 4)?, field(2, 2)? as usize)
    }

    fn new(encoding: Encoding, rate: u32, channels: usize) -> Result<Self> {
        ensure!((RATE..=192_000).contains(&rate), "the rate is {rate} Hz, and must be from 8000 to 192000");
        ensure!((1..=8).contains(&channels), "it has {channels} channels, and must have from 1 to 8");
        Ok(Self { encoding, rate, channels })
    }

    /// The bytes of one sample of every channel.
    pub(super) fn stride(self) -> usize {
        let width = match self.encoding {
            Encoding::Signed(bytes) => bytes,
            Encoding::BigEndian => 2,
            Encoding::Float => 4,
            Encoding::Unsigned | Encoding::ULaw | Encoding::ALaw => 1,
        };
        width * self.channels
    }

    /// The first channel, on the 16-bit scale. In a recorded call the second one is the other party.
    pub(super) fn decode(self, bytes: &[u8]) -> f64 {
        match (self.encoding, bytes) {
            (Encoding::Signed(2), &[low, high, ..])
            | (Encoding::Signed(3), &[_, low, high, ..])
            | (Encoding::Signed(4), &[_, _, low, high, ..])
            | (Encoding::BigEndian, &[high, low, ..]) => i16::from_le_bytes([low, high]).into(),
            (Encoding::Float, &[a, b, c, d, ..]) => f64::from(f32::from_le_bytes([a, b, c, d])) * 32767.0,
            (Encoding::Unsigned, &[byte, ..]) => (f64::from(byte) - 128.0) * 256.0,
            (Encoding::ULaw, &[byte, ..]) => decode_ulaw(byte).into(),
            (Encoding::ALaw, &[byte, ..]) => decode_alaw(byte).into(),
            _ => 0.0,
        }
    }
}

impl FromStr for Pcm {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (name, rate) = text.split_once(':').unwrap_or((text, "8000"));
        let encoding = match name.to_ascii_lowercase().as_str() {
            "s16le" => Encoding::Signed(2),
            "s16be" => Encoding::BigEndian,
            "f32le" => Encoding::Float,
            "u8" => Encoding::Unsigned,
            "ulaw" | "pcmu" => Encoding::ULaw,
            "alaw" | "pcma" => Encoding::ALaw,
            _ => bail!("the encoding must be s16le, s16be, f32le, u8, ulaw or alaw"),
        };
        Self::new(encoding, rate.parse().ok().context("write the rate in Hz, like s16le:16000")?, 1)
    }
}
