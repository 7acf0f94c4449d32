//! Keeps the logs in memory level with the copies that a cluster holds, which are a stranger's word like any other.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use vouchline_keri::{Source, Stream};

use super::tracked::Tracked;
use super::{Lane, Resolver};

/// Values of [`Tracked::shared`] that no log's state has: nothing is known of the copy, or it is said to be new.
pub(super) const UNCOMPARED: u64 = 0;
const ANNOUNCED: u64 = u64::MAX;

impl Resolver {
    pub(crate) fn unshared_logs(&self, most: usize) -> Vec<String> {
        let mut logs = self.logs.table.values();
        logs.retain(|log| log.shared.load(Relaxed) != state(log) && !log.log().is_empty());
        // Neither strangers nor the comparison of every log after an outage may hold up a revocation.
        logs.sort_by_cached_key(|log| {
            (log.usage.lane() == Lane::Stranger, log.shared.load(Relaxed) == UNCOMPARED)
        });
        logs.iter().take(most).map(|log| log.aid.to_string()).collect()
    }

    pub(crate) fn reshare(&self, aid: Option<&str>) {
        match aid {
            Some(aid) => self.logs.table.get(aid).iter().for_each(|log| log.shared.store(ANNOUNCED, Relaxed)),
            None => {
                for log in self.logs.table.values() {
                    // One that is due already keeps its place.
                    _ = log.shared.compare_exchange(state(&log), UNCOMPARED, Relaxed, Relaxed);
                }
            }
        }
    }

    pub(crate) async fn share_log(self: &Arc<Self>, aid: &str, copy: Vec<u8>) -> Option<Vec<u8>> {
        let log = self.logs.table.get(aid).filter(|log| !log.log().is_empty())?;
        let compared = self.compute(log.usage.lane(), move |resolver| {
            let stream = Stream::parse(&copy).unwrap_or_default();
            resolver.learn_events(&log, &stream);
            log.shared.store(state(&log), Relaxed);
            // Strangers must not fill the cluster's memory. A log that another node trusts has a copy already.
            let is_wanted = log.usage.lane() == Lane::Vouched || !copy.is_empty();
            Some(log.log()).filter(|own| is_wanted && !own.is_within(&stream)).map(|own| own.to_cesr())
        });
        compared.await.ok()?
    }

    /// Unlike [`Self::absorb`], it takes no location and no other identifier from `stream`. It blocks.
    fn learn_events(&self, log: &Tracked, stream: &Stream) {
        let (before, weight) = (log.log(), log.weight());
        log.merge(stream, Source::Other);
        if !Arc::ptr_eq(&before, &log.log()) {
            self.logs.locate(log, None);
            self.save_now(log);
            self.grew_by(log.weight().saturating_sub(weight));
        }
    }
}

/// Changes when the log grows, and when it comes to be trusted.
fn state(log: &Tracked) -> u64 {
    2 * log.version() + u64::from(log.usage.lane() == Lane::Vouched)
}
