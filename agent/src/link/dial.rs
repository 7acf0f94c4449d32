//! Opens one connection to the proxy, and proves the device's key on it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use futures_util::{SinkExt, StreamExt};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::http::Uri;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{WebSocketStream, client_async_with_config};
use vouchline_rvp::DeviceKey;
use vouchline_text::printable;

use super::protocol::{Call, MAX_MESSAGE, MAX_SILENCE, PATH, Services, ToAgent, ToProxy, VERSION, proof};

const PATIENCE: Duration = Duration::from_secs(20);

/// Where the proxy is. It is stored, sealed, when the device joins.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Address {
    pub url: String,
    /// The roots for `wss://`, in place of the public ones.
    pub ca_pem: Option<String>,
}

/// The proxy will never take this device as it is.
#[derive(Debug)]
pub(super) struct Rejected(String);

pub(super) struct Socket(WebSocketStream<Box<dyn Stream>>);

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

impl Address {
    pub(super) fn new(url: &str, ca_pem: Option<String>) -> Result<Self> {
        let wrong = || anyhow!("{url:?} is not a proxy's address; write it like wss://proxy.example:8443");
        let uri: Uri = url.trim().parse().map_err(|_| wrong())?;
        let scheme = match uri.scheme_str() {
            Some("ws" | "http") => "ws",
            Some("wss" | "https") => "wss",
            _ => return Err(wrong()),
        };
        let path = if uri.path() == "/" { PATH } else { uri.path() };
        Ok(Self { url: format!("{scheme}://{}{path}", uri.authority().ok_or_else(wrong)?), ca_pem })
    }

    /// The connection, the SIP user that the device belongs to, and that user's calls.
    pub(super) async fn dial(
        &self,
        key: &DeviceKey,
        code: Option<&str>,
        services: Services,
    ) -> Result<(Socket, String, Vec<Call>)> {
        let greet = async {
            let mut socket = self.open().await.with_context(|| format!("cannot reach {}", self.url))?;
            let ToAgent::Challenge { nonce, .. } = socket.receive().await? else {
                bail!("{} is not a Vouchline proxy", self.url)
            };
            let (signature, code) = (key.sign_link(&proof(&nonce, code)), code.map(str::to_owned));
            socket
                .send(&ToProxy::Hello { v: VERSION, key: key.public().into(), signature, code, services })
                .await?;
            match socket.receive().await? {
                ToAgent::Welcome { user, calls } => Ok((socket, printable(&user), calls)),
                _ => bail!("{} is not a Vouchline proxy", self.url),
            }
        };
        timeout(PATIENCE, greet).await.map_err(|_| anyhow!("{} does not answer", self.url))?
    }

    async fn open(&self) -> Result<Socket> {
        let uri: Uri = self.url.parse()?;
        let (host, is_tls) =
            (uri.host().unwrap_or_default().trim_matches(['[', ']']), uri.scheme_str() == Some("wss"));
        let tcp = TcpStream::connect((host, uri.port_u16().unwrap_or(if is_tls { 443 } else { 80 }))).await?;
        tcp.set_nodelay(true)?;
        let stream: Box<dyn Stream> = if is_tls {
            Box::new(self.connector()?.connect(ServerName::try_from(host.to_owned())?, tcp).await?)
        } else {
            Box::new(tcp)
        };
        // A welcome lists several calls.
        let most = Some(MAX_MESSAGE * 4);
        let limits = WebSocketConfig::default().max_message_size(most).max_frame_size(most);
        let opened = client_async_with_config(uri, stream, Some(limits)).await;
        Ok(Socket(opened.map_err(|error| anyhow!("{error}; is that the proxy's [http] address?"))?.0))
    }

    fn connector(&self) -> Result<TlsConnector> {
        let mut roots = RootCertStore::empty();
        match &self.ca_pem {
            Some(pem) => {
                _ = roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem.as_bytes()).flatten())
            }
            None => roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned()),
        }
        ensure!(!roots.is_empty(), "the CA file holds no certificate in PEM");
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, but needs only a C compiler")]
        let provider = rustls::crypto::ring::default_provider();
        let config = ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Arc::new(config).into())
    }
}

impl Socket {
    pub(super) async fn send(&mut self, message: &ToProxy) -> Result<()> {
        let sent = timeout(PATIENCE, self.0.send(Message::text(serde_json::to_string(message)?))).await;
        Ok(sent.context("the proxy is not reading")??)
    }

    /// The next message that this release knows. A refusal is an error.
    pub(super) async fn receive(&mut self) -> Result<ToAgent> {
        loop {
            let heard = timeout(MAX_SILENCE, self.0.next()).await.context("the proxy has gone silent")?;
            let Message::Text(text) = heard.context("the proxy closed the connection")?? else { continue };
            match serde_json::from_str(&text) {
                Ok(ToAgent::Refused { message, is_final: true }) => bail!(Rejected(printable(&message))),
                Ok(ToAgent::Refused { message, .. }) => bail!(printable(&message)),
                Ok(message) => return Ok(message),
                Err(_) => {}
            }
        }
    }
}

impl std::fmt::Display for Rejected {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Rejected {}
