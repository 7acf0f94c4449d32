//! A request outside any dialog: the host's decision, the hops that are tried, and the dialogs that its responses make.

use std::borrow::Cow;
use std::collections::VecDeque;

use smallvec::SmallVec;

use super::answer::MAX_FORKS;
use super::contact::{Leg, Token};
use super::dialog::{Dialog, Origin, Party, Usage};
use super::dispatch::Request;
use super::echo::Contact;
use super::end::End;
use super::incoming::{Incoming, Role};
use super::outgoing::{Owner, Strays};
use super::shared::Counted;
use super::shift::Shift;
use super::write::Envelope;
use super::{DialogKey, Forward, Host, Reply, ServerKey, Side, Step, Ticket, Turn};
use crate::{Edits, Flow, Message};

/// The most responses that wait behind one that the host holds.
const MAX_HELD: usize = 16;

pub(super) struct Setup<S> {
    /// The host's own state.
    pub hosts: S,
    /// Until the final response.
    pending: Option<Box<Pending>>,
    /// For a request that makes dialogs.
    opening: Option<Opening>,
    /// The hop that is being tried.
    hop: Option<Flow>,
    /// The response that the host holds, then those behind it.
    held: VecDeque<Box<[u8]>>,
}

struct Pending {
    request: Box<[u8]>,
    /// With the hops that are left. `None` until the host has decided.
    forward: Option<Forward>,
    _counted: Counted,
}

struct Opening {
    origin: Origin,
    caller: End,
    caller_tag: Box<[u8]>,
    informs: Option<Side>,
    dialogs: SmallVec<[DialogKey; 2]>,
}

impl Opening {
    /// The caller's and the callee's shift, when the caller has sent only the request with this number.
    fn shifts(&self, cseq: u32) -> [Option<Shift>; 2] {
        [(Side::Callee, Some(cseq)), (Side::Caller, None)]
            .map(|(to, latest)| (self.informs == Some(to)).then(|| Shift::after(latest)))
    }
}

impl<S, C> Incoming<S, C> {
    fn setup(&mut self) -> Option<&mut Setup<S>> {
        match &mut self.role {
            Role::Setup(setup) => Some(setup),
            Role::Within(_) => None,
        }
    }
}

