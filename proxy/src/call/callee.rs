//! The callee's passport: added to the answers that go out, judged in those that come in.

use std::sync::Arc;
use std::time::Instant;

use vouchline_sip::{Edits, Message, Side, Step, Ticket};
use vouchline_vvp::{CalleeFacts, Facts, Reason, Status, Verdict};

use super::{Call, Desk, Invite, marks, policy};
use crate::facts;

const MAX_FORKS: usize = 32;

/// The last verdict on one of the places that an INVITE reached.
pub(super) struct Fork {
    tag: Box<[u8]>,
    passports: Vec<String>,
    verdict: Verdict,
}

impl Desk<'_> {
    /// Handles a provisional or successful response to an INVITE.
    pub(super) fn on_progress(
        &self,
        call: &Arc<Call>,
        invite: &mut Invite,
        ticket: Ticket,
        response: &Message<'_>,
        call_id: &[u8],
    ) -> Step<Edits> {
        if call.callee.is_inside() {
            return self.sign_callee(call, invite, ticket, response);
        }
        let is_answer = response.status() >= Some(200);
        let (tag, passports) = (response.to().tag(), facts::callee_passports(response));
        if passports.is_none() && !is_answer {
            return Step::Go(marks::scrubbed(response, &call.callee));
        }
        // When the 200 has no description, the one that this fork sent earlier stands.
        let is_same =
            |fork: &&Fork| *fork.tag == *tag && passports.as_ref().is_none_or(|now| *now == fork.passports);
        let (passports, ticket) = match invite.forks.iter().find(is_same) {
            // The evidence may have come while it rang, but the call has had its one wait.
            Some(fork) if is_answer && fork.verdict.reason() == Some(Reason::Timeout) => {
                (fork.passports.clone(), None)
            }
            Some(fork) => return self.apply_callee_verdict(call, invite, response, &fork.verdict),
            None => (passports.unwrap_or_default(), Some(ticket)),
        };
        let facts =
            facts::callee(passports.clone(), call_id, invite.cseq, invite.to, invite.caller_goal.clone());
        let facts = Facts::Callee(CalleeFacts { invite_arrived: Some(invite.arrived), ..facts });
        let Some(verdict) = self.judge(call, invite, ticket, facts) else { return Step::Hold };
        invite.forks.retain(|fork| *fork.tag != *tag);
        if !is_answer && invite.forks.len() < MAX_FORKS {
            invite.forks.push(Fork { tag: tag.into(), passports, verdict: verdict.clone() });
        }
        self.apply_callee_verdict(call, invite, response, &verdict)
    }

    fn apply_callee_verdict(
        &self,
        call: &Call,
        invite: &Invite,
        response: &Message<'_>,
        verdict: &Verdict,
    ) -> Step<Edits> {
        // Early media often comes from the network and not from the callee, so only what is false ends a call there.
        let is_decisive = response.status() >= Some(200) || verdict.status() == Status::Invalid;
        let rejection = policy::rejection(verdict, &self.active.policy.reject_callees)
            .filter(|_| is_decisive && !invite.is_emergency);
        let mut edits = marks::scrubbed(response, &call.callee);
        if call.caller.is_inside() {
            marks::state(verdict, None, &mut edits);
        }
        if response.status() >= Some(200) {
            self.hear_callee(call, verdict);
        }
        match rejection.map(|each| each.reply()).or_else(|| self.halt(verdict, invite.is_emergency)) {
            Some(reply) => Step::Refuse(reply.with_all(edits)),
            None => Step::Go(edits),
        }
    }

    fn sign_callee(
        &self,
        call: &Arc<Call>,
        invite: &Invite,
        ticket: Ticket,
        response: &Message<'_>,
    ) -> Step<Edits> {
        let mut edits = Edits::default();
        let Some((identity, description)) =
            invite.answerer.as_ref().and_then(|identity| Some((identity, facts::description(response)?)))
        else {
            return Step::Go(edits);
        };
        // Early media comes before the person has picked up, so then the first token follows in an INFO.
        let ticket = Some(ticket).filter(|_| response.status() >= Some(200));
        let Step::Go(presence) = self.presence(call, identity, ticket) else { return Step::Hold };
        let passport = call.passport.get_or_init(|| {
            let subject = invite.subject(call, Side::Callee, Instant::now());
            self.notary().sign_callee(subject, identity, invite.cseq, presence.as_ref()).into()
        });
        edits.set_body(description.with_passport(passport));
        Step::Go(edits)
    }
}
