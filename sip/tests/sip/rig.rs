//! A B2BUA at 10.0.0.1 between the peer "a" in 10.1/16 and the peer "b" in 10.2/16.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use vouchline_sip::{
    B2bua, DialogId, Edits, Flow, Forward, Handling, Hop, Host, Info, Limits, Message, Network, PeerId,
    Reply, Shared, Side, Step, Ticket, Time, Transport,
};

use crate::text::{Dialog, Text};

pub const A: SocketAddr = at(1, 1);
pub const B: SocketAddr = at(2, 1);
pub const SPARE: SocketAddr = at(2, 2);
pub const STRANGER: SocketAddr = at(9, 9);
pub const SECRET: [u8; 16] = [7; 16];
pub const TICK: Duration = Duration::from_millis(20);

pub const fn at(peer: u8, host: u8) -> SocketAddr {
    SocketAddr::new(IpAddr::V4(Ipv4Addr::new(10, peer, 0, host)), 5060)
}

pub struct Rig {
    pub b2bua: B2bua<PeerId, ()>,
    pub shared: Arc<Shared>,
    pub world: World,
    pub now: Time,
}

#[derive(Default)]
pub struct World {
    pub sent: VecDeque<(SocketAddr, Text)>,
    pub has_spare: bool,
    pub renames: bool,
    pub holds: bool,
    /// Text that the host takes out of every header.
    pub strikes: Option<&'static str>,
    pub refuses_responses: bool,
    pub held: Vec<Ticket>,
    pub outcomes: Vec<u16>,
    pub probes: Vec<Option<u16>>,
    pub informs: Option<Side>,
    pub followed: Vec<DialogId>,
    pub ended: usize,
    /// The tag and the outcome of each INFO of ours.
    pub infos: Vec<(u64, Option<u16>)>,
}

impl Rig {
    pub fn new() -> Self {
        let (shared, now) = (Arc::new(Shared::new(&SECRET)), Time(1_800_000_000_000));
        Self {
            b2bua: B2bua::new(shared.clone(), Limits::default(), now),
            shared,
            world: World::default(),
            now,
        }
    }

    pub fn restart(&mut self, secret: [u8; 16]) {
        self.shared = Arc::new(Shared::new(&secret));
        self.b2bua = B2bua::new(self.shared.clone(), Limits::default(), self.now);
    }

    pub fn send(&mut self, from: SocketAddr, text: &Text) {
        match Message::parse(text.0.as_bytes()) {
            Ok(message) => self.b2bua.receive(&mut self.world, self.now, &flow(from), &message),
            Err(error) => self.b2bua.reject(&mut self.world, &flow(from), text.0.as_bytes(), error),
        }
    }

    pub fn wait(&mut self, seconds: f64) {
        let until = self.now + Duration::from_secs_f64(seconds);
        let step = if seconds > 1000.0 { Duration::from_secs(30) } else { TICK };
        while self.now < until {
            self.now = self.now + step;
            self.b2bua.advance(&mut self.world, self.now);
        }
    }

    pub fn resume(&mut self) {
        self.world.holds = false;
        for ticket in std::mem::take(&mut self.world.held) {
            self.b2bua.resume(&mut self.world, self.now, ticket);
        }
    }

    /// Sends an INFO of our own in the call that was answered last.
    pub fn inform(&mut self, tag: u64) -> bool {
        let info = Info::new("ours", "text/plain", Vec::new(), tag);
        let dialog = self.world.followed.last().copied();
        dialog.is_some_and(|dialog| self.b2bua.send_info(&mut self.world, self.now, dialog, info))
    }

    /// The first message of this kind that went to this address.
    #[track_caller]
    pub fn expect(&mut self, to: SocketAddr, kind: &str) -> Text {
        let found = self.world.sent.iter().position(|(address, text)| *address == to && text.kind() == kind);
        let found = found.unwrap_or_else(|| panic!("no {kind} went to {to}, only {:?}", self.take_kinds()));
        self.world.sent.remove(found).unwrap().1
    }

    /// Sends a message, and returns it as it reached the other side.
    #[track_caller]
    pub fn relay(&mut self, from: SocketAddr, text: &Text, to: SocketAddr) -> Text {
        self.send(from, text);
        self.expect(to, &text.kind())
    }

    pub fn take_kinds(&mut self) -> Vec<(SocketAddr, String)> {
        self.world.sent.drain(..).map(|(to, text)| (to, text.kind())).collect()
    }

    pub fn count(&mut self, to: SocketAddr, kind: &str) -> usize {
        self.world.sent.iter().filter(|(address, text)| *address == to && text.kind() == kind).count()
    }

    /// An established call from A to B, with extra headers on the INVITE and on the 200.
    pub fn call(&mut self, on_invite: &[&str], on_answer: &[&str]) -> (Dialog, Dialog) {
        let invite = self.relay(A, &Text::first("INVITE", A, "call", on_invite), B);
        let answer = invite.reply(200, "bob", B).with(on_answer);
        let mut caller = Dialog::of_caller(A, &self.relay(B, &answer, A));
        self.send(A, &caller.request("ACK"));
        self.world.sent.clear();
        (caller, Dialog::of_callee(B, &invite, &answer))
    }

