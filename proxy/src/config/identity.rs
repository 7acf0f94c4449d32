//! The `[[identities]]` tables: the numbers that we sign for, and with what.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use serde::Deserialize;
use toml::Spanned;
use vouchline_vvp::{Citation, Number, NumberRange, Signer, SigningKey};

use super::source::Source;
use super::typed::Numbers;

pub struct Identity {
    pub numbers: Vec<NumberRange>,
    pub signer: Signer,
    /// Whether calls to these numbers are answered with a passport.
    pub callee: bool,
}

impl Identity {
    pub fn covers(&self, number: Number) -> bool {
        self.numbers.iter().any(|range| range.contains(number))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct IdentityTable {
    numbers: Spanned<Vec<Numbers>>,
    key_file: Spanned<PathBuf>,
    kid: Spanned<String>,
    evd: Spanned<String>,
    #[serde(default)]
    card: Vec<String>,
    goal: Option<String>,
    call_reason: Option<String>,
    callee: Option<bool>,
}

pub(super) fn load(tables: Vec<Spanned<IdentityTable>>, source: &Source) -> Result<Vec<Arc<Identity>>> {
    tables.iter().map(|table| load_one(table, source).map(Arc::new)).collect()
}

fn load_one(spanned: &Spanned<IdentityTable>, source: &Source) -> Result<Identity> {
    let table = spanned.get_ref();
    if table.numbers.get_ref().is_empty() {
        return Err(source
            .error(&table.numbers, "list the numbers to sign for, like [\"+442079460100..+442079460199\"]"));
    }
    let key = read_key(&source.dir().join(table.key_file.get_ref()))
        .map_err(|error| source.error(&table.key_file, error))?;
    let citation = Citation {
        kid: table.kid.get_ref().trim().to_owned(),
        evd: table.evd.get_ref().trim().to_owned(),
        card: table.card.clone(),
        goal: table.goal.as_deref().map(|goal| goal.trim().to_owned()),
        call_reason: table.call_reason.clone(),
    };
    let signer = Signer::new(key, citation).map_err(|error| match error.to_string() {
        problem if problem.starts_with("kid") => source.error(&table.kid, problem),
        problem if problem.starts_with("evd") => source.error(&table.evd, problem),
        problem => source.error(spanned, problem),
    })?;
    let numbers = table.numbers.get_ref().iter().map(|range| range.0).collect();
    Ok(Identity { numbers, signer, callee: table.callee.unwrap_or(true) })
}

fn read_key(path: &Path) -> Result<SigningKey> {
    let key =
        SigningKey::from_text(&crate::text::read_pem(path)?).with_context(|| path.display().to_string())?;
    if path.metadata().is_ok_and(|file| file.permissions().mode() & 0o007 != 0) {
        tracing::warn!("any user of this machine can read {0}; run: chmod 600 {0}", path.display());
    }
    Ok(key)
}
