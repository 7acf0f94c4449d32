//! What the B2BUA asks of the program around it.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::{DialogKey, ServerKey};
use crate::{Edits, Flow, Message, PeerId, Transport};

/// The sockets, and who is at which address.
pub trait Network {
    /// Sends without waiting. False means that it failed at once; a later failure goes to
    /// [`B2bua::undeliverable`](super::B2bua::undeliverable).
    fn send(&mut self, flow: &Flow, bytes: &[u8]) -> bool;

    /// Writes the `host:port` at which the other side of this flow reaches us.
    fn write_local_address(&self, flow: &Flow, out: &mut Vec<u8>);

    /// Whether a URI with this host and port names us.
    fn is_local(&self, host: &[u8], port: Option<u16>) -> bool;

    /// The listener from which to reach `remote`; `preferred` if that one can.
    fn listener_toward(&self, transport: Transport, remote: SocketAddr, preferred: u8) -> Option<u8>;

    /// Whether a Contact or Record-Route from this peer may steer requests to this address.
    fn belongs_to(&self, peer: PeerId, address: IpAddr) -> bool;

    /// Whether this peer is only reached where its messages come from, whatever they say.
    fn is_behind_nat(&self, peer: PeerId) -> bool;
}

/// Routing and policy. A *setup* is a request outside any dialog, with its responses.
pub trait Host: Network {
    /// What the host keeps about one setup.
    type Setup;
    /// What the host keeps about a call for as long as it lasts.
    type Call: Clone;

    /// The answer to an OPTIONS that is addressed to us: 200, unless peers should send their calls elsewhere.
    fn on_options(&mut self) -> Reply;

