//! One connection to Redis, bounded in time and in the size of replies. After any error it is dropped.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use redis::aio::{ConnectionLike, MultiplexedConnection};
use redis::{AsyncConnectionConfig, Pipeline, Value};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::metered::Metered;
use super::{PREFIX, fault};
use crate::config::Redis;

/// For the look-up of a name, the handshakes and the login.
const CONNECT_PATIENCE: Duration = Duration::from_secs(3);
/// What each command's reply may take beside the data asked for. An error is the longest.
const REPLY_BYTES: usize = 1024;

/// Has each command that our scripts use refused, if it is going to be.
const TRIAL: &str = "redis.call('SET', KEYS[1], 1, 'EX', 5) redis.call('GETRANGE', KEYS[1], 0, 0) \
                     redis.call('EXPIRE', KEYS[1], 5) return redis.call('DEL', KEYS[1])";

pub(super) struct Link {
    connection: MultiplexedConnection,
    /// Does the I/O. It runs within [`Self::ask`], which saves a task and a wake-up for each exchange.
    driver: Pin<Box<dyn Future<Output = ()> + Send>>,
    allowance: Arc<AtomicUsize>,
}

/// Whether Redis does all that a node needs, and how long one exchange takes.
pub async fn probe(redis: &Redis) -> Result<Duration> {
    let mut link = Link::open(redis).await?;
    let began = Instant::now();
    link.try_commands(CONNECT_PATIENCE).await?;
    Ok(began.elapsed())
}

impl Link {
    pub async fn open(redis: &Redis) -> Result<Self> {
        let patience = CONNECT_PATIENCE.max(redis.timeout);
        let mut link = timeout(patience, Self::connect(redis)).await.map_err(|_| silent(patience))??;
        link.try_commands(patience).await?;
        Ok(link)
    }

    async fn connect(redis: &Redis) -> Result<Self> {
        let stream = TcpStream::connect((redis.host.as_str(), redis.port)).await.context("cannot connect")?;
        stream.set_nodelay(true)?;
        let Some((client, name)) = &redis.tls else { return Self::log_in(stream, redis).await };
        let stream = TlsConnector::from(client.clone()).connect(name.clone(), stream).await.context(
            "TLS failed; check that this is its TLS port, that ca_file issued its certificate, and that \
             the certificate holds this host",
        )?;
        Self::log_in(stream, redis).await
    }

    async fn log_in(
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        redis: &Redis,
    ) -> Result<Self> {
        let allowance = Arc::new(AtomicUsize::new(4 * REPLY_BYTES));
        let stream = Metered { stream, allowance: allowance.clone() };
        let config = AsyncConnectionConfig::new().set_response_timeout(None);
        let (connection, driver) = MultiplexedConnection::new_with_config(&redis.login, stream, config)
            .await
            .map_err(fault::explain)?;
        Ok(Self { connection, driver: Box::pin(driver), allowance })
    }

    /// A Redis that is full, a replica or too old answers PING all the same.
    async fn try_commands(&mut self, patience: Duration) -> Result<()> {
        let key = format!("{PREFIX}trial:{:016x}", rand::random::<u64>());
        let mut commands = redis::pipe();
        commands.cmd("SET").arg(&key).arg(&["1", "NX", "GET", "EX", "5"]);
        commands.cmd("EVAL").arg(TRIAL).arg(1).arg(&key);
        let replies = self.ask(&commands, 0, patience).await?;
        ensure!(replies == [Value::Nil, Value::Int(1)], fault::unexpected());
        Ok(())
    }

    /// One reply for each command, none of them an error. `data_bytes` is how much data they ask for.
    pub async fn ask(
        &mut self,
        commands: &Pipeline,
        data_bytes: usize,
        patience: Duration,
    ) -> Result<Vec<Value>> {
        self.allowance.store(data_bytes + commands.len() * REPLY_BYTES, Relaxed);
        let asked = self.connection.req_packed_commands(commands, 0, commands.len());
        let mut asked = std::pin::pin!(asked);
        let exchange = async {
            tokio::select! {
                biased;
                replies = &mut asked => replies,
                // The connection's last word is in the reply.
                () = &mut self.driver => {
                    self.driver = Box::pin(std::future::pending());
                    asked.await
                }
            }
        };
        let replies =
            timeout(patience, exchange).await.map_err(|_| silent(patience))?.map_err(fault::explain)?;
        if let Some(Value::ServerError(error)) =
            replies.iter().find(|each| matches!(each, Value::ServerError(_)))
        {
            bail!(fault::explain(error.clone().into()));
        }
        ensure!(replies.len() == commands.len(), fault::unexpected());
        Ok(replies)
    }
}

fn silent(patience: Duration) -> anyhow::Error {
    anyhow!("it did not answer within {} ms", patience.as_millis())
}
