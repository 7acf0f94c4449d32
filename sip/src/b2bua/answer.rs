//! A 2xx to an INVITE and its ACK, which lie outside the transactions (RFC 3261, sections 13.2.2.4 and 13.3.1.4).
//!
//! The ACK is the caller's own, since it may hold the answer to a late offer.

use super::dispatch::Request;
use super::echo::Contact;
use super::end::End;
use super::outgoing::Owner;
use super::write::{Branch, Envelope, OwnRequest, max_forwards};
use super::{ClientKey, DialogKey, Host, ServerKey, Side, Turn};
use crate::time::{Backoff, T2};
use crate::{Flow, Message, Name, Time};

/// The most forks of one INVITE that may ring, and the most that may answer.
pub(super) const MAX_FORKS: usize = 32;

pub(super) struct Answer {
    /// The digest of its To tag.
    fork: u64,
    /// The dialog, the INVITE's sender and its CSeq.
    awaited: (DialogKey, Side, u32),
    state: AnswerState,
}

enum AnswerState {
    Unacknowledged {
        response: Box<[u8]>,
        retransmit: Backoff,
    },
    /// The ACK as it was relayed, for when the 2xx comes again.
    Acknowledged {
        ack: Box<[u8]>,
        flow: Flow,
    },
}

impl Answer {
    pub(super) fn deadline(&self) -> Option<Time> {
        match &self.state {
            AnswerState::Unacknowledged { retransmit, .. } => Some(retransmit.due),
            AnswerState::Acknowledged { .. } => None,
        }
    }
}

