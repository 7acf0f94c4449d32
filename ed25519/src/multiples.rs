//! A table that multiplies one point with additions alone. Its time depends on the scalar, so it is only for
//! public values. The tables of `curve25519-dalek` hide the scalar, which takes longer.

use std::hint::black_box;

use curve25519_dalek::traits::Identity;
use curve25519_dalek::{EdwardsPoint, Scalar};

/// Enough for digits of eight bits or more.
const MOST_PLACES: usize = 32;

/// For each place, the point times each positive digit in that place. A scalar is read as digits of `WIDTH` bits,
/// each from `-HALF` to `HALF`: at 8 bits that takes 0.8 MB, and at 10 bits 2.6 MB.
pub(super) struct Multiples<const WIDTH: usize>(Vec<Entry>);

/// Three cache lines. A point's own bytes are private, so the two beside it are there to be read ahead.
#[repr(C, align(64))]
struct Entry(u8, EdwardsPoint, u8);

impl<const WIDTH: usize> Multiples<WIDTH> {
    const HALF: usize = 1 << (WIDTH - 1);
    /// A reduced scalar has 253 bits, so the last digit has room for a carry.
    const PLACES: usize = 256_usize.div_ceil(WIDTH);

    pub(super) fn of(mut unit: EdwardsPoint) -> Self {
        const { assert!(Self::PLACES <= MOST_PLACES && WIDTH <= 16) };
        let mut table = Vec::with_capacity(Self::PLACES * Self::HALF);
        for _ in 0..Self::PLACES {
            let mut multiple = EdwardsPoint::identity();
            for _ in 0..Self::HALF {
                multiple += unit;
                table.push(Entry(0, multiple, 0));
            }
            unit = multiple + multiple;
        }
        Self(table)
    }

    pub(super) fn times(&self, scalar: &Scalar) -> EdwardsPoint {
        let digits = Self::digits(scalar);
        let terms = self.0.chunks_exact(Self::HALF).zip(digits).filter(|(_, digit)| *digit != 0);
        let terms = terms.map(|(row, digit)| (&row[digit.unsigned_abs() - 1], digit > 0));
        // Each is touched before any is added, so that the waits for memory overlap.
        black_box(terms.clone().fold(0, |seen, (Entry(first, _, last), _)| seen | first | last));
        terms.fold(
            EdwardsPoint::identity(),
            |sum, (Entry(_, term, _), is_positive)| {
                if is_positive { sum + term } else { sum - term }
            },
        )
    }

    fn digits(scalar: &Scalar) -> [isize; MOST_PLACES] {
        let byte = |index: usize| scalar.as_bytes().get(index).copied().map_or(0, isize::from);
        let (half, mut carry) = (Self::HALF.cast_signed(), 0);
        std::array::from_fn(|place| {
            let (index, shift) = (place * WIDTH / 8, place * WIDTH % 8);
            let bits = byte(index) | byte(index + 1) << 8 | byte(index + 2) << 16;
            let digit = (bits >> shift & (2 * half - 1)) + carry;
            carry = isize::from(digit > half);
            digit - carry * 2 * half
        })
    }
}

#[cfg(test)]
mod tests {
    use curve25519_dalek::constants::EIGHT_TORSION;
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn the_table_multiplies_as_the_curve_does() {
        let mut random = StdRng::seed_from_u64(2);
        let repeated = (0..=u8::MAX).map(|byte| Scalar::from_bytes_mod_order([byte; 32]));
        let mut scalars: Vec<_> =
            (0..1030_u16).step_by(3).map(Scalar::from).flat_map(|small| [small, -small]).collect();
        scalars.extend(repeated.chain((0..200).map(|_| Scalar::from_bytes_mod_order(random.random()))));
        let point = EdwardsPoint::mul_base_clamped(random.random()) + EIGHT_TORSION[1];
        let (narrow, wide) = (Multiples::<8>::of(point), Multiples::<10>::of(point));
        for scalar in scalars {
            assert_eq!([narrow.times(&scalar), wide.times(&scalar)], [point * scalar; 2], "{scalar:?}");
        }
    }
}
