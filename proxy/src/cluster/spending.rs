//! A call's passports in the cluster: spent with its verdict, freed by its failure, and sealed by its answer.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use sha2::{Digest, Sha256};
use tokio::time::{Instant, sleep, timeout_at};
use vouchline_sip::{Message, Name};
use vouchline_vvp::{Elsewhere, Judged, Mark, Spent, Verdict, Verifier};

use super::Cluster;
use super::passports::{Action, Claim};

/// A call that failed on another node may be retried here before that node's release has reached Redis.
const RELEASE_GRACE: Duration = Duration::from_millis(25);

/// What makes two requests with one passport the same call, and so no replay.
#[derive(Clone, Copy)]
pub struct CallTag(pub(super) [u8; 12]);

/// A verdict that the cluster, if there is one, has had its say in.
pub struct Ruling {
    pub verdict: Verdict,
    pub holding: Holding,
}

/// The passports that a call holds. Dropping it leaves them spent until they expire.
#[derive(Default)]
pub struct Holding {
    here: Option<Spent>,
    elsewhere: Vec<Arc<Claim>>,
}

impl CallTag {
    /// It is the same when a dispatcher fails over, which changes Via, Route and perhaps the Request-URI. It is
    /// not for a copy that would take the answer or the media elsewhere.
    pub fn of_invite(invite: &Message<'_>) -> Self {
        let contact = invite.value(Name::Contact).unwrap_or_default();
        Self::of(&[b"invite", invite.call_id(), invite.from().tag(), contact, invite.body()])
    }

    /// For a call whose outcome we never see. Without a Call-ID, no other request is the same call.
    pub fn of_call_id(call_id: &str) -> Self {
        if call_id.is_empty() { Self(rand::random()) } else { Self::of(&[b"unfollowed", call_id.as_bytes()]) }
    }

    fn of(parts: &[&[u8]]) -> Self {
        let with = |hash: Sha256, part: &&[u8]| {
            hash.chain_update((part.len() as u64).to_be_bytes()).chain_update(part)
        };
        let digest = parts.iter().fold(Sha256::new(), with).finalize();
        Self(std::array::from_fn(|index| digest[index]))
    }
}

impl From<Judged> for Ruling {
    fn from(Judged { verdict, spent }: Judged) -> Self {
        Self { verdict, holding: Holding { here: spent, elsewhere: Vec::new() } }
    }
}

impl Holding {
    /// The call failed, so its passports may be used again.
    pub fn release(self, verifier: &Verifier, cluster: Option<&Cluster>) {
        self.here.into_iter().for_each(|spent| verifier.release(spent));
        if let Some(cluster) = cluster {
            self.elsewhere.into_iter().for_each(|claim| cluster.outbox.tell(Action::Release, claim));
        }
    }

    /// The call was answered, so no dispatcher will try it on another node.
    pub fn answer(self, cluster: Option<&Cluster>) {
        if let Some(cluster) = cluster {
            self.elsewhere.into_iter().for_each(|claim| cluster.outbox.tell(Action::Answer, claim));
        }
    }
}

impl Cluster {
    /// Whether a call has anything to wait for.
    pub fn is_worth_asking(&self, judged: &Judged) -> bool {
        !judged.marks().is_empty() && self.outbox.is_open()
    }

    /// Spends a call's passports on every node, waiting at most `timeout_ms`.
    pub async fn settle(&self, verifier: &Verifier, judged: Judged, call: CallTag) -> Ruling {
        let deadline = Instant::now() + self.redis.load().timeout;
        let mut found = Vec::with_capacity(1);
        for mark in judged.marks() {
            let claim = Arc::new(Claim::new(mark, call));
            let answer = timeout_at(deadline, self.inquire(mark, &claim)).await;
            found.push((claim, answer.ok().flatten().unwrap_or(Elsewhere::Unknown)));
        }
        self.conclude(verifier, judged, found)
    }

    /// For a call that cannot wait: the others learn of it, and it learns nothing from them.
    pub fn settle_unheld(&self, verifier: &Verifier, judged: Judged, call: CallTag) -> Ruling {
        let tell = |mark: &Mark| {
            let claim = Arc::new(Claim::new(mark, call));
            if mark.spends {
                self.outbox.tell(Action::Spend, claim.clone());
            }
            (claim, Elsewhere::Unknown)
        };
        let found = judged.marks().iter().map(tell).collect();
        self.conclude(verifier, judged, found)
    }

    async fn inquire(&self, mark: &Mark, claim: &Arc<Claim>) -> Option<Elsewhere> {
        let (first, second) =
            if mark.spends { (Action::SpendIfNew, Action::Spend) } else { (Action::Check, Action::Check) };
        match self.outbox.ask(first, claim.clone()).await.ok()? {
            Elsewhere::Spent => {
                sleep(RELEASE_GRACE.min(self.redis.load().timeout / 4)).await;
                self.outbox.ask(second, claim.clone()).await.ok()
            }
            free => Some(free),
        }
    }

    fn conclude(&self, verifier: &Verifier, judged: Judged, found: Vec<(Arc<Claim>, Elsewhere)>) -> Ruling {
        for (_, answer) in &found {
            let count = match answer {
                Elsewhere::Unspent => &self.counts.unspent,
                Elsewhere::Spent => &self.counts.spent,
                Elsewhere::Unknown => &self.counts.unknown,
            };
            count.fetch_add(1, Relaxed);
        }
        let Judged { verdict, spent } = verifier.settle(judged, found.iter().map(|(_, answer)| *answer));
        let held = found.into_iter().filter(|(_, answer)| *answer != Elsewhere::Spent);
        Ruling {
            verdict,
            holding: Holding { here: spent, elsewhere: held.map(|(claim, _)| claim).collect() },
        }
    }
}
