//! The `[cluster]` table.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use redis::{IntoConnectionInfo, RedisConnectionInfo};
use reqwest::Url;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use serde::Deserialize;
use toml::Spanned;

use super::source::Source;
use super::tls;

const DEFAULT_PORT: u16 = 6379;
const DEFAULT_TIMEOUT_MS: u64 = 250;
const MAX_TIMEOUT_MS: u64 = 10_000;

/// The Redis that nodes share. It prints without its user and password.
pub struct Redis {
    pub host: String,
    pub port: u16,
    pub login: RedisConnectionInfo,
    pub tls: Option<(Arc<ClientConfig>, ServerName<'static>)>,
    /// How long a call waits for it.
    pub timeout: Duration,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [cluster] table, with the URL under `redis`")]
pub(super) struct ClusterTable {
    redis: Spanned<String>,
    password_file: Option<Spanned<PathBuf>>,
    ca_file: Option<Spanned<PathBuf>>,
    cert_file: Option<Spanned<PathBuf>>,
    key_file: Option<Spanned<PathBuf>>,
    timeout_ms: Option<Spanned<u64>>,
}

impl ClusterTable {
    pub(super) fn load(self, source: &Source) -> Result<Redis> {
        let at_url = |error| source.error(&self.redis, error);
        let url = read_url(self.redis.get_ref()).map_err(at_url)?;
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']).to_owned();
        let tls = match self.tls(&url, source)? {
            Some(client) => {
                let name =
                    ServerName::try_from(host.clone()).context("no certificate can hold this host's name");
                Some((client, name.map_err(at_url)?))
            }
            None => None,
        };
        let (login, timeout) = (self.login(&url, source)?, self.timeout(source)?);
        Ok(Redis { host, port: url.port().unwrap_or(DEFAULT_PORT), login, tls, timeout })
    }

    fn login(&self, url: &Url, source: &Source) -> Result<RedisConnectionInfo> {
        // The crate only decodes the user, the password and the database. The connection is ours to make.
        let plain = url.as_str().replacen("rediss:", "redis:", 1).into_connection_info().map_err(|_| {
            source.error(&self.redis, "give the address of one host, and a user and password in UTF-8")
        })?;
        let login = plain.redis_settings().clone().set_skip_set_lib_name();
        match (&self.password_file, login.password()) {
            (Some(file), Some(_)) => {
                Err(source.error(file, "give the password here or in the URL, not both"))
            }
            (Some(file), None) => {
                let text = crate::text::read(&source.dir().join(file.get_ref()))
                    .map_err(|error| source.error(file, error))?;
                match text.trim_end_matches(['\r', '\n']) {
                    "" => Err(source.error(file, "this file is empty; write Redis's password in it")),
                    password => Ok(login.set_password(password)),
                }
            }
            (None, None) if login.username().is_some() => Err(source.error(
                &self.redis,
                "this names a user but no password; write USER:PASSWORD@ or :PASSWORD@, or set password_file",
            )),
            (None, _) => Ok(login),
        }
    }

    fn tls(&self, url: &Url, source: &Source) -> Result<Option<Arc<ClientConfig>>> {
        if url.scheme() == "redis" {
            return match [&self.ca_file, &self.cert_file, &self.key_file].into_iter().flatten().next() {
                Some(file) => Err(source.error(file, "this is for TLS, so start the URL with rediss://")),
                None => Ok(None),
            };
        }
        let own = match (&self.cert_file, &self.key_file) {
            (Some(file), None) | (None, Some(file)) => {
                return Err(source.error(file, "set both cert_file and key_file, or neither"));
            }
            (chain, key) => chain.as_ref().zip(key.as_ref()),
        };
        tls::client(self.ca_file.as_ref(), own, source).map(Some)
    }

    fn timeout(&self, source: &Source) -> Result<Duration> {
        match &self.timeout_ms {
            Some(ms) if !(1..=MAX_TIMEOUT_MS).contains(ms.get_ref()) => {
                Err(source.error(ms, format!("write a number of milliseconds from 1 to {MAX_TIMEOUT_MS}")))
            }
            ms => Ok(Duration::from_millis(ms.as_ref().map_or(DEFAULT_TIMEOUT_MS, |ms| *ms.get_ref()))),
        }
    }
}

/// No error repeats a part of `text`: in a URL that is wrong, any part may be the password.
fn read_url(text: &str) -> Result<Url> {
    const FORM: &str = "write redis://[USER:PASSWORD@]HOST[:PORT][/DATABASE], or rediss:// for TLS, with any of \
                        / ? # % in the password as %2F %3F %23 %25";
    let url = Url::parse(text).map_err(|error| anyhow!("this is no URL ({error}); {FORM}"))?;
    ensure!(matches!(url.scheme(), "redis" | "rediss"), "this is no Redis URL; {FORM}");
    ensure!(url.host_str().is_some_and(|host| !host.is_empty()), "this names no host; {FORM}");
    ensure!(url.port() != Some(0), "Redis cannot be at port 0; {FORM}");
    ensure!(url.query().is_none() && url.fragment().is_none(), "this takes no ? or #; {FORM}");
    match url.path().trim_matches('/') {
        database if database.is_empty() || database.parse::<u16>().is_ok() => Ok(url),
        _ => bail!("the database is a number; {FORM}"),
    }
}

impl Redis {
    /// Whether a connection that was made under `other` may stay.
    pub fn is_same_login(&self, other: &Self) -> bool {
        self.to_string() == other.to_string()
            && self.login.username() == other.login.username()
            && self.login.password() == other.login.password()
    }
}

impl fmt::Display for Redis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.tls.is_some() { "rediss" } else { "redis" };
        let (open, close) = if self.host.contains(':') { ("[", "]") } else { ("", "") };
        write!(f, "{scheme}://{open}{}{close}:{}/{}", self.host, self.port, self.login.db())
    }
}
