//! Why a gate stays shut.

/// The reason not to act. Text from a receipt is quoted and escaped.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Halt {
    /// There is no receipt.
    #[error("there is no receipt")]
    Missing,
    /// It is not a JWS of the right type, or a field is missing or out of range.
    #[error("it is malformed: {0}")]
    Malformed(String),
    /// Step 1: no published key has its `kid` and `alg`.
    #[error("the JWKS has no {alg:?} key with the kid {kid:?}")]
    UnknownKey {
        /// The header's `kid`.
        kid: String,
        /// The header's `alg`.
        alg: String,
    },
    /// Step 1.
    #[error("its signature does not verify")]
    Signature,
    /// It is from another issuer than the one expected.
    #[error("its issuer is {0:?}, not the one expected")]
    Issuer(String),
    /// Step 2: it names a mapping that the relying party does not hold.
    #[error("its mapping {0:?} is not among those accepted")]
    UnknownMapping(String),
    /// Step 2.
    #[error("the mapping {0:?} does not have the digest that the receipt states")]
    MappingDigest(String),
    /// Steps 3 and 4.
    #[error("it states the recommendation {stated:?}, but the mapping gives {derived:?}")]
    Recommendation {
        /// `v_recommendation`.
        stated: String,
        /// What the mapping gives.
        derived: String,
    },
    /// Steps 5 and 6.
    #[error("its gate is not the one that the mapping gives for {0:?}")]
    Gate(String),
    /// Step 7: the signature's axis.
    #[error("it has expired")]
    Expired,
    /// Step 7.
    #[error("its iat or nbf is in the future")]
    NotYetValid,
    /// The calibration's axis.
    #[error("its calibration is stale")]
    StaleCalibration,
    /// The evidence's axis.
    #[error("its evidence is stale")]
    StaleEvidence,
    /// It is bound to another claim than the one expected.
    #[error("it is about another claim")]
    OtherClaim,
    /// Step 8: the receipt is sound, and says to halt.
    #[error("the receipt is sound, and its recommendation is {0:?}")]
    Recommended(String),
    /// An `environment.*` constraint has halted, so no receipt was read.
    #[error("an environment constraint has halted: {0}")]
    Environment(String),
}

impl Halt {
    pub(crate) fn malformed(why: impl ToString) -> Self {
        Self::Malformed(why.to_string().chars().take(200).flat_map(char::escape_debug).collect())
    }
}
