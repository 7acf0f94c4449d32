//! The device's one secret, and the keys that come from it.

use std::num::NonZeroU32;

use anyhow::{Result, anyhow};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::{hmac, pbkdf2};

const ROUNDS: NonZeroU32 = NonZeroU32::new(600_000).expect("it is not zero");

#[derive(Clone)]
pub struct Secret([u8; 32]);

impl Secret {
    /// With a passphrase, the stored bytes alone open nothing.
    pub fn new(stored: [u8; 32], passphrase: Option<&[u8]>) -> Self {
        let mut secret = stored;
        if let Some(passphrase) = passphrase {
            pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, ROUNDS, &stored, passphrase, &mut secret);
        }
        Self(secret)
    }

    /// An independent key for each purpose.
    pub fn derive(&self, purpose: &str) -> [u8; 32] {
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &self.0), purpose.as_bytes());
        let mut key = [0; 32];
        key.iter_mut().zip(tag.as_ref()).for_each(|(to, from)| *to = *from);
        key
    }

    /// Each file has a key of its own, so one cannot be passed off as another.
    pub fn seal(&self, name: &str, mut bytes: Vec<u8>) -> Result<Vec<u8>> {
        let nonce: [u8; NONCE_LEN] = rand::random();
        let unique = Nonce::assume_unique_for_key(nonce);
        let sealed = self
            .cipher(name)
            .and_then(|key| key.seal_in_place_append_tag(unique, Aad::empty(), &mut bytes).ok());
        sealed.map(|()| [&nonce[..], &bytes].concat()).ok_or_else(|| anyhow!("cannot encrypt {name}"))
    }

    pub fn open(&self, name: &str, sealed: &[u8]) -> Option<Vec<u8>> {
        let (nonce, rest) = sealed.split_first_chunk()?;
        let (nonce, mut bytes) = (Nonce::assume_unique_for_key(*nonce), rest.to_vec());
        Some(self.cipher(name)?.open_in_place(nonce, Aad::empty(), &mut bytes).ok()?.to_vec())
    }

    fn cipher(&self, name: &str) -> Option<LessSafeKey> {
        UnboundKey::new(&CHACHA20_POLY1305, &self.derive(&format!("file {name}"))).ok().map(LessSafeKey::new)
    }
}
