//! Checks signatures, with a table for each of the keys that sign most.

use std::sync::{Arc, LazyLock};

use curve25519_dalek::Scalar;
use curve25519_dalek::constants::ED25519_BASEPOINT_COMPRESSED;
use ed25519_dalek::{Signature, VerifyingKey};
use parking_lot::Mutex;
use sha2::{Digest, Sha512};

use crate::multiples::Multiples;
use crate::point::Point;
use crate::strict::{has_small_r, verifies};

/// Each holds at most one table.
const SLOTS: usize = 32;

/// At most 17 MB, and 3 MB for the base point.
static OF_CALLS: Pool<8, 11> = Pool::new();
/// At most 6 MB. They are apart, so that a stranger's long log takes no table from a caller.
static OF_LOGS: Pool<6, 8> = Pool::new();

/// Whether `verify_strict` accepts it, for a key that may go on to sign thousands of times.
pub fn verifies_often(key: &VerifyingKey, message: &[u8], signature: &Signature) -> bool {
    OF_CALLS.verifies(key, message, signature)
}

/// Whether `verify_strict` accepts it, for a key that may sign some dozens of times, as a witness does in one dossier.
pub fn verifies_in_log(key: &VerifyingKey, message: &[u8], signature: &Signature) -> bool {
    OF_LOGS.verifies(key, message, signature)
}

/// Tables for keys, and one for the base point, with digits of so many bits.
struct Pool<const WIDTH: usize, const BASE_WIDTH: usize> {
    base: LazyLock<Option<Multiples<BASE_WIDTH>>>,
    slots: [Mutex<Slot<WIDTH>>; SLOTS],
}

impl<const WIDTH: usize, const BASE_WIDTH: usize> Pool<WIDTH, BASE_WIDTH> {
    const fn new() -> Self {
        Self {
            base: LazyLock::new(|| Multiples::of(ED25519_BASEPOINT_COMPRESSED.0)),
            slots: [const { Mutex::new(Slot::EMPTY) }; SLOTS],
        }
    }

    fn verifies(&self, key: &VerifyingKey, message: &[u8], signature: &Signature) -> bool {
        let slot = &self.slots[usize::from(key.as_bytes()[0]) % SLOTS];
        let table = slot.lock().table_of(key);
        let holds = match table {
            Some(table) => self.holds_by_table(key, &table, message, signature),
            None => verifies(key, message, signature),
        };
        if holds {
            slot.lock().count(key);
        }
        holds
    }

    /// RFC 8032, 5.1.7, without the cofactor, and refusing an R of small order. A key of small order never gets a
    /// table, since no signature by it holds.
    fn holds_by_table(
        &self,
        key: &VerifyingKey,
        table: &Multiples<WIDTH>,
        message: &[u8],
        signature: &Signature,
    ) -> bool {
        let s = Scalar::from_canonical_bytes(*signature.s_bytes()).into_option();
        let Some((base, s)) = self.base.as_ref().zip(s) else { return false };
        let hash = Sha512::new().chain_update(signature.r_bytes()).chain_update(key).chain_update(message);
        let mut r = Point::IDENTITY;
        base.add_to(&mut r, &s, false);
        table.add_to(&mut r, &Scalar::from_bytes_mod_order_wide(&hash.finalize().into()), true);
        r.encode() == Some(*signature.r_bytes()) && !has_small_r(signature)
    }
}

/// The key with more good signatures lately than all its rivals for the slot together.
struct Slot<const WIDTH: usize> {
    key: [u8; 32],
    lead: u8,
    table: Option<Arc<Multiples<WIDTH>>>,
}

impl<const WIDTH: usize> Slot<WIDTH> {
    /// A table costs about as much as so many checks without one, so keys that take turns in a slot get none.
    const LEAD_FOR_A_TABLE: u8 = 1 << (WIDTH - 2);
    const EMPTY: Self = Self { key: [0; 32], lead: 0, table: None };

    fn table_of(&self, key: &VerifyingKey) -> Option<Arc<Multiples<WIDTH>>> {
        self.table.as_ref().filter(|_| self.key == *key.as_bytes()).cloned()
    }

    fn count(&mut self, key: &VerifyingKey) {
        if self.key == *key.as_bytes() {
            self.lead = self.lead.saturating_add(1);
            if self.lead >= Self::LEAD_FOR_A_TABLE && self.table.is_none() {
                self.table = Multiples::of(self.key).map(Arc::new);
            }
        } else if self.lead > 0 {
            self.lead -= 1;
        } else {
            *self = Self { key: key.to_bytes(), lead: 1, table: None };
        }
    }
}

#[cfg(test)]
mod tests {
    use curve25519_dalek::EdwardsPoint;
    use curve25519_dalek::constants::EIGHT_TORSION;
    use ed25519_dalek::{Signer, SigningKey};
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    const MESSAGE: &[u8] = b"header.claims";
    const LEAD_FOR_A_TABLE: u8 = Slot::<8>::LEAD_FOR_A_TABLE;

    fn tables(key: &VerifyingKey) -> (Multiples<8>, Multiples<6>) {
        Multiples::of(key.to_bytes()).zip(Multiples::of(key.to_bytes())).unwrap()
    }

