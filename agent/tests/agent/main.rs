//! The agent in process, with synthetic people.
#![allow(clippy::unwrap_used, reason = "a test's helpers may fail it too")]

mod inputs;
mod keeping;
mod layers;

use std::fs;

use tempfile::TempDir;
use vouchline_agent::synthetic::Person;
use vouchline_agent::{Agent, Call, Direction, Folder, Samples};
use vouchline_rvp::Token;

/// An agent with these settings that knows person 0's typing.
fn typist(settings: &str) -> (TempDir, Agent) {
    let mut samples = Samples::default();
    samples.add_keys(&Person::new(0).typing(600));
    enrolled(&samples, settings)
}

fn enrolled(samples: &Samples, settings: &str) -> (TempDir, Agent) {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("agent.toml"), settings).unwrap();
    vouchline_agent::enrol(&Folder::new(dir.path()), samples, true).unwrap();
    let agent = Agent::open(Folder::new(dir.path())).unwrap();
    (dir, agent)
}

fn call(agent: &Agent) -> Call {
    agent.call("nonce", "+15551230000", Direction::Outgoing)
}

/// The next token once every command has answered, however slow the machine.
fn settled(agent: &Agent, call: &mut Call) -> Token {
    let token = call.next_token().token;
    if agent.await_commands() { call.next_token().token } else { token }
}

fn path(token: &Token) -> &str {
    token.as_value()["evidence"]["cascade_path"].as_str().unwrap()
}

fn why(agent: &Agent) -> String {
    agent.last_moment().unwrap().to_string()
}

fn message<T>(result: anyhow::Result<T>) -> String {
    format!("{:#}", result.err().unwrap())
}
