//! How a command reaches the sandbox that serves a folder.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use vouchline_testbed::write_private;

use super::change::Change;

/// Says how to reach the sandbox that serves a folder. Only the folder's owner can read its token.
const CONTROL_FILE: &str = "sandbox.json";
const CONTROL_VERSION: u32 = 1;
const MAX_CONTROL_BYTES: u64 = 4096;

#[derive(Serialize, Deserialize)]
struct Control {
    v: u32,
    address: SocketAddr,
    token: String,
}

pub(super) struct Server {
    listener: TcpListener,
    token: String,
}

impl Server {
    pub(super) async fn open(dir: &Path) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let token = format!("{:032x}", rand::random::<u128>());
        let control = Control { v: CONTROL_VERSION, address: listener.local_addr()?, token };
        write_private(&dir.join(CONTROL_FILE), &serde_json::to_string(&control)?)?;
        Ok(Self { listener, token: control.token })
    }

    /// Returns only if the listener fails.
    pub(super) async fn serve(&self, apply: impl Fn(Change) -> Result<String>) -> Result<()> {
        loop {
            let (connection, _) = self.listener.accept().await?;
            // A client that fails or stalls harms only itself.
            _ = timeout(Duration::from_secs(2), self.answer(connection, &apply)).await;
        }
    }

    async fn answer(
        &self,
        mut connection: TcpStream,
        apply: impl Fn(Change) -> Result<String>,
    ) -> Result<()> {
        let (offered, change): (String, Change) = receive(&mut connection).await?;
        ensure!(offered == self.token, "wrong token");
        let outcome = apply(change).map_err(|error| error.to_string());
        outcome.iter().for_each(|done| println!("{done}"));
        send(&mut connection, &outcome).await
    }
}

/// Whether a sandbox has served this folder.
pub(super) fn is_known(dir: &Path) -> bool {
    read_control(dir).is_ok()
}

pub(super) async fn ask(dir: &Path, change: Change) -> Result<String> {
    let exchange = async {
        let control = read_control(dir)?;
        let mut connection = TcpStream::connect(control.address).await?;
        send(&mut connection, &(control.token, change)).await?;
        receive::<Result<String, String>>(&mut connection).await
    };
    let outcome = timeout(Duration::from_secs(30), exchange).await.unwrap_or_else(|late| Err(late.into()));
    let advice =
        || format!("no sandbox is serving {0}; start one with `vouchline sandbox --dir {0}`", dir.display());
    outcome.with_context(advice)?.map_err(|why| anyhow!(why))
}

fn read_control(dir: &Path) -> Result<Control> {
    let control: Control = serde_json::from_slice(&fs::read(dir.join(CONTROL_FILE))?)?;
    ensure!(control.v == CONTROL_VERSION, "{CONTROL_FILE} is from another version of vouchline");
    Ok(control)
}

async fn send(connection: &mut TcpStream, message: &impl Serialize) -> Result<()> {
    connection.write_all(&serde_json::to_vec(message)?).await?;
    Ok(connection.shutdown().await?)
}

async fn receive<T: serde::de::DeserializeOwned>(connection: &mut TcpStream) -> Result<T> {
    let mut bytes = Vec::new();
    connection.take(MAX_CONTROL_BYTES).read_to_end(&mut bytes).await?;
    Ok(serde_json::from_slice(&bytes)?)
}
