//! The life of one TCP or TLS connection.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use parking_lot::Mutex;
use rustls::pki_types::CertificateDer;
use rustls::server::ParsedCertificate;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use vouchline_sip::{Flow, Frame, Framer, ParseError, PeerId, Transport};

use super::Acceptor;
use super::connections::Outbox;
use crate::node::Core;

const READ_BYTES: usize = 16 * 1024;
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

/// What a working connection left unsent gets one new connection. If that cannot be made, it is undeliverable.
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

enum Ending {
    /// It was closed before the peer said anything, so another would fare no better.
    Unused,
    AfterUse,
}

struct Connection<'a> {
    core: &'a Arc<Core>,
    /// Its `peer` is the one that it was accepted from or dialled for.
    flow: Flow,
    certificate: Option<CertificateDer<'static>>,
    last_used: Mutex<Option<Instant>>,
}

impl<'a> Connection<'a> {
    fn new(core: &'a Arc<Core>, flow: Flow, outbox: &Outbox, chain: Option<&[CertificateDer<'_>]>) -> Self {
        let certificate = chain.and_then(<[_]>::first).map(|leaf| leaf.clone().into_owned());
        Self {
            core,
            flow: Flow { connection: Some(outbox.id), ..flow },
            certificate,
            last_used: Mutex::new(None),
        }
    }

    async fn run(&self, stream: impl AsyncRead + AsyncWrite, outbox: &mut Outbox) -> Result<Ending> {
        let (reader, mut writer) = tokio::io::split(stream);
        let (stop, stopped) = tokio::sync::oneshot::channel();
        let writing = self.write(&mut writer, outbox, stopped);
        tokio::pin!(writing);
        let read = tokio::select! {
            read = self.read(reader) => read,
            written = &mut writing => return Ok(if written.is_ok() { Ending::Unused } else { self.ending() }),
        };
        // The answer to a message that breaks the stream should still go out.
        _ = stop.send(read.is_err());
        _ = writing.await;
        read.map(|()| self.ending())
    }

    /// Ends well when the peer closes the connection or leaves it idle.
    async fn read(&self, mut reader: impl AsyncRead + Unpin) -> Result<()> {
        let (mut framer, mut buffer, opened) = (Framer::default(), vec![0; READ_BYTES], Instant::now());
        let mut message_began = None;
        loop {
            let limits = self.core.active.load().limits;
            let idle = if self.flow.peer.is_some() { limits.idle_connection() } else { limits.slow_sender() };
            // A stranger cannot keep its place by talking.
            let idle_until =
                || self.last_used.lock().filter(|_| self.flow.peer.is_some()).unwrap_or(opened) + idle;
            let deadline = message_began.map_or(idle_until(), |began: Instant| began + limits.slow_sender());
            let size = match timeout_at(deadline, reader.read(&mut buffer)).await {
                Ok(Ok(0) | Err(_)) => return Ok(()),
                Ok(Ok(size)) if self.flow.peer.is_some() || Instant::now() < idle_until() => size,
                Err(_) if message_began.is_some() => {
                    bail!("closed, since a message took over {} s to arrive", limits.slow_sender().as_secs())
                }
                Err(_) if Instant::now() < idle_until() => continue,
                _ => return Ok(()),
            };
            let now = *self.last_used.lock().insert(Instant::now());
            framer.push(buffer.get(..size).unwrap_or_default());
            let source = Flow { peer: self.sender(), ..self.flow };
            while let Some(frame) = framer.next_frame() {
                message_began = None;
                self.on_frame(&source, frame)?;
            }
            message_began = framer.is_mid_message().then(|| message_began.unwrap_or(now));
        }
    }

    fn on_frame(&self, source: &Flow, frame: Frame<'_>) -> Result<()> {
        match frame {
            Frame::Message(raw) => self.core.receive(source, raw, false),
            Frame::Ping => _ = self.core.connections.send(self.core, source, b"\r\n"),
            Frame::TooLarge(head) => self.core.reject(source, head, ParseError::TooLarge),
            Frame::Broken(head) => {
                self.core.receive(source, head, false);
                bail!("closed, since a message had no end or no readable Content-Length");
            }
        }
        Ok(())
    }

    /// Asked for each read, so that a reload applies to connections that are already up.
    fn sender(&self) -> Option<PeerId> {
        let active = self.core.active.load();
        let peer = active.peers.at(self.flow.remote)?;
        let Some(name) = &peer.config.tls_name else { return Some(peer.id) };
        let certificate = ParsedCertificate::try_from(self.certificate.as_ref()?).ok()?;
        rustls::client::verify_server_name(&certificate, name).ok().map(|()| peer.id)
    }

    /// Writes until the queue is gone or `stopped` says to stop: `true` after emptying the queue, `false` at once.
    async fn write(
        &self,
        writer: &mut (impl AsyncWrite + Unpin),
        outbox: &mut Outbox,
        mut stopped: tokio::sync::oneshot::Receiver<bool>,
    ) -> Result<()> {
        let patience = self.core.active.load().limits.slow_sender();
        let mut send = async |bytes: &[u8]| {
            timeout(patience, async { writer.write_all(bytes).await.and(writer.flush().await) }).await??;
            self.last_used.lock().iter_mut().for_each(|used| *used = Instant::now());
            anyhow::Ok(())
        };
        let flush = loop {
            tokio::select! {
                biased;
                flush = &mut stopped => break flush.unwrap_or(false),
                queued = outbox.queue.recv() => match queued {
                    Some(queued) => send(&queued.bytes).await?,
                    None => break false,
                },
            }
        };
        while flush && let Ok(queued) = outbox.queue.try_recv() {
            send(&queued.bytes).await?;
        }
        Ok(timeout(Duration::from_secs(1), writer.shutdown()).await??)
    }

    fn ending(&self) -> Ending {
        if self.last_used.lock().is_some() { Ending::AfterUse } else { Ending::Unused }
    }
}
