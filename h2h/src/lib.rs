//! H2H presence (draft-rodriguez-h2h-presence-attestation-00): two people exchange keys in person, and later
//! prove to each other that they hold them.
//!
//! | Section | Object | Made by | Verified by |
//! |---|---|---|---|
//! | 4 | Contact Object | [`Card::sign`] | [`verify_contact`], then [`Offer::accept`] |
//! | 5 | Key Binding Object | [`sign_binding`] | [`verify_binding`] |
//! | 6 | Session Credential | [`SessionSigner::new`] | [`verify_credential`] |
//! | 7 | Signed Message | [`SessionSigner::sign`] | [`Session::verify_message`] |
//! | 8 | Presence Challenge and Response | [`Challenge::new`], [`Challenge::respond`] | [`Pending::verify_response`] |
//! | 9 | Relationship Fingerprint | [`Fingerprint::of`] | |
//!
//! [`call`] runs sections 5 and 8 on a telephone call, and [`android`] checks the evidence for assurance 3.
//! Nothing here does I/O or reads a clock.

pub mod android;
mod assurance;
mod binding;
pub mod call;
mod cbor;
mod contact;
mod envelope;
mod error;
mod fingerprint;
mod inspect;
mod key;
mod message;
mod presence;
mod replay;
mod session;
mod stored;
mod transport;

pub use assurance::Assurance;
pub use binding::{KeyBinding, MAX_BINDING_LIFETIME, sign_binding, verify_binding};
pub use contact::{Card, Contact, Offer, SeenNonces, verify_contact};
pub use envelope::Kind;
pub use error::{Rejection, SignError};
pub use fingerprint::Fingerprint;
pub use inspect::{Field, Inspection, inspect};
pub use key::{IdentityKey, PublicKey, SoftwareKey};
pub use message::{Content, Message, SignedRecord};
pub use presence::{CHALLENGE_INTERVAL, Challenge, ChannelBinding, Pending, Presence, RESPONSE_WINDOW};
pub use replay::Replay;
pub use session::{SESSION_LIFETIME, Session, SessionSigner, verify_credential};
pub use transport::{TransportKey, TransportPublic};

/// Milliseconds: since 1970 for a time, as in every object.
pub type Millis = u64;
