//! The agent's WebSocket to its proxy: the person's calls, requests for tokens, and H2H objects.

mod attend;
mod dial;
mod keeper;
pub mod protocol;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;
use vouchline_rvp::SignedToken;

pub use self::attend::attend;
use self::dial::Address;
use self::keeper::{Command, Keeper};
pub use self::protocol::{Call, CallRef, Delivery, MAX_OBJECT, Services, Side, TokenRequest};
use crate::Folder;

const FILE: &str = "link";
const MAX_EVENTS: usize = 256;
const MAX_COMMANDS: usize = 16;
/// Longer than a SIP transaction lasts.
const DELIVERY_PATIENCE: Duration = Duration::from_secs(40);

/// A connection that makes itself again whenever it is lost, until it is dropped. A device may hold eight.
pub struct Link {
    events: mpsc::Receiver<Event>,
    calls: Arc<Mutex<Vec<Call>>>,
    sender: Sender,
    keeper: JoinHandle<()>,
}

/// The sending half of a [`Link`].
#[derive(Clone)]
pub struct Sender(mpsc::Sender<Command>);

/// What happens on a link.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// The proxy has accepted the device. Each call in progress follows.
    Connected,
    /// The connection failed for this reason, and will be tried again.
    Disconnected(String),
    /// The proxy refuses the device for this reason. Nothing follows.
    Revoked(String),
    /// A call began or changed.
    Call(Call),
    /// A call ended.
    Ended(CallRef),
    /// The proxy wants a token.
    TokenWanted(TokenRequest),
    /// The far end sent an object.
    H2h {
        /// The call that carried it.
        call: CallRef,
        /// Its bytes, which nothing has checked.
        object: Vec<u8>,
    },
}

/// Enrols the folder's device with the proxy at `url`, by a one-time code. Returns the SIP user that it is now
/// enrolled for. `ca_pem` holds the roots for `wss://`, in place of the public ones.
pub async fn join(folder: &Folder, url: &str, code: &str, ca_pem: Option<String>) -> Result<String> {
    let address = Address::new(url, ca_pem)?;
    ensure!(!code.trim().is_empty(), "the code is empty; ask the proxy's operator for one");
    folder.create()?;
    let (_, user, _) = address.dial(&folder.device_key()?, Some(code.trim()), Services::default()).await?;
    folder.write_sealed(FILE, &address)?;
    Ok(user)
}

/// The URL of the proxy that the folder's device has joined.
pub fn joined(folder: &Folder) -> Result<Option<String>> {
    Ok(folder.read_sealed::<Address>(FILE)?.map(|address| address.url))
}

impl Link {
    /// Starts connecting, inside a tokio runtime. It fails only if the device has joined no proxy.
    pub fn open(folder: &Folder, services: Services) -> Result<Self> {
        let address = folder.read_sealed(FILE)?.with_context(|| {
            format!("{folder} has joined no proxy; run `vouchline agent join --proxy URL --code CODE`")
        })?;
        let ((tell, events), (sender, commands)) = (mpsc::channel(MAX_EVENTS), mpsc::channel(MAX_COMMANDS));
        let calls = Arc::<Mutex<Vec<Call>>>::default();
        let keeper =
            Keeper { address, key: folder.device_key()?, services, tell, commands, calls: calls.clone() };
        Ok(Self { events, calls, sender: Sender(sender), keeper: tokio::spawn(keeper.run()) })
    }

    /// Connects, and fails if the first attempt does.
    pub async fn connect(folder: &Folder, services: Services) -> Result<Self> {
        let mut link = Self::open(folder, services)?;
        match link.next().await {
            Some(Event::Disconnected(reason) | Event::Revoked(reason)) => bail!(reason),
            _ => Ok(link),
        }
    }

    /// The next event, or `None` after [`Event::Revoked`]. It is safe to cancel. Of events that are left unread,
    /// 256 are kept.
    pub async fn next(&mut self) -> Option<Event> {
        self.events.recv().await
    }

    /// The person's calls, oldest first.
    pub fn calls(&self) -> Vec<Call> {
        self.calls.lock().clone()
    }

    /// A way to send while [`Self::next`] is awaited.
    pub fn sender(&self) -> Sender {
        self.sender.clone()
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.keeper.abort();
    }
}

impl Sender {
    /// Sends an object to the far end of a call, and waits for what becomes of it.
    pub async fn send_h2h(&self, call: CallRef, object: &[u8]) -> Delivery {
        if object.len() > MAX_OBJECT {
            return Delivery::Failed(format!("the object is over {MAX_OBJECT} bytes"));
        }
        let (tell, outcome) = oneshot::channel();
        let sent = async {
            self.0.send(Command::H2h(call, object.to_vec(), tell)).await.ok()?;
            outcome.await.ok()
        };
        match tokio::time::timeout(DELIVERY_PATIENCE, sent).await {
            Ok(Some(delivery)) => delivery,
            Ok(None) => Delivery::Failed("the link to the proxy is down".into()),
            Err(_) => Delivery::Failed("the far end did not answer".into()),
        }
    }

    /// Answers a request for a token. If it is lost, the proxy asks again.
    pub fn send_token(&self, request: &TokenRequest, token: SignedToken) {
        _ = self.0.try_send(Command::Token(request.id, token.into()));
    }
}
