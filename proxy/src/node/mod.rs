//! One running proxy: its listeners, its calls, and the threads and tasks that serve them.

mod core;
mod directory;
mod upkeep;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Result, ensure};
use tokio::task::JoinSet;
use vouchline_vvp::Verifier;

pub use self::core::{Active, Core};
use crate::call_log::Plan;
use crate::cluster::Cluster;
use crate::config::{Config, Http, Listen};
use crate::devices::Roll;
use crate::http::Server;
use crate::transport::Listeners;

const DRAIN_POLL: Duration = Duration::from_millis(100);

/// A proxy that runs until it is dropped.
pub struct Node {
    core: Arc<Core>,
    tasks: JoinSet<()>,
    url: Option<String>,
}

impl Node {
    pub async fn start(config: Config) -> Result<Self> {
        config.require_proxy()?;
        let secret = config.sip.secret.key()?;
        let log = Plan::of(&config)?;
        let verifier = Verifier::new(config.settings.clone())?;
        let cluster = config.cluster.clone().map(|redis| Arc::new(Cluster::new(redis)));
        let verifier = if cluster.is_some() { verifier.clustered() } else { verifier };
        verifier.warm_up();
        let (listeners, acceptors) = Listeners::bind(&config.sip.listen)?;
        let server = match &config.http {
            Some(http) => Some(Server::bind(http).await?),
            None => None,
        };
        let active = Active::new(config, verifier, &listeners, None).await?;
        let core = Arc::new(Core::new(active, listeners, &secret, cluster));
        core.devices.refresh(core.active.load().people.devices.as_deref())?;
        core.log.switch_to(log);

        let url = server.as_ref().map(|server| server.url().to_owned());
        let mut node = Self { core, tasks: JoinSet::new(), url };
        if let Some(cluster) = &node.core.cluster {
            cluster.start(&node.core, &mut node.tasks).await;
        }
        if let Some(server) = server {
            node.tasks.spawn(server.serve(node.core.clone()));
        }
        crate::transport::serve(&node.core, acceptors, &mut node.tasks)?;
        upkeep::start(&node.core, &mut node.tasks)?;
        Ok(node)
    }

    /// Where it listens, with the ports that the system chose for port 0.
    pub fn listeners(&self) -> impl Iterator<Item = Listen> {
        self.core.listeners.bound()
    }

    /// Where it serves HTTP, if it does.
    pub fn url(&self) -> Option<&str> {
        self.url.as_deref()
    }

    /// Takes on a new configuration for new calls. On an error nothing has changed.
    pub async fn reload(&self, config: Config) -> Result<()> {
        config.require_proxy()?;
        let old = self.core.active.load_full();
        ensure!(config.sip.listen == old.sip.listen, "[sip] listen has changed, which takes a restart");
        ensure!(config.sip.workers == old.sip.workers, "[sip] workers has changed, which takes a restart");
        ensure!(config.sip.secret == old.sip.secret, "[sip] secret_file has changed, which takes a restart");
        let socket = |http: &Option<Http>| http.as_ref().map(|http| (http.listen, http.tls));
        ensure!(
            socket(&config.http) == socket(&old.http),
            "[http] listen or tls has changed, which takes a restart"
        );
        let redis = config.cluster.clone();
        ensure!(
            redis.is_some() == self.core.cluster.is_some(),
            "[cluster] was added or removed, which takes a restart"
        );
        let log = Plan::of(&config)?;
        let verifier = old.verifier.reconfigure(config.settings.clone())?;
        self.core.activate(Active::new(config, verifier, &self.core.listeners, Some(&old)).await?);
        self.core.log.switch_to(log);
        if let Some((cluster, redis)) = self.core.cluster.as_ref().zip(redis) {
            cluster.reconfigure(redis);
        }
        Ok(())
    }

    pub fn reopen_log(&self) {
        if let Err(error) = self.core.log.reopen() {
            tracing::error!("{error:#}");
        }
    }

    /// Refuses new calls, and returns when the others have ended or `drain_seconds` have passed.
    pub async fn drain(&self) {
        self.core.draining.store(true, Ordering::Relaxed);
        let patience = self.core.active.load().limits.drain();
        tracing::info!(
            "draining {} calls for at most {} s; a second SIGTERM ends it now",
            self.core.calls(),
            patience.as_secs()
        );
        let ended = async {
            while self.core.calls() > 0 {
                tokio::time::sleep(DRAIN_POLL).await;
            }
        };
        if tokio::time::timeout(patience, ended).await.is_err() {
            tracing::warn!(
                "{} calls are still up; a node with the same secret_file can carry them on",
                self.core.calls()
            );
        }
        // The last responses may still be queued on their connections, and the last ACK on its way.
        tokio::time::sleep(DRAIN_POLL * 2).await;
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.core.stopped.store(true, Ordering::Relaxed);
        self.core.listeners.wake_readers();
        self.core.connections.close_all();
        self.core.devices.switchboard.keep_only(&Roll::default());
        self.core.log.close();
    }
}
