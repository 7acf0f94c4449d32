//! Whom to ask for one log, and what each said last.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use vouchline_keri::{Aid, History, Location};

use super::table::{NEVER, Tick};
use crate::Reason;
use crate::reason::Finding;

const MOST_HOSTS: usize = 4;

#[derive(Default)]
pub(super) struct Contacts {
    witnesses: BTreeMap<Aid, Contact>,
    /// The OOBIs that have served a log without witnesses, which has no other source.
    hosts: Vec<String>,
    hosted: Option<Tick>,
    changes: u64,
}

#[derive(Default)]
struct Contact {
    locations: Vec<Location>,
    /// When we sent the last request that it answered with the log.
    answered: Option<Tick>,
    /// A hash of that answer, so that the same one is not read again.
    answer: Option<u64>,
    problem: Option<Finding>,
}

impl Contacts {
    pub const MOST_WITNESSES: usize = 48;

    pub fn changes(&self) -> u64 {
        self.changes
    }

    /// Keeps an entry for each of `witnesses` and for no other.
    pub fn follow(&mut self, witnesses: &[Aid]) {
        self.witnesses.retain(|aid, _| witnesses.contains(aid));
        for witness in witnesses {
            self.witnesses.entry(witness.clone()).or_default();
        }
    }

    /// Gives whether `witness` has moved. keripy signs its own location anew for each reply, which is no news.
    pub fn locate(&mut self, witness: &Aid, found: &[Location]) -> bool {
        let changed = self.witnesses.get_mut(witness).is_some_and(|contact| {
            let before = current_urls(&contact.locations);
            keep_newest(&mut contact.locations, found) && current_urls(&contact.locations) != before
        });
        self.changes += u64::from(changed);
        changed
    }

    pub fn locations(&self) -> impl Iterator<Item = &Location> {
        self.witnesses.values().flat_map(|contact| &contact.locations)
    }

    /// The base URLs at which to try `witness`, in order.
    pub fn urls(&self, witness: &Aid) -> Vec<String> {
        self.witnesses.get(witness).map(|contact| current_urls(&contact.locations)).unwrap_or_default()
    }

    pub fn all_located(&self) -> bool {
        !self.witnesses.is_empty() && self.witnesses.values().all(|contact| !contact.locations.is_empty())
    }

    pub fn hosts(&self) -> &[String] {
        &self.hosts
    }

    /// `url` served the log when it was asked at `asked`. The first few are kept, and the latest.
    pub fn hosted(&mut self, url: &str, asked: Tick) {
        if !self.hosts.iter().any(|known| known == url) {
            self.hosts.truncate(MOST_HOSTS - 1);
            self.hosts.push(url.to_owned());
        }
        self.hosted = self.hosted.max(Some(asked));
    }

    pub fn gave_before(&self, witness: &Aid, answer: u64) -> bool {
        self.witnesses.get(witness).is_some_and(|contact| contact.answer == Some(answer))
    }

    pub fn answered(&mut self, witness: &Aid, asked: Tick, answer: Option<u64>) {
        if let Some(contact) = self.witnesses.get_mut(witness) {
            (contact.answered, contact.answer, contact.problem) =
                (contact.answered.max(Some(asked)), answer, None);
        }
    }

    pub fn failed(&mut self, witness: &Aid, problem: Finding) {
        if let Some(contact) = self.witnesses.get_mut(witness) {
            contact.problem = Some(problem);
        }
    }

    /// The time as of which N − T + 1 witnesses have answered. Any event with T receipts is known to one of them.
    pub fn confirmed(&self, history: &History) -> Tick {
        let Some(index) = history.quorum().checked_sub(1) else { return self.hosted.unwrap_or(NEVER) };
        let answers = history.witnesses().iter().filter_map(|witness| self.witnesses.get(witness)?.answered);
        let mut answers: Vec<_> = answers.map(Reverse).collect();
        answers.sort_unstable();
        answers.get(index).map_or(NEVER, |Reverse(time)| *time)
    }

    /// Why the log is not confirmed as of `since`.
    pub fn shortfall(&self, history: &History, since: Tick) -> Finding {
        let aid = history.aid();
        if history.quorum() == 0 {
            return Reason::EvidenceUnavailable
                .because(format!("{aid} has no witnesses, and its OOBI does not serve its log"));
        }
        let contact = |witness| self.witnesses.get(witness);
        let silent = history
            .witnesses()
            .iter()
            .filter(|witness| contact(*witness).and_then(|contact| contact.answered) < Some(since));
        let problems: Vec<_> = silent.map(|witness| problem(witness, contact(witness))).collect();
        let unsupported = problems.iter().any(|problem| problem.reason == Reason::Unsupported);
        let said: Vec<_> = problems.iter().take(3).map(|problem| &*problem.detail).collect();
        let (all, quorum) = (history.witnesses().len(), history.quorum());
        if unsupported { Reason::Unsupported } else { Reason::WitnessUnavailable }.because(format!(
            "{} of the {all} witnesses of {aid} answered, and {quorum} must, or a rotation or revocation could be missed: {}",
            all - problems.len(),
            said.join("; ")
        ))
    }

    pub fn weight(&self) -> usize {
        let urls: usize = self
            .locations()
            .map(Location::url)
            .chain(self.hosts.iter().map(String::as_str))
            .map(str::len)
            .sum();
        self.witnesses.len() * 1536 + 2 * urls
    }
}

fn problem(witness: &Aid, contact: Option<&Contact>) -> Finding {
    match contact.filter(|contact| !current_urls(&contact.locations).is_empty()) {
        Some(Contact { problem: Some(problem), .. }) => problem.clone(),
        Some(_) => Reason::WitnessUnavailable.because(format!("{witness} has not answered yet")),
        None => Reason::WitnessUnavailable
            .because(format!("nothing says where {witness} is, so add its OOBI to [trust] witnesses")),
    }
}

/// Keeps one witness's newest location for each scheme, and gives whether anything changed.
pub(super) fn keep_newest(known: &mut Vec<Location>, found: &[Location]) -> bool {
    let mut changed = false;
    for location in found {
        let same_scheme = |known: &Location| known.scheme() == location.scheme();
        if !known.iter().any(|known| same_scheme(known) && known.signed_at() >= location.signed_at()) {
            known.retain(|known| !same_scheme(known));
            known.push(location.clone());
            changed = true;
        }
    }
    changed
}

/// Only the newest count: an older address, which anyone can replay, may have another owner by now.
pub(super) fn current_urls(locations: &[Location]) -> Vec<String> {
    let mut live: Vec<_> = locations.iter().filter(|location| !location.url().is_empty()).collect();
    let newest = live.iter().map(|location| location.signed_at()).max();
    live.retain(|location| Some(location.signed_at()) == newest);
    live.sort_by_key(|location| location.scheme() != "https");
    live.iter().map(|location| location.url().trim_end_matches('/').to_owned()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_three_hosts_of_a_log_are_kept_and_the_latest() {
        let mut contacts = Contacts::default();
        ["a", "b", "c", "d", "e", "a"].iter().for_each(|url| contacts.hosted(url, 0));
        assert_eq!(contacts.hosts(), ["a", "b", "c", "e"]);
    }
}
