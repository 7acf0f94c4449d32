//! Identifiers and digests, held as their CESR text.

use std::borrow::Borrow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use cesr::core::matter::Matter;
use cesr::core::matter::builder::MatterBuilder;
use cesr::core::matter::code::{DigestCode, MatterCode, VerKeyCode};
use cesr::core::matter::sizage::SizeType;
use serde::{Deserialize, Serialize};

/// Text that is not the CESR primitive it should be.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("not {expected}")]
pub struct IdError {
    pub(crate) expected: &'static str,
}

macro_rules! cesr_text {
    ($(#[$doc:meta])* $name:ident, $expected:literal, $accepts:expr) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(try_from = "String")]
        pub struct $name(Arc<str>);

        impl $name {
            /// The CESR text.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = IdError;

            fn from_str(text: &str) -> Result<Self, IdError> {
                match primitive(text) {
                    Some(matter) if $accepts(*matter.code()) => Ok(Self(text.into())),
                    _ => Err(IdError { expected: $expected }),
                }
            }
        }

        impl TryFrom<String> for $name {
            type Error = IdError;

            fn try_from(text: String) -> Result<Self, IdError> {
                text.parse()
            }
        }

        impl Borrow<str> for $name {
            fn borrow(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

cesr_text!(
    /// An autonomic identifier: the digest of its inception event, or a public key.
    Aid,
    "a KERI identifier, which is usually 44 characters that start with E",
    |code| is_digest(code) || VerKeyCode::try_from(code).is_ok()
);

cesr_text!(
    /// A self-addressing identifier: the digest of the event, credential or schema that holds it.
    Said,
    "a SAID, which is usually 44 characters that start with E",
    is_digest
);

impl Aid {
    /// Whether the identifier is a key that can never rotate, as a witness's must be.
    pub fn is_non_transferable(&self) -> bool {
        self.key_code().is_some_and(|code| code.is_non_transferable())
    }

    pub(crate) fn is_self_addressing(&self) -> bool {
        self.key_code().is_none()
    }

    pub(crate) fn of_inception(said: &Said) -> Self {
        Self(said.0.clone())
    }

    pub(crate) fn of_witness_key(key: &[u8; 32]) -> Self {
        Self(encode(MatterCode::Ed25519N, key).into())
    }

    fn key_code(&self) -> Option<VerKeyCode> {
        MatterCode::from_base64_stream(self.0.as_bytes()).ok()?.try_into().ok()
    }
}

impl Said {
    /// The Blake3-256 digest of `bytes`, which is what every KERI tool writes by default.
    pub(crate) fn of(bytes: &[u8]) -> Self {
        Self(digest(DigestCode::Blake3_256, bytes).unwrap_or_default().into())
    }

    /// Whether this is the digest of `bytes`, by the algorithm that it names.
    pub(crate) fn digests(&self, bytes: &[u8]) -> bool {
        let code =
            MatterCode::from_base64_stream(self.0.as_bytes()).ok().and_then(|code| code.try_into().ok());
        code.and_then(|code| digest(code, bytes)).is_some_and(|digest| digest == *self.0)
    }
}

/// Reads exactly one primitive in its one canonical spelling, so that equal values are equal text.
pub(crate) fn primitive(text: &str) -> Option<Matter<'_, MatterCode>> {
    // `cesr-rs` reads `=` as padding and then panics on the short value, so it sees only what has the right shape.
    let sizes = MatterCode::from_base64_stream(text.as_bytes()).ok()?.get_sizage();
    let is_plain =
        sizes.ss() == 0 && matches!(sizes.fs(), SizeType::Fixed(size) if usize::from(*size) == text.len());
    if !is_plain || !text.bytes().all(is_base64) {
        return None;
    }
    MatterBuilder::new().from_qualified_base64(text.as_bytes()).ok().filter(|matter| matter.to_qb64() == text)
}

/// It has no branch, since the letters of a signature cannot be predicted.
pub(crate) fn is_base64(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() | (byte == b'-') | (byte == b'_')
}

/// Writes a primitive. Callers pass `raw` of the size that `code` fixes.
pub(crate) fn encode(code: MatterCode, raw: &[u8]) -> String {
    let matter = MatterBuilder::new().with_code(code).with_raw(raw).ok().and_then(|raw| raw.build().ok());
    matter.map(|matter| matter.to_qb64()).unwrap_or_default()
}

fn digest(code: DigestCode, bytes: &[u8]) -> Option<String> {
    cesr::crypto::digest(code, bytes).ok().map(|digest| digest.to_qb64())
}

fn is_digest(code: MatterCode) -> bool {
    DigestCode::try_from(code).is_ok()
}
