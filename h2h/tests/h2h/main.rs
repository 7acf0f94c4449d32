//! The draft's procedures, step by step. A test named `step_N_…` must fail at step N.

#![allow(clippy::unwrap_used, clippy::panic)]

mod attestation;
mod binding;
mod call;
mod contact;
mod encoding;
mod forge;
mod maker;
mod messages;
mod presence;
