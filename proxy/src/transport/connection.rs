//! Reads and writes one established TCP or TLS connection.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use parking_lot::Mutex;
use rustls::pki_types::CertificateDer;
use rustls::server::ParsedCertificate;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};
use vouchline_sip::{Flow, Frame, Framer, ParseError, PeerId};

use super::table::{Outbox, Queued};
use crate::node::Core;

const READ_BYTES: usize = 16 * 1024;
const MAX_UNANSWERED: usize = 32;
/// A request that is older than this when its connection closes was not lost by the closing.
const IN_DOUBT_FOR: Duration = Duration::from_secs(4);
const CLOSING_PATIENCE: Duration = Duration::from_secs(1);

pub(super) enum Ending {
    /// It was closed before the peer said anything, so another would fare no better.
    Unused,
    AfterUse,
}

pub(super) struct Connection<'a> {
    core: &'a Arc<Core>,
    /// Its `peer` is the one that it was accepted from or dialled for.
    flow: Flow,
    certificate: Option<CertificateDer<'static>>,
    opened: Instant,
    activity: Mutex<Activity>,
}

struct Activity {
    last: Instant,
    has_heard: bool,
    /// The requests written since the last read. No timer repeats a request on a stream, so one that crosses the
    /// peer's close would be lost.
    unanswered: Vec<Queued>,
}

impl<'a> Connection<'a> {
    pub(super) fn new(
        core: &'a Arc<Core>,
        flow: Flow,
        outbox: &Outbox,
        chain: Option<&[CertificateDer<'_>]>,
    ) -> Self {
        let certificate = chain.and_then(<[_]>::first).map(|leaf| leaf.clone().into_owned());
        let opened = Instant::now();
        let activity = Mutex::new(Activity { last: opened, has_heard: false, unanswered: Vec::new() });
        Self { core, flow: Flow { connection: Some(outbox.id), ..flow }, certificate, opened, activity }
    }

    pub(super) async fn run(
        self,
        stream: impl AsyncRead + AsyncWrite,
        outbox: &mut Outbox,
    ) -> Result<Ending> {
        let (reader, mut writer) = tokio::io::split(stream);
        let outcome = tokio::select! {
            read = self.read(reader) => read,
            () = self.write(&mut writer, outbox) => Ok(()),
        };
        let close = async {
            // The answer to a message that breaks the stream should still go out.
            while outcome.is_err()
                && outbox.in_doubt.is_empty()
                && let Ok(queued) = outbox.queue.try_recv()
            {
                writer.write_all(&queued.bytes).await?;
            }
            writer.shutdown().await
        };
        _ = timeout(CLOSING_PATIENCE, close).await;
        let Activity { last, has_heard, unanswered } = self.activity.into_inner();
        if last.elapsed() < IN_DOUBT_FOR {
            outbox.in_doubt.splice(..0, unanswered);
        }
        outcome.map(|()| if has_heard { Ending::AfterUse } else { Ending::Unused })
    }

    /// Ends well when the peer closes the connection or leaves it idle.
    async fn read(&self, mut reader: impl AsyncRead + Unpin) -> Result<()> {
        let (mut framer, mut buffer) = (Framer::default(), vec![0; READ_BYTES]);
        let mut message_began: Option<Instant> = None;
        while Instant::now() < self.idle_until() {
            let patience = self.core.active.load().limits.slow_sender();
            let deadline = message_began.map_or_else(|| self.idle_until(), |began| began + patience);
            let size = match timeout_at(deadline, reader.read(&mut buffer)).await {
                Ok(Ok(0) | Err(_)) => break,
                Ok(Ok(size)) => size,
                Err(_) if message_began.is_none() => continue,
                Err(_) => bail!("closed, since a message took over {} s to arrive", patience.as_secs()),
            };
            let now = Instant::now();
            *self.activity.lock() = Activity { last: now, has_heard: true, unanswered: Vec::new() };
            framer.push(buffer.get(..size).unwrap_or_default());
            let source = Flow { peer: self.sender(), ..self.flow };
            while let Some(frame) = framer.next_frame() {
                message_began = None;
                self.on_frame(&source, frame)?;
            }
            message_began = framer.is_mid_message().then(|| message_began.unwrap_or(now));
            // Lets the writer, which shares this task, send what these messages have queued.
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    fn on_frame(&self, source: &Flow, frame: Frame<'_>) -> Result<()> {
        match frame {
            Frame::Message(raw) => self.core.receive(source, raw, false, None),
            Frame::Ping => _ = self.core.connections.send(self.core, source, b"\r\n"),
            Frame::TooLarge(head) => self.core.reject(source, head, ParseError::TooLarge),
            Frame::Broken(head, error) => {
                self.core.reject(source, head, error);
                bail!("closed, since {error}");
            }
        }
        Ok(())
    }

    /// Ends when the node stops or a write fails.
    async fn write(&self, writer: &mut (impl AsyncWrite + Unpin), outbox: &mut Outbox) {
        while let Some(queued) = outbox.queue.recv().await {
            // It stays in doubt if the write fails or is cut short.
            let queued = outbox.in_doubt.push_mut(queued);
            let patience = self.core.active.load().limits.slow_sender();
            let written =
                timeout(patience, async { writer.write_all(&queued.bytes).await.and(writer.flush().await) });
            if !matches!(written.await, Ok(Ok(()))) {
                return;
            }
            let mut activity = self.activity.lock();
            activity.last = Instant::now();
            let expects_answer = |queued: &Queued| {
                ![&b"SIP/"[..], b"ACK ", b"\r\n"].iter().any(|start| queued.bytes.starts_with(start))
            };
            let has_room = activity.unanswered.len() < MAX_UNANSWERED;
            activity
                .unanswered
                .extend(outbox.in_doubt.pop().filter(|queued| has_room && expects_answer(queued)));
        }
    }

    /// A stranger cannot keep its place by talking.
    fn idle_until(&self) -> Instant {
        let limits = self.core.active.load().limits;
        match self.flow.peer {
            Some(_) => self.activity.lock().last + limits.idle_connection(),
            None => self.opened + limits.slow_sender(),
        }
    }

    /// Asked for each read, so that a reload applies to connections that are already up.
    fn sender(&self) -> Option<PeerId> {
        let active = self.core.active.load();
        let peer = active.peers.at(self.flow.remote)?;
        let Some(name) = &peer.config.tls_name else { return Some(peer.id) };
        let certificate = ParsedCertificate::try_from(self.certificate.as_ref()?).ok()?;
        rustls::client::verify_server_name(&certificate, name).ok().map(|()| peer.id)
    }
}
