//! Values as people type them.

use serde::de::{DeserializeOwned, Error, IntoDeserializer};
use serde::{Deserialize, Deserializer};
use vouchline_vvp::NumberRange;

use crate::text::plain_number;

/// One of a few words, in any letter case.
#[derive(Clone, Copy, Default)]
pub(super) struct Word<T>(pub T);

impl<'de, T: DeserializeOwned> Deserialize<'de> for Word<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(String::deserialize(deserializer)?.trim().to_lowercase().into_deserializer()).map(Self)
    }
}

pub(super) struct Numbers(pub NumberRange);

impl<'de> Deserialize<'de> for Numbers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        plain_number(&String::deserialize(deserializer)?).parse().map(Self).map_err(Error::custom)
    }
}

/// What makes a line that looks right fail to parse.
pub(super) fn hidden_fault(line: &str) -> Option<&'static str> {
    if line.contains(['\u{a0}', '\u{202f}', '\u{200b}', '\u{feff}', '\u{3000}']) {
        Some("this line holds a no-break or invisible space; type it again")
    } else if line.contains(['“', '”', '„', '‘', '’']) {
        Some("this line holds curly quotes; use straight ones")
    } else {
        line.trim_start().starts_with("```").then_some("this is Markdown's fence; remove it")
    }
}
