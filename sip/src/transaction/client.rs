//! The client transaction (RFC 3261, section 17.1; RFC 6026, section 7.2).

use std::time::Duration;

use super::Due;
use crate::Time;
use crate::time::{Backoff, T2, T4, TRANSACTION_LIFE, earliest};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ClientState {
    /// Trying, for a request that is not an INVITE.
    Calling,
    Proceeding,
    Completed,
    Accepted,
}

/// What to do with a response.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Reception<'a> {
    Absorb,
    /// A failure came again, so this ACK goes again.
    Acknowledge(&'a [u8]),
    PassUp,
}

#[derive(Debug)]
pub(crate) struct ClientTransaction {
    pub state: ClientState,
    pub invite: bool,
    reliable: bool,
    /// The request until its final response; then the ACK of a failure, or nothing.
    message: Box<[u8]>,
    retransmit: Option<Backoff>,
    ends: Time,
}

impl ClientTransaction {
    /// For a request that is sent now.
    pub(crate) fn new(request: &[u8], invite: bool, reliable: bool, now: Time) -> Self {
        let retransmit = (!reliable).then(|| Backoff::start(now));
        let ends = now + TRANSACTION_LIFE;
        Self { state: ClientState::Calling, invite, reliable, message: request.into(), retransmit, ends }
    }

    pub(crate) fn is_pending(&self) -> bool {
        matches!(self.state, ClientState::Calling | ClientState::Proceeding)
    }

    /// The request, until it has a final response.
    pub(crate) fn request(&self) -> Option<&[u8]> {
        self.is_pending().then_some(&self.message)
    }

    /// `ring_until` is Timer C's new end. `ack` makes the ACK of a failure from the INVITE.
    pub(crate) fn on_response(
        &mut self,
        status: u16,
        now: Time,
        ring_until: Option<Time>,
        ack: impl FnOnce(&[u8]) -> Box<[u8]>,
    ) -> Reception<'_> {
        match (self.state, status) {
            (ClientState::Calling | ClientState::Proceeding, _) => {}
            // A forking proxy sends every 2xx, even after a failure, and each one needs its ACK.
            (_, 200..300) if self.invite => return Reception::PassUp,
            (ClientState::Completed, 300..) if self.invite => return Reception::Acknowledge(&self.message),
            _ => return Reception::Absorb,
        }
        match (self.invite, status) {
            (true, ..200) => {
                (self.state, self.retransmit) = (ClientState::Proceeding, None);
                self.ends = ring_until.unwrap_or(self.ends);
            }
            (false, ..200) => {
                self.state = ClientState::Proceeding;
                self.retransmit.iter_mut().for_each(Backoff::slow_down);
            }
            (true, 200..300) => self.finish(ClientState::Accepted, Box::default(), now + TRANSACTION_LIFE),
            (true, _) => self.finish(ClientState::Completed, ack(&self.message), now + TRANSACTION_LIFE),
            (false, _) => self.finish(
                ClientState::Completed,
                Box::default(),
                if self.reliable { now } else { now + T4 },
            ),
        }
        Reception::PassUp
    }

    /// The ACK of a failure.
    pub(crate) fn ack(&self) -> Option<&[u8]> {
        (self.invite && self.state == ClientState::Completed).then_some(&self.message)
    }

    /// Stops sending the request, and waits a little longer for whatever it has already set off.
    pub(crate) fn wind_down(&mut self, now: Time) {
        (self.retransmit, self.ends) = (None, now + TRANSACTION_LIFE);
    }

    pub(crate) fn on_timer(&mut self, now: Time) -> Due<'_> {
        let cap = if self.invite { Duration::MAX } else { T2 };
        if self.ends <= now {
            if self.is_pending() { Due::Timeout } else { Due::Terminated }
        } else if self.retransmit.as_mut().is_some_and(|timer| timer.fire(now, cap)) {
            Due::Retransmit(&self.message)
        } else {
            Due::Nothing
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        earliest([Some(self.ends), self.retransmit.map(|timer| timer.due)])
    }

    fn finish(&mut self, state: ClientState, message: Box<[u8]>, ends: Time) {
        (self.state, self.message, self.retransmit, self.ends) = (state, message, None, ends);
    }
}
