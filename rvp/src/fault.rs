//! What can be wrong with a token or a setting.

/// Why a token proves nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// It is not a token that this version can read.
    #[error("this is not an RVP token of version 1")]
    Malformed,
    /// `token_hash` is not the hash of the rest.
    #[error("the token was changed after it was hashed")]
    Hash,
    /// The total or the resolution does not follow from the layers.
    #[error("the token's scores do not give its result")]
    Arithmetic,
    /// It was made for another call, or for the other side of this one.
    #[error("the token belongs to another call")]
    Nonce,
    /// It is over ten seconds from the checker's clock.
    #[error("the token's time is over 10 s from ours; check both clocks")]
    Stale,
    /// It is the last token again.
    #[error("the token was sent before")]
    Repeated,
    /// It does not follow the last token, or an earlier one did not.
    #[error("the chain of tokens is broken")]
    Gap,
    /// The enrolled device did not sign it.
    #[error("the signature is not the enrolled device's")]
    Signature,
}

impl Fault {
    /// A stable word for logs.
    pub fn code(self) -> &'static str {
        match self {
            Self::Malformed => "malformed",
            Self::Hash => "hash",
            Self::Arithmetic => "arithmetic",
            Self::Nonce => "nonce",
            Self::Stale => "stale",
            Self::Repeated => "repeated",
            Self::Gap => "gap",
            Self::Signature => "signature",
        }
    }
}

/// A setting that cannot be used. The message says what can.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SettingError(pub(crate) &'static str);
