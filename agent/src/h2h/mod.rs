//! H2H presence on a person's device: their identity key, their contacts, and challenges on their calls.

mod answer;
mod challenge;
mod contacts;
mod files;
mod identity;
mod key;
mod messages;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{Context, Result};
use vouchline_h2h::Millis;
use vouchline_h2h::android::Roots;

pub use self::answer::Notice;
pub use self::challenge::Outcome;
pub use self::contacts::{Known, Meeting};
pub use self::identity::Summary;
pub use self::key::Store;
pub use self::messages::Checked;
use crate::Folder;
use crate::folder::if_there;

const ROOTS_FILE: &str = "attestation-roots.pem";
/// Bindings and credentials are dated this much early: the draft allows a slower clock no slack on them.
const CLOCK_SKEW: Millis = 300_000;

/// Asks the person for their PIN, and says what for. It may block.
pub type AskPin = Arc<dyn Fn(&str) -> Result<String> + Send + Sync>;

/// One person's identity and contacts. Several processes may use it at once.
#[derive(Clone)]
pub struct Book {
    dir: PathBuf,
    ask_pin: AskPin,
}

impl Book {
    /// The book in `h2h/` under the agent's folder. Touches nothing yet.
    pub fn new(folder: &Folder, ask_pin: AskPin) -> Self {
        Self { dir: folder.path().join("h2h"), ask_pin }
    }

    /// The attestation roots that the person has configured, if any.
    pub fn roots(&self) -> Result<Roots> {
        let path = self.dir.join(ROOTS_FILE);
        let Some(pem) = if_there(&path, vouchline_text::read_pem)? else { return Ok(Roots::default()) };
        Roots::from_pem(pem.as_bytes())
            .with_context(|| format!("{} must hold PEM certificates", path.display()))
    }
}

/// A time as the objects state it.
pub fn millis(time: SystemTime) -> Millis {
    let since = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    since.as_millis().try_into().unwrap_or(Millis::MAX)
}

fn now() -> Millis {
    millis(SystemTime::now())
}
