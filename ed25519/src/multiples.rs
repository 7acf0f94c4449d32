//! A table that multiplies one point with additions alone. Its time depends on the scalar, so it is only for
//! public values. The tables of `curve25519-dalek` hide the scalar, which takes longer.

use std::hint::black_box;

use curve25519_dalek::Scalar;

use crate::point::{Addend, Point};

/// Enough for digits of six bits or more.
const MOST_PLACES: usize = 43;

/// For each place, the point times each positive digit in that place. A scalar is read as digits of `WIDTH` bits,
/// each from `-HALF` to `HALF`: that takes 0.2 MB at 6 bits, 0.5 MB at 8 and 3.1 MB at 11.
pub(super) struct Multiples<const WIDTH: usize>(Vec<Addend>);

impl<const WIDTH: usize> Multiples<WIDTH> {
    const HALF: usize = 1 << (WIDTH - 1);
    /// A reduced scalar has 253 bits, so the last digit has room for a carry.
    const PLACES: usize = 254_usize.div_ceil(WIDTH);

    /// `None` if the bytes are no point.
    pub(super) fn of(encoded: [u8; 32]) -> Option<Self> {
        const { assert!(Self::PLACES <= MOST_PLACES && WIDTH <= 16) };
        let (mut first, mut table) = (Point::decode(encoded)?, Vec::with_capacity(Self::PLACES * Self::HALF));
        for _ in 0..Self::PLACES {
            let (unit, mut multiple) = (Addend::of_each(&[first])?.pop()?, Point::IDENTITY);
            let next = |_| {
                multiple.add(&unit, false);
                multiple
            };
            table.append(&mut Addend::of_each(&(0..Self::HALF).map(next).collect::<Vec<_>>())?);
            first = multiple;
            first.add(table.last()?, false);
        }
        Some(Self(table))
    }

    /// Adds the point times `scalar` to `sum`, or takes it away.
    pub(super) fn add_to(&self, sum: &mut Point, scalar: &Scalar, negated: bool) {
        let terms =
            self.0.chunks_exact(Self::HALF).zip(Self::digits(scalar)).filter(|(_, digit)| *digit != 0);
        let terms = terms.map(|(row, digit)| (&row[digit.unsigned_abs() - 1], digit < 0));
        // Each is touched before any is added, so that the waits for memory overlap.
        black_box(terms.clone().fold(0, |seen, (term, _)| seen | term.glimpse()));
        terms.for_each(|(term, is_negative)| sum.add(term, is_negative != negated));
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
    use curve25519_dalek::EdwardsPoint;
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
        let encoded = point.compress().0;
        let (narrow, wide) = (Multiples::<8>::of(encoded).unwrap(), Multiples::<11>::of(encoded).unwrap());
        let narrowest = Multiples::<6>::of(encoded).unwrap();
        for scalar in scalars {
            let mut products = [Point::IDENTITY; 3];
            narrowest.add_to(&mut products[2], &scalar, false);
            narrow.add_to(&mut products[0], &scalar, false);
            wide.add_to(&mut products[1], &scalar, true);
            let expected =
                [point * scalar, -(point * scalar), point * scalar].map(|product| Some(product.compress().0));
            assert_eq!(products.map(|product| product.encode()), expected, "{scalar:?}");
        }
    }
}
