//! The crate as a verifier uses it, on logs from an independent writer that can also write wrong ones.
#![allow(clippy::unwrap_used)]

mod credentials;
mod delegation;
mod forge;
mod history;
mod limits;
mod logs;
mod making;
mod merging;
mod oracle;
mod properties;
mod streams;