    /// A request and its 200. Returns the request as it arrived.
    #[track_caller]
    pub fn exchange(&mut self, dialog: &mut Dialog, method: &str, to: SocketAddr) -> Text {
        let got = self.relay(dialog.at, &dialog.request(method), to);
        self.relay(to, &got.reply(200, "", to), dialog.at);
        got
    }

    #[track_caller]
    pub fn assert_ends_clean(&mut self) {
        self.wait(70.0);
        assert!(self.b2bua.is_empty(), "state is left");
        assert_eq!(self.shared.calls(), 0);
    }
}

pub fn flow(remote: SocketAddr) -> Flow {
    Flow { peer: peer(remote.ip()), transport: Transport::Udp, listener: 0, remote, connection: None }
}

pub fn hop(remote: SocketAddr) -> Hop {
    Hop { flow: flow(remote), authority: remote.to_string().into() }
}

fn peer(address: IpAddr) -> Option<PeerId> {
    match address {
        IpAddr::V4(ip) => {
            ["a", "b"].get(usize::from(ip.octets()[1]).checked_sub(1)?).map(|name| PeerId::of(name))
        }
        IpAddr::V6(_) => None,
    }
}

impl Network for World {
    fn send(&mut self, flow: &Flow, bytes: &[u8]) -> bool {
        self.sent.push_back((flow.remote, Text(String::from_utf8_lossy(bytes).into_owned())));
        true
    }

    fn write_local_address(&self, _: &Flow, out: &mut Vec<u8>) {
        out.extend_from_slice(b"10.0.0.1:5060");
    }

    fn is_local(&self, host: &[u8], _: Option<u16>) -> bool {
        host == b"10.0.0.1"
    }

    fn listener_toward(&self, _: Transport, _: SocketAddr, preferred: u8) -> Option<u8> {
        Some(preferred)
    }

    fn belongs_to(&self, id: PeerId, address: IpAddr) -> bool {
        peer(address) == Some(id)
    }

    fn is_behind_nat(&self, _: PeerId) -> bool {
        false
    }
}

impl Host for World {
    type Setup = PeerId;
    type Call = ();

    fn on_options(&mut self) -> Reply {
        Reply::new(200, "OK")
    }

    fn admit(&mut self, _: &Message<'_>, source: &Flow) -> Result<PeerId, Reply> {
        Ok(source.peer.unwrap())
    }

    fn on_request(&mut self, from: &mut PeerId, ticket: Ticket, request: &Message<'_>) -> Step<Forward> {
        let mut forward = Forward::default();
        let targets =
            if *from == PeerId::of("b") { &[A][..] } else { &[B, SPARE][..1 + usize::from(self.has_spare)] };
        (forward.hops, forward.new_call_id) = (targets.iter().copied().map(hop).collect(), self.renames);
        (forward.informs, forward.edits) = (self.informs, self.edits(request));
        self.step(ticket, forward)
    }

    fn on_response(
        &mut self,
        _: &mut PeerId,
        ticket: Ticket,
        response: &Message<'_>,
        _: &[u8],
    ) -> Step<Edits> {
        if self.refuses_responses {
            Step::Refuse(Reply::new(438, "Refused"))
        } else {
            self.step(ticket, self.edits(response))
        }
    }

    fn on_outcome(&mut self, _: &mut PeerId, status: u16) {
        self.outcomes.push(status);
    }

    fn call(&self, _: &PeerId) {}

    fn recover(&self, _: PeerId, _: PeerId) -> Option<()> {
        Some(())
    }

    fn on_message(&mut self, (): &(), _: Side, message: &Message<'_>) -> Edits {
        self.edits(message)
    }

    fn on_probe(&mut self, _: &Flow, status: Option<u16>) {
        self.probes.push(status);
    }

    fn on_established(&mut self, (): &(), dialog: DialogId) -> bool {
        self.followed.extend(self.informs.map(|_| dialog));
        self.informs.is_some()
    }

    fn on_ended(&mut self, (): &()) {
        self.ended += 1;
    }

    fn on_info(&mut self, (): &(), _: DialogId, _: Side, info: &Message<'_>) -> Handling {
        match info.value(vouchline_sip::Name::InfoPackage) {
            Some(b"ours") => Handling::Answer(Reply::new(200, "OK")),
            Some(b"fatal") => Handling::HangUp(Reply::new(200, "OK"), Edits::default()),
            _ => Handling::Relay,
        }
    }

    fn on_info_outcome(&mut self, (): &(), tag: u64, status: Option<u16>) {
        self.infos.push((tag, status));
    }
}

impl World {
    fn edits(&self, message: &Message<'_>) -> Edits {
        let mut edits = Edits::default();
        let Some(text) = self.strikes else { return edits };
        let parts = message.headers().iter().flat_map(|header| header.value().windows(text.len()));
        parts.filter(|part| *part == text.as_bytes()).for_each(|part| edits.splice(message, part, b""));
        edits
    }

    fn step<T>(&mut self, ticket: Ticket, value: T) -> Step<T> {
        if self.holds {
            self.held.push(ticket);
        }
        if self.holds { Step::Hold } else { Step::Go(value) }
    }
}
