//! What all the shards of one node have in common: the secret, and the count of calls.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use aes_gcm_siv::aead::{Aead, AeadInPlace, Payload};
use aes_gcm_siv::{Aes128GcmSiv, KeyInit, Nonce};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use smallvec::SmallVec;

/// State for every [`B2bua`](super::B2bua) of one process.
pub struct Shared {
    cipher: Aes128GcmSiv,
    /// Tells this process's Contacts from those of an earlier one or of another node.
    pub(super) boot: u32,
    calls: Arc<AtomicUsize>,
}

impl Shared {
    /// Nodes with the same `secret` can relay the later requests of each other's calls.
    pub fn new(secret: &[u8; 16]) -> Self {
        Self { cipher: Aes128GcmSiv::new(secret.into()), boot: rand::random(), calls: Arc::default() }
    }

    /// How many calls are established or being set up.
    pub fn calls(&self) -> usize {
        self.calls.load(Ordering::Relaxed)
    }

    pub(super) fn count_call(&self) -> Counted {
        self.calls.fetch_add(1, Ordering::Relaxed);
        Counted(Arc::clone(&self.calls))
    }

    /// Appends `plain`, encrypted and bound to `context`. GCM-SIV stays safe with a fixed nonce, and equal input
    /// must give equal text: a retransmission carries the same Contact.
    pub(super) fn seal(&self, out: &mut Vec<u8>, plain: &[u8], context: &[u8]) {
        let mut sealed = SmallVec::<[u8; 256]>::from_slice(plain);
        if let Ok(tag) = self.cipher.encrypt_in_place_detached(&Nonce::default(), context, &mut sealed) {
            sealed.extend_from_slice(&tag);
            let start = out.len();
            out.resize(start + sealed.len().div_ceil(3) * 4, 0);
            let written = URL_SAFE_NO_PAD.encode_slice(sealed, &mut out[start..]).unwrap_or_default();
            out.truncate(start + written);
        }
    }

    pub(super) fn open(&self, text: &[u8], context: &[u8]) -> Option<Vec<u8>> {
        let sealed = URL_SAFE_NO_PAD.decode(text).ok()?;
        self.cipher.decrypt(&Nonce::default(), Payload { msg: &sealed, aad: context }).ok()
    }
}

/// One call in [`Shared::calls`], until it is dropped.
#[derive(Debug)]
pub(super) struct Counted(Arc<AtomicUsize>);

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
