//! The caller's passport: signed on the way out, judged on the way in.

use std::sync::Arc;
use std::time::{Instant, SystemTime};

use chrono::{DateTime, Utc};
use vouchline_sip::{Edits, Message, Name, Side, Step, Ticket};
use vouchline_vvp::{CallerFacts, Facts, Status, stated_goal};

use super::{Call, Desk, Invite, marks, policy, verstat};
use crate::config::Identity;
use crate::facts;

impl Desk<'_> {
    pub(super) fn on_invite(
        &self,
        call: &Call,
        invite: &mut Invite,
        ticket: Ticket,
        request: &Message<'_>,
    ) -> Step<Edits> {
        let numbering = self.numbering(&call.caller, Some(&call.callee));
        let facts = facts::caller(request, &numbering);
        (invite.orig, invite.to) = (facts.orig.first().copied().flatten(), facts.to);
        if !call.callee.is_inside() {
            invite.caller_goal = stated_goal(&facts.identities);
        }
        if call.caller.is_inside() {
            let mut edits = Edits::default();
            if !call.callee.is_inside() {
                self.sign_caller(call, invite, request, &facts, &mut edits);
            }
            return Step::Go(edits);
        }

        invite.answerer = self.answerer(&facts).filter(|_| call.callee.is_inside());
        let Some(verdict) = self.judge(call, invite, Some(ticket), Facts::Caller(facts)) else {
            return Step::Hold;
        };
        if let Some(reply) =
            policy::rejection(&verdict, &self.active.policy.reject_callers).filter(|_| !invite.is_emergency)
        {
            return Step::Refuse(reply);
        }
        let keeps_verstat = call.caller.config.trust_verstat && verdict.status() == Status::Absent;
        let mut edits = marks::without_claims(request, keeps_verstat);
        if call.callee.is_inside() {
            marks::state(&verdict, &mut edits);
            if !keeps_verstat {
                verstat::mark(
                    request,
                    verdict.status(),
                    |uri| invite.orig.is_some() && numbering.calling(uri) == invite.orig,
                    &mut edits,
                );
            }
        }
        Step::Go(edits)
    }

    /// Whatever cannot be signed goes on unsigned, which is better than with a passport that would fail.
    fn sign_caller(
        &self,
        call: &Call,
        invite: &mut Invite,
        request: &Message<'_>,
        facts: &CallerFacts,
        edits: &mut Edits,
    ) {
        let (Some(orig), Some(to)) = (invite.orig, facts.to) else { return };
        let Some(Identity { signer, .. }) = self.identity(orig).map(Arc::as_ref) else { return };
        if facts.orig.iter().any(|&each| each != Some(orig))
            || (is_forwarded(request) && !call.caller.config.sign_forwarded)
        {
            return;
        }
        let (began, now) = (Instant::now(), SystemTime::now());
        let token = match facts.request_uri {
            Some(target) if target != to => signer.caller(orig, &[to, target], now),
            _ => signer.caller(orig, &[to], now),
        };
        if request.value(Name::Date).is_none() {
            edits.add("Date", &DateTime::<Utc>::from(now).format("%a, %d %b %Y %H:%M:%S GMT").to_string());
        }
        edits.add("Identity", &signer.identity_header(&token));
        if call.callee.config.vvp_identity_header {
            edits.add("P-VVP-Identity", &signer.vvp_identity_header(now));
        }
        invite.caller_goal = signer.citation().goal.clone().or(invite.caller_goal.take());
        self.record_signing(call, invite, Side::Caller, began, &token);
    }

    /// The caller chooses To and the Request-URI apart. If To alone decided, whoever holds any line behind us could
    /// have its answer signed as another's.
    fn answerer(&self, facts: &CallerFacts) -> Option<Arc<Identity>> {
        let identity = self.identity(facts.to?).filter(|identity| identity.callee)?;
        facts.request_uri.is_none_or(|target| identity.covers(target)).then(|| identity.clone())
    }
}

/// A PBX that forwards an outside call keeps its From, which may be a spoof of our own number.
fn is_forwarded(request: &Message<'_>) -> bool {
    request.value(Name::Diversion).is_some()
        || request.elements(Name::HistoryInfo).count() > 1
        || marks::has_status(request)
}
