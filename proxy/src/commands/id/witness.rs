//! The HTTP interface of a keripy witness.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Method, RequestBuilder, StatusCode, Url};
use serde::{Deserialize, Serialize};
use tokio::time::{sleep, timeout};
use vouchline_keri::make::Event;
use vouchline_keri::{Aid, Log, Said, Source, Stream};

/// What keripy demands of requests. Its replies say `application/json+cesr`.
const CESR: &str = "application/cesr+json";
const MAX_REPLY_BYTES: usize = 4 << 20;
/// How long a witness has for one request, and for acting on what it was sent.
const PATIENCE: Duration = Duration::from_secs(20);
const POLL: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub struct Client {
    usual: reqwest::Client,
    /// A web proxy's loopback is not ours.
    loopback: reqwest::Client,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Endpoint {
    pub aid: Aid,
    /// Without a final slash.
    pub url: String,
    /// Its signed locations, as CESR.
    pub location: String,
}

impl Client {
    pub fn new() -> Result<Self> {
        let builder = || reqwest::Client::builder().timeout(PATIENCE).pool_max_idle_per_host(0);
        Ok(Self { usual: builder().build()?, loopback: builder().no_proxy().build()? })
    }

    fn request(&self, method: Method, url: &str) -> RequestBuilder {
        let is_loopback = Url::parse(url).is_ok_and(|url| crate::http::is_loopback(url.authority()));
        if is_loopback { &self.loopback } else { &self.usual }.request(method, url)
    }

    /// Learns who answers at `url`. An OOBI that names the witness pins it.
    pub async fn discover(&self, url: &str) -> Result<Endpoint> {
        let parsed = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let parsed = parsed.context("it is not a URL such as https://witness.example:5642")?;
        let named = parsed.path().split_once("/oobi/").and_then(|(_, rest)| rest.split('/').next());
        let named: Option<Aid> = named.map(str::parse).transpose().context("its OOBI names no identifier")?;
        let url = base_of(url).to_owned();
        let path = named.as_ref().map(|aid| format!("/{aid}")).unwrap_or_default();
        let stream = Stream::parse(&fetch(self.request(Method::GET, &format!("{url}/oobi{path}"))).await?.1)?;

        let aid = named.or_else(|| stream.identifiers().find(|aid| aid.is_non_transferable()).cloned());
        let aid = aid.context("it does not say which witness it is; give its OOBI, URL/oobi/B…")?;
        let locations = stream.locations_of(&aid).into_iter().filter(|location| !location.url().is_empty());
        let location = String::from_utf8(locations.flat_map(|location| location.to_cesr()).collect())?;
        ensure!(
            !location.is_empty(),
            "{aid} has signed no HTTP location, so verifiers cannot find it; set its `curls`"
        );
        Ok(Endpoint { aid, url, location })
    }

    /// The witness's copy of a log.
    pub async fn log(&self, witness: &Endpoint, aid: &Aid) -> Result<Stream> {
        Ok(Stream::parse(&fetch(self.request(Method::GET, &witness.oobi(aid))).await?.1)?)
    }

    /// Asks for a receipt, after sending the `earlier` events in case the witness is new or has missed some.
    pub async fn receipt(&self, witness: &Endpoint, earlier: &str, event: &Event) -> Result<Stream> {
        if !earlier.is_empty() {
            self.send(witness, earlier.into()).await?;
        }
        let url = format!("{}/receipts", witness.url);
        let ask = async {
            loop {
                let request =
                    self.request(Method::POST, &url).header(CONTENT_TYPE, CESR).body(event.body().to_owned());
                match fetch(request.header("CESR-ATTACHMENT", event.attachments())).await? {
                    (StatusCode::ACCEPTED, _) => sleep(POLL).await,
                    (_, receipt) => return Ok(Stream::parse(&receipt)?),
                }
            }
        };
        timeout(PATIENCE, ask).await.ok().context("it gave no receipt in time")?
    }

    /// Hands over a stream, which the witness reads in its own time.
    pub async fn send(&self, witness: &Endpoint, stream: Vec<u8>) -> Result<()> {
        let request = self.request(Method::PUT, &format!("{}/", witness.url));
        fetch(request.header(CONTENT_TYPE, CESR).body(stream)).await.map(drop)
    }

    /// Waits until a verifier that asked this witness alone would arrive at `head`.
    pub async fn wait_until_served(&self, witness: &Endpoint, aid: &Aid, head: &Said) -> Result<()> {
        let serves = |stream: Stream| {
            let mut log = Log::new(aid.clone());
            log.merge(&stream, Source::Witness);
            log.history(None, None).is_ok_and(|history| history.said() == head)
        };
        let wait = async {
            while !self.log(witness, aid).await.is_ok_and(serves) {
                sleep(POLL).await;
            }
        };
        if timeout(PATIENCE, wait).await.is_err() {
            bail!("it does not serve the event");
        }
        Ok(())
    }
}

impl Endpoint {
    pub fn oobi(&self, aid: &Aid) -> String {
        format!("{}/oobi/{aid}/witness", self.url)
    }
}

/// A witness's URL without its OOBI path or final slash.
pub fn base_of(url: &str) -> &str {
    let url = url.split(['?', '#']).next().unwrap_or(url).trim_end_matches('/');
    url.rsplit_once("/oobi/").map(|(base, _)| base).or(url.strip_suffix("/oobi")).unwrap_or(url)
}

async fn fetch(request: RequestBuilder) -> Result<(StatusCode, Vec<u8>)> {
    let mut reply = request.send().await?;
    ensure!(reply.status().is_success(), "it answered {}", reply.status());
    let mut body = Vec::new();
    while let Some(chunk) = reply.chunk().await? {
        body.extend(chunk);
        ensure!(body.len() <= MAX_REPLY_BYTES, "its reply is larger than 4 MiB");
    }
    Ok((reply.status(), body))
}
