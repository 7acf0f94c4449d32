//! The state machines, driven with made-up time over a made-up network.
#![allow(clippy::unwrap_used, clippy::panic)]

mod dialogs;
mod failures;
mod framing;
mod info;
mod limits;
mod messages;
mod recovery;
mod rig;
mod simulation;
mod text;

use proptest::test_runner::{Config, RngSeed};

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
