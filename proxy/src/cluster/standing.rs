//! Whether one of a node's two connections to Redis works, said once at each change.

use std::time::Duration;

use tokio::sync::watch;

use super::RETRY_PAUSE;
use crate::config::Redis;

pub(super) struct Standing {
    /// What it shares.
    subject: &'static str,
    state: watch::Sender<State>,
}

#[derive(PartialEq)]
enum State {
    Untried,
    Joined,
    Failed(String),
}

impl Standing {
    pub fn new(subject: &'static str) -> Self {
        Self { subject, state: watch::Sender::new(State::Untried) }
    }

    pub fn join(&self, redis: &Redis) {
        if self.state.send_replace(State::Joined) != State::Joined {
            tracing::info!("sharing {} through {redis}", self.subject);
        }
    }

    /// Gives the pause before the next attempt.
    pub fn fail(&self, redis: &Redis, fault: &anyhow::Error) -> Duration {
        let why = format!("{fault:#}");
        let before = self.state.send_replace(State::Failed(why.clone()));
        if !matches!(&before, State::Failed(earlier) if *earlier == why) {
            tracing::warn!(
                "degraded: calls go on, but {} are not shared through {redis}: {why}",
                self.subject
            );
        }
        // One stall or one closed connection should cost little.
        if before == State::Joined { RETRY_PAUSE / 10 } else { RETRY_PAUSE }
    }

    pub fn is_joined(&self) -> bool {
        *self.state.borrow() == State::Joined
    }

    pub fn is_untried(&self) -> bool {
        *self.state.borrow() == State::Untried
    }

    pub async fn tried(&self) {
        _ = self.state.subscribe().wait_for(|state| *state != State::Untried).await;
    }
}