    /// Takes on a setup, or refuses it without keeping any state.
    fn admit(&mut self, request: &Message<'_>, source: &Flow) -> Result<Self::Setup, Reply>;

    /// Decides where an admitted request goes. After [`Step::Hold`], it is asked again on
    /// [`B2bua::resume`](super::B2bua::resume).
    fn on_request(&mut self, setup: &mut Self::Setup, ticket: Ticket, request: &Message<'_>)
    -> Step<Forward>;

    /// Decides about each response of a setup but 100. Responses keep their order behind one that is held.
    /// `call_id` is the one that the request had on this leg, whatever the response says.
    fn on_response(
        &mut self,
        setup: &mut Self::Setup,
        ticket: Ticket,
        response: &Message<'_>,
        call_id: &[u8],
    ) -> Step<Edits>;

    /// The first final status that went to the sender of the request.
    fn on_outcome(&mut self, setup: &mut Self::Setup, status: u16);

    /// The call that a setup makes.
    fn call(&self, setup: &Self::Setup) -> Self::Call;

    /// The call between two peers that this process did not set up, if both are still known.
    fn recover(&self, caller: PeerId, callee: PeerId) -> Option<Self::Call>;

    /// The edits for any later message of a call, CANCEL included.
    fn on_message(&mut self, call: &Self::Call, sender: Side, message: &Message<'_>) -> Edits;

    /// The final status of a [probe](super::B2bua::probe), or `None` if it had none.
    fn on_probe(&mut self, target: &Flow, status: Option<u16>);

    /// Whether the host follows this dialog, which a 2xx has just established. Each fork that answers is offered.
    fn on_established(&mut self, _call: &Self::Call, _dialog: DialogId) -> bool {
        false
    }

    /// A dialog that the host follows is over.
    fn on_ended(&mut self, _call: &Self::Call) {}

    /// Decides about an INFO in any dialog. One that is relayed then goes to [`Self::on_message`].
    fn on_info(
        &mut self,
        _call: &Self::Call,
        _dialog: DialogId,
        _sender: Side,
        _info: &Message<'_>,
    ) -> Handling {
        Handling::Relay
    }

    /// The final status of the host's [`Info`] with this tag, or `None` if it had none.
    fn on_info_outcome(&mut self, _call: &Self::Call, _tag: u64, _status: Option<u16>) {}
}

/// Names one dialog of one [`B2bua`](super::B2bua).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DialogId(pub(super) DialogKey);

/// What becomes of an INFO.
#[derive(Debug)]
#[non_exhaustive]
pub enum Handling {
    /// It goes to the other end.
    Relay,
    /// It gets this response, and goes no further.
    Answer(Reply),
    /// It gets this response; then, if the host follows the call, each end gets a BYE with these added headers.
    HangUp(Reply, Edits),
}

/// An INFO request of the host's own (RFC 6086).
#[derive(Debug)]
pub struct Info {
    pub(super) tag: u64,
    pub(super) edits: Edits,
}

impl Info {
    /// An INFO of `package`. The host's `tag` comes back with its outcome.
    pub fn new(package: &str, content_type: &str, body: Vec<u8>, tag: u64) -> Self {
        let mut edits = Edits::default();
        edits.add("Info-Package", package);
        edits.add("Content-Type", content_type);
        edits.add("Content-Disposition", "Info-Package");
        edits.set_body(Some(body));
        Self { tag, edits }
    }
}

/// One end of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Side {
    /// The end that sent the first request.
    Caller,
    /// The end that answered it.
    Callee,
}

impl Side {
    /// The far end.
    pub fn other(self) -> Self {
        match self {
            Self::Caller => Self::Callee,
            Self::Callee => Self::Caller,
        }
    }
}

/// A decision about a message.
#[derive(Debug)]
pub enum Step<T> {
    /// Relay it.
    Go(T),
    /// Keep it until the host resumes the setup, which it must do.
    Hold,
    /// End the setup with this response.
    Refuse(Reply),
}

impl<T> Step<T> {
    /// Changes what goes with [`Step::Go`].
    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Step<U> {
        match self {
            Self::Go(value) => Step::Go(change(value)),
            Self::Hold => Step::Hold,
            Self::Refuse(reply) => Step::Refuse(reply),
        }
    }
}

/// Names a setup that is on hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket(pub(super) ServerKey);

/// Where a request goes, and with what changes.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Forward {
    /// Tried in order, on timeout, transport error and 503.
    pub hops: Vec<Hop>,
    /// The changes.
    pub edits: Edits,
    /// Whether the second leg gets a Call-ID of its own.
    pub new_call_id: bool,
    /// The end to which the host may [send INFO requests](super::B2bua::send_info). They raise the later
    /// sequence numbers that it sees, and so does a restart.
    pub informs: Option<Side>,
}

/// One place to which a request can go.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hop {
    /// The way there.
    pub flow: Flow,
    /// Its `host[:port]`, which replaces ours in a Request-URI.
    pub authority: std::sync::Arc<str>,
}

/// A response of our own.
#[derive(Clone, Debug)]
pub struct Reply {
    pub(super) status: u16,
    pub(super) phrase: &'static str,
    pub(super) edits: Edits,
}

impl Reply {
    /// A response with this status and reason phrase.
    pub fn new(status: u16, phrase: &'static str) -> Self {
        Self { status, phrase, edits: Edits::default() }
    }

    /// Adds a header.
    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.edits.add(name, value);
        self
    }

    /// Adds every header that `edits` adds.
    pub fn with_all(mut self, mut edits: Edits) -> Self {
        self.edits.added.append(&mut edits.added);
        self
    }

    /// Adds a Warning that tells the sender's operator the cause.
    pub fn because(self, cause: &str) -> Self {
        self.with("Warning", &format!("399 vouchline \"{}\"", cause.replace(['"', '\\'], "'")))
    }
}

/// How long to wait, and how much to keep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// How long a hop may stay silent while another is left to try.
    pub failover: Duration,
    /// How long an INVITE may go without a new provisional or a final response (Timer C).
    pub ringing: Duration,
    /// How long a dialog without a session timer is kept after its last request.
    pub idle: Duration,
    /// The most server transactions in one B2BUA, and the most dialogs.
    pub capacity: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            failover: Duration::from_secs(2),
            ringing: Duration::from_secs(600),
            idle: Duration::from_secs(12 * 3600),
            capacity: 1 << 17,
        }
    }
}
