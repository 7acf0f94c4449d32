//! The top-level fields of a JSON object, located in the received bytes so that SAIDs are checked over them.

use std::fmt;
use std::ops::Range;

use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::Said;

/// An object whose labels are all different: two readers must never see two different values.
pub(crate) struct Fields<'a> {
    text: &'a str,
    entries: Vec<(&'a str, &'a RawValue)>,
}

impl<'a> Fields<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let Entries(entries) = serde_json::from_str(text).ok()?;
        let mut labels: Vec<_> = entries.iter().map(|(label, _)| *label).collect();
        labels.sort_unstable();
        labels.dedup();
        (labels.len() == entries.len()).then_some(Self { text, entries })
    }

    pub fn labels(&self) -> impl Iterator<Item = &'a str> {
        self.entries.iter().map(|(label, _)| *label)
    }

    /// The JSON text of a field.
    pub fn raw(&self, label: &str) -> Option<&'a str> {
        self.entries.iter().find(|(name, _)| *name == label).map(|(_, value)| value.get())
    }

    pub fn get<T: Deserialize<'a>>(&self, label: &str) -> Option<T> {
        serde_json::from_str(self.raw(label)?).ok()
    }

    /// A string field that has no escapes.
    pub fn text(&self, label: &str) -> Option<&'a str> {
        self.get(label)
    }

    /// The SAID in `labels[0]`, if every one of `labels` is the digest of the object with all of them blanked.
    pub fn verified_said(&self, labels: &[&str]) -> Option<Said> {
        let mut blanked = self.text.as_bytes().to_vec();
        let mut saids = Vec::new();
        for label in labels {
            saids.push(self.text(label)?.parse::<Said>().ok()?);
            let span = self.span(label)?;
            blanked.get_mut(span.start + 1..span.end - 1)?.fill(b'#');
        }
        saids.iter().all(|said| said.digests(&blanked)).then(|| saids.into_iter().next())?
    }

    /// The object's text with one field's value replaced.
    pub fn with(&self, label: &str, value: &str) -> Option<String> {
        let span = self.span(label)?;
        Some([self.text.get(..span.start)?, value, self.text.get(span.end..)?].concat())
    }

    fn span(&self, label: &str) -> Option<Range<usize>> {
        let raw = self.raw(label)?;
        let start = raw.as_ptr().addr().checked_sub(self.text.as_ptr().addr())?;
        Some(start..start + raw.len())
    }
}

/// A number in the hexadecimal that KERI writes.
pub(crate) fn hex(text: &str) -> Option<u64> {
    text.bytes().all(|byte| byte.is_ascii_hexdigit()).then(|| u64::from_str_radix(text, 16).ok())?
}

/// A count, which KERI writes as a hexadecimal string or as a JSON number.
pub(crate) fn count(value: &serde_json::Value) -> Option<u64> {
    value.as_str().map_or_else(|| value.as_u64(), hex)
}

struct Entries<'a>(Vec<(&'a str, &'a RawValue)>);

impl<'de> Deserialize<'de> for Entries<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Entries(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Entries<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        const MAX_FIELDS: usize = 1024;
        while let Some(entry) = map.next_entry()? {
            if self.0.len() == MAX_FIELDS {
                return Err(de::Error::custom("too many fields"));
            }
            self.0.push(entry);
        }
        Ok(self)
    }
}
