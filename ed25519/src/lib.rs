//! Ed25519, where one operation is a quarter of a call's cost and most of a dossier's. Each part gives exactly what
//! `ed25519-dalek` gives, in less time.

mod busy_keys;
mod field;
mod multiples;
mod point;
mod secret;
mod strict;

pub use self::busy_keys::{verifies_in_log, verifies_often};
pub use self::secret::Secret;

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
