//! Makes and accepts TCP and TLS connections.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use vouchline_sip::{Flow, Transport};

use super::Acceptor;
use super::connection::{Connection, Ending};
use super::table::Outbox;
use crate::node::Core;

/// Often enough to hold a NAT's mapping open, and to notice a peer that has vanished.
const KEEPALIVE: Duration = Duration::from_secs(30);
/// For when the process is out of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(super) async fn accept(core: Arc<Core>, Acceptor { listener, transport, socket }: Acceptor) {
    loop {
        let Ok((stream, remote)) = socket.accept().await else {
            sleep(ACCEPT_PAUSE).await;
            continue;
        };
        let active = core.active.load();
        let flow = Flow {
            peer: active.peers.at(remote).map(|peer| peer.id),
            transport,
            listener,
            remote,
            connection: None,
        };
        if let Some(mut outbox) = core.connections.admit(&flow, active.limits.max_connections()) {
            let core = core.clone();
            tokio::spawn(async move {
                let outcome = answer(&core, stream, flow, &mut outbox).await;
                finish(&core, &flow, outbox, outcome);
            });
        }
    }
}

pub(super) async fn dial(core: Arc<Core>, flow: Flow, mut outbox: Outbox) {
    let outcome = call(&core, flow, &mut outbox).await;
    finish(&core, &flow, outbox, outcome);
}

/// What a working connection may not have delivered gets one new connection. If that cannot be made, it is undeliverable.
fn finish(core: &Arc<Core>, flow: &Flow, outbox: Outbox, outcome: Result<Ending>) {
    let unsent = core.connections.close(outbox);
    if core.stopped.load(Ordering::Relaxed) {
        return;
    }
    if let (Err(error), Some(_)) = (&outcome, flow.peer) {
        complain(flow, error);
    }
    for queued in unsent {
        if !matches!(outcome, Ok(Ending::AfterUse))
            || !core.connections.send(core, &queued.flow, &queued.bytes)
        {
            core.undeliverable(&queued.bytes);
        }
    }
}

/// A dead target is dialled for every call, so this says so once in a while.
fn complain(flow: &Flow, error: &anyhow::Error) {
    static LAST: Mutex<Option<Instant>> = Mutex::new(None);
    let mut last = LAST.lock();
    if last.is_none_or(|last| last.elapsed() > Duration::from_secs(1)) {
        *last = Some(Instant::now());
        tracing::warn!("{}://{}: {error:#}", flow.transport.name(), flow.remote);
    }
}

async fn answer(core: &Arc<Core>, stream: TcpStream, flow: Flow, outbox: &mut Outbox) -> Result<Ending> {
    tune(&stream)?;
    if flow.transport == Transport::Tcp {
        return Connection::new(core, flow, outbox, None).run(stream, outbox).await;
    }
    let (config, patience) = {
        let active = core.active.load();
        let tls = active.tls.as_ref().context("there is no [tls] table")?;
        let is_mutual = active.peers.at(flow.remote).is_some_and(|peer| peer.config.tls_name.is_some());
        (if is_mutual { tls.mutual_server.clone() } else { tls.server.clone() }, active.limits.slow_sender())
    };
    let stream = handshake(patience, TlsAcceptor::from(config).accept(stream)).await?;
    Connection::new(core, flow, outbox, stream.get_ref().1.peer_certificates()).run(stream, outbox).await
}

async fn call(core: &Arc<Core>, flow: Flow, outbox: &mut Outbox) -> Result<Ending> {
    let patience = core.active.load().limits.slow_sender();
    let socket = if flow.remote.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    // The peer knows us by the listener's address.
    socket.bind(SocketAddr::new(core.listeners.ip(flow.listener).context("no such listener")?, 0))?;
    let stream = timeout(patience, socket.connect(flow.remote))
        .await
        .context("connecting timed out")?
        .context("cannot connect")?;
    tune(&stream)?;
    if flow.transport == Transport::Tcp {
        return Connection::new(core, flow, outbox, None).run(stream, outbox).await;
    }
    let (config, name) = {
        let active = core.active.load();
        let peer = flow.peer.and_then(|id| active.peers.get(id));
        let name =
            peer.map(|peer| peer.config.tls_name.clone().unwrap_or_else(|| peer.targets.server_name(&flow)));
        (
            active.tls.as_ref().context("there is no [tls] table")?.client.clone(),
            name.unwrap_or(flow.remote.ip().into()),
        )
    };
    let stream = handshake(patience, TlsConnector::from(config).connect(name, stream)).await?;
    Connection::new(core, flow, outbox, stream.get_ref().1.peer_certificates()).run(stream, outbox).await
}

async fn handshake<S>(patience: Duration, handshake: impl Future<Output = io::Result<S>>) -> Result<S> {
    let done = timeout(patience, handshake).await.context("the TLS handshake timed out")?;
    done.context("the TLS handshake failed; check [tls] ca_file and the peer's tls_name")
}

fn tune(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    SockRef::from(stream)
        .set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE))
}
