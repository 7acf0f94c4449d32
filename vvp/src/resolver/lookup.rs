//! The warm path: what memory holds for a passport, with no I/O and no waiting.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use vouchline_keri::LogError;

use super::held::{Alias, Held};
use super::resolution::Resolved;
use super::table::{Tick, tick};
use super::tracked::Tracked;
use super::{Lane, Patience, Resolver};
use crate::Reason;
use crate::reason::Finding;
use crate::rules::{Cited, Evidence, SignerLog};

/// The entries that a passport's evidence is drawn from.
pub(crate) struct Found {
    signer: Result<Arc<Tracked>, Option<Finding>>,
    unreachable: Option<Finding>,
    dossier: Result<Arc<Held>, Option<Finding>>,
    alias: Option<Arc<Alias>>,
    now: Tick,
    /// The oldest confirmation that may be relied on, and the oldest that needs no new round.
    relied_since: Tick,
    wanted_since: Tick,
    /// Whether fetching has been tried, so that what is lacking is lacking for a reason.
    resolved: bool,
}

impl Resolver {
    pub(crate) fn look_up(&self, signer: Option<&str>, evd: &str, patience: Patience) -> Found {
        let now = tick();
        let wanted_since = self.wanted_since(patience, now);
        let signer = signer.and_then(|aid| self.logs.table.get(aid)).inspect(|log| log.usage.touch(now));
        let (dossier, alias) =
            self.look_up_dossier(evd, wanted_since).inspect(|(held, _)| held.usage.touch(now)).unzip();
        let alias = alias.flatten().inspect(|alias| alias.usage.touch(now));
        let relied_since = now - self.max_stale;
        Found {
            signer: signer.ok_or(None),
            unreachable: None,
            dossier: dossier.ok_or(None),
            alias,
            now,
            relied_since,
            wanted_since,
            resolved: false,
        }
    }
}

impl Found {
    /// Whether fetching could not improve on the signer's log.
    pub fn has_signer(&self) -> bool {
        self.signer.as_ref().is_ok_and(|log| match log.history(None) {
            Ok(_) => log.is_confirmed(self.wanted_since),
            Err(error) => matches!(error, LogError::Duplicity { .. }),
        })
    }

    /// Whether fetching could not improve on the dossier.
    pub fn has_dossier(&self) -> bool {
        self.dossier.as_ref().is_ok_and(|held| held.is_settled(&held.standing(None), self.wanted_since))
    }

    /// Fills what is lacking from a resolution that the call waited for.
    pub fn complete_from(&mut self, resolved: &Resolved) {
        // A slow witness must not make the answers of the quick ones too old for the call that asked.
        self.relied_since = self.relied_since.min(resolved.began);
        self.explain_by(resolved);
    }

    /// Takes the reasons for what is lacking from an earlier resolution.
    pub fn explain_by(&mut self, resolved: &Resolved) {
        if let Some(signer) = resolved.signer.clone().filter(|_| !self.has_signer()) {
            self.signer = signer.map_err(Some);
            self.unreachable = resolved.unreachable.clone();
        }
        // A sound dossier that only lacks witnesses is better than one host's failure to serve it.
        if !self.dossier.as_ref().is_ok_and(|held| held.is_sound()) {
            self.dossier = resolved.dossier.clone().map_err(Some);
        }
        self.resolved = true;
    }

    /// Whether a signature that fails may be a rotation that we have not seen, and it is not too soon to ask.
    pub fn may_recheck(&self) -> bool {
        self.signer.as_ref().is_ok_and(|log| self.now >= log.recheck_after.load(Relaxed))
    }

    /// A valid verdict rests on these entries.
    pub fn vouch(&self) {
        self.signer.iter().flat_map(|log| log.lineage()).for_each(|log| log.usage.vouch());
        self.alias.iter().for_each(|alias| alias.usage.vouch());
    }

    pub(super) fn lane(&self) -> Lane {
        match (&self.signer, &self.dossier) {
            (Ok(log), Ok(held)) if held.usage.lane() == Lane::Vouched => log.usage.lane(),
            _ => Lane::Stranger,
        }
    }

    /// `pending` stands for whatever has not been fetched yet.
    pub fn evidence(&self, at: Option<SystemTime>, pending: &dyn Fn() -> Finding) -> Evidence {
        Evidence { signer: self.signer_log(at, pending), dossier: self.cited(at, pending) }
    }

    fn signer_log(
        &self,
        at: Option<SystemTime>,
        pending: &dyn Fn() -> Finding,
    ) -> Result<SignerLog, Finding> {
        let log = self.signer.as_ref().map_err(|finding| finding.clone().unwrap_or_else(pending))?;
        // An old key, or another caller's broken stream, must not condemn a call while better is on its way.
        if !self.resolved && !self.has_signer() {
            return Err(pending());
        }
        let confirmed = log
            .confirmation(self.relied_since)
            .map_err(|finding| self.unreachable.clone().unwrap_or(finding));
        Ok(SignerLog { history: log.history(at), confirmed })
    }

    pub fn cited(&self, at: Option<SystemTime>, pending: &dyn Fn() -> Finding) -> Result<Cited, Finding> {
        let held = self.dossier.as_ref().map_err(|finding| finding.clone().unwrap_or_else(pending))?;
        let confirmed = held
            .confirmation(self.relied_since)
            .map_err(|finding| if self.resolved { finding } else { pending() });
        Ok(Cited { dossier: held.dossier.clone(), standing: held.standing(at), confirmed })
    }
}

/// For evidence that is still on its way when a call can wait no longer.
pub(crate) fn out_of_time(kid: &str, evd: &str) -> Finding {
    Reason::Timeout.because(format!(
        "the evidence at {kid} and {evd} was not ready within the call's budget, and is still being fetched for later \
         calls; raise [verify] budget_ms, or list the dossier in [store] preload"
    ))
}
