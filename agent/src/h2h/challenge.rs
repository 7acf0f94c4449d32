//! Asking the other end of a call to prove who they are.

use std::time::Duration;

use anyhow::{Result, bail};
use tokio::time::{Instant, timeout_at};
use vouchline_h2h::call::{Challenger, Progress};
use vouchline_h2h::{Assurance, Presence, RESPONSE_WINDOW};

use super::contacts::{Known, wait_after};
use super::{Book, now};
use crate::link::{Call, CallRef, Delivery, Event, Link};

/// How a challenge ended. The call goes on in every case.
#[derive(Debug)]
pub enum Outcome {
    /// The contact's key store verified them, for this call.
    Proven(Presence),
    /// Why not.
    NotProven(String),
    /// The far end has no H2H, or no agent there is answering.
    NotSupported,
}

impl Book {
    /// Asks the other end of `call` to prove that they are the contact called `label`. It waits up to 60 s a turn.
    pub async fn challenge(
        &self,
        link: &mut Link,
        call: &Call,
        label: &str,
        required: Assurance,
    ) -> Result<(Known, Outcome)> {
        let known = self.state()?.named(label)?.clone();
        if let Some(wait) = wait_after(known.challenged_at, now()) {
            bail!(
                "you asked {} less than 5 minutes ago; try again in {} s",
                known.label,
                wait.div_ceil(1000)
            );
        }
        self.renew_if_due().await?;
        let outcome = self.exchange(link, call, &known, required).await?;
        Ok((known, outcome))
    }

    async fn exchange(
        &self,
        link: &mut Link,
        call: &Call,
        known: &Known,
        required: Assurance,
    ) -> Result<Outcome> {
        let (end, roots) = (self.identity()?.end_of(call), self.roots()?);
        let (mut challenger, hello) = Challenger::start(end, known.contact.clone(), required);
        let mut progress = Progress::Send(hello);
        let (mut deadline, mut turns) = (Instant::now(), 0);
        loop {
            match progress {
                Progress::Ignored => {}
                Progress::Send(object) => {
                    deadline = Instant::now() + Duration::from_millis(RESPONSE_WINDOW);
                    if let Some(outcome) = undelivered(link.sender().send_h2h(call.id, &object).await) {
                        return Ok(outcome);
                    }
                    turns += 1;
                    // Only the second turn troubles the contact, so an impostor's failure delays nobody.
                    if turns == 2 {
                        self.note(known, |known| known.challenged_at = Some(now()))?;
                    }
                }
                Progress::Proven(presence, binding) => {
                    self.note(known, |known| known.contact.rebind(&binding))?;
                    return Ok(Outcome::Proven(presence));
                }
            }
            let arrival = timeout_at(deadline, next_object(link, call.id)).await;
            let object = arrival.unwrap_or(Err("no answer came within 60 s")).map_err(str::to_owned);
            let step = object
                .and_then(|object| challenger.receive(&object, &roots, now()).map_err(|why| why.to_string()));
            progress = match step {
                Ok(progress) => progress,
                Err(why) => return Ok(Outcome::NotProven(why)),
            };
        }
    }

    fn note(&self, known: &Known, change: impl FnOnce(&mut Known)) -> Result<()> {
        self.update(|state| match state.with_key(&known.contact.identity).map(change) {
            Some(()) => Ok(()),
            None => bail!("{} was removed during the challenge", known.label),
        })
    }
}

fn undelivered(delivery: Delivery) -> Option<Outcome> {
    match delivery {
        Delivery::Delivered => None,
        Delivery::NotSupported => Some(Outcome::NotSupported),
        Delivery::NoCall => Some(Outcome::NotProven("the call ended".into())),
        Delivery::Failed(why) => Some(Outcome::NotProven(format!("the challenge was not delivered: {why}"))),
    }
}

async fn next_object(link: &mut Link, wanted: CallRef) -> Result<Vec<u8>, &'static str> {
    loop {
        match link.next().await {
            Some(Event::H2h { call, object }) if call == wanted => return Ok(object),
            Some(Event::Ended(call)) if call == wanted => return Err("the call ended"),
            Some(Event::Disconnected(_)) | None => return Err("the link to your proxy was lost"),
            Some(_) => {}
        }
    }
}
