//! The `[http]` table.

use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::path::PathBuf;

use anyhow::Result;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use toml::Spanned;

use super::source::Source;

const DEFAULT_CONNECTIONS: usize = 256;

#[derive(Clone)]
pub struct Http {
    pub listen: SocketAddr,
    pub token: Option<Token>,
    /// Whether it is served with the certificate of `[tls]`.
    pub tls: bool,
    pub max_connections: usize,
}

/// Only a digest is kept, so comparing takes the same time whatever the length.
#[derive(Clone)]
pub struct Token([u8; 32]);

impl Token {
    pub fn matches(&self, offered: &[u8]) -> bool {
        Sha256::digest(offered).ct_eq(&self.0).into()
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct HttpTable {
    listen: Option<Spanned<String>>,
    token: Option<Spanned<String>>,
    token_file: Option<Spanned<PathBuf>>,
    tls: Option<Spanned<bool>>,
    max_connections: Option<NonZeroU16>,
}

pub(super) fn load(table: Option<HttpTable>, has_certificate: bool, source: &Source) -> Result<Option<Http>> {
    let Some((table, listen)) = table.as_ref().and_then(|table| Some((table, table.listen.as_ref()?))) else {
        return Ok(None);
    };
    let address: SocketAddr = listen.get_ref().trim().parse().map_err(|_| {
        source.error(listen, "write an IP address and a port, like \"127.0.0.1:8080\" or \"[::1]:8080\"")
    })?;
    let token = table.token(source)?;
    if token.is_none() && !address.ip().to_canonical().is_loopback() {
        return Err(source.error(
            listen,
            "other machines can reach this address, so it needs a token; set [http] token or token_file, or listen on 127.0.0.1",
        ));
    }
    let tls = table.tls.as_ref().filter(|tls| *tls.get_ref());
    if let Some(tls) = tls.filter(|_| !has_certificate) {
        return Err(source.error(tls, "HTTPS needs a certificate; add [tls] with cert_file and key_file"));
    }
    let max_connections = table.max_connections.map_or(DEFAULT_CONNECTIONS, |most| most.get().into());
    Ok(Some(Http { listen: address, token, tls: tls.is_some(), max_connections }))
}

impl HttpTable {
    fn token(&self, source: &Source) -> Result<Option<Token>> {
        match (&self.token, &self.token_file) {
            (None, None) => Ok(None),
            (Some(_), Some(file)) => Err(source.error(file, "set token or token_file, not both")),
            // The usual error would print the line, and with it the secret.
            (Some(text), None) => {
                token(text.get_ref().trim()).map(Some).map_err(|error| error.context("[http] token"))
            }
            (None, Some(file)) => crate::text::read(&source.dir().join(file.get_ref()))
                .and_then(|text| token(text.trim()))
                .map(Some)
                .map_err(|error| source.error(file, error)),
        }
    }
}

fn token(text: &str) -> Result<Token> {
    anyhow::ensure!(
        !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic()),
        "a token is printable ASCII without spaces, and not empty; make one with `openssl rand -hex 32`"
    );
    Ok(Token(Sha256::digest(text).into()))
}
