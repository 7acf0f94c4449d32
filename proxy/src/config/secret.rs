//! The secret behind our Contacts, which lets calls outlive the process.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};
use vouchline_text::Draft;

const DEFAULT_NAME: &str = "vouchline.secret";
const MIN_BYTES: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SecretFile {
    path: PathBuf,
    is_default: bool,
}

impl SecretFile {
    pub(super) fn new(dir: &Path, configured: Option<PathBuf>) -> Self {
        Self {
            is_default: configured.is_none(),
            path: dir.join(configured.unwrap_or_else(|| DEFAULT_NAME.into())),
        }
    }

    /// The key that the file's content gives. The file is made if it is missing.
    pub fn key(&self) -> Result<[u8; 16]> {
        let shown = self.path.display();
        if !self.path.exists()
            && let Err(error) = self.create()
        {
            ensure!(
                self.is_default,
                "cannot make the secret file {shown}: {error}; make its folder, or change [sip] secret_file"
            );
            tracing::warn!(
                "cannot make {shown} ({error}), so calls will not survive a restart; set [sip] secret_file to a writable path"
            );
            return Ok(rand::random());
        }
        let content = vouchline_text::read_bytes(&self.path)
            .with_context(|| format!("cannot read the secret file {shown}"))?;
        let content = crate::text::decode(&content);
        ensure!(
            content.trim_ascii().len() >= MIN_BYTES,
            "the secret in {shown} is under {MIN_BYTES} bytes; delete the file to have one made"
        );
        let digest = Sha256::new_with_prefix(b"vouchline contact key 1\n")
            .chain_update(content.trim_ascii())
            .finalize();
        digest.first_chunk().copied().context("SHA-256 gave too few bytes")
    }

    /// As [`Self::key`], for a reader, who must not make one.
    pub fn existing_key(&self) -> Result<[u8; 16]> {
        ensure!(
            self.path.exists(),
            "there is no {}; it is made when the node first runs",
            self.path.display()
        );
        self.key()
    }

    /// Never over one that another node has just made.
    fn create(&self) -> std::io::Result<()> {
        let line = URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>()) + "\n";
        match Draft::of(&self.path)?.create(line.as_bytes()) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
            _ => Ok(()),
        }
    }
}
