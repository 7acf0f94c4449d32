//! Streams from the web: fetched once for all who want them, parsed off the signalling threads.

use std::sync::Arc;

use futures_util::future::join_all;
use tokio::sync::OnceCell;
use vouchline_keri::{Source, Stream, StreamError};

use super::fetch::{Body, Origin};
use super::table::{Tick, tick};
use super::tracked::Tracked;
use super::{Flight, Lane, Resolver, overloaded};
use crate::Reason;
use crate::reason::Finding;

/// What a URL served.
pub(super) struct Page {
    pub url: String,
    pub stream: Stream,
    pub body: Body,
    /// When it was asked for.
    pub asked: Tick,
}

pub(super) type Fetched = Result<Arc<Page>, Finding>;

/// A URL that may help, which is fetched only if it turns out to be needed.
pub(super) struct Lead {
    pub url: String,
    origin: Origin,
    page: OnceCell<Fetched>,
}

impl Lead {
    pub fn new(url: &str, origin: Origin) -> Self {
        Self { url: url.to_owned(), origin, page: OnceCell::new() }
    }

    pub async fn page(&self, resolver: &Arc<Resolver>) -> &Fetched {
        self.page.get_or_init(|| resolver.share_download(&self.url, self.origin)).await
    }

    /// Those of `leads` that can be fetched.
    pub async fn pages<'a>(
        leads: impl IntoIterator<Item = &'a Lead>,
        resolver: &Arc<Resolver>,
    ) -> Vec<Arc<Page>> {
        let pages: Vec<_> = leads.into_iter().map(|lead| lead.page(resolver)).collect();
        join_all(pages).await.into_iter().flatten().cloned().collect()
    }

    pub fn if_fetched(&self) -> Option<&Fetched> {
        self.page.get()
    }
}

impl Resolver {
    async fn share_download(self: &Arc<Self>, url: &str, origin: Origin) -> Fetched {
        let download = || {
            let (resolver, url) = (self.clone(), url.to_owned());
            async move { resolver.download(&url, origin, Lane::Stranger).await }
        };
        let flight = self.page_flights.join(&(url.to_owned(), origin), &self.runtime, download);
        Flight::outcome(flight).await.ok_or_else(overloaded)?
    }

    /// Logs that a fetch is working on cannot be evicted, so strangers get no more while too many are.
    pub(super) async fn fetch(&self, url: &str, origin: Origin, lane: Lane) -> Result<Body, String> {
        let body = self.fetcher.get(url, origin, lane).await?;
        if lane == Lane::Stranger && self.is_overfull() {
            return Err("memory is full of evidence that is being checked ([store] memory_mib)".to_owned());
        }
        Ok(body)
    }

    pub(super) async fn download(self: &Arc<Self>, url: &str, origin: Origin, lane: Lane) -> Fetched {
        let (url, asked) = (url.to_owned(), tick());
        let body = self.fetch(&url, origin, lane).await;
        let body = body
            .map_err(|why| Reason::EvidenceUnavailable.because(format!("{url} cannot be fetched: {why}")))?;
        self.compute(lane, move |_| match Stream::parse(&body.bytes) {
            Ok(_) if body.bytes.trim_ascii().is_empty() => Err(not_evidence(&url, "its reply is empty")),
            Ok(stream) => Ok(Arc::new(Page { url, stream, body, asked })),
            Err(error @ StreamError::Unsupported(_)) => Err(unsupported(&url, &error)),
            Err(error) => Err(not_evidence(&url, &error.to_string())),
        })
        .await?
    }

    /// Adds what `page` holds of `log`. `is_oobi` says that it is the log's own OOBI.
    pub(super) async fn learn(self: &Arc<Self>, log: &Arc<Tracked>, page: &Arc<Page>, is_oobi: bool) {
        let (log, page) = (log.clone(), page.clone());
        // The lane is the stream's, not the log's: anyone can send a stream about a log that matters.
        let lane = if log.contacts(|contacts| contacts.hosts().contains(&page.url)) {
            log.usage.lane()
        } else {
            Lane::Stranger
        };
        let learnt = self.compute(lane, move |resolver| {
            if resolver.absorb(&log, &page.stream, Source::Other) && is_oobi && log.is_unwitnessed() {
                log.update(|contacts| contacts.hosted(&page.url, page.asked));
                resolver.save_now(&log);
            }
        });
        learnt.await.ok();
    }
}

pub(super) fn unsupported(url: &str, error: &StreamError) -> Finding {
    Reason::Unsupported
        .because(format!("{url} cannot be read: {error}; its host must serve KERI 1.0 JSON in CESR text"))
}

fn not_evidence(url: &str, why: &str) -> Finding {
    Reason::EvidenceUnavailable
        .because(format!("{url} does not serve a CESR stream: {why}; check the URL and its host"))
}
