//! Judges calls.
#![allow(missing_docs, clippy::unused_async)]

use std::sync::Arc;
use std::time::SystemTime;

use crate::{Error, Facts, Settings, Verdict, rules, text};

#[derive(Debug, Clone)]
pub struct Verifier(Arc<Settings>);

#[derive(Debug)]
pub struct Spent(());

#[derive(Debug)]
pub struct Judged {
    pub verdict: Verdict,
    pub spent: Option<Spent>,
}

impl Verifier {
    pub fn new(settings: Settings) -> Result<Self, Error> {
        Ok(Self(Arc::new(settings)))
    }
    pub fn reconfigure(&self, settings: Settings) -> Result<Self, Error> {
        Self::new(settings)
    }
    pub fn try_live(&self, facts: &Facts, now: SystemTime) -> Option<Judged> {
        Some(self.live_unheld(facts, now))
    }
    pub async fn live(&self, facts: &Facts, now: SystemTime) -> Judged {
        self.live_unheld(facts, now)
    }
    pub fn live_unheld(&self, facts: &Facts, now: SystemTime) -> Judged {
        let judgement = facts
            .tokens()
            .next()
            .map(|token| rules::judge(&token, facts, text::seconds(now), &self.0.verify));
        Judged { verdict: judgement.map(Verdict::from).unwrap_or_default(), spent: None }
    }
    pub async fn judge(&self, facts: &Facts, at: Option<SystemTime>) -> Verdict {
        self.live_unheld(facts, at.unwrap_or_else(SystemTime::now)).verdict
    }
    pub fn release(&self, _spent: Spent) {}
}
