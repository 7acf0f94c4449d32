//! CANCEL, and the INVITEs that nobody waits for any more (RFC 3261, section 9).

use super::dispatch::Request;
use super::incoming::Role;
use super::outgoing::Owner;
use super::write::{cancel_extras, follow_invite};
use super::{ClientKey, Host, Reply, ServerKey, Side, Turn};
use crate::transaction::{ClientState, ServerState};

pub(super) enum Cancellation {
    None,
    /// It waits for a provisional response, with these header lines.
    Wanted(Box<[u8]>),
    Sent(ClientKey),
}

impl<H: Host> Turn<'_, H> {
    pub(super) fn on_cancel(&mut self, cancel: &Request<'_, '_>, key: ServerKey) {
        self.reply_stateless(
            &cancel.message.head,
            cancel.source,
            &cancel.reply,
            &Reply::new(200, "OK"),
            cancel.name,
        );
        let Some(incoming) = self.state.servers.get_mut(key) else { return };
        if incoming.cancelled || incoming.transaction.state != ServerState::Proceeding {
            return;
        }
        incoming.cancelled = true;
        let (call, sender, is_setup) = match &incoming.role {
            Role::Setup(setup) => (self.host.call(&setup.hosts), Side::Caller, true),
            Role::Within(within) => (within.call.clone(), within.sender, false),
        };
        let extras = cancel_extras(cancel.message, &self.host.on_message(&call, sender, cancel.message));
        let client = incoming
            .client
            .and_then(|client| Some((client, self.state.clients.get(client)?.transaction.state)));
        match client {
            // The far end's final response decides, so an answer that crosses the CANCEL still reaches the caller.
            Some((client, state)) if !is_setup || state != ClientState::Calling => {
                return self.cancel(client, extras);
            }
            Some((client, _)) => self.abandon(client, extras),
            None => {}
        }
        self.reply(key, &Reply::new(487, "Request Terminated"));
    }

    /// Leaves an INVITE to itself: it is cancelled when it can be, and hung up if it is answered all the same.
    pub(super) fn abandon(&mut self, key: ClientKey, extras: Vec<u8>) {
        let Some(outgoing) = self.state.clients.get_mut(key) else { return };
        outgoing.patience = None;
        if let Owner::Server(server) = std::mem::replace(&mut outgoing.owner, Owner::Nobody) {
            let cseq = self.highest_early_cseq(server);
            if let Some(strays) =
                self.state.clients.get_mut(key).and_then(|outgoing| outgoing.strays.as_mut())
            {
                strays.cseq = cseq;
            }
        }
        self.cancel(key, extras);
    }

    fn cancel(&mut self, key: ClientKey, extras: Vec<u8>) {
        let Some(outgoing) = self.state.clients.get_mut(key) else { return };
        if outgoing.transaction.invite && matches!(outgoing.cancellation, Cancellation::None) {
            outgoing.cancellation = Cancellation::Wanted(extras.into());
        }
        self.send_wanted_cancel(key);
        self.arm_client(key);
    }

    pub(super) fn send_wanted_cancel(&mut self, key: ClientKey) {
        let Some(outgoing) = self.state.clients.get_mut(key) else { return };
        let (Cancellation::Wanted(extras), ClientState::Proceeding, Some(invite)) =
            (&outgoing.cancellation, outgoing.transaction.state, outgoing.transaction.request())
        else {
            return;
        };
        let (request, flow) = (follow_invite(invite, "CANCEL", None, extras), outgoing.flow);
        outgoing.transaction.wind_down(self.now);
        let cancel =
            self.send_request(flow, false, Owner::Nobody, |out, _, _| out.extend_from_slice(&request));
        if let Some(outgoing) = self.state.clients.get_mut(key) {
            outgoing.cancellation = Cancellation::Sent(cancel);
        }
    }
}
