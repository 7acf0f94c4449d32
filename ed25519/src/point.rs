//! Points of the curve, and the cheapest way to add one from a table. `curve25519-dalek` keeps that form private.

use std::sync::LazyLock;

use crate::field::{Element, Loose};

/// The curve's d.
static D: LazyLock<Option<Element>> =
    LazyLock::new(|| Some(-Element::of(121_665) * Element::of(121_666).inverse()?));

/// In the extended coordinates of RFC 8032, section 5.1.4.
#[derive(Clone, Copy)]
pub(crate) struct Point {
    x: Element,
    y: Element,
    z: Element,
    t: Element,
}

/// A point with z = 1, as the halves of y + x and y - x, and dxy. It takes two cache lines.
#[repr(C, align(64))]
pub(crate) struct Addend {
    sum: Loose,
    difference: Loose,
    product: Loose,
}

impl Point {
    pub const IDENTITY: Self = Self { x: Element::ZERO, y: Element::ONE, z: Element::ONE, t: Element::ZERO };

    /// RFC 8032, section 5.1.3. Like `curve25519-dalek`, it also takes the encodings that are not canonical.
    pub fn decode(bytes: [u8; 32]) -> Option<Self> {
        let y = Element::from_bytes(bytes);
        let (above, below) = (y * y - Element::ONE, (*D)? * y * y + Element::ONE);
        let x = (above * below.carried().inverse()?.into()).square_root()?;
        let x = if x.is_odd() == (bytes[31] >> 7 == 1) { x } else { -x };
        Some(Self { x, y, z: Element::ONE, t: x * y })
    }

    pub fn encode(&self) -> Option<[u8; 32]> {
        let inverse = self.z.inverse()?;
        let mut bytes = (self.y * inverse).to_bytes();
        bytes[31] |= u8::from((self.x * inverse).is_odd()) << 7;
        Some(bytes)
    }

    /// The formula of section 5.1.4, which holds for every pair of points, with each term halved.
    #[inline(never)]
    pub fn add(&mut self, addend: &Addend, negated: bool) {
        let (sum, difference) =
            if negated { (&addend.difference, &addend.sum) } else { (&addend.sum, &addend.difference) };
        let (a, b) = ((self.y - self.x) * *difference, (self.y + self.x) * *sum);
        let c = Loose::from(self.t) * addend.product;
        let (f, g) = if negated { (self.z + c, self.z - c) } else { (self.z - c, self.z + c) };
        let (e, h) = (b - a, b + a);
        *self = Self { x: e * f, y: g * h, z: f * g, t: e * h };
    }
}

impl Addend {
    /// All the points share one inversion.
    pub fn of_each(points: &[Point]) -> Option<Vec<Self>> {
        let (mut all, mut before) = (Element::ONE, Vec::with_capacity(points.len()));
        for point in points {
            before.push(all);
            all = all * point.z;
        }
        let (mut inverse, four_d) = ((all + all).carried().inverse()?, (*D)? * Element::of(4));
        let mut addends = Vec::with_capacity(points.len());
        for (point, before) in points.iter().zip(before).rev() {
            let half_of_inverse = inverse * before;
            inverse = inverse * point.z;
            let (x, y) = (point.x * half_of_inverse, point.y * half_of_inverse);
            addends.push(Self { sum: y + x, difference: y - x, product: (four_d * x * y).into() });
        }
        addends.reverse();
        Some(addends)
    }

    /// Some bits from each of its cache lines.
    pub fn glimpse(&self) -> u64 {
        self.sum.glimpse() | self.product.glimpse()
    }
}

#[cfg(test)]
mod tests {
    use curve25519_dalek::constants::EIGHT_TORSION;
    use curve25519_dalek::edwards::CompressedEdwardsY;
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn any_bytes_are_the_same_point_as_in_dalek_or_none() {
        let mut random = StdRng::seed_from_u64(4);
        let with_ends = |first, last| std::array::from_fn(|at| [first, 0xff, last][at.min(1) + at / 31]);
        let unreduced = (0xe0..=0xff).flat_map(|first| [with_ends(first, 0x7f), with_ends(first, 0xff)]);
        let small = EIGHT_TORSION.map(|point| point.compress().0);
        for bytes in unreduced.chain(small).chain((0..500).map(|_| random.random())) {
            let expected = CompressedEdwardsY(bytes).decompress().map(|point| point.compress().0);
            assert_eq!(Point::decode(bytes).and_then(|point| point.encode()), expected, "{bytes:?}");
        }
    }
}
