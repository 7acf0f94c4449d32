//! People's devices: which are enrolled, which are connected, and the calls that they are told of.

mod list;
mod roll;
mod socket;
mod switchboard;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

pub use self::list::List;
pub use self::roll::Roll;
pub use self::socket::routes;
pub use self::switchboard::{Listing, Switchboard};
use crate::node::Core;

/// How soon a revocation takes effect.
const WATCH_INTERVAL: Duration = Duration::from_millis(500);
/// Connections that have not yet proven a key.
const MAX_STRANGERS: usize = 512;

pub struct Devices {
    /// Calls read it without a lock, and only those of an enrolled user go on to the switchboard.
    pub roll: ArcSwap<Roll>,
    pub switchboard: Arc<Switchboard>,
    strangers: Arc<Semaphore>,
    /// Keeps an older reading of the file from replacing a newer one.
    reading: Mutex<()>,
}

impl Default for Devices {
    fn default() -> Self {
        let (roll, switchboard, reading) = Default::default();
        Self { roll, switchboard, strangers: Arc::new(Semaphore::new(MAX_STRANGERS)), reading }
    }
}

impl Devices {
    /// Reads the list if it has changed, and cuts off the devices that are no longer on it.
    pub fn refresh(&self, path: Option<&Path>) -> Result<()> {
        let _reading = self.reading.lock();
        if let Some(roll) = self.roll.load().reread(path)? {
            let roll = Arc::new(roll);
            self.roll.store(roll.clone());
            self.switchboard.keep_only(&roll);
        }
        Ok(())
    }
}

/// Follows the operator's changes to the list. While it cannot be read, the last good one stands.
pub async fn watch(core: Arc<Core>) {
    let mut was_failing = false;
    loop {
        tokio::time::sleep(WATCH_INTERVAL).await;
        let (core, path) = (core.clone(), core.active.load().people.devices.clone());
        if path.is_none() && core.devices.roll.load().is_empty() {
            continue;
        }
        let Ok(read) = tokio::task::spawn_blocking(move || core.devices.refresh(path.as_deref())).await
        else {
            return;
        };
        if let Some(error) = read.as_ref().err().filter(|_| !was_failing) {
            tracing::error!("{error:#}");
        }
        was_failing = read.is_err();
    }
}
