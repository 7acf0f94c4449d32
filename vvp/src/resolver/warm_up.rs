//! Fills memory before the first call: from the verifier that this one replaces, the store and `[store] preload`.

use std::sync::{Arc, Weak};
use std::time::Duration;

use futures_util::{StreamExt, stream};

use super::held::Held;
use super::resolution::{Request, Resolution};
use super::{Lane, Patience, Resolver};
use crate::rules::Dossier;

impl Resolver {
    /// Takes over another resolver's dossiers, under this one's roots and roles.
    pub(super) fn inherit(&self, old: &Resolver) {
        let trust = &self.settings.trust;
        for held in old.dossiers.values() {
            let dossier =
                Dossier::new(held.dossier.graph.with_roles(trust), held.dossier.schemas.clone(), trust);
            self.keep(Arc::new(Held::new(dossier, held.logs.clone())));
        }
        for alias in old.aliases.values() {
            self.aliases.insert(&alias.url, alias.clone());
        }
    }

    /// Starts loading, and returns at once.
    pub(crate) fn warm_up(self: &Arc<Self>) {
        self.runtime.spawn(self.clone().load_the_store());
        self.keep_preloading();
    }

    pub(crate) fn keep_preloading(self: &Arc<Self>) {
        self.runtime.spawn(keep_preloaded(Arc::downgrade(self)));
    }

    /// The newest dossiers, as many as half the memory holds, with their signers' logs.
    async fn load_the_store(self: Arc<Self>) {
        let stored = self
            .compute(Lane::Vouched, |resolver| resolver.store.as_ref().map(|store| store.dossiers()))
            .await;
        let mut loaded = 0;
        for said in stored.ok().flatten().unwrap_or_default() {
            if loaded < self.memory.most / 2
                && let Some(held) = self.load_stored(said).await.filter(|held| held.dossier.is_vouched())
            {
                // Its own logs and its signer's weigh about as much again.
                loaded += 2 * held.weight();
                self.compute(Lane::Vouched, move |resolver| resolver.track_signers(&held)).await.ok();
            }
        }
    }

    /// It blocks.
    fn track_signers(&self, held: &Held) {
        for aid in held.dossier.signers() {
            self.track(&aid).lineage().for_each(|log| log.usage.vouch());
        }
    }

    async fn preload(self: &Arc<Self>, evd: &str) {
        let request = Request { kid: None, evd: evd.to_owned(), patience: Patience::Call, recheck: false };
        if let Err(finding) = Resolution::new(self.clone(), request).preload().await {
            tracing::warn!("[store] preload {evd} is not ready ({}): {}", finding.reason, finding.detail);
        }
        self.look_up(None, evd, Patience::Call).vouch();
    }
}

/// Keeps the listed dossiers in use, and tries again for those that are lacking, until the resolver is dropped.
async fn keep_preloaded(resolver: Weak<Resolver>) {
    while let Some(resolver) =
        resolver.upgrade().filter(|resolver| !resolver.settings.store.preload.is_empty())
    {
        stream::iter(&resolver.settings.store.preload)
            .for_each_concurrent(8, |evd| resolver.preload(evd))
            .await;
        let pause = Duration::from_millis(resolver.refresh.unsigned_abs());
        drop(resolver);
        tokio::time::sleep(pause).await;
    }
}
