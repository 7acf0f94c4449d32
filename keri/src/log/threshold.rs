//! Signing thresholds: a count, or clauses of weights that must each reach one.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::fields::count;

#[derive(Debug)]
pub(super) enum Threshold {
    Count(u64),
    Weighted(Vec<Clause>),
    /// A next threshold of zero, which keripy writes on request and no rotation meets.
    Never,
}

/// Weights over a common denominator, so that sums are exact and cannot overflow.
#[derive(Debug)]
pub(super) struct Clause {
    whole: u64,
    shares: Vec<(u64, Holder)>,
}

#[derive(Debug)]
enum Holder {
    Key(usize),
    /// `{"1/2": ["1/2", "1/2"]}`: the share counts when the inner clause is met.
    Group(Clause),
}

impl Threshold {
    /// Reads a threshold that `keys` keys can meet, and that no one meets without signing.
    pub fn parse(value: &Value, keys: usize) -> Option<Self> {
        let Some(list) = value.as_array() else {
            return count(value).filter(|count| (1..=keys as u64).contains(count)).map(Self::Count);
        };
        let mut next_key = 0;
        let clauses = if list.iter().all(Value::is_array) {
            list.iter()
                .map(|clause| Clause::parse(clause.as_array()?, &mut next_key))
                .collect::<Option<_>>()?
        } else {
            vec![Clause::parse(list, &mut next_key)?]
        };
        (1..=keys).contains(&next_key).then_some(Self::Weighted(clauses))
    }

    /// Reads the threshold of the next `keys` keys.
    pub fn parse_next(value: &Value, keys: usize) -> Option<Self> {
        if count(value) == Some(0) { Some(Self::Never) } else { Self::parse(value, keys) }
    }

    pub fn is_met_by(&self, keys: &BTreeSet<usize>) -> bool {
        match self {
            Self::Never => false,
            Self::Count(count) => keys.len() as u64 >= *count,
            Self::Weighted(clauses) => {
                clauses.iter().all(|clause| clause.reaches_one(&|key| keys.contains(&key)))
            }
        }
    }
}

impl Clause {
    fn parse(items: &[Value], next_key: &mut usize) -> Option<Self> {
        let weights: Vec<_> =
            items.iter().map(|item| weighted_holder(item, next_key)).collect::<Option<_>>()?;
        let whole = weights.iter().try_fold(1, |whole, ((_, denominator), _)| lcm(whole, *denominator))?;
        let share = |(numerator, denominator): (u64, u64)| whole / denominator * numerator;
        let shares = weights.into_iter().map(|(weight, holder)| (share(weight), holder)).collect();
        Some(Self { whole, shares }).filter(|clause| clause.reaches_one(&|_| true))
    }

    fn reaches_one(&self, signed: &impl Fn(usize) -> bool) -> bool {
        let counted = self.shares.iter().filter(|(_, holder)| match holder {
            Holder::Key(key) => signed(*key),
            Holder::Group(clause) => clause.reaches_one(signed),
        });
        counted.map(|(share, _)| u128::from(*share)).sum::<u128>() >= u128::from(self.whole)
    }
}

fn weighted_holder(item: &Value, next_key: &mut usize) -> Option<((u64, u64), Holder)> {
    if let Some(group) = item.as_object().filter(|group| group.len() == 1) {
        let (weight, members) = group.iter().next()?;
        let members = members.as_array().filter(|members| members.iter().all(Value::is_string))?;
        return Some((fraction(weight)?, Holder::Group(Clause::parse(members, next_key)?)));
    }
    *next_key += 1;
    Some((fraction(item.as_str()?)?, Holder::Key(*next_key - 1)))
}

/// A weight from zero to one.
fn fraction(text: &str) -> Option<(u64, u64)> {
    let (numerator, denominator) = text.split_once('/').unwrap_or((text, "1"));
    let (numerator, denominator) = (numerator.parse().ok()?, denominator.parse().ok()?);
    (denominator > 0 && numerator <= denominator).then_some((numerator, denominator))
}

fn lcm(a: u64, b: u64) -> Option<u64> {
    let (mut divisor, mut remainder) = (a, b);
    while remainder != 0 {
        (divisor, remainder) = (remainder, divisor % remainder);
    }
    a.checked_div(divisor)?.checked_mul(b)
}
