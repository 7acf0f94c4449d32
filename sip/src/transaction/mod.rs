//! The transactions of RFC 3261, section 17, with the Accepted state of RFC 6026.
//!
//! Each keeps the one message that it may have to send again, and says when.

mod client;
mod server;

pub(crate) use client::{ClientState, ClientTransaction, Reception};
pub(crate) use server::{ServerState, ServerTransaction};

/// What a transaction's timers ask for.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Due<'a> {
    Nothing,
    Retransmit(&'a [u8]),
    /// No final response came: Timer B, C or F.
    Timeout,
    Terminated,
}
