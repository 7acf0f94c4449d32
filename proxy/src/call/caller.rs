//! The caller's passport: signed on the way out, judged on the way in.

use std::sync::Arc;
use std::time::{Instant, SystemTime};

use vouchline_sip::{Edits, Message, Name, Side, Step, Ticket, Uri};
use vouchline_vvp::{CallerFacts, Facts, Status, stated_goal};

use super::brand::{self, Presentation};
use super::{Call, Desk, Invite, marks, notary, policy, verstat};
use crate::cluster::CallTag;
use crate::facts;

impl Desk<'_> {
    pub(super) fn on_invite(
        &self,
        call: &Arc<Call>,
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
            if call.callee.is_inside() {
                return Step::Go(Edits::default());
            }
            self.meet_caller(call, invite, request);
            return self.sign_caller(call, invite, ticket, request, &facts);
        }

        invite.answerer = facts
            .to
            .filter(|_| call.callee.is_inside())
            .and_then(|to| self.notary().answerer(to, facts.request_uri).cloned());
        if self.core.cluster.is_some() && invite.tag.is_none() {
            invite.tag = Some(CallTag::of_invite(request));
        }
        let Some(verdict) = self.judge(call, invite, Some(ticket), Facts::Caller(facts)) else {
            return Step::Hold;
        };
        if let Some(rejection) =
            policy::rejection(&verdict, &self.active.policy.reject_callers).filter(|_| !invite.is_emergency)
        {
            return Step::Refuse(rejection.reply());
        }
        if let Some(reply) = self.halt(&verdict, invite.is_emergency) {
            return Step::Refuse(reply);
        }
        let keeps_verstat = call.caller.config.trust_verstat && verdict.status() == Status::Absent;
        let mut edits = marks::without_claims(request, keeps_verstat);
        if call.callee.is_inside() {
            self.meet_callee(call, invite, request, &verdict);
            let is_proven = |uri: Uri<'_>| invite.orig.is_some() && numbering.calling(uri) == invite.orig;
            let mut shown = None;
            if call.callee.config.show_brand {
                brand::remove_rich_data(request, &mut edits);
                shown = Presentation::of(&verdict, &self.active.verifier);
            }
            marks::state(&verdict, shown.as_ref(), &mut edits);
            if let Some(shown) = shown.filter(|_| !brand::is_private(request)) {
                shown.show(request, is_proven, &mut edits);
            }
            if !keeps_verstat {
                verstat::mark(request, verdict.status(), is_proven, &mut edits);
            }
        }
        Step::Go(edits)
    }

    /// Whatever cannot be signed goes on unsigned, which is better than with a passport that would fail.
    pub(super) fn sign_caller(
        &self,
        call: &Arc<Call>,
        invite: &mut Invite,
        ticket: Ticket,
        request: &Message<'_>,
        facts: &CallerFacts,
    ) -> Step<Edits> {
        let mut edits = Edits::default();
        let (Some(orig), Some(to)) = (invite.orig, facts.to) else { return Step::Go(edits) };
        let Some(identity) = self.notary().identity(orig) else { return Step::Go(edits) };
        if facts.orig.iter().any(|&each| each != Some(orig))
            || (is_forwarded(request) && !call.caller.config.sign_forwarded)
        {
            return Step::Go(edits);
        }
        let Step::Go(presence) = self.presence(call, identity, Some(ticket)) else { return Step::Hold };
        let (subject, now) = (invite.subject(call, Side::Caller, Instant::now()), SystemTime::now());
        let dest: &[_] = match facts.request_uri {
            Some(target) if target != to => &[to, target],
            _ => &[to],
        };
        let (token, signer) = (
            self.notary().sign_caller(subject, identity, orig, dest, now, presence.as_ref()),
            &identity.signer,
        );
        if request.value(Name::Date).is_none() {
            edits.add("Date", &notary::date(now));
        }
        edits.add("Identity", &signer.identity_header(&token));
        if call.callee.config.vvp_identity_header {
            edits.add("P-VVP-Identity", &signer.vvp_identity_header(now));
        }
        invite.caller_goal = signer.citation().goal.clone().or(invite.caller_goal.take());
        Step::Go(edits)
    }
}

/// A PBX that forwards an outside call keeps its From, which may be a spoof of our own number.
pub(super) fn is_forwarded(request: &Message<'_>) -> bool {
    request.value(Name::Diversion).is_some()
        || request.elements(Name::HistoryInfo).count() > 1
        || marks::has_status(request)
}
