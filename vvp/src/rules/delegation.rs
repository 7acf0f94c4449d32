//! A delegation's constraints: what it is for, and when it is in force.

use chrono::DateTime;
use serde_json::Value;
use smallvec::SmallVec;
use vouchline_keri::{Aid, Said};

use super::Moment;
use super::goal::covers;
use super::graph::Node;
use super::schedule::{Allowed, Schedule};
use crate::reason::Finding;
use crate::steps::Side;
use crate::text::{date, printable};
use crate::{Reason, VerifySettings};

const ALLOCATE: &str = "ops.it.telco.tnalloc";
const SEND: &str = "ops.it.telco.send";
const ENFORCED: [&str; 5] = ["c_goal", "c_proto", "c_after", "c_before", "c_ical"];

pub(super) struct Delegation {
    pub said: Said,
    pub issuer: Aid,
    pub holder: Aid,
    /// `None` allows every goal.
    goals: Option<Vec<String>>,
    /// The roles in `vvp` that `c_proto` gives; `None` if it does not name `vvp`.
    vvp_roles: Option<Vec<String>>,
    limits_protocols: bool,
    after: Bound,
    before: Bound,
    schedule: Option<Schedule>,
    unobservable: Vec<String>,
}

impl Delegation {
    /// `None` if nobody holds it.
    pub fn read(node: &Node) -> Option<Self> {
        let stated = |name| !is_empty(node.attribute(name));
        let others = node.credential.attributes().iter().filter(|(name, value)| {
            name.starts_with("c_") && !ENFORCED.contains(&name.as_str()) && !is_empty(value)
        });
        Some(Self {
            said: node.said().clone(),
            issuer: node.issuer().clone(),
            holder: node.credential.issuee()?.clone(),
            goals: stated("c_goal").then(|| node.strings("c_goal").map(str::to_owned).collect()),
            vvp_roles: node.strings("c_proto").filter_map(vvp_roles).reduce(|a, b| [a, b].concat()),
            limits_protocols: stated("c_proto"),
            after: Bound::read(node.attribute("c_after")),
            before: Bound::read(node.attribute("c_before")),
            schedule: stated("c_ical").then(|| Schedule::read(node.strings("c_ical"))),
            unobservable: others.take(32).map(|(name, _)| printable(name, 64)).collect(),
        })
    }

    pub fn may_sign(&self, side: Side) -> bool {
        let wanted = if side == Side::Caller { "op" } else { "callee" };
        self.vvp_roles.iter().flatten().any(|role| role == wanted)
    }

    /// This must be said outright: a delegation for something else often names no goal.
    pub fn may_allocate(&self) -> bool {
        self.goals.iter().flatten().any(|goal| covers(goal, ALLOCATE))
    }

    pub fn allows_goal(&self, goal: &str) -> bool {
        match &self.goals {
            Some(goals) => goals.iter().any(|allowed| covers(allowed, goal)),
            None => self.vvp_roles.is_some() || !self.limits_protocols,
        }
    }

    pub fn is_to_sign_or_allocate(&self) -> bool {
        self.vvp_roles.is_some()
            || self.goals.iter().flatten().any(|goal| covers(SEND, goal) || covers(ALLOCATE, goal))
    }

    pub fn prepare(&self, now: i64) {
        if let Some(schedule) = &self.schedule {
            schedule.allows(now);
        }
    }

    fn check_dates(&self, moment: Moment) -> Result<(), Finding> {
        let problem = match (self.after, self.before) {
            _ if !moment.settings.enforce_dates => return Ok(()),
            (Bound::At(after), _) if moment.now < after => {
                format!("is not in force until {} (c_after)", date(after))
            }
            (_, Bound::At(before)) if moment.now >= before => format!("ended at {} (c_before)", date(before)),
            (Bound::Unreadable, _) | (_, Bound::Unreadable) => {
                "has a c_after or c_before that is no RFC 3339 time".to_owned()
            }
            _ => return Ok(()),
        };
        Err(self.finding(
            Reason::ConstraintViolated,
            &format!(
                "{problem}; its issuer must renew it, unless [verify] enforce_dates = false waives dates"
            ),
        ))
    }

