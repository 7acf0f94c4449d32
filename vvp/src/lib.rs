//! Signs and verifies Verifiable Voice Protocol passports.
//!
//! A [`Signer`] makes the caller's and the callee's passport. A [`Verifier`] judges the [`Facts`] of a call
//! and gives a [`Verdict`]. The rules take time and evidence as arguments; only the resolver does I/O.

mod brand;
mod error;
mod facts;
mod human;
mod number;
mod numbering;
mod passport;
mod reason;
mod replay;
mod report;
mod resolver;
mod rules;
mod settings;
mod signer;
mod stats;
mod steps;
mod text;
mod url;
mod verdict;
mod verifier;

pub use brand::Brand;
pub use error::Error;
pub use facts::{CalleeFacts, CallerFacts, Facts, stated_goal, stated_jti};
pub use human::{Human, HumanChain};
pub use number::{Number, NumberRange};
pub use numbering::NumberPlan;
pub use reason::{Reason, Status};
pub use replay::{Mark, Spent};
pub use report::{CredentialSummary, DossierReport};
pub use resolver::LogoCheck;
pub use settings::{FetchSettings, Role, Settings, StoreSettings, TrustSettings, VerifySettings};
pub use signer::{Citation, Presence, Signer, SigningKey};
pub use stats::{Stats, WitnessHealth};
pub use steps::{Outcome, Step};
pub use verdict::{Party, Verdict};
pub use verifier::{Elsewhere, Judged, Verifier};
