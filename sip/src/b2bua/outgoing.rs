//! The side of a request that faces its receiver: a client transaction, and who wants its responses.

use smallvec::SmallVec;

use super::cancel::Cancellation;
use super::incoming::Role;
use super::write::{Branch, Envelope, OwnRequest, follow_invite};
use super::{B2bua, ClientKey, DialogKey, Hop, Host, Reply, ServerKey, Timer, Turn, call_id};
use crate::syntax::{put, put_hex};
use crate::time::earliest;
use crate::transaction::{ClientState, ClientTransaction, Due, Reception};
use crate::via::Via;
use crate::wheel::Alarm;
use crate::{Flow, Message, Name, Time};

pub(super) struct Outgoing {
    pub transaction: ClientTransaction,
    pub flow: Flow,
    pub owner: Owner,
    pub cancellation: Cancellation,
    /// Present on an INVITE that starts a call, whose unwanted answers must be hung up.
    pub strays: Option<Strays>,
    /// When to stop waiting for a first response, if sooner than the transaction would.
    pub patience: Option<Time>,
    nonce: u64,
    unreachable: bool,
    alarm: Alarm,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Owner {
    Server(ServerKey),
    Probe,
    /// An INFO of the host's.
    Info(DialogKey),
    /// Our own CANCEL or BYE, or a request that was given up.
    Nobody,
}

#[derive(Default)]
pub(super) struct Strays {
    /// The highest CSeq that went out in its early dialogs.
    pub cseq: u32,
    /// The digests of the To tags that have had their BYE.
    pub hung_up: SmallVec<[u64; 1]>,
}

impl<H: Host> Turn<'_, H> {
    /// Starts a client transaction for the request that `write` makes with the given branch.
    pub(super) fn send_request(
        &mut self,
        flow: Flow,
        invite: bool,
        owner: Owner,
        write: impl FnOnce(&mut Vec<u8>, Branch, &H),
    ) -> ClientKey {
        let B2bua { clients, out, .. } = &mut *self.state;
        let (host, now, nonce) = (&mut *self.host, self.now, rand::random());
        let key = clients.insert_with_key(|key| {
            out.clear();
            write(out, Branch { key, nonce }, host);
            let unreachable = !host.send(&flow, out);
            Outgoing {
                transaction: ClientTransaction::new(out, invite, flow.transport.is_reliable(), now),
                flow,
                owner,
                cancellation: Cancellation::None,
                strays: None,
                patience: unreachable.then_some(now),
                nonce,
                unreachable,
                alarm: Alarm::default(),
            }
        });
        self.arm_client(key);
        key
    }

    pub(super) fn on_response(&mut self, response: &Message<'_>, status: u16) {
        let Some(key) = self.find_client(response) else { return };
        let ringing = self.now + self.state.limits.ringing;
        let Some(outgoing) = self.state.clients.get_mut(key) else { return };
        let ring_until = matches!(outgoing.cancellation, Cancellation::None).then_some(ringing);
        let ack = |invite: &[u8]| follow_invite(invite, "ACK", response.value(Name::To), &[]);
        match outgoing.transaction.on_response(status, self.now, ring_until, ack) {
            Reception::Absorb => return,
            Reception::Acknowledge(ack) => {
                self.host.send(&outgoing.flow, ack);
                return;
            }
            Reception::PassUp => {}
        }
        if let Some(ack) = outgoing.transaction.ack().filter(|_| status >= 300) {
            self.host.send(&outgoing.flow, ack);
        }
        let (owner, flow) = (outgoing.owner, outgoing.flow);
        if status >= 300 {
            outgoing.owner = Owner::Nobody;
        }
        if status >= 200 || owner != Owner::Probe {
            outgoing.patience = None;
        }
        self.send_wanted_cancel(key);
        self.arm_client(key);
        match owner {
            _ if status == 100 => {}
            Owner::Server(server) if self.state.servers.contains_key(server) => {
                self.relay_response(server, response, status)
            }
            Owner::Probe if status >= 200 => self.host.on_probe(&flow, Some(status)),
            Owner::Info(dialog) if status >= 200 => self.conclude_info(dialog, Some(status)),
            _ => self.dismiss(key, response),
        }
    }

    pub(super) fn relay_response(&mut self, server: ServerKey, response: &Message<'_>, status: u16) {
        if self.absorb_repeated_answer(server, response, status) {
            return;
        }
        match self.state.servers.get(server).map(|incoming| &incoming.role) {
            Some(Role::Setup(_)) => self.on_setup_response(server, response, status),
            Some(Role::Within(_)) => self.on_response_within(server, response, status),
            None => {}
        }
    }

