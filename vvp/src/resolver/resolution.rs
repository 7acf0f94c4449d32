//! The cold path: gathers all that one passport's `kid` and `evd` lead to.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::{OptionFuture, join, join_all};
use vouchline_keri::{Aid, Location, LogError, StreamError};

use super::contacts::current_urls;
use super::fetch::Origin;
use super::held::Held;
use super::pages::{Lead, Page, unsupported};
use super::table::{Tick, tick};
use super::tracked::Tracked;
use super::witnesses::{COMMAND_GRACE, LIVE_GRACE, Unless};
use super::{Lane, Patience, Resolver};
use crate::reason::Finding;
use crate::rules::Graph;
use crate::{Reason, url};

/// How many located witnesses are asked for a log that no stream holds.
const MOST_SEARCHED: usize = 16;

/// What to gather. Calls that want the same share one resolution.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Request {
    /// `None` for a dossier alone.
    pub kid: Option<String>,
    pub evd: String,
    pub patience: Patience,
    /// A signature has failed against the key in memory, which may be out of date.
    pub recheck: bool,
}

/// What a resolution came to. It holds its evidence, so that no eviction comes between it and its calls.
pub(crate) struct Resolved {
    pub(super) signer: Option<Result<Arc<Tracked>, Finding>>,
    /// Why `kid` could not be fetched, if nothing else located the signer's witnesses either.
    pub(super) unreachable: Option<Finding>,
    pub(super) dossier: Result<Arc<Held>, Finding>,
    pub(super) began: Tick,
    pub(super) ended: Tick,
}

pub(super) struct Resolution {
    resolver: Arc<Resolver>,
    request: Request,
    kid: Option<Lead>,
    evd: Lead,
    configured: Vec<Lead>,
    began: Tick,
}

impl Resolution {
    pub fn new(resolver: Arc<Resolver>, request: Request) -> Self {
        let configured =
            resolver.settings.trust.witnesses.iter().map(|url| Lead::new(url, Origin::Operator)).collect();
        let (kid, evd) = (
            request.kid.as_ref().map(|kid| Lead::new(kid, Origin::Evidence)),
            Lead::new(&request.evd, Origin::Evidence),
        );
        Self { resolver, request, kid, evd, configured, began: tick() }
    }

    pub async fn run(&self) -> Resolved {
        let signer = OptionFuture::from(self.kid.as_ref().map(|kid| self.signer(kid)));
        let (signer, dossier) = join(signer, self.dossier()).await;
        let issuers = dossier.iter().flat_map(|(held, _)| &held.logs);
        self.look_further(signer.iter().flatten().chain(issuers).cloned().collect()).await;
        let dossier = match dossier {
            Ok((held, page)) => Ok(self.finish_dossier(held, page).await),
            Err(finding) => Err(finding),
        };
        let signer = signer.map(|signer| signer.and_then(|log| self.explain_signer(log)));
        let unlocated =
            signer.iter().flatten().any(|log| log.contacts(|contacts| contacts.locations().next().is_none()));
        let unreachable = self
            .kid
            .as_ref()
            .and_then(Lead::if_fetched)
            .filter(|_| unlocated)
            .and_then(|kid| kid.clone().err());
        Resolved { signer, unreachable, dossier, began: self.began, ended: tick() }
    }

    /// Loads a dossier with its signers' logs, which the witnesses that it locates may hold.
    pub async fn preload(&self) -> Result<(), Finding> {
        let held = self.run().await.dossier?;
        let mut logs = held.logs.clone();
        for aid in held.dossier.signers().into_iter().filter(|_| held.dossier.is_vouched()) {
            let log = self.track(aid).await?;
            log.usage.touch(self.began);
            log.usage.vouch();
            logs.push(log);
        }
        self.look_further(logs).await;
        held.standing(None)
            .genuine
            .clone()
            .and(held.dossier.schemas.clone())
            .and(held.confirmation(self.since()))
    }

    /// The fetching of 5.1 step 4 and 5.2 step 5.
    async fn signer(&self, kid: &Lead) -> Result<Arc<Tracked>, Finding> {
        let named = url::oobi_identifier(&kid.url).and_then(|place| kid.url.get(place)).unwrap_or_default();
        let aid: Aid = named.parse().map_err(|error| {
            Reason::KeyStateInvalid
                .because(format!("kid does not name a KERI identifier: {error}; its signer must correct it"))
        })?;
        let log = self.track(aid).await?;
        let suspect = self.request.recheck && tick() >= log.recheck_after.load(Relaxed);
        if log.history(None).is_err()
            || (log.is_unwitnessed() && (suspect || !log.is_confirmed(self.since())))
        {
            self.consult(&log, kid).await;
        }
        if suspect {
            let lineage = self.lineage(&log).await;
            join_all(lineage.iter().map(|log| self.confirm(log, Unless::Rechecked))).await;
        }
        self.establish(&log, [Some(kid), Some(&self.evd)]).await;
        Ok(log)
    }

