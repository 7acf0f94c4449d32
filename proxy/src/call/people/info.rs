//! INFO requests of our two packages, in and out.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::oneshot;
use vouchline_agent::link::{Delivery, MAX_OBJECT};
use vouchline_sip::{DialogId, Handling, Info, Message, Reply, Side};

use super::offers::Package;
use super::{People, Stage};
use crate::call::{Call, Desk};
use crate::call_log::Event;
use crate::node::Core;

/// An INFO's tag, and who wants its final status.
pub(super) type Awaited = (u64, oneshot::Sender<Option<u16>>);

impl Desk<'_> {
    /// Takes an INFO that the far end sends because we offered its package. Every other one is the inside's.
    pub(in crate::call) fn take_info(
        &self,
        call: &Arc<Call>,
        dialog: DialogId,
        sender: Side,
        info: &Message<'_>,
    ) -> Handling {
        let is_inbound = !call.peer(sender).is_inside() && call.peer(sender.other()).is_inside();
        let Some(package) = Package::of(info).filter(|_| is_inbound) else { return Handling::Relay };
        let Some(mut people) = call.people() else {
            // The process that made the offer is gone, and an inside that did not make it may take the INFO badly.
            return if call.is_recovered { refusal() } else { Handling::Relay };
        };
        let is_followed = people.stage == Stage::Up(dialog);
        match package {
            Package::Rvp if is_followed => self.on_token(call, &mut people, info.body()),
            _ if people.offers.near_takes(package) => Handling::Relay,
            Package::H2h if is_followed && people.listing.is_some() => {
                self.on_object(call, &people, info.body())
            }
            _ if people.stage == Stage::Ringing => {
                Handling::Answer(unavailable("the call is not answered yet"))
            }
            _ => refusal(),
        }
    }

    fn on_object(&self, call: &Call, people: &People, object: &[u8]) -> Handling {
        let began = Instant::now();
        Handling::Answer(if object.len() > MAX_OBJECT {
            Reply::new(413, "Request Entity Too Large")
        } else if people.listing.as_ref().is_some_and(|listing| listing.deliver(object)) {
            self.core.log.write(&people.subject(call, people.inside.other(), began).entry(Event::H2h));
            Reply::new(200, "OK")
        } else {
            unavailable("no agent is listening for H2H")
        })
    }
}

impl Call {
    /// Sends an object from our person's agent to the far end's.
    pub async fn send_h2h(&self, core: &Arc<Core>, object: Vec<u8>) -> Delivery {
        let began = Instant::now();
        let is_up = || self.people().filter(|people| matches!(people.stage, Stage::Up(_)));
        match is_up().map(|people| people.offers.far_takes(Package::H2h)) {
            None => return Delivery::NoCall,
            Some(false) => return Delivery::NotSupported,
            Some(true) => {}
        }
        match self.inform(core, Package::H2h, object).await {
            Some(200..300) => {
                if let Some(people) = self.people() {
                    core.log.write(&people.subject(self, people.inside, began).entry(Event::H2h));
                }
                Delivery::Delivered
            }
            _ if is_up().is_none() => Delivery::NoCall,
            Some(405 | 415 | 469 | 480 | 501) => Delivery::NotSupported,
            Some(status) => Delivery::Failed(format!("the far end answered {status}")),
            None => Delivery::Failed("it could not be sent, or the far end did not answer".into()),
        }
    }

    /// Sends an INFO to the far end, and returns its final status.
    pub(super) async fn inform(&self, core: &Arc<Core>, package: Package, body: Vec<u8>) -> Option<u16> {
        let (tag, (waiter, outcome)) = (rand::random(), oneshot::channel());
        let (hint, dialog) = {
            let mut people = self.people()?;
            let Stage::Up(dialog) = people.stage else { return None };
            people.awaited.retain(|(_, waiter)| !waiter.is_closed());
            people.awaited.push((tag, waiter));
            (people.hint, dialog)
        };
        core.send_info(hint, dialog, Info::new(package.name(), package.content_type(), body, tag))
            .then_some(())?;
        outcome.await.ok()?
    }

    pub(in crate::call) fn settle_info(&self, tag: u64, status: Option<u16>) {
        let Some(mut people) = self.people() else { return };
        people
            .awaited
            .extract_if(.., |(each, _)| *each == tag)
            .for_each(|(_, waiter)| _ = waiter.send(status));
    }
}

fn refusal() -> Handling {
    Handling::Answer(Reply::new(469, "Bad Info Package").with("Recv-Info", ""))
}

fn unavailable(cause: &str) -> Reply {
    Reply::new(480, "Temporarily Unavailable").because(cause)
}