    pub(super) fn on_undeliverable(&mut self, message: &Message<'_>) {
        let Some(key) = self.find_client(message).filter(|_| message.status().is_none()) else { return };
        let Some(outgoing) = self.state.clients.get_mut(key) else { return };
        if outgoing.transaction.state == ClientState::Calling {
            outgoing.unreachable = true;
            self.give_up(key);
        }
    }

    pub(super) fn on_client_timer(&mut self, key: ClientKey, alarm: Alarm) {
        let Some(outgoing) = self.state.clients.get_mut(key) else { return };
        if !outgoing.alarm.take(alarm) {
            return;
        }
        if outgoing.patience.is_some_and(|patience| patience <= self.now) {
            return self.give_up(key);
        }
        match outgoing.transaction.on_timer(self.now) {
            Due::Terminated => return drop(self.state.clients.remove(key)),
            Due::Timeout => return self.give_up(key),
            Due::Retransmit(request) => _ = self.host.send(&outgoing.flow, request),
            Due::Nothing => {}
        }
        self.arm_client(key);
    }

    /// Ends the wait for a final response, and tells whoever wanted one.
    fn give_up(&mut self, key: ClientKey) {
        let Some(outgoing) = self.state.clients.get_mut(key) else { return };
        let (owner, flow, unreachable) = (outgoing.owner, outgoing.flow, outgoing.unreachable);
        let was_silent = outgoing.transaction.state == ClientState::Calling;
        if outgoing.transaction.invite && owner != Owner::Nobody && !unreachable {
            outgoing.transaction.wind_down(self.now);
            self.abandon(key, Vec::new());
        } else {
            self.state.clients.remove(key);
        }
        match owner {
            Owner::Server(server) if was_silent && self.try_next_hop(server) => {}
            Owner::Server(server) => {
                let reply = match self.state.servers.get(server) {
                    Some(incoming) if incoming.cancelled => Reply::new(487, "Request Terminated"),
                    _ if unreachable => {
                        Reply::new(503, "Service Unavailable").because("the next hop cannot be reached")
                    }
                    _ => Reply::new(408, "Request Timeout").because("the next hop did not answer"),
                };
                self.reply(server, &reply);
            }
            Owner::Probe => self.host.on_probe(&flow, None),
            Owner::Info(dialog) => self.conclude_info(dialog, None),
            Owner::Nobody => {}
        }
    }

    pub(super) fn probe(&mut self, hop: &Hop, hint: u8) {
        let mut call_id = call_id::prefix(hint);
        put_hex(&mut call_id, rand::random());
        let uri = [b"sip:", hop.authority.as_bytes()].concat();
        let to = [b"<", uri.as_slice(), b">"].concat();
        let mut from = b"<sip:vouchline@".to_vec();
        self.host.write_local_address(&hop.flow, &mut from);
        put(&mut from, &[b">;tag="]);
        put_hex(&mut from, rand::random());
        let envelope = Envelope { uri: uri.into(), route: Vec::new(), flow: hop.flow, call_id: &call_id };
        let key = self.send_own(
            &envelope,
            &OwnRequest { method: "OPTIONS", from: &from, to: &to, cseq: 1 },
            Owner::Probe,
        );
        self.limit_patience(key);
    }

    pub(super) fn send_own(
        &mut self,
        envelope: &Envelope<'_>,
        own: &OwnRequest<'_>,
        owner: Owner,
    ) -> ClientKey {
        self.send_request(envelope.flow, false, owner, |out, branch, host| {
            envelope.write_own(out, branch, own, host)
        })
    }

    /// Gives a hop only the failover time to show that it is there.
    pub(super) fn limit_patience(&mut self, key: ClientKey) {
        if let Some(outgoing) = self.state.clients.get_mut(key) {
            outgoing.patience.get_or_insert(self.now + self.state.limits.failover);
        }
        self.arm_client(key);
    }

    pub(super) fn arm_client(&mut self, key: ClientKey) {
        let Some(outgoing) = self.state.clients.get_mut(key) else { return };
        if let Some(deadline) = earliest([outgoing.transaction.deadline(), outgoing.patience]) {
            self.state.wheel.set(Timer::Client(key), &mut outgoing.alarm, deadline);
        }
    }

    /// The transaction of a request of ours, or of a response to one. A CANCEL has its INVITE's branch.
    fn find_client(&self, message: &Message<'_>) -> Option<ClientKey> {
        let branch = Branch::parse(Via::top(&message.head)?.branch())?;
        let outgoing =
            self.state.clients.get(branch.key).filter(|outgoing| outgoing.nonce == branch.nonce)?;
        match (message.method(), &outgoing.cancellation) {
            ("CANCEL", Cancellation::Sent(cancel)) => Some(*cancel),
            (method, _) => (outgoing.transaction.invite == (method == "INVITE")).then_some(branch.key),
        }
    }
}
