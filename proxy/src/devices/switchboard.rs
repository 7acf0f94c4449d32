//! Joins each enrolled user's calls to that user's connections. Nothing here waits for an agent.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use vouchline_agent::link::protocol::ToAgent;
use vouchline_agent::link::{self, CallRef, Services, TokenRequest};
use vouchline_rvp::{DevicePublicKey, Token};

use super::Roll;
use crate::call::Call;

const MAX_CALLS_PER_USER: usize = 32;
const MAX_LINES_PER_DEVICE: usize = 8;
const MAX_QUEUED: usize = 128;

#[derive(Default)]
pub struct Switchboard(Mutex<HashMap<Arc<str>, Extension>>);

/// One user's calls and connections, oldest first.
#[derive(Default)]
struct Extension {
    calls: Vec<(link::Call, Weak<Call>)>,
    lines: Vec<Line>,
}

/// One connection. Dropping it closes the socket.
struct Line {
    key: DevicePublicKey,
    services: Services,
    queue: mpsc::Sender<Outbound>,
}

/// A message for an agent, with who waits for the token if it asks for one.
pub(super) type Outbound = (ToAgent, Option<oneshot::Sender<Token>>);

/// A call that its person's agents know of, until this is dropped.
pub struct Listing {
    switchboard: Arc<Switchboard>,
    user: Arc<str>,
    call: link::Call,
}

impl Switchboard {
    /// Tells the user's agents of a call, unless they have too many.
    pub fn list(self: &Arc<Self>, user: Arc<str>, call: link::Call, handle: &Arc<Call>) -> Option<Listing> {
        self.with(&user, |extension| {
            (extension.calls.len() < MAX_CALLS_PER_USER).then(|| {
                extension.calls.push((call.clone(), Arc::downgrade(handle)));
                extension.tell(&ToAgent::Call(call.clone()));
            })
        })?;
        Some(Listing { switchboard: self.clone(), user, call })
    }

    /// Adds a connection, whose first message is the welcome, unless its device has too many.
    pub(super) fn connect(
        &self,
        user: &Arc<str>,
        key: &DevicePublicKey,
        services: Services,
    ) -> Option<mpsc::Receiver<Outbound>> {
        self.with(user, |extension| {
            if extension.lines.iter().filter(|line| line.key == *key).count() >= MAX_LINES_PER_DEVICE {
                return None;
            }
            let (queue, messages) = mpsc::channel(MAX_QUEUED);
            let calls = extension.calls.iter().map(|(call, _)| call.clone()).collect();
            queue.try_send((ToAgent::Welcome { user: user.to_string(), calls }, None)).ok()?;
            extension.lines.push(Line { key: key.clone(), services, queue });
            Some(messages)
        })
    }

    /// Forgets the user's connections that have closed.
    pub(super) fn tidy(&self, user: &Arc<str>) {
        self.with(user, |_| ());
    }

    /// Closes the connections of every device that is not on `roll` for the same user.
    pub fn keep_only(&self, roll: &Roll) {
        for (user, extension) in self.0.lock().iter_mut() {
            extension.lines.retain(|line| roll.owner(&line.key) == Some(user));
        }
    }

    /// One of this user's own calls.
    pub(super) fn find(&self, user: &Arc<str>, id: CallRef) -> Option<Arc<Call>> {
        self.with(user, |extension| extension.calls.iter().find(|(call, _)| call.id == id)?.1.upgrade())
    }

    fn with<T>(&self, user: &Arc<str>, act: impl FnOnce(&mut Extension) -> T) -> T {
        let mut users = self.0.lock();
        let extension = users.entry(user.clone()).or_default();
        extension.lines.retain(|line| !line.queue.is_closed());
        let outcome = act(extension);
        if extension.calls.is_empty() && extension.lines.is_empty() {
            users.remove(user);
        }
        outcome
    }
}

impl Extension {
    /// An agent that has fallen this far behind is cut off, and learns the calls afresh when it returns.
    fn tell(&mut self, message: &ToAgent) {
        self.lines.retain(|line| line.queue.try_send((message.clone(), None)).is_ok());
    }
}

impl Listing {
    /// Changes what the agents know of the call.
    pub fn update(&mut self, change: impl FnOnce(&mut link::Call)) {
        let before = self.call.clone();
        change(&mut self.call);
        if self.call == before {
            return;
        }
        self.switchboard.with(&self.user, |extension| {
            let listed = extension.calls.iter_mut().filter(|(call, _)| call.id == self.call.id);
            listed.for_each(|(call, _)| call.clone_from(&self.call));
            extension.tell(&ToAgent::Call(self.call.clone()));
        });
    }

    /// Asks the newest connection that makes tokens, of `device` if the chain has begun on one. A token comes back
    /// only if that device's key has signed it.
    pub fn ask(
        &self,
        nonce: &str,
        chain_length: u64,
        device: Option<&DevicePublicKey>,
    ) -> Option<(DevicePublicKey, oneshot::Receiver<Token>)> {
        self.switchboard.with(&self.user, |extension| {
            let serves = |line: &&Line| line.services.rvp && device.is_none_or(|key| *key == line.key);
            let (line, (waiter, token)) = (extension.lines.iter().rfind(serves)?, oneshot::channel());
            let request = TokenRequest::new(
                rand::random::<u32>().into(),
                self.call.clone(),
                nonce.into(),
                chain_length,
            );
            line.queue.try_send((ToAgent::TokenWanted(request), Some(waiter))).ok()?;
            Some((line.key.clone(), token))
        })
    }

    /// Whether any agent took the object. The far end may fill only half of a queue, so it cannot cut an agent off.
    pub fn deliver(&self, object: &[u8]) -> bool {
        let message = ToAgent::H2h { call: self.call.id, object: STANDARD.encode(object) };
        self.switchboard.with(&self.user, |extension| {
            let open = extension
                .lines
                .iter()
                .filter(|line| line.services.h2h && line.queue.capacity() > MAX_QUEUED / 2);
            open.filter(|line| line.queue.try_send((message.clone(), None)).is_ok()).count() > 0
        })
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        self.switchboard.with(&self.user, |extension| {
            extension.calls.retain(|(call, _)| call.id != self.call.id);
            extension.tell(&ToAgent::Ended { call: self.call.id });
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_agent_that_is_128_messages_behind_is_cut_off() {
        let (switchboard, user) = (Switchboard::default(), "alice".into());
        let key = vouchline_rvp::DeviceKey::from_seed([1; 32]).public();
        let queue = switchboard.connect(&user, &key, Services { rvp: true, h2h: true }).unwrap();
        let news = ToAgent::Welcome { user: String::new(), calls: Vec::new() };
        while !queue.is_closed() {
            switchboard.with(&user, |extension| extension.tell(&news));
        }
        assert_eq!(queue.len(), 128);
    }
}
