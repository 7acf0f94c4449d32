//! The end that is asked. It troubles its person only for a contact whose device is on this call.

use super::frame::Frame;
use super::{End, Refusal};
use crate::error::Step;
use crate::{
    Assurance, Challenge, ChannelBinding, Contact, IdentityKey, KeyBinding, Millis, PublicKey, Rejection,
    SignError, binding, verify_binding,
};

/// Answers the challenges of one call.
#[derive(Default)]
pub struct Responder {
    /// Who said hello, and with which Key Binding Object.
    greeted: Option<(Contact, Vec<u8>)>,
}

/// What an arrival led to.
#[derive(Debug)]
pub enum Turn {
    /// It belongs to a challenge in the other direction, or is a repeat.
    Ignored,
    /// Send this.
    Send(Vec<u8>),
    /// Send the refusal. The rejection says why.
    Refuse(Refusal, Rejection),
    /// Ask the person, then send [`Request::respond`] or a [`Refusal`].
    Ask(Box<Request>),
}

impl Responder {
    /// Takes what arrived on the call. `find` looks for a contact by identity key.
    pub fn receive(
        &mut self,
        end: &End,
        bytes: &[u8],
        find: impl FnOnce(&PublicKey) -> Option<Contact>,
        now: Millis,
    ) -> Turn {
        let turn = Frame::decode(bytes).and_then(|frame| match frame {
            Frame::Hello { binding_object } => self.welcome(end, binding_object, find, now),
            Frame::Ask { proof, challenge } => self.request(end, &proof, &challenge, now),
            _ => Ok(Turn::Ignored),
        });
        turn.unwrap_or_else(|rejection| Turn::Refuse(Refusal::Unverified, rejection))
    }

    fn welcome(
        &mut self,
        end: &End,
        binding_object: Vec<u8>,
        find: impl FnOnce(&PublicKey) -> Option<Contact>,
        now: Millis,
    ) -> Result<Turn, Rejection> {
        let (_, claimed) = binding::decode(&binding_object)?;
        let Some(contact) = find(&claimed.identity) else {
            let rejection = Step("5.4", 7).reject("the identity key is not that of a contact");
            return Ok(Turn::Refuse(Refusal::Stranger, rejection));
        };
        // Step 8 waits for the proof, which the other end can make only once it has our transport key.
        let peer = verify_binding(&binding_object, &contact, |_| true, now)?;
        self.greeted = Some((contact, binding_object));
        let proof = end.proof(&peer.transport, &[]);
        Ok(Turn::Send(Frame::Welcome { binding_object: end.binding_object.clone(), proof }.encode()))
    }

    fn request(&mut self, end: &End, proof: &[u8], challenge: &[u8], now: Millis) -> Result<Turn, Rejection> {
        let Some((contact, binding_object)) = self.greeted.take() else { return Ok(Turn::Ignored) };
        let binding = end.verify_peer(&contact, &binding_object, proof, challenge, now)?;
        let (challenge, channel) = (Challenge::decode(challenge)?, end.channel(&binding.transport));
        Ok(Turn::Ask(Box::new(Request { contact, binding, challenge, channel })))
    }
}

/// A challenge from a contact whose device is on this call.
#[derive(Debug)]
pub struct Request {
    /// Who asks.
    pub contact: Contact,
    /// For [`Contact::rebind`].
    pub binding: KeyBinding,
    challenge: Challenge,
    channel: ChannelBinding,
}

impl Request {
    /// The least assurance that will do.
    pub fn required(&self) -> Assurance {
        self.challenge.required()
    }

    /// Has the key store verify its person, and returns what to send.
    pub fn respond(&self, key: &dyn IdentityKey, now: Millis) -> Result<Vec<u8>, SignError> {
        self.challenge.respond(key, self.channel, now)
    }
}
