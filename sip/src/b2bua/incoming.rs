//! The side of a relayed request that faces its sender: a server transaction, and the responses that go through it.

use std::time::Duration;

use super::answer::Answer;
use super::dispatch::Request;
use super::echo::Echo;
use super::setup::Setup;
use super::within::Within;
use super::{ClientKey, Host, Reply, ServerKey, Timer, Turn};
use crate::time::earliest;
use crate::transaction::{Due, ServerState, ServerTransaction};
use crate::wheel::Alarm;
use crate::{Flow, Time};

/// RFC 3261, section 17.2.1, lets 100 wait for 200 ms. Most calls ring sooner, which saves both sides a message.
const TRYING_DELAY: Duration = Duration::from_millis(80);

pub(super) struct Incoming<S, C> {
    pub transaction: ServerTransaction,
    pub flow: Flow,
    pub echo: Echo,
    pub role: Role<S, C>,
    /// The request on the other leg.
    pub client: Option<ClientKey>,
    pub cancelled: bool,
    /// One for each fork that answered an INVITE.
    pub answers: Vec<Answer>,
    pub name: u64,
    trying_due: Option<Time>,
    alarm: Alarm,
}

pub(super) enum Role<S, C> {
    Setup(Box<Setup<S>>),
    Within(Within<C>),
}

impl<H: Host> Turn<'_, H> {
    pub(super) fn open_server(
        &mut self,
        request: &Request<'_, '_>,
        role: Role<H::Setup, H::Call>,
    ) -> ServerKey {
        let invite = request.message.method() == "INVITE";
        let key = self.state.servers.insert(Incoming {
            transaction: ServerTransaction::new(invite, request.source.transport.is_reliable()),
            flow: request.reply,
            echo: Echo::of(request.message, request.source.remote),
            role,
            client: None,
            cancelled: false,
            answers: Vec::new(),
            name: request.name,
            trying_due: invite.then(|| self.now + TRYING_DELAY),
            alarm: Alarm::default(),
        });
        self.state.servers_by_name.insert(request.name, key);
        self.arm_server(key);
        key
    }

    pub(super) fn on_retransmission(&mut self, key: ServerKey, reply: Flow) {
        let Some(incoming) = self.state.servers.get_mut(key) else { return };
        incoming.flow = reply;
        match incoming.transaction.last_response() {
            Some(response) => _ = self.host.send(&reply, response),
            None => self.send_trying(key),
        }
    }

    pub(super) fn send_trying(&mut self, key: ServerKey) {
        if self.state.servers.get(key).is_some_and(|incoming| incoming.trying_due.is_some()) {
            self.reply(key, &Reply::new(100, "Trying"));
        }
    }

    /// Sends a response of our own, unless the request has had its final one.
    pub(super) fn reply(&mut self, key: ServerKey, reply: &Reply) {
        let Some(incoming) = self.state.servers.get(key) else { return };
        self.state.out.clear();
        incoming.echo.write_own(&mut self.state.out, reply, self.state.hasher.hash_one(incoming.name));
        self.send_response(key, reply.status);
    }

    /// Sends the response that has just been written.
    pub(super) fn send_response(&mut self, key: ServerKey, status: u16) {
        let Some(incoming) = self.state.servers.get_mut(key).filter(|each| each.transaction.allows(status))
        else {
            return;
        };
        let is_outcome = status >= 200 && incoming.transaction.state == ServerState::Proceeding;
        incoming.transaction.on_response(status, &self.state.out, self.now);
        incoming.trying_due = None;
        self.host.send(&incoming.flow, &self.state.out);
        if incoming.transaction.state == ServerState::Completed {
            // No other response can follow, and this one is kept whole.
            incoming.echo = Echo::default();
        }
        match &incoming.role {
            Role::Setup(_) if is_outcome => self.conclude_setup(key, status),
            Role::Within(within) if is_outcome => {
                let (dialog, purpose) = (within.dialog, within.purpose);
                self.conclude_within(dialog, purpose, status);
            }
            _ => {}
        }
        self.arm_server(key);
    }

    pub(super) fn on_server_timer(&mut self, key: ServerKey, alarm: Alarm) {
        let Some(incoming) = self.state.servers.get_mut(key) else { return };
        if !incoming.alarm.take(alarm) {
            return;
        }
        match incoming.transaction.on_timer(self.now) {
            Due::Terminated => return self.close_server(key),
            Due::Retransmit(response) => _ = self.host.send(&incoming.flow, response),
            Due::Nothing | Due::Timeout => {}
        }
        if incoming.trying_due.is_some_and(|due| due <= self.now) {
            self.send_trying(key);
        }
        self.repeat_answers(key);
        self.arm_server(key);
    }

    pub(super) fn arm_server(&mut self, key: ServerKey) {
        let Some(incoming) = self.state.servers.get_mut(key) else { return };
        let own = [incoming.transaction.deadline(), incoming.trying_due];
        if let Some(deadline) = earliest(own.into_iter().chain(incoming.answers.iter().map(Answer::deadline)))
        {
            self.state.wheel.set(Timer::Server(key), &mut incoming.alarm, deadline);
        }
    }

    fn close_server(&mut self, key: ServerKey) {
        self.drop_early_dialogs(key);
        let Some(incoming) = self.state.servers.remove(key) else { return };
        self.state.servers_by_name.remove(&incoming.name);
        let is_setup = matches!(incoming.role, Role::Setup(_));
        for answer in &incoming.answers {
            self.close_answer(key, answer, is_setup);
        }
    }
}
