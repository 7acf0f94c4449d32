//! The scenes about people: made-up typists and speakers, with real agents.

use anyhow::Result;
use serde_json::Value;
use tokio::task::JoinSet;
use vouchline_agent::Agent;
use vouchline_agent::link::{self, Link, Services};
use vouchline_agent::synthetic::Person;

use super::stage::{End, Outcome, Stage};

/// The seeds of the made-up people.
const BANKER: u64 = 0;
const NURSE: u64 = 1;
const INTRUDER: u64 = 2;

pub async fn both_verified(stage: &mut Stage) -> Result<Outcome> {
    let mut agents = JoinSet::new();
    seat(stage, End::Bank, BANKER, &mut agents).await?;
    seat(stage, End::Clinic, NURSE, &mut agents).await?;
    stage.call_from_bank(&stage.sandbox.bank().number).await
}

/// The caller's verdict ends with the report on the later token, as the clinic's log has it.
pub async fn taken_over(stage: &mut Stage) -> Result<Outcome> {
    let mut agents = JoinSet::new();
    let agent = seat(stage, End::Bank, BANKER, &mut agents).await?;
    let take_over = async {
        Person::new(INTRUDER).act(&agent);
        stage.report(End::Clinic, |human| human["resolution"] != "GO").await
    };
    let (mut outcome, later) = stage.talk(take_over).await?;
    let first = std::mem::replace(&mut outcome.caller["human"], later);
    outcome.caller["human_at_first"] = first;
    Ok(outcome)
}

/// What a verdict says of the person, if anything.
pub fn describe(verdict: &Value) -> Option<String> {
    let gist = |human: &Value| {
        Some(format!("{}, confidence {:.2}", human["resolution"].as_str()?, human["confidence"].as_f64()?))
    };
    let now = gist(&verdict["human"])?;
    Some(match gist(&verdict["human_at_first"]) {
        Some(first) => format!("The person: {first}, and then {now}."),
        None => format!("The person: {now}."),
    })
}

/// Enrols a person on a new device, has them type and speak, and runs its agent until `agents` is dropped.
async fn seat(stage: &Stage, end: End, seed: u64, agents: &mut JoinSet<Result<()>>) -> Result<Agent> {
    let (folder, mut person) = (stage.enrol(end).await?, Person::new(seed));
    person.enrol(&folder)?;
    let link = Link::connect(&folder, Services { rvp: true, h2h: false }).await?;
    let agent = Agent::open(folder)?;
    person.act(&agent);
    agents.spawn(link::attend(agent.clone(), link, |_| ()));
    Ok(agent)
}
