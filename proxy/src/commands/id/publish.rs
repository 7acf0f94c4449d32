//! Takes a planned inception or rotation to the witnesses. Every step can be repeated.

use std::future::Future;

use anyhow::{Context, Result, ensure};
use tokio::task::JoinSet;
use vouchline_keri::make::{Controller, Event};
use vouchline_keri::{Aid, Source};

use super::folder::{Folder, Plan, State};
use super::witness::{Client, Endpoint};

/// Refuses a rotation that could not be finished, or that would fork the log because this folder is out of date.
pub async fn check_ready(state: &State, plan: &Plan, client: &Client) -> Result<()> {
    let mut log = state.verified_log()?;
    let ours = log.history(None, None)?;
    Controller::resume(&ours, state.key.parse()?, state.next.parse()?)?;

    let aid = ours.aid().clone();
    let fetch = |witness: Endpoint| {
        let (client, aid) = (client.clone(), aid.clone());
        async move { client.log(&witness, &aid).await }
    };
    let (answers, failures) = ask_each(&state.witnesses, fetch).await;
    answers.iter().for_each(|(_, stream)| _ = log.merge(stream, Source::Witness));
    // A fork is no reason to stop: a thief of the key can make one, and this rotation is its cure.
    let is_behind = log.history(None, None).is_ok_and(|theirs| theirs.signing_key() != ours.signing_key());
    ensure!(
        !is_behind,
        "the witnesses know a later rotation of {aid} than this folder does, so it is an old copy; use the newest"
    );
    let is_recovery = !log.history(None, None).is_ok_and(|theirs| theirs.said() == ours.said());
    let is_known = |witness: &Endpoint| ours.witnesses().contains(&witness.aid);
    ensure!(
        !is_recovery
            || (plan.witnesses.len() == ours.witnesses().len() && plan.witnesses.iter().all(is_known)),
        "the witnesses hold events of {aid} that this folder did not make, and ignore a change of witnesses in the \
         rotation that supersedes them; rotate without --witness first, with a lower --threshold if some are down"
    );

    let is_up =
        |witness: &&Endpoint| !is_known(witness) || answers.iter().any(|(aid, _)| *aid == witness.aid);
    let up = plan.witnesses.iter().filter(is_up).count();
    ensure!(
        up >= plan.threshold,
        "only {up} of the {} witnesses needed can be reached, so nothing was changed; \
         try later, or replace them with --witness{failures}",
        plan.threshold
    );
    Ok(())
}

/// Gets the planned event receipted, has the witnesses serve it, and only then forgets the retired key.
pub async fn finish(folder: &Folder, mut state: State, client: &Client) -> Result<State> {
    let plan = state.plan.take().context("no event is planned")?;
    let again = || "nothing is lost; run the same command again to finish";
    let (aid, mut event) = planned_event(&state, &plan)?;
    gather_receipts(&mut event, &state, &plan, client).await.with_context(again)?;
    folder.save_key(&state.next)?;
    state.log += str::from_utf8(&event.to_cesr(None))?;
    announce(&aid, &event, &state, &plan, client).await.with_context(again)?;

    state.key = std::mem::replace(&mut state.next, plan.next);
    state.witnesses = plan.witnesses;
    folder.save(&state).map(|()| state)
}

/// A rotation follows the last event that we made, so it supersedes whatever a thief of the key has added.
fn planned_event(state: &State, plan: &Plan) -> Result<(Aid, Event)> {
    if !state.is_incepted() {
        let (controller, event) =
            Controller::incept(state.next.parse()?, plan.next.parse()?, plan.pool()?, None);
        return Ok((controller.aid().clone(), event));
    }
    let mut controller = Controller::resume(&state.history()?, state.key.parse()?, state.next.parse()?)?;
    let event = controller.rotate(plan.next.parse()?, plan.pool()?);
    Ok((controller.aid().clone(), event))
}

async fn gather_receipts(event: &mut Event, state: &State, plan: &Plan, client: &Client) -> Result<()> {
    let request = |witness: Endpoint| {
        let (client, mut event, earlier) = (client.clone(), event.clone(), state.log.clone());
        async move {
            let reply = client.receipt(&witness, &earlier, &event).await?;
            event.take_receipts(&reply);
            ensure!(event.receipted_by().any(|aid| *aid == witness.aid), "its receipt does not verify");
            Ok(reply)
        }
    };
    let (replies, failures) = ask_each(&plan.witnesses, request).await;
    replies.iter().for_each(|(_, reply)| event.take_receipts(reply));
    let (has, needs) = (event.receipted_by().count(), plan.threshold);
    ensure!(has >= needs, "the event has {has} of the {needs} receipts that it needs{failures}");
    Ok(())
}

/// A witness serves an event only with the others' receipts, and tells verifiers where the others are.
async fn announce(aid: &Aid, event: &Event, state: &State, plan: &Plan, client: &Client) -> Result<()> {
    let locations = plan.witnesses.iter().flat_map(|witness| witness.location.bytes());
    let news: Vec<_> = locations.chain(state.log.bytes()).chain(event.receipts_to_cesr()).collect();
    let is_kept = |aid: &Aid| event.pool().witnesses().contains(aid);
    let tell = |witness: Endpoint| {
        let (client, aid, news, head) =
            (client.clone(), aid.clone(), news.clone(), event.seal().said().clone());
        let must_serve = is_kept(&witness.aid);
        async move {
            client.send(&witness, news).await?;
            if must_serve { client.wait_until_served(&witness, &aid, &head).await } else { Ok(()) }
        }
    };
    // Those that were removed hear of it too, so that an old `kid` does not go on showing the retired key.
    let removed = state.witnesses.iter().filter(|witness| !is_kept(&witness.aid));
    let everyone: Vec<_> = plan.witnesses.iter().chain(removed).cloned().collect();
    let (told, failures) = ask_each(&everyone, tell).await;
    let (has, needs) = (told.iter().filter(|(aid, ())| is_kept(aid)).count(), plan.threshold);
    ensure!(has >= needs, "only {has} of the {needs} witnesses needed serve the event{failures}");
    if !failures.is_empty() {
        eprintln!("Enough witnesses have the event, but not these:{failures}");
    }
    Ok(())
}

/// Asks all at once. Returns the answers, and a line for each failure.
async fn ask_each<T, F>(witnesses: &[Endpoint], ask: impl Fn(Endpoint) -> F) -> (Vec<(Aid, T)>, String)
where
    T: Send + 'static,
    F: Future<Output = Result<T>> + Send + 'static,
{
    let tasks = witnesses.iter().cloned().map(|witness| {
        let answer = ask(witness.clone());
        async move { (witness, answer.await) }
    });
    let (mut answers, mut failures) = (Vec::new(), String::new());
    for (witness, answer) in tasks.collect::<JoinSet<_>>().join_all().await {
        match answer {
            Ok(answer) => answers.push((witness.aid, answer)),
            Err(error) => failures += &format!("\n  {}: {}", witness.url, error.root_cause()),
        }
    }
    (answers, failures)
}
