//! Requests within a dialog, their responses, and how long a dialog lives.

use std::time::Duration;

use super::contact::Leg;
use super::dialog::Usage;
use super::dispatch::{Request, not_found};
use super::echo::Contact;
use super::end::{contact, refreshes_target};
use super::incoming::Role;
use super::outgoing::Owner;
use super::write::Envelope;
use super::{DialogKey, Host, Reply, ServerKey, Side, Timer, Turn};
use crate::syntax::{before_parameters, decimal};
use crate::time::TRANSACTION_LIFE;
use crate::wheel::Alarm;
use crate::{Message, Name};

/// The shortest session interval that RFC 4028 allows.
pub(super) const MIN_SESSION: Duration = Duration::from_secs(90);
/// How long a transfer may go on reporting after the BYE.
const TRANSFER_LINGER: Duration = Duration::from_secs(180);

pub(super) struct Within<C> {
    pub dialog: DialogKey,
    pub sender: Side,
    pub purpose: Purpose,
    /// The dialog may end before the response comes.
    pub call: C,
}

/// What a request means for the life of its dialog.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    HangUp,
    RefreshSession,
    EndSubscription,
    Other,
}

impl Purpose {
    fn of(request: &Message<'_>) -> Self {
        let terminated = |state| before_parameters(state).eq_ignore_ascii_case(b"terminated");
        match request.method() {
            "BYE" => Self::HangUp,
            "INVITE" | "UPDATE" => Self::RefreshSession,
            "NOTIFY" if request.value(Name::SubscriptionState).is_some_and(terminated) => {
                Self::EndSubscription
            }
            _ => Self::Other,
        }
    }
}

