//! The proxy's end of an agent's WebSocket: who the device is, and then its messages.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::State;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{Message, WebSocket, WebSocketUpgrade};
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::{interval, timeout};
use vouchline_agent::link::protocol::{
    MAX_MESSAGE, MAX_SILENCE, PATH, PING_INTERVAL, ToAgent, ToProxy, VERSION, proof,
};
use vouchline_agent::link::{CallRef, Delivery, MAX_OBJECT};
use vouchline_rvp::{DevicePublicKey, Token};

use super::List;
use super::list::UnknownCode;
use super::switchboard::Outbound;
use crate::http::{Problem, Routes};
use crate::node::Core;

/// For the answer to the challenge, and for each write.
const PATIENCE: Duration = Duration::from_secs(10);
const MAX_OBJECTS_ON_THEIR_WAY: usize = 16;

/// The connection of a device that has proven its key.
struct Session {
    core: Arc<Core>,
    user: Arc<str>,
    key: DevicePublicKey,
    queue: mpsc::Receiver<Outbound>,
    asked: HashMap<u64, oneshot::Sender<Token>>,
    sending: JoinSet<ToAgent>,
}

pub fn routes() -> Routes {
    Routes::new().route(PATH, get(upgrade))
}

async fn upgrade(
    State(core): State<Arc<Core>>,
    request: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Result<Response, Problem> {
    let request = request.map_err(|_| {
        Problem::new(StatusCode::BAD_REQUEST, "bad_request", "this is the WebSocket for `vouchline agent`")
    })?;
    let place = core.devices.strangers.clone().try_acquire_owned().map_err(|_| {
        Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "overloaded",
            "too many agents are connecting; try again",
        )
    })?;
    let request = request.read_buffer_size(4 << 10).max_message_size(MAX_MESSAGE).max_frame_size(MAX_MESSAGE);
    Ok(request.on_upgrade(|socket| serve(core, socket, place)))
}

async fn serve(core: Arc<Core>, mut socket: WebSocket, place: OwnedSemaphorePermit) {
    match timeout(PATIENCE, admit(&core, &mut socket)).await {
        Ok(Ok(mut session)) => {
            drop(place);
            session.run(&mut socket).await;
            session.queue.close();
            core.devices.switchboard.tidy(&session.user);
        }
        Ok(Err(refusal)) => _ = send(&mut socket, &refusal).await,
        Err(_) => {}
    }
}

async fn admit(core: &Arc<Core>, socket: &mut WebSocket) -> Result<Session, ToAgent> {
    let nonce = STANDARD.encode(rand::random::<[u8; 24]>());
    send(socket, &ToAgent::Challenge { v: VERSION, nonce: nonce.clone() }).await;
    let hello =
        socket.recv().await.and_then(|message| serde_json::from_str(message.ok()?.to_text().ok()?).ok());
    let Some(ToProxy::Hello { v: VERSION, key, signature, code, services }) = hello else {
        return Err(refusal(
            format!("this proxy needs a hello of version {VERSION}; upgrade the older end"),
            true,
        ));
    };
    key.verify_link(&proof(&nonce, code.as_deref()), &signature)
        .map_err(|_| refusal("the signature is not by that key", true))?;
    let path = core.active.load().people.devices.clone();
    let path = path
        .ok_or_else(|| refusal("this proxy takes no devices; its operator must set [devices] file", false))?;
    if let Some(code) = code {
        let (core, key) = (core.clone(), key.clone());
        let enrol = move || {
            List::change(&path, |list| list.redeem(&code, &key))?;
            core.devices.refresh(Some(&path))
        };
        tokio::task::spawn_blocking(enrol)
            .await
            .unwrap_or_else(|fault| Err(fault.into()))
            .map_err(not_enrolled)?;
    }

    let owner = || core.devices.roll.load().owner(&key).cloned();
    let unknown = || {
        refusal("this device is revoked or not enrolled; ask for a code and run `vouchline agent join`", true)
    };
    let user = owner().ok_or_else(unknown)?;
    let queue = core.devices.switchboard.connect(&user, &key, services);
    let queue = queue.ok_or_else(|| refusal("this device has too many connections open", false))?;
    // It may have been revoked in between, too early to be cut off.
    owner().filter(|now| *now == user).ok_or_else(unknown)?;
    Ok(Session { core: core.clone(), user, key: *key, queue, asked: HashMap::new(), sending: JoinSet::new() })
}

