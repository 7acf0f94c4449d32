//! The JSON of a passport, in every spelling that deployed signers send. Text is borrowed, null counts as
//! absent, unknown claims are skipped, and a repeated claim is an error.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use smallvec::{SmallVec, smallvec};

use crate::Number;

#[derive(Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(super) struct Header<'a> {
    pub alg: Option<Text<'a>>,
    pub typ: Option<Text<'a>>,
    pub ppt: Option<Text<'a>>,
    pub kid: Option<Text<'a>>,
    pub crit: Option<Vec<Text<'a>>>,
}

// Each side has its own struct, since it must ignore whatever stands under the other side's names, and
// `serde(flatten)` would copy every claim.
#[derive(Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(super) struct CallerClaims<'a> {
    pub orig: Option<End>,
    pub dest: Option<End>,
    pub iat: Option<Seconds>,
    pub exp: Option<Seconds>,
    pub evd: Option<Text<'a>>,
    pub card: Option<Card<'a>>,
    pub goal: Option<Text<'a>>,
}

#[derive(Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(super) struct CalleeClaims<'a> {
    #[serde(rename = "call-id")]
    pub call_id: Option<Text<'a>>,
    pub cseq: Option<Sequence>,
    pub iat: Option<Seconds>,
    pub exp: Option<Seconds>,
    pub evd: Option<Text<'a>>,
    pub card: Option<Card<'a>>,
    pub goal: Option<Text<'a>>,
}

/// The claims that both sides have.
pub(super) struct Shared<'a> {
    pub iat: Option<Seconds>,
    pub exp: Option<Seconds>,
    pub evd: Option<Text<'a>>,
    pub card: Option<Card<'a>>,
    pub goal: Option<Text<'a>>,
}

/// The lines of a vCard.
pub(crate) type Card<'a> = Vec<Text<'a>>;

/// A string that is copied only if it holds an escape.
#[derive(Deserialize)]
#[serde(transparent)]
pub(crate) struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

impl AsRef<str> for Text<'_> {
    fn as_ref(&self) -> &str {
        &self.0
    }
}

#[derive(Deserialize)]
pub(super) struct End {
    pub tn: Option<Numbers>,
}

/// A JWT NumericDate, in whole seconds.
#[derive(Deserialize)]
#[serde(from = "f64")]
pub(super) struct Seconds(pub i64);

impl From<f64> for Seconds {
    fn from(seconds: f64) -> Self {
        // Far beyond any real time, and small enough that no difference overflows.
        Self(seconds.clamp(-1e15, 1e15) as i64)
    }
}

/// One number or a list of them. `None` is text that is no number.
pub(super) struct Numbers(pub SmallVec<[Option<Number>; 2]>);

impl<'de> Deserialize<'de> for Numbers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NumbersVisitor)
    }
}

struct NumbersVisitor;

impl<'de> Visitor<'de> for NumbersVisitor {
    type Value = Numbers;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("tn as a string or a list of strings")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Numbers, E> {
        Ok(Numbers(smallvec![Number::international(text)]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Numbers, A::Error> {
        let mut numbers = SmallVec::new();
        while let Some(Text(text)) = list.next_element()? {
            numbers.push(Number::international(&text));
        }
        Ok(Numbers(numbers))
    }
}

/// An INVITE's sequence number.
pub(super) struct Sequence(pub u32);

impl<'de> Deserialize<'de> for Sequence {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(SequenceVisitor)
    }
}

struct SequenceVisitor;

impl Visitor<'_> for SequenceVisitor {
    type Value = Sequence;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("cseq as 4711, \"4711\" or \"4711 INVITE\"")
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Sequence, E> {
        number.try_into().map(Sequence).map_err(|_| E::invalid_value(de::Unexpected::Unsigned(number), &self))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Sequence, E> {
        let number = text.trim().strip_suffix("INVITE").unwrap_or(text).trim();
        number.parse().map(Sequence).map_err(|_| E::invalid_value(de::Unexpected::Str(text), &self))
    }
}