    /// Gives whether the calendar also names a place, which a verifier cannot observe.
    fn check_schedule(&self, now: i64) -> Result<bool, Finding> {
        match self.schedule.as_ref().map_or(Allowed::Yes, |schedule| schedule.allows(now)) {
            Allowed::Yes => Ok(false),
            Allowed::AtAPlace => Ok(true),
            Allowed::No => Err(self.finding(
                Reason::ConstraintViolated,
                &format!("does not allow calls at {}: see its c_ical", date(now)),
            )),
            Allowed::Unreadable(why) => Err(self.finding(
                Reason::ConstraintViolated,
                &format!(
                    "has a c_ical that cannot be shown to allow the call ({why}); its issuer must correct it"
                ),
            )),
        }
    }

    fn finding(&self, reason: Reason, problem: &str) -> Finding {
        reason.because(format!("the delegation credential {} to {} {problem}", self.said, self.holder))
    }
}

/// The constraints that could not be observed, on the delegations that a call relies on.
#[derive(Default)]
pub(super) struct Reliance<'a>(SmallVec<[(&'a str, &'a Delegation); 4]>);

impl<'a> Reliance<'a> {
    /// The constraints of 5.1 step 13 and 5.2 step 14, for one delegation.
    pub fn add(&mut self, delegation: &'a Delegation, moment: Moment) -> Result<(), Finding> {
        delegation.check_dates(moment)?;
        let place = delegation.check_schedule(moment.now)?.then_some("c_ical");
        self.0.extend(
            delegation.unobservable.iter().map(String::as_str).chain(place).map(|name| (name, delegation)),
        );
        Ok(())
    }

    /// Under `strict_constraints`, nothing may be left unchecked.
    pub fn observable(&self, settings: &VerifySettings) -> Result<(), Finding> {
        match self.0.first().filter(|_| settings.strict_constraints) {
            None => Ok(()),
            Some((name, delegation)) => Err(delegation.finding(
                Reason::ConstraintUnchecked,
                &format!("has the constraint {name}, which a verifier cannot observe, and [verify] strict_constraints is on"),
            )),
        }
    }

    pub fn unchecked(&self) -> Vec<String> {
        let mut names: SmallVec<[&str; 4]> = self.0.iter().map(|(name, _)| *name).collect();
        names.sort_unstable();
        names.dedup();
        names.into_iter().map(str::to_owned).collect()
    }
}

/// Tries each candidate, and relies only on the one that holds. If none does, the failure of the one that
/// came closest is given; if there is none, nothing.
pub(super) fn first_that_holds<'a, C, T>(
    candidates: impl IntoIterator<Item = C>,
    relied: &mut Reliance<'a>,
    mut check: impl FnMut(C, &mut Reliance<'a>) -> Result<T, Finding>,
) -> Option<Result<T, Finding>> {
    let (before, mut closest) = (relied.0.len(), None::<Finding>);
    for candidate in candidates {
        match check(candidate, relied) {
            Ok(found) => return Some(Ok(found)),
            Err(finding) if closest.as_ref().is_none_or(|known| finding.reason > known.reason) => {
                closest = Some(finding)
            }
            Err(_) => {}
        }
        relied.0.truncate(before);
    }
    closest.map(Err)
}

/// One end of a period of validity.
#[derive(Clone, Copy)]
pub(super) enum Bound {
    Open,
    At(i64),
    Unreadable,
}

impl Bound {
    pub fn read(value: &Value) -> Self {
        let time = value.as_str().and_then(|text| DateTime::parse_from_rfc3339(text.trim()).ok());
        match time {
            Some(time) => Self::At(time.timestamp()),
            None if is_empty(value) => Self::Open,
            None => Self::Unreadable,
        }
    }
}

fn is_empty(constraint: &Value) -> bool {
    match constraint {
        Value::Null => true,
        Value::String(text) => text.trim().is_empty(),
        Value::Array(items) => items.iter().all(is_empty),
        Value::Object(fields) => fields.is_empty(),
        Value::Bool(_) | Value::Number(_) => false,
    }
}

/// The roles in one `c_proto` item, if it is about VVP. Case, white space and punctuation do not count.
fn vvp_roles(item: &str) -> Option<Vec<String>> {
    let plain =
        |text: &str| text.chars().filter(|c| c.is_alphanumeric()).collect::<String>().to_ascii_lowercase();
    let (protocol, roles) = item.split_once(':').unwrap_or((item, ""));
    (plain(protocol) == "vvp").then(|| roles.split(',').map(plain).collect())
}
