//! Web servers on loopback that misbehave to order.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use vouchline_keri::Aid;
use vouchline_keri::make::{Controller, Event, SecretKey, Witness, WitnessPool};

use crate::world::{Passport, World};

pub enum Reply {
    Body(Vec<u8>),
    /// A status line and headers, then a body.
    Raw(String, Vec<u8>),
    Silence,
    /// A byte now and then, for ever.
    Drip,
    Endless,
}

pub fn status(line: &str) -> Reply {
    Reply::Raw(line.to_owned(), Vec::new())
}

pub struct Host {
    pub url: String,
    pub requests: Arc<AtomicUsize>,
}

impl Host {
    /// It serves until the test's runtime ends.
    pub async fn start<F: Future<Output = Reply> + Send>(
        reply: impl Fn(String) -> F + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let host =
            Self { url: format!("http://{}", listener.local_addr().unwrap()), requests: Arc::default() };
        let (reply, requests) = (Arc::new(reply), host.requests.clone());
        tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                let reply = reply.clone();
                requests.fetch_add(1, Ordering::Relaxed);
                tokio::spawn(async move {
                    let mut socket = BufReader::new(socket);
                    let path = read_request(&mut socket).await?;
                    send(socket, reply(path).await).await.ok()
                });
            }
        });
        host
    }

    pub fn requests(&self) -> usize {
        self.requests.load(Ordering::Relaxed)
    }
}

async fn read_request(socket: &mut BufReader<TcpStream>) -> Option<String> {
    let mut head = String::new();
    while socket.read_line(&mut head).await.ok()? > 2 {}
    head.split(' ').nth(1).map(str::to_owned)
}

async fn send(mut socket: BufReader<TcpStream>, reply: Reply) -> std::io::Result<()> {
    let (head, body, again) = match reply {
        Reply::Body(body) => ("200 OK".to_owned(), body, None),
        Reply::Raw(head, body) => (head, body, None),
        Reply::Drip => ("200 OK".to_owned(), vec![b' '], Some(Duration::from_millis(20))),
        Reply::Endless => ("200 OK".to_owned(), vec![b' '; 1 << 18], Some(Duration::ZERO)),
        Reply::Silence => return socket.read_line(&mut String::new()).await.map(drop),
    };
    socket.write_all(format!("HTTP/1.1 {head}\r\nConnection: close\r\n\r\n").as_bytes()).await?;
    loop {
        socket.write_all(&body).await?;
        let Some(pause) = again else { return Ok(()) };
        tokio::time::sleep(pause).await;
    }
}

/// For `[fetch] mirror`. It relays for the sandbox, and every other host is silent.
pub struct Mirror {
    pub host: Host,
    state: Arc<Mutex<MirrorState>>,
}

#[derive(Default)]
struct MirrorState {
    /// How the paths that are relayed start.
    sandbox: Vec<String>,
    mode: Mode,
}

#[derive(Clone, Default)]
pub enum Mode {
    #[default]
    Faithful,
    /// Every witness serves these logs, as if restored from a backup.
    Forgetful(HashMap<Aid, Vec<u8>>),
    Down,
    Silent,
    Replacing(String, String),
}

impl Mode {
    /// A backup of `logs` as they are now.
    pub fn backup(world: &World, logs: &[&Aid]) -> Self {
        Self::Forgetful(logs.iter().map(|aid| ((*aid).clone(), world.log_stream(aid).unwrap())).collect())
    }
}

impl Mirror {
    pub async fn start(world: &World) -> Self {
        let urls = world
            .witnesses()
            .into_iter()
            .map(|witness| witness.url + "/")
            .chain([world.serve("/", Vec::new())]);
        let sandbox = urls.map(|url| url.replace("http:/", "")).collect();
        let state = Arc::new(Mutex::new(MirrorState { sandbox, ..MirrorState::default() }));
        let (shared, client) = (state.clone(), reqwest::Client::builder().no_proxy().build().unwrap());
        Self { host: Host::start(move |path| relay(path, shared.clone(), client.clone())).await, state }
    }

    pub fn set(&self, mode: Mode) {
        self.state.lock().mode = mode;
    }
}

async fn relay(path: String, state: Arc<Mutex<MirrorState>>, client: reqwest::Client) -> Reply {
    let mode = state.lock().mode.clone();
    match mode {
        Mode::Down => return status("503 Down"),
        Mode::Silent => return Reply::Silence,
        _ if !state.lock().sandbox.iter().any(|start| path.starts_with(start)) => return Reply::Silence,
        _ => {}
    }
    let Ok(response) =
        client.get(format!("http:/{path}")).send().await.and_then(|reply| reply.error_for_status())
    else {
        return status("404 Not Found");
    };
    let body = response.text().await.unwrap_or_default();
    Reply::Body(match mode {
        Mode::Forgetful(logs) => {
            path.split('/').find_map(|segment| logs.get(segment).cloned()).unwrap_or(body.into())
        }
        Mode::Replacing(from, to) => body.replace(&from, &to).into(),
        _ => body.into(),
    })
}

/// A witness outside the sandbox's pool, whose replies are pages at the sandbox's web host.
pub struct OwnWitness {
    witness: Witness,
    path: String,
    pub location: Vec<u8>,
}

impl OwnWitness {
    pub fn new(world: &World) -> Self {
        let (witness, path) = (Witness::new(SecretKey::generate()), format!("/{}", rand::random::<u32>()));
        Self { location: witness.location(&world.serve(&path, Vec::new()), SystemTime::now()), witness, path }
    }

    pub fn pool(&self) -> WitnessPool {
        WitnessPool::new(vec![self.witness.aid().clone()], 1).unwrap()
    }

    pub fn moved_to(&self, url: &str, when: SystemTime) -> Vec<u8> {
        self.witness.location(url, when)
    }

    pub fn receipt(&self, mut event: Event) -> Vec<u8> {
        self.witness.receipt(&mut event);
        event.to_cesr(Some(SystemTime::now()))
    }

    /// Gives the OOBI.
    pub fn holds(&self, world: &World, controller: &Controller, events: &[&[u8]]) -> String {
        let stream = [events.concat(), self.location.clone()].concat();
        world.serve(&format!("{}/oobi/{}/witness", self.path, controller.aid()), stream)
    }
}

pub fn incept(pool: WitnessPool) -> (Controller, Event) {
    Controller::incept(SecretKey::generate(), SecretKey::generate(), pool, None)
}

/// The bank's passport, signed by `controller` under a delegation to it.
pub fn signed_by(world: &World, controller: &Controller, kid: &str) -> Passport {
    let signing = serde_json::json!({"c_proto": ["vvp:op,callee"]});
    let delsig =
        world.grant(vouchline_testbed::Role::Delegation, &world.bank.party.aid, controller.aid(), signing);
    world.citing(&[("delsig", &delsig)]).key(controller.key()).header(serde_json::json!({"kid": kid}))
}