impl<H: Host> Turn<'_, H> {
    /// Keeps the 2xx that has just been written, to repeat it until its ACK comes.
    pub(super) fn await_ack(
        &mut self,
        key: ServerKey,
        response: &Message<'_>,
        dialog: DialogKey,
        sender: Side,
    ) {
        let Some(incoming) = self.state.servers.get_mut(key).filter(|each| each.transaction.invite) else {
            return;
        };
        let awaited = (dialog, sender, incoming.echo.cseq());
        let state = AnswerState::Unacknowledged {
            response: self.state.out.as_slice().into(),
            retransmit: Backoff::start(self.now),
        };
        incoming.answers.reserve_exact(1);
        incoming.answers.push(Answer { fork: self.state.hasher.hash_one(response.to_tag), awaited, state });
        self.state.answered.insert(awaited, key);
        if let Some(dialog) = self.state.dialogs.all.get_mut(dialog) {
            dialog.party_mut(sender).heard = false;
        }
    }

    /// Whether this is a 2xx that has been relayed before. If its ACK was lost, that goes again.
    pub(super) fn absorb_repeated_answer(
        &mut self,
        key: ServerKey,
        response: &Message<'_>,
        status: u16,
    ) -> bool {
        let Some(incoming) = self.state.servers.get(key).filter(|_| (200..300).contains(&status)) else {
            return false;
        };
        let fork = self.state.hasher.hash_one(response.to_tag);
        let Some(answer) = incoming.answers.iter().find(|answer| answer.fork == fork) else { return false };
        match &answer.state {
            AnswerState::Unacknowledged { response, .. } => _ = self.host.send(&incoming.flow, response),
            AnswerState::Acknowledged { ack, flow } => _ = self.host.send(flow, ack),
        }
        true
    }

    pub(super) fn repeat_answers(&mut self, key: ServerKey) {
        let Some(incoming) = self.state.servers.get_mut(key) else { return };
        for answer in &mut incoming.answers {
            let AnswerState::Unacknowledged { response, retransmit } = &mut answer.state else { continue };
            if retransmit.fire(self.now, T2) {
                self.host.send(&incoming.flow, response);
            }
        }
    }

    pub(super) fn on_ack(&mut self, ack: &Request<'_, '_>, invite: Option<ServerKey>) {
        if let Some(key) = invite
            && self.state.servers.get_mut(key).is_some_and(|incoming| incoming.transaction.on_ack(self.now))
        {
            return self.arm_server(key);
        }
        let message = ack.message;
        let Some((key, sender)) = self.find_dialog(ack).filter(|_| max_forwards(message) != Some(0)) else {
            return;
        };
        let Some(dialog) =
            self.state.dialogs.all.get_mut(key).filter(|dialog| dialog.origin.usage.allows("ACK"))
        else {
            return;
        };
        dialog.party_mut(sender).heard = true;

        let mut edits = self.host.on_message(&dialog.call, sender, message);
        dialog.renumber(sender, message, &mut edits);
        let call_id = self.state.shared.cross(message.call_id(), sender, dialog.origin.renamed);
        let envelope = Envelope::to_end(&dialog.party(sender.other()).end, &call_id);
        let branch = Branch::stateless(self.state.hasher.hash_one((key, sender, message.cseq())));
        self.state.out.clear();
        envelope.write_relayed(&mut self.state.out, branch, (message, &edits), Contact::Drop, self.host);
        self.host.send(&envelope.flow, &self.state.out);

        let awaited = (key, sender, message.cseq());
        let incoming =
            self.state.answered.get(&awaited).and_then(|&server| self.state.servers.get_mut(server));
        if let Some(answer) =
            incoming.and_then(|each| each.answers.iter_mut().find(|answer| answer.awaited == awaited))
        {
            answer.state =
                AnswerState::Acknowledged { ack: self.state.out.as_slice().into(), flow: envelope.flow };
        }
    }

    /// Forgets an answer. If it would have begun a call and the caller never showed that it arrived, there is no
    /// call, and both ends are told.
    pub(super) fn close_answer(&mut self, key: ServerKey, answer: &Answer, is_setup: bool) {
        if self.state.answered.get(&answer.awaited) == Some(&key) {
            self.state.answered.remove(&answer.awaited);
        }
        let AnswerState::Unacknowledged { response, .. } = &answer.state else { return };
        let (dialog, ..) = answer.awaited;
        if !is_setup
            || self.state.dialogs.all.get(dialog).is_none_or(|dialog| dialog.caller.heard || dialog.hung_up)
        {
            return;
        }
        self.stop_following(dialog);
        let (Some(dialog), Ok(response)) = (self.state.dialogs.remove(dialog), Message::parse_own(response))
        else {
            return;
        };
        let call_id = self.state.shared.cross(response.call_id(), Side::Caller, dialog.origin.renamed);
        let to_callee = Envelope::to_end(&dialog.callee.end, &call_id);
        self.acknowledge(&to_callee, &response);
        let bye = OwnRequest::after(&response, "BYE", dialog.caller.last_cseq());
        self.send_own(&to_callee, &bye, Owner::Nobody);
        let bye = OwnRequest { from: bye.to, to: bye.from, cseq: dialog.callee.last_cseq(), ..bye };
        self.send_own(&Envelope::to_end(&dialog.caller.end, response.call_id()), &bye, Owner::Nobody);
    }

    /// Deals with a response that goes no further. A 2xx to an INVITE gets its ACK, and the call it began a BYE.
    pub(super) fn dismiss(&mut self, client: ClientKey, response: &Message<'_>) {
        let Some(outgoing) = self.state.clients.get_mut(client) else { return };
        if !outgoing.transaction.invite || !matches!(response.status(), Some(200..300)) {
            return;
        }
        let fork = self.state.hasher.hash_one(response.to_tag);
        let bye = outgoing
            .strays
            .as_mut()
            .filter(|strays| !strays.hung_up.contains(&fork) && strays.hung_up.len() < MAX_FORKS);
        let bye = bye.map(|strays| {
            strays.hung_up.push(fork);
            OwnRequest::after(response, "BYE", strays.cseq.max(response.cseq()).saturating_add(1))
        });
        let mut end = End::of_response(response, &outgoing.flow, self.host);
        // The answer to a re-INVITE does not state the route set, which its dialog has.
        if outgoing.strays.is_none()
            && let Some(known) = self.state.dialogs.answering_end(response, &outgoing.flow)
        {
            end = known.clone();
            end.retarget(response, self.host);
        }
        let envelope = Envelope::to_end(&end, response.call_id());
        self.acknowledge(&envelope, response);
        if let Some(bye) = bye {
            self.send_own(&envelope, &bye, Owner::Nobody);
        }
    }

    fn acknowledge(&mut self, envelope: &Envelope<'_>, response: &Message<'_>) {
        let branch = Branch::stateless(self.state.hasher.hash_one((
            envelope.call_id,
            response.to_tag,
            response.cseq(),
        )));
        self.state.out.clear();
        envelope.write_own(
            &mut self.state.out,
            branch,
            &OwnRequest::after(response, "ACK", response.cseq()),
            self.host,
        );
        self.host.send(&envelope.flow, &self.state.out);
    }
}

impl<'a> OwnRequest<'a> {
    /// A request from the receiver of `response` to its sender.
    fn after(response: &Message<'a>, method: &'a str, cseq: u32) -> Self {
        let value = |name| response.value(name).unwrap_or_default();
        Self { method, from: value(Name::From), to: value(Name::To), cseq }
    }
}
