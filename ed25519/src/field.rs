//! The integers modulo 2^255 - 19, on the verified arithmetic of `fiat-crypto`. Its types say which sums may be
//! multiplied without a carry. The time of an inversion depends on the value, so this is only for public values.

use std::ops::{Add, Mul, Neg, Sub};

use fiat_crypto::curve25519_64 as fiat;
use ruint::aliases::U256;

const MODULUS: U256 = U256::from_limbs([u64::MAX - 18, u64::MAX, u64::MAX, u64::MAX >> 1]);

#[derive(Clone, Copy)]
pub(crate) struct Element(fiat::fiat_25519_tight_field_element);

/// A sum or a difference, whose limbs have not been carried.
#[derive(Clone, Copy)]
pub(crate) struct Loose(fiat::fiat_25519_loose_field_element);

impl Element {
    pub const ZERO: Self = Self::of(0);
    pub const ONE: Self = Self::of(1);

    pub const fn of(small: u32) -> Self {
        Self(fiat::fiat_25519_tight_field_element([small as u64, 0, 0, 0, 0]))
    }

    /// The top bit is ignored.
    pub fn from_bytes(mut bytes: [u8; 32]) -> Self {
        let mut element = Self::ZERO;
        bytes[31] &= 0x7f;
        fiat::fiat_25519_from_bytes(&mut element.0, &bytes);
        element
    }

    /// Fully reduced.
    pub fn to_bytes(self) -> [u8; 32] {
        let mut bytes = [0; 32];
        fiat::fiat_25519_to_bytes(&mut bytes, &self.0);
        bytes
    }

    pub fn is_odd(self) -> bool {
        self.to_bytes()[0] & 1 == 1
    }

    /// `None` for zero.
    pub fn inverse(self) -> Option<Self> {
        Some(Self::from_bytes(U256::from_le_bytes(self.to_bytes()).inv_mod(MODULUS)?.to_le_bytes()))
    }

    /// RFC 8032, section 5.1.1. `None` if there is none.
    pub fn square_root(self) -> Option<Self> {
        let root = self.power((MODULUS + U256::from(3)) >> 3);
        let root_of_minus_one = Self::of(2).power(MODULUS >> 2);
        [root, root * root_of_minus_one].into_iter().find(|&root| (root * root).to_bytes() == self.to_bytes())
    }

    fn power(self, exponent: U256) -> Self {
        (0..U256::BITS).rev().fold(Self::ONE, |power, bit| {
            if exponent.bit(bit) { power * power * self } else { power * power }
        })
    }
}

impl Loose {
    const ZERO: Self = Self(fiat::fiat_25519_loose_field_element([0; 5]));

    #[inline]
    pub fn carried(self) -> Element {
        let mut element = Element::ZERO;
        fiat::fiat_25519_carry(&mut element.0, &self.0);
        element
    }

    /// Some bits of it, for one who only wants it in the cache.
    pub fn glimpse(&self) -> u64 {
        self.0[0]
    }
}

impl From<Element> for Loose {
    #[inline]
    fn from(element: Element) -> Self {
        let mut loose = Self::ZERO;
        fiat::fiat_25519_relax(&mut loose.0, &element.0);
        loose
    }
}

impl Add for Element {
    type Output = Loose;

    #[inline]
    fn add(self, other: Self) -> Loose {
        let mut sum = Loose::ZERO;
        fiat::fiat_25519_add(&mut sum.0, &self.0, &other.0);
        sum
    }
}

impl Sub for Element {
    type Output = Loose;

    #[inline]
    fn sub(self, other: Self) -> Loose {
        let mut difference = Loose::ZERO;
        fiat::fiat_25519_sub(&mut difference.0, &self.0, &other.0);
        difference
    }
}

impl Neg for Element {
    type Output = Self;

    fn neg(self) -> Self {
        (Self::ZERO - self).carried()
    }
}

impl Mul for Loose {
    type Output = Element;

    #[inline(always)]
    fn mul(self, other: Self) -> Element {
        let mut product = Element::ZERO;
        fiat::fiat_25519_carry_mul(&mut product.0, &self.0, &other.0);
        product
    }
}

impl Mul for Element {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Loose::from(self) * Loose::from(other)
    }
}
