//! A challenge on a telephone call. This transport profile is ours; the draft defines none.
//!
//! ```text
//! Challenger                                     Responder
//!     Hello: Key Binding Object            ->
//!                                          <-    Welcome: Key Binding Object, proof
//!     Ask: proof, Presence Challenge       ->
//!                                          <-    Presence Response
//! ```
//!
//! A call has no handshake, so a proof stands in for section 5.4, step 8: the transport key's signature over the
//! call's [`ChannelBinding`]. The responder may send a [`Refusal`] in place of either of its turns.

mod challenger;
mod frame;
mod responder;

pub use self::challenger::{Challenger, Failure, Progress};
pub use self::frame::Refusal;
pub use self::responder::{Request, Responder, Turn};
use crate::{
    ChannelBinding, Contact, KeyBinding, Millis, Rejection, TransportKey, TransportPublic, verify_binding,
};

const PROOF_LABEL: &[u8] = b"vouchline-h2h-proof-v1";

/// Our end of one call.
#[derive(Clone)]
pub struct End {
    /// Our transport key.
    pub transport: TransportKey,
    /// Our Key Binding Object for it.
    pub binding_object: Vec<u8>,
    /// The `jti` of the caller's passport, or the Call-ID without one.
    pub call: String,
    /// Whether we placed the call.
    pub is_caller: bool,
}

impl End {
    fn channel(&self, remote: &TransportPublic) -> ChannelBinding {
        ChannelBinding::of_call(&self.transport.public(), remote, &self.call)
    }

    fn proof(&self, remote: &TransportPublic, challenge: &[u8]) -> Vec<u8> {
        self.transport.sign(&proven(self.channel(remote), self.is_caller, challenge))
    }

    /// Section 5.4, for the other end of this call.
    fn verify_peer(
        &self,
        contact: &Contact,
        binding_object: &[u8],
        proof: &[u8],
        challenge: &[u8],
        now: Millis,
    ) -> Result<KeyBinding, Rejection> {
        let holds = |key: &TransportPublic| {
            key.verifies(&proven(self.channel(key), !self.is_caller, challenge), proof)
        };
        verify_binding(binding_object, contact, holds, now)
    }
}

/// What a proof signs. The side is in it since a caller chooses the `jti`: somebody who rang both people with
/// the same one could otherwise pass their objects across.
fn proven(channel: ChannelBinding, is_caller: bool, challenge: &[u8]) -> Vec<u8> {
    [PROOF_LABEL, &channel.0, &[u8::from(is_caller)], challenge].concat()
}
