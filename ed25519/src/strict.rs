//! Checks one signature, with `graviola` on the processors that it supports.

use std::sync::LazyLock;

use curve25519_dalek::constants::EIGHT_TORSION;
use ed25519_dalek::{Signature, VerifyingKey};

/// Whether `verify_strict` accepts it.
pub(crate) fn verifies(key: &VerifyingKey, message: &[u8], signature: &Signature) -> bool {
    #[cfg(target_arch = "x86_64")]
    if crate::has_what_graviola_asserts()
        && let Ok(fast) = graviola::signing::eddsa::Ed25519VerifyingKey::from_bytes(key.as_bytes())
    {
        return !key.is_weak()
            && !has_small_r(signature)
            && fast.verify(&signature.to_bytes(), message).is_ok();
    }
    key.verify_strict(message, signature).is_ok()
}

/// Other encodings of such a point need no test, since R must equal the canonical one that is computed.
pub(crate) fn has_small_r(signature: &Signature) -> bool {
    static SMALL: LazyLock<[[u8; 32]; 8]> = LazyLock::new(|| EIGHT_TORSION.map(|point| point.compress().0));
    SMALL.contains(signature.r_bytes())
}
