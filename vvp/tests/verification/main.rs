//! Signs and verifies calls against the sandbox and other servers on loopback.
#![allow(clippy::unwrap_used, clippy::panic, reason = "a test's helpers may fail it too")]

mod authority;
mod caching;
mod dossiers;
mod hostile;
mod hosts;
mod key_state;
mod limits;
mod manual;
mod numbers;
mod passports;
mod properties;
mod replay;
mod signing;
mod store;
mod world;
