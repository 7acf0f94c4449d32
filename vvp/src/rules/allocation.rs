//! The right to a telephone number: a chain of allocations from a number root.

use std::collections::HashMap;
use std::sync::Arc;

use vouchline_keri::{Aid, Said};

use super::Moment;
use super::authority::Authority;
use super::delegation::{Bound, Reliance, first_that_holds};
use super::graph::{Graph, Node, strings};
use crate::reason::Finding;
use crate::steps::Side;
use crate::text::date;
use crate::{Number, NumberRange, Reason, Role, TrustSettings};

/// An allocation may cite several parents. Paths multiply, so only this many are followed from each.
const MOST_CHAINS: usize = 16;

/// 5.1 step 11 and 5.2 step 12.
pub(super) fn compare_number(
    authority: &Authority,
    number: Option<Number>,
    signer: &str,
    side: Side,
    moment: Moment,
) -> Result<(), Finding> {
    let number = number.ok_or_else(|| {
        unauthorized("To holds no telephone number, so no allocation can cover the callee".into())
    })?;
    let covering = authority.chains.iter().filter(|chain| chain.leaf.covers(number.into()));
    let outcome = first_that_holds(covering, &mut Reliance::default(), |chain, _| {
        chain.confirm_holder(authority, |holder| holder.as_str() == signer)?;
        chain.allows(number.into(), side, moment)
    });
    outcome.unwrap_or_else(|| {
        let cited = authority.chains.first().map(|chain| format!(" ({})", chain.leaf.summary())).unwrap_or_default();
        Err(unauthorized(format!(
            "no allocation that the dossier {} cites covers {number}{cited}; the number is spoofed, or the party needs \
             an allocation for it",
            authority.dossier
        )))
    })
}

/// An allocation that the dossier cites, and one line of its ancestors.
pub(super) struct Chain {
    pub leaf: Arc<Allocation>,
    parents: Vec<Arc<Allocation>>,
    /// Whether the last was issued by a number root.
    rooted: Result<(), Finding>,
}

impl Chain {
    pub fn all(graph: &Graph, trust: &TrustSettings) -> Vec<Self> {
        let numbers = graph.nodes().filter(|node| node.role == Some(Role::Number));
        let read: HashMap<_, _> =
            numbers.map(|node| (node.said(), Arc::new(Allocation::read(node)))).collect();
        let mut chains = Vec::new();
        for leaf in graph.cited_by(graph.root(), "", Role::Number) {
            let mut paths = Vec::new();
            climb(graph, trust, &mut vec![leaf], &mut paths);
            chains.extend(paths.into_iter().filter_map(|(path, rooted)| {
                let mut links = path.iter().filter_map(|node| read.get(node.said()).cloned());
                Some(Self { leaf: links.next()?, parents: links.collect(), rooted })
            }));
        }
        chains
    }

    pub fn confirm_holder(
        &self,
        authority: &Authority,
        is_signer: impl Fn(&Aid) -> bool,
    ) -> Result<(), Finding> {
        match &self.leaf.holder {
            Some(holder)
                if *holder == authority.party_aid || *holder == authority.issuer || is_signer(holder) =>
            {
                Ok(())
            }
            holder => Err(self.leaf.finding(&format!(
                "is held by {}, not by the party, the dossier's issuer or the signer",
                holder.as_ref().map_or("nobody", Aid::as_str)
            ))),
        }
    }

    pub fn allows(&self, numbers: NumberRange, side: Side, moment: Moment) -> Result<(), Finding> {
        self.rooted.clone()?;
        [&self.leaf].into_iter().chain(&self.parents).try_for_each(|link| link.allows(numbers, side, moment))
    }
}

type Path<'a> = (Vec<&'a Node>, Result<(), Finding>);

/// Extends `path` until a number root issued its last allocation, or it can go no further.
fn climb<'a>(graph: &'a Graph, trust: &TrustSettings, path: &mut Vec<&'a Node>, paths: &mut Vec<Path<'a>>) {
    let Some(&last) = path.last().filter(|_| paths.len() < MOST_CHAINS) else { return };
    if last.is_issued_by_one_of(&trust.number_roots) {
        return paths.push((path.clone(), Ok(())));
    }
    let cited = graph.cited_by(last, "", Role::Number);
    let held: Vec<_> = cited.iter().filter(|parent| parent.is_held_by(last.issuer())).collect();
    if held.is_empty() {
        paths.push((path.clone(), Err(dead_end(last, cited.first().copied()))));
    }
    for parent in held {
        path.push(parent);
        climb(graph, trust, path, paths);
        path.pop();
    }
}