    /// 5.1 steps 7 and 8, and 5.2 steps 8 and 10. A dossier that is new comes with the page that served it.
    async fn dossier(&self) -> Result<(Arc<Held>, Option<Arc<Page>>), Finding> {
        let known = match self.resolver.look_up_dossier(&self.evd.url, self.since()) {
            Some((held, _)) => Some(held),
            None => self.stored_dossier().await,
        };
        if let Some(held) = known.filter(|held| held.is_sound()) {
            self.establish_issuers(&held.logs).await;
            return Ok((held, None));
        }
        let page = self.evd.page(&self.resolver).await.clone()?;
        Ok((self.validate(page.clone()).await?, Some(page)))
    }

    async fn stored_dossier(&self) -> Option<Arc<Held>> {
        let said = url::saids(&self.evd.url).next()?.parse().ok()?;
        self.resolver.load_stored(said).await
    }

    async fn validate(&self, page: Arc<Page>) -> Result<Arc<Held>, Finding> {
        let (graph, logs) = self
            .resolver
            .compute(Lane::Stranger, move |resolver| {
                resolver.read_dossier(&page.stream, &Graph::choose_dossier(&page.stream, &page.url)?)
            })
            .await??;
        let (schemas, ()) =
            join(self.resolver.compare_with_schemas(&graph), self.establish_issuers(&logs)).await;
        self.resolver.reduce(graph, schemas, logs).await
    }

    async fn establish_issuers(&self, logs: &[Arc<Tracked>]) {
        join_all(logs.iter().map(|log| self.establish(log, [self.kid.as_ref(), Some(&self.evd)]))).await;
    }

    /// Has `log` and its delegators confirmed, fetching no more of `leads` than it takes to locate their witnesses.
    async fn establish(&self, log: &Arc<Tracked>, leads: [Option<&Lead>; 2]) {
        let confirm = async |log: &Arc<Tracked>| {
            let unlocated = || {
                self.resolver.logs.locate(log, None);
                log.confirmed() < self.since() && !log.contacts(|contacts| contacts.all_located())
            };
            for lead in leads.into_iter().flatten() {
                if unlocated() {
                    self.consult(log, lead).await;
                }
            }
            if unlocated() {
                self.learn_all(log, &Lead::pages(&self.configured, &self.resolver).await).await;
            }
            self.confirm(log, Unless::Confirmed(self.since())).await;
        };
        if !log.is_confirmed(self.since()) {
            join_all(self.lineage(log).await.iter().map(confirm)).await;
        }
    }

    /// For the logs that are still wanting: every lead, what the other logs have found out, and a search.
    async fn look_further(&self, logs: Vec<Arc<Tracked>>) {
        let wanting: Vec<_> =
            logs.iter().filter(|log| log.history(None).is_err() || !log.is_confirmed(self.since())).collect();
        if wanting.is_empty() {
            return;
        }
        let pages =
            Lead::pages(self.kid.iter().chain([&self.evd]).chain(&self.configured), &self.resolver).await;
        let (streams, known) = (pages.clone(), logs.clone());
        let bases = self
            .resolver
            .compute(Lane::Stranger, move |_| located_witnesses(&known, &streams))
            .await
            .unwrap_or_default();
        join_all(wanting.into_iter().map(|log| self.pursue(log, &pages, &bases))).await;
    }

    async fn pursue(&self, log: &Arc<Tracked>, pages: &[Arc<Page>], bases: &[String]) {
        self.learn_all(log, pages).await;
        // Each log that is found may name a delegator to look for next.
        for generation in 0.. {
            let Some(member) = self.lineage(log).await.get(generation).cloned() else { return };
            if member.log().is_empty() {
                self.resolver.search(&member, bases).await;
            }
            self.resolver.logs.locate(&member, None);
            self.confirm(&member, Unless::Confirmed(self.since())).await;
        }
    }