impl<H: Host> Turn<'_, H> {
    pub(super) fn start_setup(&mut self, request: &Request<'_, '_>) -> Result<(), Reply> {
        let (message, shared) = (request.message, &self.state.shared);
        let hosts = self.host.admit(message, request.source)?;
        let opening = Usage::made_by(message.method()).map(|usage| Opening {
            origin: Origin {
                boot: shared.boot,
                serial: rand::random(),
                began: self.now,
                usage,
                renamed: false,
            },
            caller: End::of_request(message, request.source, self.host),
            caller_tag: message.from_tag.into(),
            informs: None,
            dialogs: SmallVec::new(),
        });
        let pending = Pending { request: message.raw.into(), forward: None, _counted: shared.count_call() };
        let setup =
            Setup { hosts, pending: Some(Box::new(pending)), opening, hop: None, held: VecDeque::new() };
        let key = self.open_server(request, Role::Setup(Box::new(setup)));
        self.decide(key, message);
        Ok(())
    }

    pub(super) fn resume(&mut self, key: ServerKey) {
        let Some(setup) = self.setup(key) else { return };
        if let Some(request) =
            setup.pending.as_ref().filter(|each| each.forward.is_none()).map(|each| each.request.clone())
        {
            return Message::parse_own(&request).iter().for_each(|request| self.decide(key, request));
        }
        for raw in std::mem::take(&mut setup.held) {
            let Ok(response) = Message::parse_own(&raw) else { continue };
            self.relay_response(key, &response, response.status().unwrap_or_default());
        }
    }

    fn decide(&mut self, key: ServerKey, request: &Message<'_>) {
        let Some(setup) = self.state.servers.get_mut(key).and_then(Incoming::setup) else { return };
        match self.host.on_request(&mut setup.hosts, Ticket(key), request) {
            Step::Hold => self.send_trying(key),
            Step::Refuse(reply) => self.reply(key, &reply),
            Step::Go(mut forward) => {
                if forward.new_call_id {
                    self.state.shared.rename_references(request, &mut forward.edits);
                }
                if let Some(opening) = &mut setup.opening {
                    (opening.origin.renamed, opening.informs) = (forward.new_call_id, forward.informs);
                }
                forward.hops.reverse();
                let Some(pending) = &mut setup.pending else { return };
                pending.forward = Some(forward);
                if !self.send_to_next_hop(key, request) {
                    self.reply(
                        key,
                        &Reply::new(503, "Service Unavailable").because("the peer has no reachable target"),
                    );
                }
            }
        }
    }

    /// Whether the request has gone to another hop.
    pub(super) fn try_next_hop(&mut self, key: ServerKey) -> bool {
        let Some(setup) =
            self.state.servers.get_mut(key).filter(|each| !each.cancelled).and_then(Incoming::setup)
        else {
            return false;
        };
        let Some(request) = setup.pending.as_ref().map(|pending| pending.request.clone()) else {
            return false;
        };
        Message::parse_own(&request).is_ok_and(|request| self.send_to_next_hop(key, &request))
    }

    fn send_to_next_hop(&mut self, key: ServerKey, request: &Message<'_>) -> bool {
        let Some(setup) = self.state.servers.get_mut(key).and_then(Incoming::setup) else { return false };
        let Some(forward) = setup.pending.as_mut().and_then(|pending| pending.forward.as_mut()) else {
            return false;
        };
        let Some(hop) = forward.hops.pop() else { return false };
        let is_last = forward.hops.is_empty();
        let edits = if is_last { std::mem::take(&mut forward.edits) } else { forward.edits.clone() };
        let call_id = self.state.shared.cross(request.call_id(), Side::Caller, forward.new_call_id);
        let contact = setup.opening.as_ref().map_or(Contact::Keep, |opening| {
            let far = Cow::Borrowed(&opening.caller);
            let marks = opening.shifts(request.cseq()).map(|shift| shift.as_ref().map(Shift::mark));
            let token =
                Token { origin: opening.origin, holder: hop.flow.peer, holder_routes: None, far, marks };
            let leg = Leg::new(Side::Callee, &call_id, request, Side::Caller);
            Contact::Replace(token.header((request, &edits), leg, &hop.flow, &self.state.shared, self.host))
        });
        setup.hop = Some(hop.flow);

        let invite = request.method() == "INVITE";
        let envelope = Envelope::to_hop(&hop, request.request_uri().unwrap_or_default(), &call_id, self.host);
        let client = self.send_request(hop.flow, invite, Owner::Server(key), |out, branch, host| {
            envelope.write_relayed(out, branch, (request, &edits), contact, host);
        });
        if let (Some(incoming), Some(outgoing)) =
            (self.state.servers.get_mut(key), self.state.clients.get_mut(client))
        {
            incoming.client = Some(client);
            outgoing.strays = invite.then(Strays::default);
        }
        if !is_last {
            self.limit_patience(client);
        }
        true
    }

    pub(super) fn on_setup_response(&mut self, key: ServerKey, response: &Message<'_>, status: u16) {
        let Some(incoming) = self.state.servers.get_mut(key) else { return };
        let (client, wanted) =
            (incoming.client, incoming.transaction.allows(status) && incoming.answers.len() < MAX_FORKS);
        let Some(setup) = incoming.setup() else { return };
        if !setup.held.is_empty() {
            let has_room = setup.held.len() < MAX_HELD + if status >= 200 { MAX_FORKS } else { 0 };
            if has_room && setup.held.iter().all(|held| **held != *response.raw) {
                setup.held.push_back(response.raw.into());
            }
            return;
        }
        if !wanted {
            return client.into_iter().for_each(|client| self.dismiss(client, response));
        }
        if status == 503 && self.try_next_hop(key) {
            return;
        }
        let Some(Incoming { role: Role::Setup(setup), echo, .. }) = self.state.servers.get_mut(key) else {
            return;
        };
        let renamed = setup.opening.as_ref().is_some_and(|opening| opening.origin.renamed);
        let call_id = self.state.shared.cross(echo.call_id(), Side::Caller, renamed);
        match self.host.on_response(&mut setup.hosts, Ticket(key), response, &call_id) {
            Step::Go(edits) => self.deliver(key, response, status, &edits),
            Step::Hold => setup.held.push_back(response.raw.into()),
            Step::Refuse(reply) => {
                // Once one fork has answered, refusing another must leave that call alone.
                if let Some(client) = client.filter(|_| setup.pending.is_some()) {
                    self.abandon(client, Vec::new());
                }
                client.into_iter().for_each(|client| self.dismiss(client, response));
                self.reply(key, &reply);
            }
        }
    }

    fn deliver(&mut self, key: ServerKey, response: &Message<'_>, status: u16, edits: &Edits) {
        let dialog = if status < 300 { self.enter_dialog(key, response, status) } else { None };
        let Some(incoming) = self.state.servers.get_mut(key) else { return };
        let makes_dialogs = incoming.setup().is_some_and(|setup| setup.opening.is_some());
        let contact = match dialog.and_then(|dialog| self.state.dialogs.all.get(dialog)) {
            Some(dialog) => {
                let leg = Leg::new(Side::Caller, incoming.echo.call_id(), response, Side::Caller);
                let ours = dialog.token(Side::Caller).header(
                    (response, edits),
                    leg,
                    &incoming.flow,
                    &self.state.shared,
                    self.host,
                );
                Contact::Replace(ours)
            }
            None if !makes_dialogs => Contact::Keep,
            None => Contact::outside_dialog(status),
        };
        self.state.out.clear();
        incoming.echo.write_relayed(&mut self.state.out, response, edits, contact);
        if let Some(dialog) = dialog.filter(|_| status >= 200) {
            self.await_ack(key, response, dialog, Side::Caller);
            self.offer_dialog(dialog);
        }
        self.send_response(key, status);
    }

    /// Makes or updates the dialog of the fork that sent this response.
    fn enter_dialog(&mut self, server: ServerKey, response: &Message<'_>, status: u16) -> Option<DialogKey> {
        let Incoming { role: Role::Setup(setup), echo, .. } = self.state.servers.get_mut(server)? else {
            return None;
        };
        let (opening, dialogs) = (setup.opening.as_mut()?, &mut self.state.dialogs);
        if status < 200 && response.to_tag.is_empty() {
            return None;
        }
        let callee = End::of_response(response, &setup.hop?, self.host);
        let name = dialogs.name(echo.call_id(), &opening.caller_tag, response.to_tag);
        let is_ours =
            |key: &DialogKey| dialogs.all.get(*key).is_some_and(|dialog| dialog.origin == opening.origin);
        let key = match dialogs.named(name).into_iter().map(|(key, _)| key).find(is_ours) {
            Some(key) => {
                let known = &mut dialogs.all.get_mut(key)?.callee.end;
                // A later provisional response may leave out the Contact and the routes, which then stand.
                if status >= 200 || super::end::contact(response).is_some() {
                    *known = callee;
                }
                key
            }
            None if status < 200 && opening.dialogs.len() >= MAX_FORKS => return None,
            None => {
                let call_id = self.state.shared.cross(echo.call_id(), Side::Caller, opening.origin.renamed);
                let mut caller = Party::new(opening.caller.clone(), name, echo.cseq());
                let mut callee =
                    Party::new(callee, dialogs.name(&call_id, response.to_tag, &opening.caller_tag), 0);
                [caller.shift, callee.shift] = opening.shifts(echo.cseq()).map(|shift| shift.map(Box::new));
                let key =
                    dialogs.insert(Dialog::new(opening.origin, self.host.call(&setup.hosts), caller, callee));
                opening.dialogs.push(key);
                key
            }
        };
        if status >= 200 {
            self.state.dialogs.all.get_mut(key)?.caller.latest = server;
            self.confirm(key, response);
        }
        self.keep_alive(key);
        Some(key)
    }

    pub(super) fn conclude_setup(&mut self, key: ServerKey, status: u16) {
        let Some(setup) = self.state.servers.get_mut(key).and_then(Incoming::setup) else { return };
        setup.pending = None;
        self.host.on_outcome(&mut setup.hosts, status);
        if status >= 300 {
            self.drop_early_dialogs(key);
        }
    }

    pub(super) fn drop_early_dialogs(&mut self, key: ServerKey) {
        let Some(opening) = self.setup(key).and_then(|setup| setup.opening.as_mut()) else { return };
        for dialog in std::mem::take(&mut opening.dialogs) {
            if self.state.dialogs.all.get(dialog).is_some_and(|dialog| !dialog.confirmed) {
                self.state.dialogs.remove(dialog);
            }
        }
    }

    pub(super) fn highest_early_cseq(&mut self, key: ServerKey) -> u32 {
        let setup = self.state.servers.get_mut(key).and_then(Incoming::setup);
        let dialogs = setup.iter().flat_map(|setup| &setup.opening).flat_map(|opening| &opening.dialogs);
        dialogs
            .filter_map(|&dialog| self.state.dialogs.all.get(dialog))
            .map(|dialog| dialog.caller.cseq)
            .max()
            .unwrap_or(0)
    }

    fn setup(&mut self, key: ServerKey) -> Option<&mut Setup<H::Setup>> {
        self.state.servers.get_mut(key)?.setup()
    }
}
