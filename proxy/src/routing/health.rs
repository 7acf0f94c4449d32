//! Which probed targets are down.

use parking_lot::RwLock;
use vouchline_sip::Flow;

#[derive(Default)]
pub struct Health {
    down: RwLock<Vec<Flow>>,
}

impl Health {
    pub fn is_down(&self, target: &Flow) -> bool {
        self.down.read().contains(target)
    }

    pub fn count_down(&self) -> usize {
        self.down.read().len()
    }

    /// Any answer shows that a target is there, even a refusal of OPTIONS. Only 503 asks to be left alone.
    pub fn on_probe(&self, target: &Flow, status: Option<u16>) {
        let is_down = status.is_none_or(|status| status == 503);
        if is_down == self.is_down(target) {
            return;
        }
        let name = format!("{}://{}", target.transport.name(), target.remote);
        if is_down {
            tracing::warn!("target {name} is down, and is now tried last");
            self.down.write().push(*target);
        } else {
            tracing::info!("target {name} is up again");
            self.retain(|other| other != target);
        }
    }

    pub fn retain(&self, is_kept: impl Fn(&Flow) -> bool) {
        self.down.write().retain(is_kept);
    }
}
