//! A table that multiplies one point with additions alone. Its time depends on the scalar, so it is only for
//! public values. The tables of `curve25519-dalek` hide the scalar, and take twice as long.

use curve25519_dalek::traits::Identity;
use curve25519_dalek::{EdwardsPoint, Scalar};

/// A scalar is read as digits of this many bits, each from `-HALF` to `HALF`.
const WIDTH: usize = 6;
const HALF: usize = 1 << (WIDTH - 1);
/// A reduced scalar has 253 bits, so the last digit has room for a carry.
const PLACES: usize = 256_usize.div_ceil(WIDTH);

/// For each place, the point times each positive digit in that place: 220 kB.
pub(super) struct Multiples(Vec<[EdwardsPoint; HALF]>);

impl Multiples {
    pub(super) fn of(mut unit: EdwardsPoint) -> Self {
        let place = |_| {
            let mut multiple = EdwardsPoint::identity();
            let row = std::array::from_fn(|_| {
                multiple += unit;
                multiple
            });
            unit = multiple + multiple;
            row
        };
        Self((0..PLACES).map(place).collect())
    }

    pub(super) fn times(&self, scalar: &Scalar) -> EdwardsPoint {
        let digits = digits(scalar);
        // Copied before any is added, so that the reads from memory overlap.
        let terms: [_; PLACES] =
            std::array::from_fn(|place| self.0[place][digits[place].unsigned_abs().saturating_sub(1)]);
        terms.iter().zip(digits).fold(EdwardsPoint::identity(), |sum, (term, digit)| match digit {
            0 => sum,
            1.. => sum + term,
            _ => sum - term,
        })
    }
}

fn digits(scalar: &Scalar) -> [isize; PLACES] {
    let byte = |index: usize| scalar.as_bytes().get(index).copied().map_or(0, isize::from);
    let (half, mut carry) = (HALF.cast_signed(), 0);
    std::array::from_fn(|place| {
        let (index, shift) = (place * WIDTH / 8, place * WIDTH % 8);
        let digit = ((byte(index) | byte(index + 1) << 8) >> shift & (2 * half - 1)) + carry;
        carry = isize::from(digit > half);
        digit - carry * 2 * half
    })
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
        let mut scalars: Vec<_> = (0..130_u8).map(Scalar::from).flat_map(|small| [small, -small]).collect();
        scalars.extend(repeated.chain((0..200).map(|_| Scalar::from_bytes_mod_order(random.random()))));
        let point = EdwardsPoint::mul_base_clamped(random.random()) + EIGHT_TORSION[1];
        let table = Multiples::of(point);
        for scalar in scalars {
            assert_eq!(table.times(&scalar), point * scalar, "{scalar:?}");
        }
    }
}
