//! The `[log]` and `[receipts]` tables.

use std::num::NonZeroU32;
use std::path::PathBuf;

use anyhow::Result;
use chrono::DateTime;
use serde::Deserialize;
use toml::Spanned;
use vouchline_receipt::SigningKey;

use super::source::Source;

const DEFAULT_JWKS: &str = "vouchline.jwks.json";
const DEFAULT_LIFETIME_SECONDS: u32 = 24 * 3600;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct LogTable {
    pub calls: Option<PathBuf>,
    checkpoints: Option<PathBuf>,
    mask_numbers: bool,
}

pub struct LogSettings {
    pub checkpoints: Option<PathBuf>,
    pub mask_numbers: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ReceiptTable {
    key_file: Spanned<PathBuf>,
    issuer: Spanned<String>,
    jwks_file: Option<PathBuf>,
    lifetime_seconds: Option<NonZeroU32>,
    calibrated_until: Option<Spanned<String>>,
}

pub struct ReceiptSettings {
    pub key_pem: String,
    pub issuer: String,
    pub jwks_file: PathBuf,
    pub lifetime_seconds: u32,
    pub calibrated_until: Option<i64>,
}

impl LogTable {
    pub(super) fn settings(&self, source: &Source) -> LogSettings {
        let checkpoints = self.checkpoints.as_ref().map(|path| source.dir().join(path));
        LogSettings { checkpoints, mask_numbers: self.mask_numbers }
    }
}

impl ReceiptTable {
    pub(super) fn load(self, source: &Source) -> Result<ReceiptSettings> {
        let key_pem = crate::text::read(&source.dir().join(self.key_file.get_ref()))
            .and_then(|pem| Ok(SigningKey::from_pem(&pem).map(|_| pem)?))
            .map_err(|error| source.error(&self.key_file, error))?;
        if self.issuer.get_ref().trim().is_empty() {
            return Err(source.error(&self.issuer, "name the issuer, like \"https://verifier.example\""));
        }
        let time = |text: &Spanned<String>| {
            DateTime::parse_from_rfc3339(text.get_ref()).map(|time| time.timestamp()).map_err(|_| {
                source.error(text, "write the time with its zone, like \"2027-06-01T00:00:00Z\"")
            })
        };
        Ok(ReceiptSettings {
            key_pem,
            issuer: self.issuer.into_inner(),
            jwks_file: source.dir().join(self.jwks_file.unwrap_or_else(|| DEFAULT_JWKS.into())),
            lifetime_seconds: self.lifetime_seconds.map_or(DEFAULT_LIFETIME_SECONDS, NonZeroU32::get),
            calibrated_until: self.calibrated_until.as_ref().map(time).transpose()?,
        })
    }
}
