//! Answering contacts' challenges.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use vouchline_h2h::call::{Refusal, Request, Responder, Turn};
use vouchline_h2h::{IdentityKey, RESPONSE_WINDOW};

use super::contacts::wait_after;
use super::{Book, now};
use crate::link::{Call, CallRef, Delivery, Event, Link};

const RENEWAL_CHECK: Duration = Duration::from_secs(3600);
/// A far end gets no more than this out of one call, so it cannot fill the screen or keep the agent busy.
const MAX_TURNS: u32 = 200;

/// Something for the person to know. Its text may hold a stranger's.
#[derive(Debug)]
#[non_exhaustive]
pub enum Notice {
    /// The person proved themselves to this contact.
    Answered {
        /// The contact's label.
        label: String,
        /// The other number on the call.
        party: String,
    },
    /// A challenge got no proof.
    Refused {
        /// The other number on the call.
        party: String,
        /// Why not.
        why: String,
    },
    /// The agent goes on, but something failed.
    Trouble(String),
}

impl Book {
    /// Answers challenges on the person's calls. It returns only if the device is revoked.
    pub async fn answer(&self, link: &mut Link, mut tell: impl FnMut(Notice)) -> Result<()> {
        let mut calls = HashMap::<CallRef, (Responder, u32)>::new();
        let mut renewal = tokio::time::interval(RENEWAL_CHECK);
        renewal.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let outcome = tokio::select! {
                biased;
                _ = renewal.tick() => self.renew_if_due().await.map(|()| None),
                event = link.next() => match event {
                    Some(Event::H2h { call, object }) => self.on_object(link, &mut calls, call, &object).await,
                    Some(Event::Disconnected(why)) => Ok(Some(Notice::Trouble(format!("reconnecting: {why}")))),
                    Some(_) => Ok(None),
                    None => bail!("the proxy has revoked this device; join it again"),
                },
            };
            outcome.unwrap_or_else(|error| Some(Notice::Trouble(format!("{error:#}")))).map(&mut tell);
        }
    }

    async fn on_object(
        &self,
        link: &Link,
        calls: &mut HashMap<CallRef, (Responder, u32)>,
        id: CallRef,
        object: &[u8],
    ) -> Result<Option<Notice>> {
        let current = link.calls();
        calls.retain(|id, _| current.iter().any(|call| call.id == *id));
        let Some(call) = current.iter().find(|call| call.id == id) else { return Ok(None) };
        let (responder, turns) = calls.entry(id).or_default();
        *turns = turns.saturating_add(1);
        if *turns > MAX_TURNS {
            return Ok(None);
        }
        let (end, mut state) = (self.identity()?.end_of(call), self.state()?);
        let find = |key: &_| state.with_key(key).map(|known| known.contact.clone());
        let (reply, notice) = match responder.receive(&end, object, find, now()) {
            Turn::Ignored => return Ok(None),
            Turn::Send(reply) => (reply, None),
            Turn::Refuse(refusal, rejection) => refuse(call, refusal, rejection.to_string()),
            Turn::Ask(request) => {
                let (book, call) = (self.clone(), call.clone());
                tokio::task::spawn_blocking(move || book.consider(&request, &call)).await??
            }
        };
        let delivery = link.sender().send_h2h(id, &reply).await;
        let is_lost =
            matches!(notice, Some(Notice::Answered { .. })) && !matches!(delivery, Delivery::Delivered);
        ensure!(!is_lost, "your answer did not reach {}", call.other_party);
        Ok(notice)
    }

    /// Asks the person, unless there is a reason to spare them.
    fn consider(&self, request: &Request, call: &Call) -> Result<(Vec<u8>, Option<Notice>)> {
        let (identity, began) = (self.identity()?, now());
        let is_beyond_key = request.required() > self.key(&identity, "").assurance();
        let (label, objection) = self.update(|state| {
            let Some(known) = state.with_key(&request.contact.identity) else {
                return Ok(("a contact".to_owned(), Some((Refusal::Stranger, "has been removed"))));
            };
            known.contact.rebind(&request.binding);
            let objection = if known.is_muted {
                Some((Refusal::Declined, "is muted"))
            } else if is_beyond_key {
                Some((Refusal::Assurance, "requires more assurance than your key gives"))
            } else if wait_after(known.asked_at, began).is_some() {
                Some((Refusal::TooSoon, "asked less than 5 minutes ago"))
            } else {
                known.asked_at = Some(began);
                None
            };
            Ok((known.label.clone(), objection))
        })?;
        if let Some((refusal, why)) = objection {
            return Ok(refuse(call, refusal, format!("{label} {why}")));
        }
        let party = call.other_party.clone();
        let purpose = format!("prove to {label} that it is you on the call with {party}");
        Ok(match request.respond(&self.key(&identity, &purpose), began) {
            Ok(_) if now().saturating_sub(began) > RESPONSE_WINDOW => {
                refuse(call, Refusal::Declined, "the PIN came over 60 s after the challenge".into())
            }
            Ok(response) => (response, Some(Notice::Answered { label, party })),
            Err(error) => refuse(call, Refusal::Declined, error.to_string()),
        })
    }
}

fn refuse(call: &Call, refusal: Refusal, why: String) -> (Vec<u8>, Option<Notice>) {
    (refusal.encode(), Some(Notice::Refused { party: call.other_party.clone(), why }))
}
