//! The `[tls]` table.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use serde::Deserialize;
use toml::Spanned;
use vouchline_sip::Transport;

use super::Listen;
use super::source::Source;

const KEY_MISMATCH: &str = "this key and cert_file do not work together; give the certificate's own key";

#[derive(Clone)]
pub struct Tls {
    pub server: Arc<ServerConfig>,
    /// For a peer that must show a certificate.
    pub mutual_server: Arc<ServerConfig>,
    pub client: Arc<ClientConfig>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TlsTable {
    cert_file: Spanned<PathBuf>,
    key_file: Spanned<PathBuf>,
    ca_file: Option<Spanned<PathBuf>>,
}

pub(super) fn load(
    table: Option<Spanned<TlsTable>>,
    listen: &[Spanned<Listen>],
    source: &Source,
) -> Result<Option<Tls>> {
    let Some(table) = table.map(Spanned::into_inner) else {
        return match listen.iter().find(|each| each.get_ref().transport == Transport::Tls) {
            Some(each) => Err(source
                .error(each, "a tls:// listener needs a certificate; add [tls] with cert_file and key_file")),
            None => Ok(None),
        };
    };
    let chain = read(&table.cert_file, source, certificates)?;
    let key = read(&table.key_file, source, private_key)?;
    let tls = build(chain, key, Arc::new(trusted(table.ca_file.as_ref(), source)?)).context(KEY_MISMATCH);
    tls.map(Some).map_err(|error| source.error(&table.key_file, error))
}

/// For a server that is no SIP peer. `own` names our certificate and its key, if that server asks for one.
pub(super) fn client(
    ca_file: Option<&Spanned<PathBuf>>,
    own: Option<(&Spanned<PathBuf>, &Spanned<PathBuf>)>,
    source: &Source,
) -> Result<Arc<ClientConfig>> {
    let client = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(trusted(ca_file, source)?);
    let Some((cert_file, key_file)) = own else { return Ok(Arc::new(client.with_no_client_auth())) };
    let (chain, key) = (read(cert_file, source, certificates)?, read(key_file, source, private_key)?);
    let client = client.with_client_auth_cert(chain, key).context(KEY_MISMATCH);
    client.map(Arc::new).map_err(|error| source.error(key_file, error))
}

fn trusted(ca_file: Option<&Spanned<PathBuf>>, source: &Source) -> Result<RootCertStore> {
    match ca_file {
        Some(file) => read(file, source, roots),
        None => Ok(RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.to_vec() }),
    }
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds in seconds with only a C compiler"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn build(
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
    roots: Arc<RootCertStore>,
) -> Result<Tls> {
    let provider = provider();
    let server =
        || ServerConfig::builder_with_provider(provider.clone()).with_safe_default_protocol_versions();
    let clients = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone()).build()?;
    let client =
        ClientConfig::builder_with_provider(provider.clone()).with_safe_default_protocol_versions()?;
    Ok(Tls {
        server: Arc::new(server()?.with_no_client_auth().with_single_cert(chain.clone(), key.clone_key())?),
        mutual_server: Arc::new(
            server()?.with_client_cert_verifier(clients).with_single_cert(chain.clone(), key.clone_key())?,
        ),
        client: Arc::new(client.with_root_certificates(roots).with_client_auth_cert(chain, key)?),
    })
}

fn read<T>(file: &Spanned<PathBuf>, source: &Source, parse: fn(&Path) -> Result<T>) -> Result<T> {
    parse(&source.dir().join(file.get_ref())).map_err(|error| source.error(file, error))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found = CertificateDer::pem_slice_iter(crate::text::read_pem(path)?.as_bytes())
        .collect::<Result<Vec<_>, _>>();
    let found = found.with_context(|| format!("{} is damaged", path.display()))?;
    ensure!(
        !found.is_empty(),
        "{} holds no certificate; it must be PEM, with BEGIN CERTIFICATE",
        path.display()
    );
    Ok(found)
}

fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>> {
    let key = PrivateKeyDer::from_pem_slice(crate::text::read_pem(path)?.as_bytes());
    key.with_context(|| {
        format!("{} holds no private key; it must be PEM, without a passphrase", path.display())
    })
}

fn roots(path: &Path) -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    let (usable, _) = roots.add_parsable_certificates(certificates(path)?);
    ensure!(
        usable > 0,
        "no certificate in {} can serve as a root; give the PEM of the issuing CA",
        path.display()
    );
    Ok(roots)
}
