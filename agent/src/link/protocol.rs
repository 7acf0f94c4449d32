//! What an agent and its proxy say to each other: one JSON object in each WebSocket text message.
//!
//! Either end ignores a `type` or a field that it does not know, so additions need no new version.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use vouchline_rvp::DevicePublicKey;

/// The version that this release speaks.
pub const VERSION: u32 = 1;
/// Where the proxy serves the link.
pub const PATH: &str = "/agent";
/// The largest H2H object that is carried.
pub const MAX_OBJECT: usize = 16 << 10;
/// The largest message either way.
pub const MAX_MESSAGE: usize = 32 << 10;
/// How often the proxy pings.
pub const PING_INTERVAL: Duration = Duration::from_secs(15);
/// How long either end waits to hear anything before it takes the connection for dead.
pub const MAX_SILENCE: Duration = Duration::from_secs(40);

/// A message from the proxy.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum ToAgent {
    /// The first message: the newest version that the proxy speaks, and a nonce to sign.
    Challenge { v: u32, nonce: String },
    /// The device is accepted for this SIP user, who is on these calls.
    Welcome { user: String, calls: Vec<Call> },
    /// The last message. Trying again may help unless it `is_final`.
    Refused { message: String, is_final: bool },
    /// A call began or changed.
    Call(Call),
    /// A call ended.
    Ended { call: CallRef },
    /// A token is wanted.
    TokenWanted(TokenRequest),
    /// The far end sent an H2H object, here in base64.
    H2h { call: CallRef, object: String },
    /// What became of the object that the agent sent under this `id`.
    Sent { id: u64, outcome: Delivery },
}

/// A message from the agent.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum ToProxy {
    /// The answer to the challenge, with a one-time code if the device is to be enrolled.
    Hello { v: u32, key: Box<DevicePublicKey>, signature: String, code: Option<String>, services: Services },
    /// The token for the request with this `id`, and the device's signature on it.
    Token { id: u64, token: serde_json::Value, signature: String },
    /// An H2H object for the far end, in base64.
    H2h { id: u64, call: CallRef, object: String },
}

/// What one connection is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Services {
    /// It answers requests for tokens.
    pub rvp: bool,
    /// It takes H2H objects.
    pub h2h: bool,
}

/// The proxy's name for a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct CallRef(pub u64);

/// One of the person's calls.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Call {
    /// Its name.
    pub id: CallRef,
    /// Which end the person is.
    pub side: Side,
    /// The other end's E.164 number, or else its SIP user. Nothing vouches for it.
    pub other_party: String,
    /// The Call-ID between the two proxies.
    pub call_id: String,
    /// The `jti` of the caller's passport.
    pub caller_jti: Option<String>,
    /// Objects can be sent only once it is answered.
    pub answered: bool,
    /// The proxy's latest RVP resolution for the person at the other end.
    pub far_resolution: Option<String>,
}

/// One end of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Side {
    /// The end that dialled.
    Caller,
    /// The end that was dialled.
    Callee,
}

/// The proxy's wish for one token.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TokenRequest {
    /// For the answer.
    pub id: u64,
    /// The call that it is for.
    pub call: Call,
    /// The `jti` of the passport for the person's side.
    pub nonce: String,
    /// The token's place in the chain. 1 begins a new one; any other is asked for again if its token was lost.
    pub chain_length: u64,
}

/// What became of an H2H object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Delivery {
    /// The far end took it.
    Delivered,
    /// The far end has no H2H, or no agent that is listening.
    NotSupported,
    /// The call is over, or not yet answered.
    NoCall,
    /// It may not have arrived, for this reason.
    Failed(String),
}

impl Call {
    /// A call that is not yet answered.
    pub fn new(id: CallRef, side: Side, other_party: String, call_id: String) -> Self {
        Self { id, side, other_party, call_id, caller_jti: None, answered: false, far_resolution: None }
    }

    /// What both ends know this call by, and no other.
    pub fn binding(&self) -> &str {
        self.caller_jti.as_deref().unwrap_or(&self.call_id)
    }
}

impl TokenRequest {
    /// A request for the token at `chain_length`.
    pub fn new(id: u64, call: Call, nonce: String, chain_length: u64) -> Self {
        Self { id, call, nonce, chain_length }
    }
}

impl fmt::Display for CallRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What a device signs to answer a challenge.
pub fn proof(nonce: &str, code: Option<&str>) -> Vec<u8> {
    ["hello", nonce, code.unwrap_or_default()].join("\n").into_bytes()
}
