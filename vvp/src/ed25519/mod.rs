//! Ed25519 for passports, where one operation is a quarter of a call's cost. Each part gives exactly what
//! `ed25519-dalek` gives, in about half the time.

mod busy_keys;
mod multiples;
mod secret;

pub(crate) use self::busy_keys::verifies;
pub(crate) use self::secret::Secret;
