//! The status of a verdict, and the reasons for one that is not valid.

use std::fmt;

use serde::{Deserialize, Serialize, Serializer};

use crate::text::printable;

/// What a verdict comes to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// The evidence justifies the call.
    Valid,
    /// The passport or its evidence is wrong.
    Invalid,
    /// Nothing wrong was found, but something could not be checked.
    Indeterminate,
    /// There is no VVP passport.
    Absent,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Valid => "valid",
            Self::Invalid => "invalid",
            Self::Indeterminate => "indeterminate",
            Self::Absent => "absent",
        })
    }
}

macro_rules! reasons {
    ($($name:ident $code:literal $meaning:literal,)*) => {
        /// Why a verdict is not valid. Of several findings, the one that is listed first here is reported.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Reason {
            $(#[doc = $meaning] $name,)*
        }

        impl Reason {
            /// Every reason, in order of precedence.
            pub const ALL: &[Reason] = &[$(Self::$name),*];

            /// The code that logs and headers carry.
            pub fn code(self) -> &'static str {
                match self {
                    $(Self::$name => $code,)*
                }
            }
        }
    };
}

reasons! {
    PassportMalformed "passport_malformed" "The passport is unreadable or lacks a required field.",
    AlgorithmForbidden "algorithm_forbidden" "`alg` is not `EdDSA`.",
    PassportStale "passport_stale" "The passport is outside the time limits.",
    CallMismatch "call_mismatch" "The passport was made for another call.",
    KeyStateInvalid "key_state_invalid" "The signer has no verifiable single-key state.",
    SignatureInvalid "signature_invalid" "The signature is not by the signer's current key.",
    Duplicity "duplicity" "A key event log is forked.",
    DossierInvalid "dossier_invalid" "A part of the dossier is missing or fails its checks.",
    Revoked "revoked" "A credential in the dossier is revoked.",
    UntrustedRoot "untrusted_root" "A chain ends outside the roots for its question.",
    SignerUnauthorized "signer_unauthorized" "The signer has no authority from the party.",
    ConstraintViolated "constraint_violated" "The signer has authority, but not at this time.",
    NumberUnauthorized "number_unauthorized" "The dossier does not cover the number.",
    BrandUnjustified "brand_unjustified" "The dossier does not cover the card.",
    GoalUnauthorized "goal_unauthorized" "The party did not allow the goal, or the two ends' goals clash.",
    GoalRefused "goal_refused" "This verifier does not take calls with the goal.",
    Replay "replay" "Another call has spent the passport.",
    Unsupported "unsupported" "The evidence uses a KERI version or encoding that is not read.",
    EvidenceUnavailable "evidence_unavailable" "`kid` or `evd` cannot be fetched, or may not be.",
    SchemaUnavailable "schema_unavailable" "A schema cannot be found.",
    Timeout "timeout" "The call's budget ran out.",
    WitnessUnavailable "witness_unavailable" "Too few witnesses answered.",
    ConstraintUnchecked "constraint_unchecked" "A delegation has a constraint that cannot be checked.",
    Retargeted "retargeted" "All else holds, but the call goes to a number that the passport does not name.",
}

impl Reason {
    /// [`Status::Invalid`] or [`Status::Indeterminate`].
    pub fn status(self) -> Status {
        if self <= Self::Replay { Status::Invalid } else { Status::Indeterminate }
    }

    pub(crate) fn because(self, detail: impl AsRef<str>) -> Finding {
        Finding { reason: self, detail: printable(detail.as_ref(), 1000).into() }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.code())
    }
}

impl Serialize for Reason {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.code())
    }
}

/// One thing that stands against a call, with what an operator needs to act on it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Finding {
    pub reason: Reason,
    pub detail: std::sync::Arc<str>,
}

impl Finding {
    pub fn is_invalid(&self) -> bool {
        self.reason.status() == Status::Invalid
    }
}

/// Runs every check and fails with the finding that takes precedence.
pub(crate) fn gravest(checks: impl IntoIterator<Item = Result<(), Finding>>) -> Result<(), Finding> {
    checks.into_iter().filter_map(Result::err).min_by_key(|finding| finding.reason).map_or(Ok(()), Err)
}
