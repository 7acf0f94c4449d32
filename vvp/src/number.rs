//! Telephone numbers and ranges of them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::Error;

/// Anything shorter is an extension or a short code.
const FEWEST_DIGITS: usize = 7;
/// E.164 stops at 15. Longer dial strings are kept too, so that they mismatch instead of being ignored.
const MOST_DIGITS: usize = 18;

/// A telephone number in international form. It need not be in service.
// The digits follow a leading 1, so that numbers order by length first and leading zeros survive.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Number(u64);

impl Number {
    /// Reads international digits, with or without `+` and visual separators.
    pub(crate) fn international(text: &str) -> Option<Self> {
        let mut value = 1_u64;
        let mut count = 0;
        for byte in text.strip_prefix('+').unwrap_or(text).bytes() {
            match byte {
                b'0'..=b'9' if count < MOST_DIGITS => {
                    value = value * 10 + u64::from(byte - b'0');
                    count += 1;
                }
                b'0'..=b'9' | b'-' | b'.' | b'(' | b')' | b' ' => {}
                _ => return None,
            }
        }
        (count >= FEWEST_DIGITS).then_some(Self(value))
    }

    fn digits(self) -> u32 {
        self.0.ilog10()
    }

    /// The next number of the same length, or one that no range reaches.
    fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("+")?;
        f.write_str(itoa::Buffer::new().format(self.0).get(1..).unwrap_or_default())
    }
}

impl fmt::Debug for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Number {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim();
        let e164 = text.starts_with('+') && !text.starts_with("+0") && !text.contains("(0)");
        Self::international(text).filter(|number| e164 && number.digits() <= 15).ok_or_else(|| {
            Error(format!(
                "{text:?} is not an international number: write + and 7 to 15 digits, starting with the \
                 country code, as in \"+442079460123\""
            ))
        })
    }
}

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// One number, or all those from a first to a last of the same length, inclusive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NumberRange {
    first: Number,
    last: Number,
}

impl NumberRange {
    pub(crate) fn new(first: Number, last: Number) -> Option<Self> {
        (first.digits() == last.digits() && first <= last).then_some(Self { first, last })
    }

    /// Sorts `ranges` and joins those that overlap or touch.
    pub(crate) fn joined(mut ranges: Vec<Self>) -> Vec<Self> {
        ranges.sort_unstable();
        ranges.dedup_by(|next, kept| {
            let touches = next.first <= kept.last.next();
            if touches {
                kept.last = kept.last.max(next.last);
            }
            touches
        });
        ranges
    }

    /// Whether `number` lies in the range.
    pub fn contains(&self, number: Number) -> bool {
        self.first <= number && number <= self.last
    }

    /// The lowest number.
    pub fn first(&self) -> Number {
        self.first
    }

    /// The highest number.
    pub fn last(&self) -> Number {
        self.last
    }

    /// The numbers of this range at which a verdict can change, given the `allocated` ranges: its first,
    /// and each one where an allocation starts or that follows its end. Testing these tests every number.
    pub fn turning_points(&self, allocated: &[NumberRange]) -> Vec<Number> {
        let edges = allocated.iter().flat_map(|range| [range.first, range.last.next()]);
        let mut points: Vec<_> = edges.filter(|edge| self.contains(*edge)).chain([self.first]).collect();
        points.sort_unstable();
        points.dedup();
        points
    }
}

impl From<Number> for NumberRange {
    fn from(number: Number) -> Self {
        Self { first: number, last: number }
    }
}

impl FromStr for NumberRange {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (first, last) = text.split_once("..").unwrap_or((text, text));
        Self::new(first.parse()?, last.parse()?).ok_or_else(|| {
            Error(format!(
                "{text:?} is not a range: write both ends in full, of equal length and the lower first, \
                 as in \"+442079460100..+442079460199\""
            ))
        })
    }
}

impl fmt::Display for NumberRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.first == self.last { self.first.fmt(f) } else { write!(f, "{}..{}", self.first, self.last) }
    }
}

impl Serialize for NumberRange {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for NumberRange {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn range(text: &str) -> NumberRange {
        text.parse().unwrap()
    }

    #[test]
    fn ranges_are_inclusive_and_of_one_length() {
        let block = range("+44 20 7946-0100 .. +442079460199");
        assert_eq!(block.to_string(), "+442079460100..+442079460199");
        for (number, inside) in [
            ("+442079460099", false),
            ("+442079460100", true),
            ("+442079460199", true),
            ("+442079460200", false),
            ("+4420794601500", false),
            ("+44207946015", false),
        ] {
            assert_eq!(block.contains(number.parse().unwrap()), inside, "{number}");
        }
    }

    #[test]
    fn bad_ranges_are_refused_with_an_example() {
        for text in [
            "02079460100",
            "+44(0)2079460100",
            "+112",
            "+442079460199..+442079460100",
            "+4420794601..+442079460199",
        ] {
            assert!(text.parse::<NumberRange>().unwrap_err().to_string().contains("as in"), "{text}");
        }
    }

    #[test]
    fn turning_points_find_a_gap_between_allocations() {
        let allocated = [range("+442079460000..+442079460149"), range("+442079460151..+442079460199")];
        let points = range("+442079460100..+442079460199").turning_points(&allocated);
        assert_eq!(format!("{points:?}"), "[+442079460100, +442079460150, +442079460151]");
    }
}
