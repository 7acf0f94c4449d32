//! SIP messages, transactions and the two-legged dialog, as state machines.
//!
//! A [`Message`] is an index over the received bytes, and [`Edits`] are splices into them, so whatever is not
//! understood crosses untouched. [`B2bua`] relays calls: messages and the time go in, and what to send and
//! what to decide goes to its [`Host`]. Nothing here does I/O or reads a clock.

mod address;
mod b2bua;
mod edit;
mod flow;
mod framing;
mod header;
mod message;
mod search;
mod syntax;
mod time;
mod transaction;
mod uri;
mod via;
mod wheel;

pub use address::Address;
pub use b2bua::{
    B2bua, DialogId, Forward, Handling, Hop, Host, Info, Limits, Network, Reply, Shared, Side, Step, Ticket,
    shard_hint,
};
pub use edit::Edits;
pub use flow::{ConnectionId, Flow, PeerId, Transport};
pub use framing::{Frame, Framer};
pub use header::{Header, Name};
pub use message::{MAX_MESSAGE_BYTES, Message, ParseError};
pub use time::Time;
pub use uri::Uri;
