//! What the verifiers of a cluster tell each other: which passports are spent, and the events of logs.
//! The transport is the caller's.

use std::sync::Arc;
use std::time::SystemTime;

use super::attempt::choose;
use super::{Judged, Verifier};
use crate::replay::Mark;
use crate::steps::Check;
use crate::verdict::Judgement;
use crate::{Reason, Verdict};

/// What the rest of a cluster knows of a passport.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Elsewhere {
    /// No other call has spent it.
    Unspent,
    /// Another call has.
    Spent,
    /// The others could not be asked, or may have forgotten.
    Unknown,
}

/// A live call's passports, each judged as far as one verifier can.
#[derive(Debug, Clone)]
pub(crate) struct Unsettled {
    /// Those with a mark come in the order of `marks`.
    judgements: Vec<(Judgement, bool)>,
    marks: Vec<Mark>,
    time: SystemTime,
}

impl Unsettled {
    /// The verdict that stands until the others have been asked. It does not claim to have found no replay.
    pub(super) fn verdict(
        passports: impl Iterator<Item = (Judgement, Option<Mark>)>,
        time: SystemTime,
    ) -> Verdict {
        let mut unsettled = Self { judgements: Vec::new(), marks: Vec::new(), time };
        for (judgement, mark) in passports {
            let mark = mark.filter(|_| !judgement.tally.is_invalid());
            unsettled.judgements.push((judgement, mark.is_some()));
            unsettled.marks.extend(mark);
        }
        let doubted = unsettled.judgements.iter().cloned().map(|(mut judgement, is_marked)| {
            if is_marked {
                judgement.tally.doubt(Check::Replay);
            }
            judgement
        });
        choose(doubted, time).map_or_else(Verdict::absent, |chosen| {
            let unsettled = (!unsettled.marks.is_empty()).then(|| Arc::new(unsettled));
            Judgement { unsettled, ..chosen }.into()
        })
    }
}

impl Judged {
    /// The passports to ask the rest of the cluster about. Only a [clustered](Verifier::clustered) verifier has any.
    pub fn marks(&self) -> &[Mark] {
        let unsettled = self.verdict.judgement().and_then(|judgement| judgement.unsettled.as_ref());
        unsettled.map_or(&[], |unsettled| &unsettled.marks)
    }
}

impl Verifier {
    /// Makes it one of several. A live caller's check for a replay is then undecided until [`Self::settle`].
    pub fn clustered(self) -> Self {
        Self { is_clustered: true, ..self }
    }

    /// The verdict, given what the others know of each of [`Judged::marks`]. What `found` lacks is unknown.
    pub fn settle(&self, judged: Judged, found: impl IntoIterator<Item = Elsewhere>) -> Judged {
        let Some(unsettled) = judged.verdict.judgement().and_then(|chosen| chosen.unsettled.clone()) else {
            return judged;
        };
        let Judged { verdict, mut spent } = judged;
        drop(verdict);
        let Unsettled { mut judgements, marks, time } = Arc::unwrap_or_clone(unsettled);
        let marked = judgements.iter_mut().filter(|(_, is_marked)| *is_marked);
        let mut found = found.into_iter();
        for ((judgement, _), mark) in marked.zip(&marks) {
            match found.next().unwrap_or(Elsewhere::Unknown) {
                Elsewhere::Unspent => {}
                Elsewhere::Spent => {
                    let finding = Reason::Replay.because(
                        "another call that carried this passport through a node of this cluster is in progress or \
                         was answered, so this one is a copy",
                    );
                    judgement.tally.step::<()>(Check::Replay, Err(finding));
                    // The other call may yet fail, and be tried again here.
                    spent = spent.and_then(|spent| self.ledger.release_one(spent, mark));
                }
                Elsewhere::Unknown => {
                    judgement.tally.doubt(Check::Replay);
                    judgement
                        .notes
                        .push("A replay was ruled out on this node only, not in its cluster.".into());
                }
            }
        }
        let chosen = choose(judgements.into_iter().map(|(judgement, _)| judgement), time);
        Judged { verdict: chosen.map_or_else(Verdict::absent, Verdict::from), spent }
    }

    /// Up to `most` identifiers whose logs are due for [`Self::share_log`], the most pressing first.
    pub fn unshared_logs(&self, most: usize) -> Vec<String> {
        self.resolver.unshared_logs(most)
    }

    /// The cluster's copy of this identifier's log, or with `None` of any log, may have changed.
    pub fn reshare(&self, aid: Option<&str>) {
        self.resolver.reshare(aid);
    }

    /// Verifies the cluster's `copy` of a log, which may be empty, and learns its events. Returns the log to
    /// put in its place, if that knows more.
    ///
    /// A copy can only add signed events to a log that is held already. It confirms nothing and locates nobody.
    pub async fn share_log(&self, aid: &str, copy: Vec<u8>) -> Option<Vec<u8>> {
        self.resolver.share_log(aid, copy).await
    }
}
