//! Brings dossiers into memory, from a page or from the store.

use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::time::SystemTime;

use vouchline_keri::{Said, Source, Stream};

use super::fetch::Origin;
use super::held::{Alias, Held};
use super::pages::Page;
use super::table::{Tick, Usage};
use super::tracked::Tracked;
use super::{Lane, Resolver};
use crate::reason::Finding;
use crate::rules::{Dossier, Graph};
use crate::text::seconds;
use crate::url;

impl Resolver {
    /// 5.1 step 7 and 5.2 step 8. What a URL without the SAID served counts if it was fetched `since`.
    pub(super) fn look_up_dossier(&self, evd: &str, since: Tick) -> Option<(Arc<Held>, Option<Arc<Alias>>)> {
        if let Some(held) = url::saids(evd).next().and_then(|said| self.dossiers.get(said)) {
            return Some((held, None));
        }
        let alias = self.aliases.get(evd).filter(|alias| alias.fetched >= since)?;
        Some((self.dossiers.get(alias.said.as_str())?, Some(alias)))
    }

    /// Traverses a dossier and learns its issuers' logs from the same stream. It blocks.
    pub(super) fn read_dossier(
        &self,
        stream: &Stream,
        said: &Said,
    ) -> Result<(Graph, Vec<Arc<Tracked>>), Finding> {
        let graph = Graph::traverse(stream, said, &self.settings.trust)?;
        let logs: Vec<_> = graph.issuers().iter().map(|aid| self.track(aid)).collect();
        for log in &logs {
            self.absorb(log, stream, Source::Other);
        }
        Ok((graph, logs))
    }

    pub(super) async fn reduce(
        self: &Arc<Self>,
        graph: Graph,
        schemas: Result<(), Finding>,
        logs: Vec<Arc<Tracked>>,
    ) -> Result<Arc<Held>, Finding> {
        self.compute(Lane::Stranger, move |resolver| {
            Arc::new(Held::new(Dossier::new(graph, schemas, &resolver.settings.trust), logs))
        })
        .await
    }

    /// Reads a dossier from the store, verifies it and keeps it.
    pub(super) async fn load_stored(self: &Arc<Self>, said: Said) -> Option<Arc<Held>> {
        self.store.as_ref()?;
        let read = self.compute(Lane::Stranger, move |resolver| {
            resolver.read_dossier(&resolver.store.as_ref()?.read_dossier(&said)?, &said).ok()
        });
        let (graph, logs) = read.await.ok()??;
        let schemas = self.compare_with_schemas(&graph).await;
        let held = self.reduce(graph, schemas, logs).await.ok().filter(|held| held.is_sound())?;
        self.compute(Lane::Stranger, move |resolver| resolver.keep(held)).await.ok()
    }

    /// Keeps a sound dossier that `page` served, in the store too if a trusted root vouches for it.
    pub(super) async fn keep_fetched(self: &Arc<Self>, held: Arc<Held>, page: Arc<Page>) -> Arc<Held> {
        let fetched = held.clone();
        let kept = self.compute(Lane::Stranger, move |resolver| {
            let kept = resolver.keep(fetched.clone());
            resolver.remember_url(&page, kept.dossier.said());
            if let Some(store) =
                resolver.store.as_ref().filter(|_| Arc::ptr_eq(&kept, &fetched) && kept.dossier.is_vouched())
            {
                store.write_dossier(kept.dossier.said(), &page.body.bytes);
                kept.logs.iter().for_each(|log| resolver.save_now(log));
            }
            kept
        });
        kept.await.unwrap_or(held)
    }

    /// Lets a sound dossier stand for its SAID, unless a sound one does already. It blocks.
    pub(super) fn keep(&self, held: Arc<Held>) -> Arc<Held> {
        let said = held.dossier.said().as_str();
        if let Some(known) = self.dossiers.get(said).filter(|known| known.is_sound()) {
            return known;
        }
        if held.dossier.is_vouched() {
            held.vouch();
            held.dossier.prepare(seconds(SystemTime::now()));
        }
        self.dossiers.insert(said, held.clone());
        self.grew_by(held.weight());
        held
    }

    fn remember_url(&self, page: &Page, said: &Said) {
        if url::saids(&page.url).next() != Some(said.as_str()) {
            let usage = self
                .aliases
                .get(&page.url)
                .map_or_else(|| Arc::new(Usage::new()), |known| known.usage.clone());
            let (url, asked) = (page.url.clone(), AtomicI64::new(page.asked));
            self.aliases.insert(
                &page.url,
                Arc::new(Alias { url, said: said.clone(), fetched: page.asked, asked, usage }),
            );
            self.grew_by(2 * page.url.len());
        }
    }

    /// Sees whether a URL without a SAID still serves the same dossier. If it serves another, the next call validates that.
    pub(super) async fn refresh_alias(self: &Arc<Self>, alias: &Alias) {
        let Ok(page) = self.download(&alias.url, Origin::Evidence, alias.usage.lane()).await else { return };
        let chosen = self.compute(alias.usage.lane(), move |resolver| {
            if let Ok(said) = Graph::choose_dossier(&page.stream, &page.url) {
                resolver.remember_url(&page, &said);
            }
        });
        chosen.await.ok();
    }
}