impl<H: Host> Turn<'_, H> {
    pub(super) fn on_request_within(&mut self, request: &Request<'_, '_>) -> Result<(), Reply> {
        let message = request.message;
        let (key, sender) = self.find_dialog(request).ok_or_else(|| not_found(request.source))?;
        self.check_relayable(message, (1, 1))?;
        let dialog = self.state.dialogs.all.get_mut(key).filter(|dialog| dialog.allows(message.method()));
        let dialog = dialog.ok_or_else(|| not_found(request.source))?;
        dialog.subscribed |= matches!(message.method(), "REFER" | "SUBSCRIBE");
        let party = dialog.party_mut(sender);
        (party.cseq, party.heard) = (party.cseq.max(message.cseq()), true);
        party.end.refresh(message, request.source, self.host);
        if message.method() != "INFO" || !self.answer_info(request, key, sender) {
            self.relay_within(request, key, sender);
        }
        Ok(())
    }

    fn relay_within(&mut self, request: &Request<'_, '_>, key: DialogKey, sender: Side) {
        let (message, shared) = (request.message, &self.state.shared);
        let Some(dialog) = self.state.dialogs.all.get_mut(key) else { return };
        let mut edits = self.host.on_message(&dialog.call, sender, message);
        dialog.renumber(sender, message, &mut edits);
        if dialog.origin.renamed {
            shared.rename_references(message, &mut edits);
        }
        let call_id = shared.cross(message.call_id(), sender, dialog.origin.renamed);
        let far = dialog.party(sender.other()).end.clone();
        let contact = if refreshes_target(message.method()) || contact(message).is_some() {
            let leg = Leg::new(sender.other(), &call_id, message, sender);
            Contact::Replace(dialog.token(leg.holder).header(
                (message, &edits),
                leg,
                &far.flow,
                shared,
                self.host,
            ))
        } else {
            Contact::Drop
        };
        let within = Within { dialog: key, sender, purpose: Purpose::of(message), call: dialog.call.clone() };
        let server = self.open_server(request, Role::Within(within));
        let client = self.send_request(
            far.flow,
            message.method() == "INVITE",
            Owner::Server(server),
            |out, branch, host| {
                Envelope::to_end(&far, &call_id).write_relayed(out, branch, (message, &edits), contact, host);
            },
        );
        if let Some(incoming) = self.state.servers.get_mut(server) {
            incoming.client = Some(client);
        }
        if let Some(dialog) = self.state.dialogs.all.get_mut(key) {
            dialog.party_mut(sender).latest = server;
        }
        self.keep_alive(key);
    }

    pub(super) fn on_response_within(&mut self, key: ServerKey, response: &Message<'_>, status: u16) {
        let Some(incoming) = self.state.servers.get(key) else { return };
        let Role::Within(within) = &incoming.role else { return };
        let (dialog_key, sender, purpose) = (within.dialog, within.sender, within.purpose);
        let succeeded = (200..300).contains(&status);
        if incoming.transaction.invite && succeeded && !incoming.answers.is_empty() {
            return;
        }
        let edits = self.host.on_message(&within.call, sender.other(), response);
        let refreshes = succeeded && refreshes_target(response.method());
        let contact = match self.state.dialogs.all.get_mut(dialog_key) {
            Some(dialog) if status < 300 && (refreshes || contact(response).is_some()) => {
                if refreshes {
                    dialog.party_mut(sender.other()).end.retarget(response, self.host);
                }
                let leg = Leg::new(sender, incoming.echo.call_id(), response, sender);
                Contact::Replace(dialog.token(sender).header(
                    (response, &edits),
                    leg,
                    &incoming.flow,
                    &self.state.shared,
                    self.host,
                ))
            }
            _ => Contact::outside_dialog(status),
        };
        self.state.out.clear();
        incoming.echo.write_relayed(&mut self.state.out, response, &edits, contact);
        if succeeded {
            self.await_ack(key, response, dialog_key, sender);
        }
        if let Some(dialog) = self
            .state
            .dialogs
            .all
            .get_mut(dialog_key)
            .filter(|_| succeeded && purpose == Purpose::RefreshSession)
        {
            dialog.session = session_interval(response);
            self.keep_alive(dialog_key);
        }
        self.send_response(key, status);
    }

    /// Applies the final status of a request to its dialog.
    pub(super) fn conclude_within(&mut self, key: DialogKey, purpose: Purpose, status: u16) {
        let Some(dialog) = self.state.dialogs.all.get_mut(key) else { return };
        let carries_call = dialog.origin.usage == Usage::Call && !dialog.hung_up;
        match purpose {
            // The sender will try again with credentials.
            _ if matches!(status, 401 | 407) => {}
            // A BYE that did not get through may be sent again, but the call no longer counts.
            Purpose::HangUp if status >= 500 => {
                dialog.counted = None;
                self.stop_following(key);
                self.expire_in(key, TRANSACTION_LIFE);
            }
            // It lingers, for the ACKs and responses that the BYE has overtaken.
            Purpose::HangUp => {
                (dialog.hung_up, dialog.counted) = (true, None);
                self.stop_following(key);
                self.keep_alive(key);
            }
            Purpose::EndSubscription if !carries_call => self.expire_in(key, TRANSACTION_LIFE),
            // The sender is now bound to hang up (RFC 3261, section 12.2.1.2), so leave time for its BYE.
            Purpose::RefreshSession if status == 481 => self.expire_in(key, TRANSACTION_LIFE * 2),
            Purpose::EndSubscription | Purpose::RefreshSession | Purpose::Other => {}
        }
    }

    pub(super) fn confirm(&mut self, key: DialogKey, response: &Message<'_>) {
        let Some(dialog) = self.state.dialogs.all.get_mut(key) else { return };
        (dialog.confirmed, dialog.hung_up, dialog.session) = (true, false, session_interval(response));
        if dialog.origin.usage == Usage::Call {
            dialog.counted.get_or_insert_with(|| self.state.shared.count_call());
        }
    }

    /// Puts off the day on which a dialog is taken for one that never ended.
    pub(super) fn keep_alive(&mut self, key: DialogKey) {
        let Some(dialog) = self.state.dialogs.all.get(key) else { return };
        let life = match dialog.session {
            _ if dialog.hung_up && dialog.subscribed => TRANSFER_LINGER,
            _ if dialog.hung_up => TRANSACTION_LIFE,
            Some(session) => session + TRANSACTION_LIFE,
            None => self.state.limits.idle,
        };
        self.expire_in(key, life.min(self.state.limits.idle));
    }

    fn expire_in(&mut self, key: DialogKey, life: Duration) {
        let Some(dialog) = self.state.dialogs.all.get_mut(key) else { return };
        dialog.expires = self.now + life;
        self.state.wheel.set(Timer::Dialog(key), &mut dialog.alarm, dialog.expires);
    }

    /// Reaping sends no BYE: the call may be alive, and then its Contacts bring it back.
    pub(super) fn on_dialog_timer(&mut self, key: DialogKey, alarm: Alarm) {
        let Some(dialog) = self.state.dialogs.all.get_mut(key) else { return };
        if !dialog.alarm.take(alarm) {
            return;
        }
        if dialog.expires <= self.now {
            self.stop_following(key);
            self.state.dialogs.remove(key);
        } else {
            self.state.wheel.set(Timer::Dialog(key), &mut dialog.alarm, dialog.expires);
        }
    }
}

fn session_interval(response: &Message<'_>) -> Option<Duration> {
    let seconds = decimal(before_parameters(response.value(Name::SessionExpires)?))?;
    Some(Duration::from_secs(seconds.into()).max(MIN_SESSION))
}
