//! Whether a new call is taken on, and which peer it is for.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use vouchline_sip::{Flow, Message, Reply, Uri};

use super::{Call, Desk, policy};
use crate::routing::Peer;

impl Desk<'_> {
    /// The call that a request makes, and whether it is an emergency.
    pub(super) fn route(&self, request: &Message<'_>, source: &Flow) -> Result<(Arc<Call>, bool), Reply> {
        let peers = &self.active.peers;
        let caller = source.peer.and_then(|id| peers.get(id)).ok_or_else(|| Reply::new(403, "Forbidden"))?;
        let uri = Uri::parse(request.request_uri().unwrap_or_default());
        let numbering = self.numbering(caller, None);
        let callee = if caller.config.redirects {
            Some(caller)
        } else {
            peers.route(caller, numbering.dialled(uri).unwrap_or_default(), || numbering.called(uri))
        };
        let callee =
            callee.ok_or_else(|| Reply::new(404, "Not Found").because("no route matches this number"))?;

        let dialled = self.numbering(caller, Some(callee)).dialled(uri).unwrap_or_default();
        let is_emergency =
            request.method() == "INVITE" && policy::is_emergency(uri, dialled, &self.active.policy);
        match if is_emergency { None } else { self.refusal(caller) } {
            Some(cause) => Err(unavailable(cause)),
            None => Ok((Arc::new(Call::between(caller, callee)), is_emergency)),
        }
    }

    /// The answer to a peer's probe.
    pub(super) fn readiness(&self) -> Reply {
        if self.is_draining() { unavailable("shutting down") } else { Reply::new(200, "OK") }
    }

    fn refusal(&self, caller: &Peer) -> Option<&'static str> {
        if self.is_draining() {
            Some("shutting down")
        } else if self.is_behind {
            Some("overloaded")
        } else if self.core.calls() >= self.active.limits.max_calls() {
            Some("max_calls is reached")
        } else if caller.rate.as_ref().is_some_and(|rate| !rate.allows(Instant::now())) {
            Some("over this peer's calls_per_second")
        } else {
            None
        }
    }

    fn is_draining(&self) -> bool {
        self.core.draining.load(Ordering::Relaxed)
    }
}

/// Peers send nothing at all until Retry-After has passed, so it is short; and it varies, so that they return apart.
fn unavailable(cause: &str) -> Reply {
    Reply::new(503, "Service Unavailable")
        .with("Retry-After", &rand::random_range(1..=3).to_string())
        .because(cause)
}
