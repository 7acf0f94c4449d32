//! Signing, with `graviola` on the processors that it supports.

use ed25519_dalek::{Signer, SigningKey};
#[cfg(target_arch = "x86_64")]
use graviola::signing::eddsa::Ed25519SigningKey;

pub(crate) enum Secret {
    Portable(Box<SigningKey>),
    #[cfg(target_arch = "x86_64")]
    Fast(Box<Ed25519SigningKey>),
}

impl Secret {
    pub(crate) fn new(key: SigningKey) -> Self {
        #[cfg(target_arch = "x86_64")]
        if has_what_graviola_asserts()
            && let Ok(fast) = Ed25519SigningKey::from_bytes(key.as_bytes())
        {
            return Self::Fast(fast.into());
        }
        Self::Portable(key.into())
    }

    pub(crate) fn sign(&self, message: &[u8]) -> [u8; 64] {
        match self {
            Self::Portable(key) => key.sign(message).to_bytes(),
            #[cfg(target_arch = "x86_64")]
            Self::Fast(key) => key.sign(message),
        }
    }
}

/// Virtual machines often hide some of these.
#[cfg(target_arch = "x86_64")]
fn has_what_graviola_asserts() -> bool {
    is_x86_feature_detected!("adx")
        && is_x86_feature_detected!("aes")
        && is_x86_feature_detected!("avx")
        && is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("pclmulqdq")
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
            assert_eq!(Secret::Portable(key.into()).sign(&message), expected);
        }
    }
}
