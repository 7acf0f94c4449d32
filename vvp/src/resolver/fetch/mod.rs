//! Fetches a URL that a stranger may have chosen, within limits of address, size, time and number.

mod gate;
mod guard;
mod route;

use std::sync::Arc;
use std::time::Duration;

use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use reqwest::Response;
use reqwest::header::{ACCEPT_ENCODING, CONTENT_ENCODING, LOCATION};
use tokio::time::{Instant, timeout_at};
use url::Url;

use self::gate::Gate;
pub(super) use self::gate::Share;
use self::route::Routes;
use super::{FAILURES_LAST, Lane, Lanes};
use crate::stats::Counters;
use crate::{Error, FetchSettings};

const LARGEST_REPLY: usize = 4 << 20;
const MOST_REDIRECTS: usize = 3;

pub(super) struct Fetcher {
    lanes: Lanes<(Gate, Routes)>,
    timeout: Duration,
    failures: Cache<String, String>,
    counters: Arc<Counters>,
}

/// Who chose a URL.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Origin {
    /// It is in the configuration, so its address is not checked. Those that it redirects to are.
    Operator,
    Evidence,
}

pub(super) struct Body {
    pub bytes: Vec<u8>,
    /// To be kept for as long as the bytes, or what is made of them.
    pub share: Share,
}

enum Failure {
    /// Our own limits are reached, which says nothing about the URL.
    Busy,
    Host(String),
}

impl<T: Into<String>> From<T> for Failure {
    fn from(why: T) -> Self {
        Self::Host(why.into())
    }
}

impl Fetcher {
    pub fn new(settings: &FetchSettings, counters: Arc<Counters>) -> Result<Self, Error> {
        // Strangers could otherwise have us keep a socket open to each of their hosts.
        let [stranger, vouched] =
            [0, 4].map(|idle| Routes::new(settings, idle).map(|routes| (Gate::new(), routes)));
        let failures = Cache::builder()
            .eviction_policy(EvictionPolicy::lru())
            .weigher(|url: &String, why: &String| super::weight(url.len() + why.len()))
            .max_capacity(4 << 20)
            .time_to_live(FAILURES_LAST);
        Ok(Self {
            lanes: Lanes { stranger: stranger?, vouched: vouched? },
            timeout: Duration::from_millis(settings.timeout_ms.into()),
            failures: failures.build(),
            counters,
        })
    }

    /// The error says why, in words that follow "URL cannot be fetched:".
    pub async fn get(&self, url: &str, origin: Origin, lane: Lane) -> Result<Body, String> {
        let remembers = lane == Lane::Stranger;
        let key = format!("{origin:?} {url}");
        if let Some(why) = self.failures.get(&key).filter(|_| remembers) {
            return Err(why);
        }
        let outcome = self.follow(url, origin, lane).await;
        self.counters.fetched(outcome.is_ok());
        outcome.map_err(|failure| match failure {
            Failure::Busy => {
                "too many fetches are in flight; it will be tried again for a later call".to_owned()
            }
            Failure::Host(why) => {
                if remembers {
                    self.failures.insert(key, why.clone());
                }
                why
            }
        })
    }

    async fn follow(&self, first: &str, origin: Origin, lane: Lane) -> Result<Body, Failure> {
        let (gate, routes) = self.lanes.get(lane);
        let mut url = Url::parse(first).map_err(|error| format!("it is not a URL ({error})"))?;
        let (mut written, mut deadline) = (first.to_owned(), None);
        for hop in 0..=MOST_REDIRECTS {
            let turn = timeout_at(Instant::now() + self.timeout, gate.enter(host_of(&url)?));
            let _pass = turn.await.ok().flatten().ok_or(Failure::Busy)?;
            // The wait for the first turn is not the host's fault, so its time starts here.
            let deadline = *deadline.get_or_insert_with(|| Instant::now() + self.timeout);
            let exchange = async {
                let request = routes.request(&url, &written, origin == Origin::Operator && hop == 0).await?;
                let response = request
                    .header(ACCEPT_ENCODING, "identity")
                    .send()
                    .await
                    .map_err(|error| cause(&error))?;
                receive(response, gate).await
            };
            match timeout_at(deadline, exchange).await.map_err(|_| self.too_slow())?? {
                Reply::Body(body) => return Ok(body),
                Reply::Redirect(location) => {
                    url = url.join(&location).map_err(|_| "it redirects to something that is not a URL")?;
                    written = location;
                }
            }
        }
        Err(format!("it redirects more than {MOST_REDIRECTS} times").into())
    }

    fn too_slow(&self) -> String {
        format!("it did not answer in full within {} ms ([fetch] timeout_ms)", self.timeout.as_millis())
    }
}

enum Reply {
    Body(Body),
    Redirect(String),
}

async fn receive(mut response: Response, gate: &Gate) -> Result<Reply, Failure> {
    let (status, headers) = (response.status(), response.headers());
    if let Some(location) = headers.get(LOCATION).filter(|_| status.is_redirection()) {
        return Ok(Reply::Redirect(String::from_utf8_lossy(location.as_bytes()).into_owned()));
    }
    if !status.is_success() {
        return Err(format!("it answers {status}").into());
    }
    if headers.get(CONTENT_ENCODING).is_some_and(|encoding| encoding != "identity") {
        return Err("its reply is compressed, which was not asked for and is never unpacked".into());
    }
    let too_large = || Failure::from(format!("its reply is larger than {} MiB", LARGEST_REPLY >> 20));
    if response.content_length().is_some_and(|length| length > LARGEST_REPLY as u64) {
        return Err(too_large());
    }
    let mut body = Body { bytes: Vec::new(), share: Share::default() };
    while let Some(chunk) = response.chunk().await.map_err(|error| cause(&error))? {
        let length = Some(body.bytes.len() + chunk.len())
            .filter(|length| *length <= LARGEST_REPLY)
            .ok_or_else(too_large)?;
        gate.grow(&mut body.share, length).ok_or(Failure::Busy)?;
        body.bytes.extend_from_slice(&chunk);
    }
    Ok(Reply::Body(body))
}

fn host_of(url: &Url) -> Result<String, Failure> {
    match (url.scheme(), url.host_str(), url.port_or_known_default()) {
        ("http" | "https", Some(host), Some(port)) => Ok(format!("{host}:{port}")),
        _ => Err("it leads to a URL that is not HTTP or HTTPS".into()),
    }
}

/// The innermost error, which is the one that says what happened.
fn cause(error: &(dyn std::error::Error + 'static)) -> String {
    let innermost = std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error);
    crate::text::printable(&innermost.to_string(), 300)
}
