//! The key state that an event leaves behind, and the rules for getting from one state to the next.

use std::sync::Arc;

use super::event::{Charter, Establishment, Event, Keys, Kind, MAX_KEYS};
use crate::Aid;
use crate::key::PublicKey;

#[derive(Debug)]
pub(super) struct KeyState {
    pub charter: Arc<Charter>,
    pub keys: Arc<Keys>,
    pub witnesses: Vec<Aid>,
    /// In the order of `witnesses`.
    pub witness_keys: Vec<Arc<PublicKey>>,
    pub witness_threshold: usize,
}

impl KeyState {
    /// The state after `event`, whose keys and witnesses must sign it. The error completes "the event …".
    pub fn after(prior: Option<&Arc<Self>>, event: &Event) -> Result<Arc<Self>, &'static str> {
        match (&event.kind, prior) {
            (Kind::Inception { establishment, charter }, _) => Self::establish(charter, establishment, None),
            (_, None) => Err("has no inception before it"),
            (_, Some(prior)) if prior.keys.next.is_none() => Err("follows the abandonment of the identifier"),
            (Kind::Interaction, Some(prior)) if prior.charter.establishment_only => {
                Err("is an interaction, which the inception forbids (EO)")
            }
            (Kind::Interaction, Some(prior)) => Ok(prior.clone()),
            (Kind::Rotation { delegated, .. }, Some(prior))
                if *delegated != prior.charter.delegator.is_some() =>
            {
                Err("is the wrong kind of rotation: a delegated identifier needs `drt`, any other `rot`")
            }
            (Kind::Rotation { establishment, .. }, Some(prior)) => {
                Self::establish(&prior.charter, establishment, Some(prior))
            }
        }
    }

    fn establish(
        charter: &Arc<Charter>,
        change: &Establishment,
        prior: Option<&Self>,
    ) -> Result<Arc<Self>, &'static str> {
        let (witnesses, witness_keys): (Vec<_>, Vec<_>) = witnesses_after(change, prior)?.into_iter().unzip();
        let witness_threshold = change.witness_threshold;
        if !(witnesses.len().min(1)..=witnesses.len()).contains(&witness_threshold) {
            return Err("has a witness threshold that does not fit its witnesses");
        }
        let (charter, keys) = (charter.clone(), change.keys.clone());
        Ok(Arc::new(Self { charter, keys, witnesses, witness_keys, witness_threshold }))
    }
}

/// Those who stay keep their order and the new ones follow, which is what receipts are indexed into.
fn witnesses_after(
    change: &Establishment,
    prior: Option<&KeyState>,
) -> Result<Vec<(Aid, Arc<PublicKey>)>, &'static str> {
    let before = prior.into_iter().flat_map(|prior| prior.witnesses.iter().zip(&prior.witness_keys));
    let mut witnesses: Vec<_> = before.map(|(aid, key)| (aid.clone(), key.clone())).collect();
    for added in &change.witnesses_added {
        if witnesses.iter().any(|(aid, _)| aid == added) || change.witnesses_cut.contains(added) {
            return Err("names a witness twice");
        }
        let key = PublicKey::parse(added.as_str()).ok_or("names a witness that is not a key")?;
        witnesses.push((added.clone(), Arc::new(key)));
    }
    for cut in &change.witnesses_cut {
        let place = witnesses.iter().position(|(aid, _)| aid == cut);
        witnesses.remove(place.ok_or("removes a witness that it does not have")?);
    }
    if witnesses.len() > MAX_KEYS { Err("has too many witnesses") } else { Ok(witnesses) }
}
