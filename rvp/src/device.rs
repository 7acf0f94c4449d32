//! The device's Ed25519 key, and its signature on a token.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};

use crate::{Fault, SettingError, Token};

/// No token's hash starts like this, so a challenge cannot be used to get a token signed.
const LINK_DOMAIN: &[u8] = b"vouchline-link-1\0";

/// The secret key that a device enrols with.
#[derive(Clone)]
pub struct DeviceKey(SigningKey);

/// An enrolled device's public key. As text it is base64url.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct DevicePublicKey(VerifyingKey);

/// A token as it goes from a device to its own proxy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SignedToken {
    /// The token.
    pub token: Token,
    /// Ed25519 over the text of `token_hash`, in base64url.
    pub signature: String,
}

impl DeviceKey {
    /// The key for 32 secret random bytes.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(SigningKey::from_bytes(&seed))
    }

    /// The half that the proxy keeps.
    pub fn public(&self) -> DevicePublicKey {
        DevicePublicKey(self.0.verifying_key())
    }

    /// Signs a token's hash.
    pub fn sign(&self, token: Token) -> SignedToken {
        SignedToken { signature: self.signature(token.hash().as_bytes()), token }
    }

    /// Signs anything else that the proxy needs signed, such as a challenge.
    pub fn sign_link(&self, message: &[u8]) -> String {
        self.signature(&[LINK_DOMAIN, message].concat())
    }

    fn signature(&self, message: &[u8]) -> String {
        BASE64.encode(self.0.sign(message).to_bytes())
    }
}

impl DevicePublicKey {
    /// Checks a signature made by [`DeviceKey::sign`].
    pub fn verify(&self, token: &Token, signature: &str) -> Result<(), Fault> {
        self.check(token.hash().as_bytes(), signature)
    }

    /// Checks a signature made by [`DeviceKey::sign_link`].
    pub fn verify_link(&self, message: &[u8], signature: &str) -> Result<(), Fault> {
        self.check(&[LINK_DOMAIN, message].concat(), signature)
    }

    fn check(&self, message: &[u8], signature: &str) -> Result<(), Fault> {
        let signature =
            decode(signature).map(|bytes| Signature::from_bytes(&bytes)).ok_or(Fault::Signature)?;
        self.0.verify_strict(message, &signature).map_err(|_| Fault::Signature)
    }
}

impl FromStr for DevicePublicKey {
    type Err = SettingError;

    fn from_str(text: &str) -> Result<Self, SettingError> {
        let key = decode(text).and_then(|bytes| VerifyingKey::from_bytes(&bytes).ok());
        let sound = key.filter(|key| !key.is_weak()).map(Self);
        sound.ok_or(SettingError("a device's key is an Ed25519 public key in base64url"))
    }
}

impl TryFrom<String> for DevicePublicKey {
    type Error = SettingError;

    fn try_from(text: String) -> Result<Self, SettingError> {
        text.parse()
    }
}

impl From<DevicePublicKey> for String {
    fn from(key: DevicePublicKey) -> Self {
        key.to_string()
    }
}

impl fmt::Display for DevicePublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&BASE64.encode(self.0.as_bytes()))
    }
}

fn decode<const N: usize>(text: &str) -> Option<[u8; N]> {
    BASE64.decode(text).ok()?.try_into().ok()
}
