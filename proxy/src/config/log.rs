//! The `[log]` and `[receipts]` tables.

use std::num::NonZeroU32;
use std::path::PathBuf;

use anyhow::Result;
use chrono::{DateTime, Utc};
use serde::Deserialize;
use toml::Spanned;
use vouchline_receipt::SigningKey;

use super::source::Source;
use crate::text::parse_time;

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
    calibrated_until: Option<Spanned<toml::Value>>,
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
        let key_pem = crate::text::read_pem(&source.dir().join(self.key_file.get_ref()))
            .and_then(|pem| Ok(SigningKey::from_pem(&pem).map(|_| pem)?))
            .map_err(|error| source.error(&self.key_file, error))?;
        if self.issuer.get_ref().trim().is_empty() {
            return Err(source.error(&self.issuer, "name the issuer, like \"https://verifier.example\""));
        }
        let time = |value: &Spanned<toml::Value>| {
            // TOML has times of its own, without quotes.
            let text = value.get_ref().as_datetime().map(ToString::to_string);
            let time = parse_time(text.as_deref().or(value.get_ref().as_str()).unwrap_or_default());
            time.map(|time| DateTime::<Utc>::from(time).timestamp()).map_err(|fix| source.error(value, fix))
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
