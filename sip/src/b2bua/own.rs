//! The host's own part in a call: the INFO requests that it sends and answers (RFC 6086), and hanging up.

use std::collections::VecDeque;
use std::time::Duration;

use super::dialog::{Dialog, Party};
use super::dispatch::Request;
use super::incoming::Role;
use super::outgoing::Owner;
use super::within::{Purpose, Within};
use super::write::{Envelope, OwnRequest};
use super::{DialogId, DialogKey, Handling, Host, Info, Side, Timer, Turn};
use crate::transaction::ServerState;
use crate::wheel::Alarm;
use crate::{Edits, Message, Name};

const MAX_WAITING: usize = 8;
/// How often an INFO that is waiting for its turn looks again.
const RETRY: Duration = Duration::from_millis(20);

/// What is kept for a call that the host follows.
#[derive(Debug)]
pub(super) struct Followed {
    /// From, To and Call-ID as in the caller's requests.
    caller: Box<[u8]>,
    callee: Box<[u8]>,
    call_id: Box<[u8]>,
    /// They go one at a time, so that they arrive in order.
    waiting: VecDeque<Info>,
    /// While the first of them is out: the next sequence number, at that time, of the end that it speaks for.
    sent_before: Option<u32>,
    alarm: Alarm,
}

impl<H: Host> Turn<'_, H> {
    /// Asks the host whether it follows the call that the response just written has established.
    pub(super) fn offer_dialog(&mut self, key: DialogKey) {
        let Some(dialog) = self.state.dialogs.all.get_mut(key).filter(|each| each.followed.is_none()) else {
            return;
        };
        if self.host.on_established(&dialog.call, DialogId(key))
            && let Ok(answer) = Message::parse_own(&self.state.out)
        {
            let value = |name| answer.value(name).unwrap_or_default().into();
            dialog.followed = Some(Box::new(Followed {
                caller: value(Name::From),
                callee: value(Name::To),
                call_id: answer.call_id().into(),
                waiting: VecDeque::new(),
                sent_before: None,
                alarm: Alarm::default(),
            }));
        }
    }

    /// Tells the host that a call which it follows is over.
    pub(super) fn stop_following(&mut self, key: DialogKey) {
        let Some(dialog) = self.state.dialogs.all.get_mut(key) else { return };
        let Some(followed) = dialog.followed.take() else { return };
        followed.waiting.iter().for_each(|info| self.host.on_info_outcome(&dialog.call, info.tag, None));
        self.host.on_ended(&dialog.call);
    }

    pub(super) fn queue_info(&mut self, key: DialogKey, info: Info) -> bool {
        let dialog = self.state.dialogs.all.get_mut(key).filter(|dialog| dialog.informed().is_some());
        let Some(followed) = dialog.and_then(|dialog| dialog.followed.as_mut()) else { return false };
        let has_room = followed.waiting.len() < MAX_WAITING;
        if has_room {
            followed.waiting.push_back(info);
            self.send_next_info(key);
        }
        has_room
    }

    pub(super) fn on_info_timer(&mut self, key: DialogKey, alarm: Alarm) {
        if self.followed(key).is_some_and(|followed| followed.alarm.take(alarm)) {
            self.send_next_info(key);
        }
    }

    /// Whatever the status, even 481, the call goes on: only its ends may conclude that it is gone.
    pub(super) fn conclude_info(&mut self, key: DialogKey, status: Option<u16>) {
        let Some(dialog) = self.state.dialogs.all.get_mut(key) else { return };
        let next = dialog.informed().and_then(|to| Some(dialog.party(to.other()).shift.as_ref()?.next()));
        let Some(followed) = &mut dialog.followed else { return };
        // A relayed request overtook it, so it was out of order and goes again under a new number.
        let was_overtaken = followed.sent_before.take() != next && status == Some(500);
        if !was_overtaken && let Some(info) = followed.waiting.pop_front() {
            self.host.on_info_outcome(&dialog.call, info.tag, status);
        }
        self.send_next_info(key);
    }

    /// Whether the host has answered this INFO itself.
    pub(super) fn answer_info(&mut self, request: &Request<'_, '_>, key: DialogKey, sender: Side) -> bool {
        let Some(dialog) = self.state.dialogs.all.get(key) else { return false };
        let (reply, farewell) = match self.host.on_info(&dialog.call, DialogId(key), sender, request.message)
        {
            Handling::Relay => return false,
            Handling::Answer(reply) => (reply, None),
            Handling::HangUp(reply, edits) => (reply, Some(edits)),
        };
        let within = Within { dialog: key, sender, purpose: Purpose::Other, call: dialog.call.clone() };
        let server = self.open_server(request, Role::Within(within));
        self.reply(server, &reply);
        farewell.into_iter().for_each(|edits| self.hang_up(key, &edits));
        true
    }

    fn hang_up(&mut self, key: DialogKey, edits: &Edits) {
        if self.followed(key).is_none() {
            return;
        }
        for to in [Side::Caller, Side::Callee] {
            let Some(dialog) = self.state.dialogs.all.get(key) else { return };
            self.send_within(key, to, ("BYE", dialog.party(to.other()).last_cseq()), edits, Owner::Nobody);
        }
        self.conclude_within(key, Purpose::HangUp, 200);
    }

    fn send_next_info(&mut self, key: DialogKey) {
        let Some(dialog) = self.state.dialogs.all.get(key) else { return };
        let (Some(to), Some(followed)) = (dialog.informed(), &dialog.followed) else { return };
        let Some(info) = followed.waiting.front().filter(|_| followed.sent_before.is_none()) else { return };
        let (edits, age) = (info.edits.clone(), self.now.since(dialog.origin.began));
        let is_quiet = self.is_settled(&dialog.caller) && self.is_settled(&dialog.callee);

        let Some(dialog) = self.state.dialogs.all.get_mut(key) else { return };
        let speaker = if to == Side::Caller { &mut dialog.callee } else { &mut dialog.caller };
        let (Some(shift), Some(followed)) = (&mut speaker.shift, &mut dialog.followed) else { return };
        if !is_quiet || !shift.has_spare(age) {
            return self.state.wheel.set(Timer::Info(key), &mut followed.alarm, self.now + RETRY);
        }
        followed.sent_before = Some(shift.next());
        match shift.take() {
            Some(cseq) => self.send_within(key, to, ("INFO", cseq), &edits, Owner::Info(key)),
            None => self.conclude_info(key, None),
        }
    }

    /// Whether its latest request is answered and acknowledged. An INFO of ours that overtook it would get it refused.
    fn is_settled(&self, party: &Party) -> bool {
        self.state.servers.get(party.latest).is_none_or(|incoming| {
            incoming.transaction.state != ServerState::Proceeding
                && incoming.answers.iter().all(|answer| answer.deadline().is_none())
        })
    }

    fn send_within(
        &mut self,
        key: DialogKey,
        to: Side,
        (method, cseq): (&str, u32),
        edits: &Edits,
        owner: Owner,
    ) {
        let Some(dialog) = self.state.dialogs.all.get(key) else { return };
        let Some(Followed { caller, callee, call_id, .. }) = dialog.followed.as_deref() else { return };
        let (from, to_value, renamed) = match to {
            Side::Callee => (caller.clone(), callee.clone(), dialog.origin.renamed),
            Side::Caller => (callee.clone(), caller.clone(), false),
        };
        let call_id = self.state.shared.cross(call_id, Side::Caller, renamed).into_owned();
        let (end, own) =
            (dialog.party(to).end.clone(), OwnRequest { method, from: &from, to: &to_value, cseq });
        self.send_request(end.flow, false, owner, |out, branch, host| {
            Envelope::to_end(&end, &call_id).write_own_with(out, branch, (&own, edits), host);
        });
    }

    fn followed(&mut self, key: DialogKey) -> Option<&mut Followed> {
        self.state.dialogs.all.get_mut(key)?.followed.as_deref_mut()
    }
}

impl<C> Dialog<C> {
    /// The end to which the host may send INFO requests.
    fn informed(&self) -> Option<Side> {
        [Side::Caller, Side::Callee].into_iter().find(|side| self.party(side.other()).shift.is_some())
    }
}
