//! The end that asks.

use super::frame::Frame;
use super::{End, Refusal};
use crate::android::Roots;
use crate::{Assurance, Challenge, Contact, KeyBinding, Millis, Pending, Presence, Rejection};

/// One challenge to one contact. The application gives up on it when nothing comes in time.
pub struct Challenger {
    end: End,
    contact: Contact,
    required: Assurance,
    asked: Option<(KeyBinding, Pending)>,
}

/// What an arrival led to.
#[derive(Debug)]
pub enum Progress {
    /// It belongs to a challenge in the other direction, or is a repeat.
    Ignored,
    /// The contact's device is on the call. Send this, which asks for the person.
    Send(Vec<u8>),
    /// The person is there. Give the binding to [`Contact::rebind`].
    Proven(Presence, KeyBinding),
}

/// Why a challenge ended without proof.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The other end gave none.
    #[error(transparent)]
    Refused(Refusal),
    /// What it gave is false.
    #[error(transparent)]
    Rejected(#[from] Rejection),
}

impl Challenger {
    /// Begins, and returns what to send.
    pub fn start(end: End, contact: Contact, required: Assurance) -> (Self, Vec<u8>) {
        let hello = Frame::Hello { binding_object: end.binding_object.clone() }.encode();
        (Self { end, contact, required, asked: None }, hello)
    }

    /// Takes what arrived on the call.
    pub fn receive(&mut self, bytes: &[u8], roots: &Roots, now: Millis) -> Result<Progress, Failure> {
        match (Frame::decode(bytes)?, &mut self.asked) {
            (Frame::Welcome { binding_object, proof }, None) => {
                let peer = self.end.verify_peer(&self.contact, &binding_object, &proof, &[], now)?;
                Ok(Progress::Send(self.ask(peer, now)))
            }
            (Frame::Response(response), Some((peer, pending))) => {
                let presence = pending.verify_response(&response, &self.contact, roots, now)?;
                Ok(Progress::Proven(presence, peer.clone()))
            }
            (Frame::Refusal(refusal), _) => Err(Failure::Refused(refusal)),
            _ => Ok(Progress::Ignored),
        }
    }

    fn ask(&mut self, peer: KeyBinding, now: Millis) -> Vec<u8> {
        let challenge = Challenge::new(self.required);
        let encoded = challenge.encode();
        let proof = self.end.proof(&peer.transport, &encoded);
        let pending = challenge.issue(self.end.channel(&peer.transport), now);
        self.asked = Some((peer, pending));
        Frame::Ask { proof, challenge: encoded }.encode()
    }
}
