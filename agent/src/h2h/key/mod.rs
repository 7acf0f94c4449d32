//! The stores that an identity key may be in.

mod pkcs11;

use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use vouchline_h2h::{Assurance, IdentityKey, PublicKey, SignError, SoftwareKey};

use self::pkcs11::TokenKey;
use super::AskPin;

/// Where an identity key is.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Store {
    /// In a token that will not export it, and wants its PIN for each signature.
    Pkcs11 {
        /// The token's PKCS#11 library.
        module: PathBuf,
        /// The token's label.
        token: String,
    },
    /// In a file, for demonstrations: it can be copied, and signs without asking anybody.
    File,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StoredKey {
    Pkcs11(TokenKey),
    UnprotectedDemoKey(#[serde(with = "base64_text")] Vec<u8>),
}

impl StoredKey {
    pub fn generate(store: Store, ask_pin: &AskPin) -> Result<(Self, PublicKey)> {
        match store {
            Store::Pkcs11 { module, token } => {
                TokenKey::generate(module, token, ask_pin).map(|(key, public)| (Self::Pkcs11(key), public))
            }
            Store::File => {
                let pkcs8 = SoftwareKey::generate_pkcs8()?;
                let public = SoftwareKey::from_pkcs8(&pkcs8)?.public();
                Ok((Self::UnprotectedDemoKey(pkcs8), public))
            }
        }
    }

    pub fn store(&self) -> Store {
        match self {
            Self::Pkcs11(key) => Store::Pkcs11 { module: key.module.clone(), token: key.token.clone() },
            Self::UnprotectedDemoKey(_) => Store::File,
        }
    }
}

/// An identity key, for one purpose.
pub struct Key<'a> {
    pub stored: &'a StoredKey,
    pub public: PublicKey,
    pub ask_pin: &'a AskPin,
    pub purpose: &'a str,
}

impl IdentityKey for Key<'_> {
    fn public(&self) -> PublicKey {
        self.public
    }

    fn assurance(&self) -> Assurance {
        Assurance::Credential
    }

    fn sign(&self, message: &[u8]) -> Result<[u8; 64], SignError> {
        match self.stored {
            StoredKey::Pkcs11(key) => key
                .sign(message, self.ask_pin, self.purpose)
                .map_err(|error| SignError::new(format!("{error:#}"))),
            StoredKey::UnprotectedDemoKey(pkcs8) => SoftwareKey::from_pkcs8(pkcs8)?.sign(message),
        }
    }
}

pub mod base64_text {
    use base64::prelude::{BASE64_STANDARD, Engine};
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&BASE64_STANDARD.encode(bytes))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        BASE64_STANDARD.decode(String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}
