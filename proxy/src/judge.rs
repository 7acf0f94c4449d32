//! One pair of verdicts for a call, from all the forms in which a trace shows it.

use std::time::SystemTime;

use vouchline_vvp::{CallerFacts, Facts, Number, Reason, Status, Verdict, Verifier, stated_goal};

use crate::call_log::issued_at;
use crate::facts;
use crate::trace::Call;

pub struct Judge {
    verifier: Verifier,
    at: Option<SystemTime>,
}

pub struct JudgedCall {
    pub call_id: String,
    /// When the INVITE was captured.
    pub time: Option<SystemTime>,
    pub orig: Option<Number>,
    pub dest: Option<Number>,
    pub caller: Verdict,
    pub callee: Verdict,
    /// When a passport says that it was made, if the call was judged as of now and that passport is merely old.
    pub made: Option<SystemTime>,
}

impl Judge {
    pub fn new(verifier: Verifier, at: Option<SystemTime>) -> Self {
        Self { verifier, at }
    }

    /// One result, or several if the call's legs carry passports and are judged differently.
    pub async fn call(&self, call: &Call) -> Vec<JudgedCall> {
        let mut legs: Vec<JudgedCall> = Vec::new();
        for (invite, time) in &call.invites {
            let leg = self.leg(call, invite, *time).await;
            if legs.iter().all(|known| known.gist() != leg.gist()) {
                legs.push(leg);
            }
        }
        // A call is unsigned on its way to the signer, which says nothing against it.
        if legs.iter().any(|leg| leg.caller.status() != Status::Absent) {
            legs.retain(|leg| leg.caller.status() != Status::Absent);
        }
        legs
    }

    async fn leg(&self, call: &Call, invite: &CallerFacts, time: Option<SystemTime>) -> JudgedCall {
        let (caller, mut made) = self.end(&Facts::Caller(invite.clone()), time).await;
        let mut callee = Verdict::absent();
        for (passports, answered) in call.answers() {
            let goal = stated_goal(&invite.identities);
            let mut answer = facts::callee(passports.to_vec(), &call.call_id, call.cseq, invite.to, goal);
            answer.invite_arrived = time.filter(|_| self.at.is_none());
            let (verdict, callee_made) = self.end(&Facts::Callee(answer), answered).await;
            if gravity(&verdict) > gravity(&callee) {
                (callee, made) = (verdict, made.or(callee_made));
            }
        }
        JudgedCall {
            call_id: String::from_utf8_lossy(&call.call_id).into_owned(),
            time,
            orig: invite.orig.first().copied().flatten(),
            dest: invite.to,
            caller,
            callee,
            made,
        }
    }

    /// The verdict, and the time to suggest for `--at`.
    async fn end(&self, facts: &Facts, captured: Option<SystemTime>) -> (Verdict, Option<SystemTime>) {
        let at = self.at.or(captured);
        let verdict = self.verifier.judge(facts, at).await;
        let is_stale = |verdict: &Verdict| verdict.reason() == Some(Reason::PassportStale);
        let made = verdict.passport().filter(|_| at.is_none() && is_stale(&verdict)).and_then(issued_at);
        match made {
            Some(made)
                if made < SystemTime::now() && !is_stale(&self.verifier.judge(facts, Some(made)).await) =>
            {
                (verdict, Some(made))
            }
            _ => (verdict, None),
        }
    }
}

impl JudgedCall {
    /// Valid if something was verified and all of it is valid; otherwise the graver end's status.
    pub fn status(&self) -> Status {
        std::cmp::max_by_key(&self.caller, &self.callee, |verdict| gravity(verdict)).status()
    }

    fn gist(&self) -> impl PartialEq {
        let ends = [&self.caller, &self.callee].map(|end| (end.status(), end.reason(), end.passport()));
        (self.orig, self.dest, ends)
    }
}

fn gravity(verdict: &Verdict) -> u8 {
    match verdict.status() {
        Status::Absent => 0,
        Status::Valid => 1,
        Status::Indeterminate => 2,
        Status::Invalid => 3,
    }
}