    async fn finish_dossier(&self, held: Arc<Held>, page: Option<Arc<Page>>) -> Arc<Held> {
        // A credential may be newer than the logs in memory.
        if held.standing(None).genuine.as_ref().is_err_and(|finding| finding.reason == Reason::DossierInvalid)
        {
            join_all(held.logs.iter().map(|log| self.confirm(log, Unless::Asked(self.began)))).await;
        }
        match page.filter(|_| held.is_sound()) {
            Some(page) => self.resolver.keep_fetched(held, page).await,
            None => held,
        }
    }

    /// A log that was never found is best explained by what its OOBI served.
    fn explain_signer(&self, log: Arc<Tracked>) -> Result<Arc<Tracked>, Finding> {
        let missing = matches!(log.history(None), Err(LogError::Missing { aid }) if aid == log.aid);
        match self.kid.as_ref().and_then(Lead::if_fetched) {
            Some(Err(finding)) if log.log().is_empty() => Err(finding.clone()),
            Some(Ok(page)) if missing => Err(match page.stream.flaw() {
                Some(flaw @ StreamError::Unsupported(_)) => unsupported(&page.url, flaw),
                _ => Reason::KeyStateInvalid.because(format!(
                    "{} serves no log of {}, and no located witness has one; kid must be the signer's own OOBI",
                    page.url, log.aid
                )),
            }),
            _ => Ok(log),
        }
    }

    async fn consult(&self, log: &Arc<Tracked>, lead: &Lead) {
        if let Ok(page) = lead.page(&self.resolver).await {
            self.learn_all(log, std::slice::from_ref(page)).await;
        }
    }

    async fn learn_all(&self, log: &Arc<Tracked>, pages: &[Arc<Page>]) {
        for page in pages {
            self.resolver.learn(log, page, url::is_oobi_of(&page.url, log.aid.as_str())).await;
        }
    }

    async fn confirm(&self, log: &Arc<Tracked>, unless: Unless) {
        self.resolver.confirm(log, unless, self.began, self.grace()).await;
    }

    async fn track(&self, aid: Aid) -> Result<Arc<Tracked>, Finding> {
        match self.resolver.logs.table.get(aid.as_str()) {
            Some(log) => Ok(log),
            None => self.resolver.compute(Lane::Stranger, move |resolver| resolver.track(&aid)).await,
        }
    }

    async fn lineage(&self, log: &Arc<Tracked>) -> Vec<Arc<Tracked>> {
        let (log, alone) = (log.clone(), vec![log.clone()]);
        if log.log().delegator().is_none() {
            return alone;
        }
        let lineage = self.resolver.compute(log.usage.lane(), move |resolver| {
            resolver.logs.lineage(&log, resolver.store.as_ref(), |_| {})
        });
        lineage.await.unwrap_or(alone)
    }

    /// The oldest confirmation that needs no new round.
    fn since(&self) -> Tick {
        self.resolver.wanted_since(self.request.patience, self.began)
    }

    fn grace(&self) -> Duration {
        if self.request.patience == Patience::Command { COMMAND_GRACE } else { LIVE_GRACE }
    }
}

/// The base URLs of the witnesses that the signer's log or any of `pages` locates.
fn located_witnesses(logs: &[Arc<Tracked>], pages: &[Arc<Page>]) -> Vec<String> {
    let known = logs
        .iter()
        .flat_map(|log| log.contacts(|contacts| contacts.locations().cloned().collect::<Vec<_>>()));
    first_bases(known.chain(pages.iter().rev().flat_map(|page| page.stream.locations())))
}

fn first_bases(locations: impl Iterator<Item = Location>) -> Vec<String> {
    let mut bases = Vec::new();
    for location in locations {
        bases.extend(current_urls(&[location]).pop().filter(|base| !bases.contains(base)));
        if bases.len() == MOST_SEARCHED {
            break;
        }
    }
    bases
}

#[cfg(test)]
mod tests {
    use std::time::SystemTime;

    use vouchline_keri::Stream;
    use vouchline_keri::make::{SecretKey, Witness};

    use super::*;

    #[test]
    fn a_missing_log_is_sought_at_16_witnesses() {
        let urls: Vec<_> = (1..=17).map(|port| format!("http://127.0.0.1:{port}")).collect();
        let locate = |url: &String| {
            let witness = Witness::new(SecretKey::generate());
            let reply = [witness.inception(), witness.location(url, SystemTime::now())].concat();
            Stream::parse(&reply).unwrap().locations().into_iter().next().unwrap()
        };
        assert_eq!(first_bases(urls.iter().flat_map(|url| [url, url]).map(locate)), urls[..16]);
    }
}
