//! Work that concurrent calls share, and that goes on when they stop waiting.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::watch;

pub(super) struct Flights<K, V> {
    running: Arc<Mutex<HashMap<K, Flight<V>>>>,
    most: usize,
}

/// A result to come.
#[derive(Clone)]
pub(crate) struct Flight<V>(watch::Receiver<Option<V>>);

impl<K: Eq + Hash + Clone + Send + 'static, V: Clone + Send + Sync + 'static> Flights<K, V> {
    pub fn new(most: usize) -> Self {
        Self { running: Arc::default(), most }
    }

    pub fn count(&self) -> usize {
        self.running.lock().len()
    }

    /// Joins the work for `key`, or starts it. `None` if too much is running.
    pub fn join<F: Future<Output = V> + Send + 'static>(
        &self,
        key: &K,
        runtime: &Handle,
        work: impl FnOnce() -> F,
    ) -> Option<Flight<V>> {
        let mut running = self.running.lock();
        if let Some(flight) = running.get(key) {
            return Some(flight.clone());
        }
        if running.len() >= self.most {
            return None;
        }
        let (sender, receiver) = watch::channel(None);
        running.insert(key.clone(), Flight(receiver.clone()));
        drop(running);
        let (landing, work) = (Landing { running: self.running.clone(), key: key.clone() }, work());
        runtime.spawn(async move {
            let result = work.await;
            drop(landing);
            sender.send_replace(Some(result));
        });
        Some(Flight(receiver))
    }
}

impl<V: Clone> Flight<V> {
    /// `None` if the work was never started, or was abandoned, as when the runtime stops.
    pub async fn outcome(flight: Option<Self>) -> Option<V> {
        flight?.0.wait_for(Option::is_some).await.ok()?.clone()
    }
}

/// Frees the key however the work ends.
struct Landing<K: Eq + Hash, V> {
    running: Arc<Mutex<HashMap<K, Flight<V>>>>,
    key: K,
}

impl<K: Eq + Hash, V> Drop for Landing<K, V> {
    fn drop(&mut self) {
        self.running.lock().remove(&self.key);
    }
}
