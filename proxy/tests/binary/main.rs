//! Runs the `vouchline` binary as a user would.
#![allow(clippy::unwrap_used, clippy::panic, reason = "a test's helpers may fail it too")]

mod agent;
mod demo;
mod evidence;
mod generate;
mod h2h;
mod verify;

use std::process::{Command, Output};

use serde_json::Value;

fn vouchline() -> Command {
    Command::new(env!("CARGO_BIN_EXE_vouchline"))
}

fn json_lines(output: &Output) -> Vec<Value> {
    String::from_utf8_lossy(&output.stdout).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}
