//! Where keripy, which the witnesses run, counts an event that we leave out. The log may go on from there unseen, so
//! such a reply must not confirm it.

use std::collections::HashSet;
use std::sync::Arc;

use super::Log;
use super::event::{Event, Kind};
use crate::Said;

impl Log {
    /// `signed` names the events that lack only receipts. A rotation may fail sooner, on the witnesses that it cuts.
    pub(super) fn disputes(&self, mut offered: Vec<Arc<Event>>, signed: &HashSet<&Said>) -> bool {
        offered.retain(|event| !self.has_event(&event.said));
        let mut events = self.nodes.iter().map(|node| &node.event).chain(&offered);
        offered.iter().any(|event| self.is_judged_otherwise(event))
            || (offered.iter().any(|event| signed.contains(&event.said) || event.is_establishment())
                && events.any(|event| self.splits_witnesses(event)))
    }

    /// keripy takes `drt` from any identifier, and holds one that supersedes a rotation to that rotation's next keys.
    fn is_judged_otherwise(&self, event: &Event) -> bool {
        matches!(event.kind, Kind::Rotation { delegated: true, .. })
            && (self.delegator().is_none() || self.rivals(event).any(Event::is_establishment))
    }

    /// keripy ignores a recovery's change of witnesses, and from then on numbers receipts by the old list.
    fn splits_witnesses(&self, event: &Event) -> bool {
        let Kind::Rotation { establishment: change, .. } = &event.kind else { return false };
        !(change.witnesses_cut.is_empty() && change.witnesses_added.is_empty())
            && self.rivals(event).next().is_some()
    }

    /// The log's other events with the same parent.
    fn rivals<'a>(&'a self, event: &'a Event) -> impl Iterator<Item = &'a Event> {
        let parent = event.prior.as_ref().and_then(|prior| self.nodes.get(*self.places.get(prior)?));
        let children = parent.into_iter().flat_map(|parent| &parent.children);
        children
            .filter_map(|child| Some(&*self.nodes.get(*child)?.event))
            .filter(|rival| rival.said != event.said)
    }
}
