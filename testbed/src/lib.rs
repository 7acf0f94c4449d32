//! A small VVP ecosystem on loopback, for demos, tests and benchmarks.
//!
//! [`Sandbox::start`] makes three witnesses, the roots of trust, a carrier and two organisations with fresh keys,
//! and serves their logs, dossiers and schemas over HTTP. Credentials can be revoked and keys rotated meanwhile.

mod cast;
mod config;
mod customers;
mod draft;
mod ledger;
mod sandbox;
mod server;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

pub use cast::{Credentials, Organisation, Party, Roots};
pub use config::{Wiring, write_private};
pub use draft::Draft;
pub use sandbox::{Options, Sandbox, WitnessInfo, WitnessState};
use vouchline_keri::{Aid, Said};
pub use vouchline_vvp::Role;

/// Why the sandbox could not do something.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A port is taken, or the address is not this machine's.
    #[error("cannot listen on {0}: {1}; choose another address or port")]
    Listen(SocketAddr, io::Error),
    /// The address or the ports cannot work.
    #[error("{0}")]
    Options(&'static str),
    /// A file could not be written.
    #[error("cannot write {}: {}", .0.display(), .1)]
    Write(PathBuf, io::Error),
    /// The identifier was not made here.
    #[error("this sandbox has no identifier {0}")]
    UnknownIdentifier(Aid),
    /// The credential was not issued here.
    #[error("this sandbox has no credential {0}")]
    UnknownCredential(Said),
    /// A credential is revoked only once.
    #[error("credential {0} is already revoked")]
    AlreadyRevoked(Said),
    /// The witness pool cannot be formed.
    #[error(transparent)]
    Make(#[from] vouchline_keri::make::MakeError),
    /// A built-in schema was edited without a new SAID.
    #[error(transparent)]
    Schema(#[from] vouchline_keri::SchemaError),
}
