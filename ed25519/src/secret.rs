//! Signing, with `graviola` on the processors that it supports.

use ed25519_dalek::{Signer, SigningKey};
#[cfg(target_arch = "x86_64")]
use graviola::signing::eddsa::Ed25519SigningKey;

/// A private key.
pub struct Secret(Kind);

enum Kind {
    Portable(Box<SigningKey>),
    #[cfg(target_arch = "x86_64")]
    Fast(Box<Ed25519SigningKey>),
}

impl Secret {
    /// Prepares `key` for this processor.
    pub fn new(key: SigningKey) -> Self {
        #[cfg(target_arch = "x86_64")]
        if crate::has_what_graviola_asserts()
            && let Ok(fast) = Ed25519SigningKey::from_bytes(key.as_bytes())
        {
            return Self(Kind::Fast(fast.into()));
        }
        Self(Kind::Portable(key.into()))
    }

    /// The signature of RFC 8032.
    pub fn sign(&self, message: &[u8]) -> [u8; 64] {
        match &self.0 {
            Kind::Portable(key) => key.sign(message).to_bytes(),
            #[cfg(target_arch = "x86_64")]
            Kind::Fast(key) => key.sign(message),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn a_signature_is_the_same_on_every_processor() {
        let mut random = StdRng::seed_from_u64(1);
        for length in (0..1200).step_by(37) {
            let key = SigningKey::from_bytes(&random.random());
            let message: Vec<u8> = (0..length).map(|_| random.random()).collect();
            let expected = key.sign(&message).to_bytes();
            assert_eq!(Secret::new(key.clone()).sign(&message), expected);
            assert_eq!(Secret(Kind::Portable(key.into())).sign(&message), expected);
        }
    }
}
