//! Finds who signs for a number, in a time that hardly grows with the count of identities.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use vouchline_vvp::{Number, NumberRange};

/// Of the entries whose ranges hold a number, it gives the one that was listed first.
pub struct Directory<T> {
    entries: Vec<T>,
    edges: Vec<Edge>,
}

/// A number at which a range starts or ends.
struct Edge {
    number: Number,
    /// The entry for this number, and for those between it and the next edge.
    at: Option<usize>,
    beyond: Option<usize>,
}

impl<T> Directory<T> {
    pub fn new(entries: Vec<T>, ranges_of: impl Fn(&T) -> &[NumberRange]) -> Self {
        let placed = |(place, entry)| ranges_of(entry).iter().map(move |range| (*range, place));
        let mut ranges: Vec<_> = entries.iter().enumerate().flat_map(placed).collect();
        ranges.sort_unstable();
        let mut numbers: Vec<_> =
            ranges.iter().flat_map(|(range, _)| [range.first(), range.last()]).collect();
        numbers.sort_unstable();
        numbers.dedup();

        let (mut ahead, mut open) = (ranges.into_iter().peekable(), BinaryHeap::new());
        let edge = |number: Number| {
            while let Some((range, place)) = ahead.next_if(|(range, _)| range.first() == number) {
                open.push(Reverse((place, range.last())));
            }
            // The edge before this one has closed the first open range, if it had ended.
            let at = open.peek().map(|Reverse((place, _))| *place);
            while open.peek().is_some_and(|Reverse((_, last))| *last <= number) {
                open.pop();
            }
            Edge { number, at, beyond: open.peek().map(|Reverse((place, _))| *place) }
        };
        Self { edges: numbers.into_iter().map(edge).collect(), entries }
    }

    pub fn get(&self, number: Number) -> Option<&T> {
        let edge =
            self.edges.get(self.edges.partition_point(|edge| edge.number <= number).checked_sub(1)?)?;
        self.entries.get(if edge.number == number { edge.at } else { edge.beyond }?)
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn the_first_entry_that_covers_a_number_wins_however_ranges_overlap() {
        let (mut random, text) = (StdRng::seed_from_u64(9), |number: u32| format!("+4420794601{number:02}"));
        for count in (0..8).cycle().take(200) {
            let mut range = || {
                let first = random.random_range(1..25);
                format!("{}..{}", text(first), text(first + random.random_range(0..8))).parse().unwrap()
            };
            let entries: Vec<(_, [NumberRange; 2])> = (0..count).map(|id| (id, [range(), range()])).collect();
            let directory = Directory::new(entries.clone(), |(_, ranges)| ranges);
            for number in (0..34).map(|number| text(number).parse().unwrap()) {
                let first =
                    entries.iter().find(|(_, ranges)| ranges.iter().any(|range| range.contains(number)));
                assert_eq!(directory.get(number), first, "{number} in {entries:?}");
            }
        }
    }
}
