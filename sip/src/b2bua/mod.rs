//! The back-to-back user agent. Each leg has its own transactions, Via, Contact and route set; all else crosses.

mod answer;
mod call_id;
mod cancel;
mod contact;
mod dialog;
mod dispatch;
mod echo;
mod end;
mod host;
mod incoming;
mod outgoing;
mod own;
mod recover;
mod setup;
mod shared;
mod shift;
mod within;
mod write;

use std::sync::Arc;

use ahash::{HashMap, RandomState};
use slotmap::SlotMap;

pub use self::call_id::shard_hint;
use self::dialog::Dialogs;
pub use self::host::{
    DialogId, Forward, Handling, Hop, Host, Info, Limits, Network, Reply, Side, Step, Ticket,
};
use self::incoming::{Incoming, Role};
use self::outgoing::Outgoing;
pub use self::shared::Shared;
use crate::wheel::Wheel;
use crate::{Flow, Message, ParseError, Time};

slotmap::new_key_type! {
    struct ServerKey;
    struct ClientKey;
    struct DialogKey;
}

#[derive(Clone, Copy)]
enum Timer {
    Server(ServerKey),
    Client(ClientKey),
    Dialog(DialogKey),
    Info(DialogKey),
}

/// The calls of one shard. `S` and `C` are the host's [`Host::Setup`] and [`Host::Call`].
pub struct B2bua<S, C> {
    shared: Arc<Shared>,
    limits: Limits,
    servers: SlotMap<ServerKey, Incoming<S, C>>,
    servers_by_name: HashMap<u64, ServerKey>,
    /// The INVITE that an ACK with this dialog, sender and CSeq is for.
    answered: HashMap<(DialogKey, Side, u32), ServerKey>,
    clients: SlotMap<ClientKey, Outgoing>,
    dialogs: Dialogs<C>,
    wheel: Wheel<Timer>,
    hasher: RandomState,
    /// The message being written.
    out: Vec<u8>,
}

/// The handling of one event.
struct Turn<'a, H: Host> {
    state: &'a mut B2bua<H::Setup, H::Call>,
    host: &'a mut H,
    now: Time,
}

impl<S, C: Clone> B2bua<S, C> {
    /// A B2BUA with no calls.
    pub fn new(shared: Arc<Shared>, limits: Limits, now: Time) -> Self {
        Self {
            shared,
            limits,
            servers: SlotMap::default(),
            servers_by_name: HashMap::default(),
            answered: HashMap::default(),
            clients: SlotMap::default(),
            dialogs: Dialogs::new(),
            wheel: Wheel::new(now),
            hasher: RandomState::new(),
            out: Vec::new(),
        }
    }

    /// Applies new limits to the timers that are set from now on.
    pub fn set_limits(&mut self, limits: Limits) {
        self.limits = limits;
    }

    /// Handles a message that arrived over `source`.
    pub fn receive(
        &mut self,
        host: &mut impl Host<Setup = S, Call = C>,
        now: Time,
        source: &Flow,
        message: &Message<'_>,
    ) {
        let mut turn = Turn { state: self, host, now };
        match message.status() {
            Some(status) => turn.on_response(message, status),
            None => turn.on_request(message, source),
        }
    }

    /// Answers bytes that are not a message, if they are enough of a request to be answered.
    pub fn reject(
        &mut self,
        host: &mut impl Host<Setup = S, Call = C>,
        source: &Flow,
        raw: &[u8],
        error: ParseError,
    ) {
        Turn { state: self, host, now: Time::default() }.on_broken(raw, source, error);
    }

    /// Fires the timers that are due. Call it a few times in every 100 ms.
    pub fn advance(&mut self, host: &mut impl Host<Setup = S, Call = C>, now: Time) {
        let mut turn = Turn { state: self, host, now };
        while let Some((alarm, timers)) = turn.state.wheel.turn(now) {
            for timer in timers {
                match timer {
                    Timer::Server(key) => turn.on_server_timer(key, alarm),
                    Timer::Client(key) => turn.on_client_timer(key, alarm),
                    Timer::Dialog(key) => turn.on_dialog_timer(key, alarm),
                    Timer::Info(key) => turn.on_info_timer(key, alarm),
                }
            }
        }
    }

    /// The host's state for a setup, unless that has been forgotten.
    pub fn setup_mut(&mut self, ticket: Ticket) -> Option<&mut S> {
        match &mut self.servers.get_mut(ticket.0)?.role {
            Role::Setup(setup) => Some(&mut setup.hosts),
            Role::Within(_) => None,
        }
    }

    /// Asks the host again about what it put on hold. A setup that has ended meanwhile is left alone.
    pub fn resume(&mut self, host: &mut impl Host<Setup = S, Call = C>, now: Time, ticket: Ticket) {
        Turn { state: self, host, now }.resume(ticket.0);
    }

    /// Handles a message of ours that the network could not deliver.
    pub fn undeliverable(
        &mut self,
        host: &mut impl Host<Setup = S, Call = C>,
        now: Time,
        message: &Message<'_>,
    ) {
        Turn { state: self, host, now }.on_undeliverable(message);
    }

    /// Sends OPTIONS to a hop, and tells [`Host::on_probe`] what came of it. `hint` is a [`shard_hint`] of this B2BUA's.
    pub fn probe(&mut self, host: &mut impl Host<Setup = S, Call = C>, now: Time, hop: &Hop, hint: u8) {
        Turn { state: self, host, now }.probe(hop, hint);
    }

    /// Sends an INFO to the end that [`Forward::informs`] named, in a call that the host follows, and tells
    /// [`Host::on_info_outcome`] what came of it. False if there is no such call, or too many are waiting in it.
    pub fn send_info(
        &mut self,
        host: &mut impl Host<Setup = S, Call = C>,
        now: Time,
        dialog: DialogId,
        info: Info,
    ) -> bool {
        Turn { state: self, host, now }.queue_info(dialog.0, info)
    }

    /// Whether no transaction and no dialog is left.
    pub fn is_empty(&self) -> bool {
        let indexed = self.servers_by_name.len() + self.answered.len();
        self.servers.is_empty() && self.clients.is_empty() && self.dialogs.is_empty() && indexed == 0
    }

    fn is_full(&self, share: (usize, usize)) -> bool {
        self.servers.len().max(self.dialogs.all.len()) * share.1 >= self.limits.capacity * share.0
    }
}
