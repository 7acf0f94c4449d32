//! The server transaction (RFC 3261, section 17.2; RFC 6026, section 7.1).

use super::Due;
use crate::Time;
use crate::time::{Backoff, T2, T4, TRANSACTION_LIFE, earliest};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ServerState {
    /// Also Trying, which differs only in having no response to repeat.
    Proceeding,
    Completed,
    Confirmed,
    Accepted,
}

#[derive(Debug)]
pub(crate) struct ServerTransaction {
    pub state: ServerState,
    pub invite: bool,
    reliable: bool,
    response: Option<Box<[u8]>>,
    retransmit: Option<Backoff>,
    ends: Option<Time>,
}

impl ServerTransaction {
    pub(crate) fn new(invite: bool, reliable: bool) -> Self {
        Self {
            state: ServerState::Proceeding,
            invite,
            reliable,
            response: None,
            retransmit: None,
            ends: None,
        }
    }

    /// Whether a response with this status may still be sent.
    pub(crate) fn allows(&self, status: u16) -> bool {
        self.state == ServerState::Proceeding
            || (self.state == ServerState::Accepted && (200..300).contains(&status))
    }

    /// Notes a response that it [allows](Self::allows) and that is sent now.
    pub(crate) fn on_response(&mut self, status: u16, response: &[u8], now: Time) {
        match (self.invite, status) {
            (_, ..200) => self.response = Some(response.into()),
            (true, 200..300) => (self.state, self.response) = (ServerState::Accepted, None),
            (invite, _) => {
                (self.state, self.response) = (ServerState::Completed, Some(response.into()));
                self.retransmit = (invite && !self.reliable).then(|| Backoff::start(now));
            }
        }
        if status >= 200 {
            // Timer J is zero on a stream, but a request may come again over a new connection.
            self.ends = Some(now + TRANSACTION_LIFE);
        }
    }

    /// What answers a retransmission of the request.
    pub(crate) fn last_response(&self) -> Option<&[u8]> {
        self.response.as_deref()
    }

    /// Whether the ACK is that of a failure, and so ends here.
    pub(crate) fn on_ack(&mut self, now: Time) -> bool {
        if self.state == ServerState::Completed {
            (self.state, self.response, self.retransmit) = (ServerState::Confirmed, None, None);
            self.ends = Some(now + T4);
        }
        self.state == ServerState::Confirmed
    }

    pub(crate) fn on_timer(&mut self, now: Time) -> Due<'_> {
        if self.ends.is_some_and(|ends| ends <= now) {
            Due::Terminated
        } else if self.retransmit.as_mut().is_some_and(|timer| timer.fire(now, T2)) {
            self.response.as_deref().map_or(Due::Nothing, Due::Retransmit)
        } else {
            Due::Nothing
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        earliest([self.ends, self.retransmit.map(|timer| timer.due)])
    }
}
