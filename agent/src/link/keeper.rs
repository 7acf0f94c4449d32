//! The task behind a link: it connects, passes messages both ways, and connects again.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use vouchline_rvp::{DeviceKey, SignedToken};

use super::dial::{Address, Rejected};
use super::protocol::{ToAgent, ToProxy};
use super::{Call, CallRef, Delivery, Event, Services};

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
const MAX_CALLS: usize = 64;

pub(super) enum Command {
    Token(u64, Box<SignedToken>),
    H2h(CallRef, Vec<u8>, oneshot::Sender<Delivery>),
}

pub(super) struct Keeper {
    pub address: Address,
    pub key: DeviceKey,
    pub services: Services,
    pub tell: mpsc::Sender<Event>,
    pub commands: mpsc::Receiver<Command>,
    pub calls: Arc<Mutex<Vec<Call>>>,
}

/// Who waits to hear what became of each object.
type Unsettled = HashMap<u64, oneshot::Sender<Delivery>>;

impl Keeper {
    pub(super) async fn run(mut self) {
        let mut pause = FIRST_PAUSE;
        loop {
            let began = Instant::now();
            let Err(error) = self.converse().await;
            if error.is::<Rejected>() {
                self.take_calls(Vec::new());
                _ = self.tell.send(Event::Revoked(error.to_string())).await;
                return;
            }
            self.emit(Event::Disconnected(format!("{error:#}")));
            pause = if began.elapsed() > LONGEST_PAUSE { FIRST_PAUSE } else { LONGEST_PAUSE.min(pause * 2) };
            // It varies, so that a proxy's agents do not all return at once. What is sent meanwhile fails.
            let discard = async { while self.commands.recv().await.is_some() {} };
            _ = tokio::time::timeout(pause.mul_f64(rand::random_range(0.5..1.0)), discard).await;
        }
    }

    async fn converse(&mut self) -> Result<Infallible> {
        let (mut socket, _, calls) = self.address.dial(&self.key, None, self.services).await?;
        self.take_calls(calls);
        self.emit(Event::Connected);
        self.calls.lock().iter().for_each(|call| self.emit(Event::Call(call.clone())));
        let mut unsettled = Unsettled::new();
        loop {
            tokio::select! {
                message = socket.receive() => self.on_message(message?, &mut unsettled),
                Some(command) = self.commands.recv() => socket.send(&command.into_message(&mut unsettled)).await?,
            }
        }
    }

    fn on_message(&self, message: ToAgent, unsettled: &mut Unsettled) {
        match message {
            ToAgent::Call(call) => {
                let mut calls = self.calls.lock();
                match calls.iter().position(|each| each.id == call.id) {
                    Some(at) => calls[at] = call.clone(),
                    None if calls.len() < MAX_CALLS => calls.push(call.clone()),
                    None => return,
                }
                self.emit(Event::Call(call));
            }
            ToAgent::Ended { call } => {
                self.calls.lock().retain(|each| each.id != call);
                self.emit(Event::Ended(call));
            }
            ToAgent::TokenWanted(request) => self.emit(Event::TokenWanted(request)),
            ToAgent::H2h { call, object } => {
                STANDARD.decode(object).into_iter().for_each(|object| self.emit(Event::H2h { call, object }));
            }
            ToAgent::Sent { id, outcome } => _ = unsettled.remove(&id).map(|waiter| waiter.send(outcome)),
            ToAgent::Challenge { .. } | ToAgent::Welcome { .. } | ToAgent::Refused { .. } => {}
        }
    }

    /// Replaces the list of calls. Those that are missing ended while the link was down.
    fn take_calls(&self, calls: Vec<Call>) {
        let mut known = self.calls.lock();
        let ended = known.iter().filter(|old| calls.iter().all(|call| call.id != old.id));
        ended.for_each(|old| self.emit(Event::Ended(old.id)));
        *known = calls;
    }

    fn emit(&self, event: Event) {
        _ = self.tell.try_send(event);
    }
}

impl Command {
    fn into_message(self, unsettled: &mut Unsettled) -> ToProxy {
        match self {
            Self::Token(id, signed) => {
                ToProxy::Token { id, token: signed.token.as_value().clone(), signature: signed.signature }
            }
            Self::H2h(call, object, waiter) => {
                let id = rand::random::<u32>().into();
                unsettled.retain(|_, waiter| !waiter.is_closed());
                unsettled.insert(id, waiter);
                ToProxy::H2h { id, call, object: STANDARD.encode(object) }
            }
        }
    }
}