    /// The verdict that all the ways of checking give.
    fn agreed(
        key: &VerifyingKey,
        table: &(Multiples<8>, Multiples<6>),
        message: &[u8],
        signature: &[u8; 64],
    ) -> bool {
        let signature = Signature::from_bytes(signature);
        let strictly = key.verify_strict(message, &signature).is_ok();
        assert_eq!(OF_CALLS.holds_by_table(key, &table.0, message, &signature), strictly, "{signature}");
        assert_eq!(OF_LOGS.holds_by_table(key, &table.1, message, &signature), strictly, "{signature}");
        assert_eq!(verifies(key, message, &signature), strictly, "{signature}");
        strictly
    }

    /// A signature by one who knows the secret and picks R at will.
    fn crafted(key: &VerifyingKey, secret: Scalar, nonce: Scalar, r: EdwardsPoint) -> [u8; 64] {
        let r = r.compress().to_bytes();
        let hash = Sha512::digest([&r, key.as_bytes(), MESSAGE].concat());
        let s = nonce + Scalar::from_bytes_mod_order_wide(&hash.into()) * secret;
        Signature::from_components(r, s.to_bytes()).to_bytes()
    }

    #[test]
    fn with_a_table_no_changed_bit_holds() {
        let signer = SigningKey::from_bytes(&[7; 32]);
        let (key, good) = (signer.verifying_key(), signer.sign(MESSAGE).to_bytes());
        let table = tables(&key);
        assert!(agreed(&key, &table, MESSAGE, &good) && !agreed(&key, &table, b"header.claimz", &good));
        for bit in 0..512 {
            let mut changed = good;
            changed[bit / 8] ^= 1 << (bit % 8);
            assert!(!agreed(&key, &table, MESSAGE, &changed), "bit {bit}");
        }
        // S plus the group's order, which is -1 and a carry.
        let (mut unreduced, mut carry) = (good, 1);
        for (byte, order) in unreduced[32..].iter_mut().zip((-Scalar::ONE).to_bytes()) {
            let [low, high] = (u16::from(*byte) + u16::from(order) + carry).to_le_bytes();
            (*byte, carry) = (low, high.into());
        }
        assert!(!agreed(&key, &table, MESSAGE, &unreduced));
    }

    #[test]
    fn with_a_table_points_of_small_and_mixed_order_fare_as_without() {
        let (mut random, mut held) = (StdRng::seed_from_u64(3), 0);
        let mut scalar = || Scalar::from_bytes_mod_order(random.random());
        for key_torsion in EIGHT_TORSION {
            let secret = scalar();
            let key = VerifyingKey::from(EdwardsPoint::mul_base(&secret) + key_torsion);
            let table = tables(&key);
            for torsion in EIGHT_TORSION {
                assert!(!agreed(&key, &table, MESSAGE, &crafted(&key, secret, Scalar::ZERO, torsion)));
                let nonce = scalar();
                let signature = crafted(&key, secret, nonce, EdwardsPoint::mul_base(&nonce) + torsion);
                held += usize::from(agreed(&key, &table, MESSAGE, &signature));
            }
        }
        assert!((2..32).contains(&held), "about one in eight holds, and {held} of 64 did");
    }

    #[test]
    fn a_key_of_small_order_signs_nothing() {
        for (key, nonce) in
            EIGHT_TORSION.map(VerifyingKey::from).iter().flat_map(|key| (1..17_u8).map(move |n| (key, n)))
        {
            let signature = crafted(key, Scalar::ZERO, nonce.into(), EdwardsPoint::mul_base(&nonce.into()));
            assert!(!verifies_often(key, MESSAGE, &Signature::from_bytes(&signature)));
        }
    }

    #[test]
    fn a_slot_gives_its_table_only_to_the_key_that_leads() {
        let [first, second] = [1, 2].map(|seed| SigningKey::from_bytes(&[seed; 32]).verifying_key());
        let mut slot = Slot::<8>::EMPTY;
        let mut after = |key, signatures| {
            (0..signatures).for_each(|_| slot.count(key));
            [&first, &second].map(|key| {
                let mut point = Point::IDENTITY;
                slot.table_of(key)?.add_to(&mut point, &Scalar::ONE, false);
                point.encode()
            })
        };
        assert_eq!(after(&first, LEAD_FOR_A_TABLE - 1), [None, None]);
        assert_eq!(after(&first, 1), [Some(first.to_bytes()), None]);
        assert_eq!(after(&second, LEAD_FOR_A_TABLE), [Some(first.to_bytes()), None]);
        assert_eq!(after(&second, 1), [None, None]);
        assert_eq!(after(&second, LEAD_FOR_A_TABLE), [None, Some(second.to_bytes())]);
    }

    #[test]
    fn a_busy_key_passes_its_own_signatures_and_no_others() {
        let [signer, stranger] = [3, 4].map(|seed| SigningKey::from_bytes(&[seed; 32]));
        for call in 0..2 * LEAD_FOR_A_TABLE {
            for verifies in [verifies_often, verifies_in_log] {
                assert!(verifies(&signer.verifying_key(), &[call], &signer.sign(&[call])));
                assert!(!verifies(&signer.verifying_key(), &[call], &stranger.sign(&[call])));
            }
        }
    }
}
