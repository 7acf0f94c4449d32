//! HTTP connections, bounded in number and in time so that slow clients starve neither calls nor each other.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use axum::Router;
use axum::extract::ConnectInfo;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, Id, JoinSet};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use crate::config::Http;
use crate::node::Core;

const MAX_HEAD_BYTES: usize = 64 << 10;
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// How long a connection may go without a new request. It ends one whose client does not read the answer.
const MAX_QUIET: Duration = Duration::from_secs(120);

pub struct Server {
    listener: TcpListener,
    url: String,
}

/// One connection, until it closes or is upgraded.
struct Client {
    core: Arc<Core>,
    router: Router,
    address: SocketAddr,
    last_request: Arc<Mutex<Instant>>,
}

impl Server {
    pub async fn bind(Http { listen, tls, .. }: &Http) -> Result<Self> {
        let listener = TcpListener::bind(listen)
            .await
            .with_context(|| format!("cannot listen on {listen}; free the port, or change [http] listen"))?;
        let url = format!("{}://{}", if *tls { "https" } else { "http" }, listener.local_addr()?);
        Ok(Self { listener, url })
    }

    /// With the port that the system chose for port 0.
    pub fn url(&self) -> &str {
        &self.url
    }

    pub async fn serve(self, core: Arc<Core>) {
        let router = super::router(&core);
        let mut tasks = JoinSet::new();
        let mut open: HashMap<Id, (AbortHandle, Arc<Mutex<Instant>>)> = HashMap::new();
        loop {
            let Ok((stream, address)) = self.listener.accept().await else {
                sleep(ACCEPT_PAUSE).await;
                continue;
            };
            while let Some(ended) = tasks.try_join_next_with_id() {
                open.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
            }
            // The quietest gives way, so that idle sockets cannot shut out a probe or an SBC.
            if core.active.load().http.as_ref().is_some_and(|http| open.len() >= http.max_connections)
                && let Some((&id, (task, _))) = open.iter().min_by_key(|(_, (_, last))| *last.lock())
            {
                task.abort();
                open.remove(&id);
            }
            let last_request = Arc::new(Mutex::new(Instant::now()));
            let client = Client {
                core: core.clone(),
                router: router.clone(),
                address,
                last_request: last_request.clone(),
            };
            let task = tasks.spawn(client.greet(stream));
            open.insert(task.id(), (task, last_request));
        }
    }
}

impl Client {
    async fn greet(self, stream: TcpStream) {
        _ = stream.set_nodelay(true);
        let (tls, patience) = {
            let active = self.core.active.load();
            let tls = active.tls.as_ref().filter(|_| active.http.as_ref().is_some_and(|http| http.tls));
            (tls.map(|tls| TlsAcceptor::from(tls.server.clone())), active.limits.slow_sender())
        };
        match tls {
            None => self.answer(stream, patience).await,
            Some(tls) => {
                if let Ok(Ok(stream)) = timeout(patience, tls.accept(stream)).await {
                    self.answer(stream, patience).await;
                }
            }
        }
    }

    async fn answer(self, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, patience: Duration) {
        let Self { router, address, last_request, .. } = self;
        let routes = TowerToHyperService::new(router);
        let service = service_fn(|mut request: hyper::Request<_>| {
            *last_request.lock() = Instant::now();
            request.extensions_mut().insert(ConnectInfo(address));
            routes.call(request)
        });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(patience)
            .max_buf_size(MAX_HEAD_BYTES)
            .serve_connection(TokioIo::new(stream), service)
            .with_upgrades();
        until_quiet(connection, &last_request, MAX_QUIET).await;
    }
}

async fn until_quiet(connection: impl Future, last_request: &Mutex<Instant>, most: Duration) {
    tokio::pin!(connection);
    while timeout(most, &mut connection).await.is_err() && last_request.lock().elapsed() < most {}
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_stuck_connection_is_given_up_once_its_requests_stop() {
        let (last_request, mut requests) = (Mutex::new(Instant::now() + MAX_QUIET), 0);
        let connection = async {
            while requests < 5 {
                sleep(Duration::from_millis(4)).await;
                requests += 1;
            }
            *last_request.lock() = Instant::now();
            std::future::pending::<()>().await;
        };
        until_quiet(connection, &last_request, Duration::from_millis(1)).await;
        assert_eq!(requests, 5);
    }
}
