//! The Signed Message (section 7).

use ciborium::Value;

use crate::cbor::{self, Fields};
use crate::envelope::{self, Envelope};
use crate::error::Step;
use crate::{Kind, Millis, PublicKey, Rejection, Replay, Session, SessionSigner, SignError, session};

impl Session {
    /// Section 7.5, from step 2 on. `replay` is this session's, and moves only once the signature has verified.
    pub fn verify_message(
        &self,
        bytes: &[u8],
        replay: &mut Replay,
        now: Millis,
    ) -> Result<Message, Rejection> {
        step(2).require(now <= self.ends_at(), "the Session Credential has expired")?;
        let envelope = step(4).check(Envelope::decode(Kind::SignedMessage, bytes))?;
        let mut fields = step(4).check(envelope.fields())?;
        step(5).check(Kind::SignedMessage.check_type(&mut fields))?;
        let message = step(4).check(read_payload(fields))?;
        let is_within = (self.timestamp..=self.ends_at()).contains(&message.timestamp);
        step(6).require(is_within, "the message is dated outside its Session Credential")?;
        step(7).check(replay.check(message.id))?;
        step(8).require(envelope.is_signed_by(&self.key), "the signature is not the session key's")?;
        replay.accept(message.id);
        Ok(message)
    }
}

impl SessionSigner {
    /// Makes the session's next Signed Message (section 7.2). The person is not asked.
    pub fn sign(&mut self, content_type: u64, content: Content, now: Millis) -> Result<Vec<u8>, SignError> {
        let id = self.last_id.checked_add(1).filter(|_| self.validity.contains(&now));
        let id =
            id.ok_or_else(|| SignError::new("the Session Credential is not valid now; make a new one"))?;
        let content = match content {
            Content::Text(text) => Value::Text(text),
            Content::Bytes(bytes) => Value::Bytes(bytes),
        };
        let fields = [id.into(), now.into(), content_type.into(), content];
        let message = envelope::sign(Kind::SignedMessage, fields, &self.key)?;
        self.last_id = id;
        Ok(message)
    }
}

/// A verified Signed Message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// Its place in the session, from 1.
    pub id: u64,
    /// When it was signed, by the sender's clock.
    pub timestamp: Millis,
    /// The application's own number; 1 is text.
    pub content_type: u64,
    /// What was signed.
    pub content: Content,
}

/// What a message holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    /// UTF-8.
    Text(String),
    /// Anything else.
    Bytes(Vec<u8>),
}

/// A message kept with its credential, as section 7.1 asks: the one after the other, a CBOR sequence (RFC 8742).
#[derive(Debug)]
#[non_exhaustive]
pub struct SignedRecord<'a> {
    /// The Session Credential.
    pub credential: &'a [u8],
    /// The Signed Message.
    pub message: &'a [u8],
    /// The identity key that the credential names. Nothing has been verified.
    pub sender: PublicKey,
}

impl<'a> SignedRecord<'a> {
    /// The most bytes that a record has.
    pub const MAX_BYTES: usize = Kind::SessionCredential.max_bytes() + Kind::SignedMessage.max_bytes();

    /// Section 7.5, step 1: finds the credential.
    pub fn split(bytes: &'a [u8]) -> Result<Self, Rejection> {
        let head = bytes.get(..Kind::SessionCredential.max_bytes()).unwrap_or(bytes);
        let missing = |reason| step(1).reject(format!("no Session Credential comes first: {reason}"));
        let (_, rest) = cbor::decode_first(head).map_err(missing)?;
        let (credential, message) = bytes.split_at(head.len().saturating_sub(rest.len()));
        let (_, claimed) = session::decode(credential).map_err(|rejection| missing(rejection.reason))?;
        Ok(Self { credential, message, sender: claimed.identity })
    }
}

fn read_payload(mut fields: Fields) -> Result<Message, String> {
    let message = Message {
        id: fields.uint(1, "message_id")?,
        timestamp: fields.uint(2, "timestamp")?,
        content_type: fields.uint(3, "content_type")?,
        content: fields.read(4, "content", "text or bytes", |value| match value {
            Value::Text(text) => Some(Content::Text(text)),
            Value::Bytes(bytes) => Some(Content::Bytes(bytes)),
            _ => None,
        })?,
    };
    fields.finish().map(|()| message)
}

fn step(number: u8) -> Step {
    Step("7.5", number)
}