impl Session {
    async fn run(&mut self, socket: &mut WebSocket) -> Option<()> {
        let (mut pings, mut heard) = (interval(PING_INTERVAL), Instant::now());
        loop {
            tokio::select! {
                outbound = self.queue.recv() => {
                    let (message, waiter) = outbound?;
                    if let (ToAgent::TokenWanted(request), Some(waiter)) = (&message, waiter) {
                        self.asked.retain(|_, waiter| !waiter.is_closed());
                        self.asked.insert(request.id, waiter);
                    }
                    send(socket, &message).await?;
                }
                message = socket.recv() => {
                    heard = Instant::now();
                    if let Message::Text(text) = message?.ok()? && let Some(answer) = self.on_text(&text) {
                        send(socket, &answer).await?;
                    }
                }
                Some(sent) = self.sending.join_next() => send(socket, &sent.ok()?).await?,
                _ = pings.tick() => {
                    (heard.elapsed() < MAX_SILENCE).then_some(())?;
                    timeout(PATIENCE, socket.send(Message::Ping(Default::default()))).await.ok()?.ok()?;
                }
            }
        }
    }

    /// Returns the answer, if there is one at once.
    fn on_text(&mut self, text: &str) -> Option<ToAgent> {
        match serde_json::from_str(text).ok()? {
            ToProxy::Token { id, token, signature } => {
                let waiter = self.asked.remove(&id)?;
                match Token::from_value(token)
                    .and_then(|token| self.key.verify(&token, &signature).map(|()| token))
                {
                    Ok(token) => _ = waiter.send(token),
                    Err(fault) => {
                        tracing::warn!("a token from {}'s device is not vouched for: {fault}", self.user)
                    }
                }
                None
            }
            ToProxy::H2h { id, call, object } => {
                self.start_sending(id, call, &object).err().map(|outcome| ToAgent::Sent { id, outcome })
            }
            _ => None,
        }
    }

    fn start_sending(&mut self, id: u64, call: CallRef, object: &str) -> Result<(), Delivery> {
        let object = STANDARD.decode(object).ok().filter(|object| (1..=MAX_OBJECT).contains(&object.len()));
        let object = object.ok_or_else(|| Delivery::Failed("the object is empty or too large".into()))?;
        let call = self.core.devices.switchboard.find(&self.user, call).ok_or(Delivery::NoCall)?;
        if self.sending.len() >= MAX_OBJECTS_ON_THEIR_WAY {
            return Err(Delivery::Failed("too many objects are on their way".into()));
        }
        let core = self.core.clone();
        self.sending.spawn(async move { ToAgent::Sent { id, outcome: call.send_h2h(&core, object).await } });
        Ok(())
    }
}

async fn send(socket: &mut WebSocket, message: &ToAgent) -> Option<()> {
    timeout(PATIENCE, socket.send(Message::text(serde_json::to_string(message).ok()?))).await.ok()?.ok()
}

fn not_enrolled(error: anyhow::Error) -> ToAgent {
    if error.is::<UnknownCode>() {
        return refusal(error.to_string(), true);
    }
    tracing::error!("{error:#}");
    refusal("the proxy cannot store the device; its operator will find the cause in its output", false)
}

fn refusal(message: impl Into<String>, is_final: bool) -> ToAgent {
    ToAgent::Refused { message: message.into(), is_final }
}