fn dead_end(last: &Node, borrowed: Option<&Node>) -> Finding {
    let issuer = last.issuer();
    match borrowed {
        Some(parent) => unauthorized(format!("{last} was issued by {issuer}, which does not hold its parent, {parent}")),
        None => Reason::UntrustedRoot.because(format!(
            "the right to the number rests on {last}, issued by {issuer}; add that to [trust] number_roots only if you \
             trust it to allocate numbers"
        )),
    }
}

pub(super) struct Allocation {
    pub said: Said,
    holder: Option<Aid>,
    /// Sorted, and joined where they touch.
    pub numbers: Vec<NumberRange>,
    for_voice: bool,
    may_originate: bool,
    start: Bound,
    end: Bound,
}

impl Allocation {
    fn read(node: &Node) -> Self {
        let mut channels = node.strings("channel").flat_map(|channel| channel.split([',', '|', ' ']));
        let inbound_only = node.attribute("doNotOriginate");
        Self {
            said: node.said().clone(),
            holder: node.credential.issuee().cloned(),
            numbers: numbers(node),
            for_voice: channels.any(|channel| channel.eq_ignore_ascii_case("voice")),
            may_originate: inbound_only.is_null() || *inbound_only == false,
            start: Bound::read(node.attribute("startDate")),
            end: Bound::read(node.attribute("endDate")),
        }
    }

    fn covers(&self, wanted: NumberRange) -> bool {
        let candidate = self.numbers.get(self.numbers.partition_point(|range| range.last() < wanted.first()));
        candidate.is_some_and(|range| range.contains(wanted.first()) && range.contains(wanted.last()))
    }

    fn allows(&self, numbers: NumberRange, side: Side, moment: Moment) -> Result<(), Finding> {
        if !self.covers(numbers) {
            return Err(
                self.finding(&format!("does not cover {numbers}, so its holder could not pass that on"))
            );
        }
        if !self.for_voice {
            return Err(self.finding("is not for the voice channel"));
        }
        if side == Side::Caller && !self.may_originate {
            return Err(self.finding(&format!("marks {numbers} doNotOriginate: it may only receive calls")));
        }
        self.check_dates(moment)
    }

    fn check_dates(&self, moment: Moment) -> Result<(), Finding> {
        let problem = match (self.start, self.end) {
            _ if !moment.settings.enforce_dates => return Ok(()),
            (Bound::At(start), _) if moment.now < start => {
                format!("is not in force until {} (startDate)", date(start))
            }
            (_, Bound::At(end)) if moment.now > end => format!("ended at {} (endDate)", date(end)),
            (Bound::Unreadable, _) | (_, Bound::Unreadable) => {
                "has a startDate or endDate that is no RFC 3339 time".to_owned()
            }
            _ => return Ok(()),
        };
        Err(self.finding(&format!(
            "{problem}; its issuer must renew it, unless [verify] enforce_dates = false waives dates"
        )))
    }

    fn summary(&self) -> String {
        let first = self.numbers.first().map_or_else(|| "no number".to_owned(), ToString::to_string);
        format!("{} has {first}{}", self.said, if self.numbers.len() > 1 { " and more" } else { "" })
    }

    fn finding(&self, problem: &str) -> Finding {
        unauthorized(format!("the number credential {} {problem}", self.said))
    }
}

/// What an allocation lists. An entry that is no number, or a range with uneven ends, covers nothing.
pub(super) fn numbers(node: &Node) -> Vec<NumberRange> {
    let field = |name| {
        node.attribute("numbers").get(name).into_iter().flat_map(strings).filter_map(Number::international)
    };
    let range =
        field("rangeStart").zip(field("rangeEnd")).filter_map(|(first, last)| NumberRange::new(first, last));
    NumberRange::joined(field("tn").map(NumberRange::from).chain(range).collect())
}

fn unauthorized(detail: String) -> Finding {
    Reason::NumberUnauthorized.because(detail)
}
