//! CESR streams to verified KERI key states, registries and credentials, with no I/O.
//!
//! A [`Stream`] frames bytes and trusts none of them. A [`Log`] keeps the events of one identifier whose
//! signatures and receipts verify, from any number of streams. Its [`History`] is the events that count once
//! recovery, delegation and time are applied, and answers for keys, issuances and revocations. [`make`] writes
//! events.
//!
//! ```
//! use vouchline_keri::make::{Controller, SecretKey, WitnessPool};
//! use vouchline_keri::{Log, Source, Stream};
//!
//! let key = SecretKey::generate();
//! let (controller, inception) =
//!     Controller::incept(key.clone(), SecretKey::generate(), WitnessPool::default(), None);
//!
//! let mut log = Log::new(controller.aid().clone());
//! log.merge(&Stream::parse(&inception.to_cesr(None))?, Source::Other);
//! assert_eq!(log.history(None, None)?.signing_key()?, &key.signing_key().verifying_key());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Primitives, digests, signature suites and attachment groups come from `cesr-rs` and `cesr-stream`. The log
//! rules are here because `keri-rs` folds one ordered, complete log and refuses some events that keripy makes;
//! the tests hold the two against each other.

mod acdc;
mod fields;
mod id;
mod key;
mod location;
mod log;
pub mod make;
mod stream;
mod time;

pub use acdc::{Credential, CredentialError, Edge, Issuance, Schema, SchemaError};
pub use id::{Aid, IdError, Said};
pub use location::Location;
pub use log::{Anchor, History, KeyError, Log, LogError, Merged, Source};
pub use stream::{Stream, StreamError};
