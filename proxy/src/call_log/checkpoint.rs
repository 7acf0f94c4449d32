//! A signed statement of where the chain stood. Each is one JWS on a line of a file beside the log.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use vouchline_receipt::{Jwks, SigningKey};

use super::chain::Head;
use super::{FORMAT_VERSION, timestamp};

const TYP: &str = "vouchline-checkpoint+jws";
pub const EXTENSION: &str = "checkpoints";

#[derive(Serialize, Deserialize)]
pub struct Checkpoint {
    v: u8,
    pub time: String,
    /// The `seq` of the first line of the file that the signed line is in.
    pub first: u64,
    pub seq: u64,
    hash: String,
}

impl Checkpoint {
    pub(super) fn sign(head: Head, first: u64, key: &SigningKey) -> Result<String> {
        let (time, hash) = (timestamp(SystemTime::now()), String::from_utf8_lossy(&head.hash).into_owned());
        Ok(key
            .sign(TYP, &serde_json::to_vec(&Self { v: FORMAT_VERSION, time, first, seq: head.seq, hash })?)?)
    }

    /// Without keys, the signature is not checked.
    pub fn read(jws: &str, keys: Option<&Jwks>) -> Result<Self> {
        let checkpoint: Self = match keys {
            Some(keys) => serde_json::from_slice(&keys.verify(jws, TYP)?)?,
            None => serde_json::from_value(super::claims(jws).context("it is damaged")?)?,
        };
        ensure!(checkpoint.v == FORMAT_VERSION, "it is of version {}; use a newer vouchline", checkpoint.v);
        ensure!(checkpoint.head().is_some(), "its hash is not SHA-256");
        Ok(checkpoint)
    }

    pub fn head(&self) -> Option<Head> {
        Some(Head { seq: self.seq, hash: self.hash.as_bytes().try_into().ok()? })
    }
}

/// The key that signs a node's checkpoints.
pub fn key(secret: &[u8; 16]) -> SigningKey {
    let seed = Sha256::new_with_prefix(b"vouchline checkpoint key 1\n").chain_update(secret).finalize();
    SigningKey::from_ed25519_seed(&seed.into())
}

/// Where a log's checkpoints are by default.
pub fn beside(log: &Path) -> PathBuf {
    log.with_added_extension(EXTENSION)
}
