//! The purpose that a passport states.

use super::Call;
use super::authority::{Authority, Grant};
use super::delegation::{Reliance, first_that_holds};
use crate::passport::Passport;
use crate::reason::Finding;
use crate::text::quoted;
use crate::{CalleeFacts, Facts, Reason};

/// 5.1 step 13 and 5.2 step 14. The constraints on each delegation are checked where it is relied on.
pub(super) fn check_business_logic<'a>(
    authority: &'a Authority,
    grant: Grant<'a>,
    passport: &Passport,
    call: Call,
    relied: &mut Reliance<'a>,
) -> Result<(), Finding> {
    let Some(goal) = passport.goal.as_deref() else { return Ok(()) };
    match grant {
        Grant::Party => {}
        Grant::Delegated(delsig) if delsig.allows_goal(goal) => {}
        _ => confirm_proxy(authority, passport.signer(), goal, call, relied)?,
    }
    confirm_goals_overlap(goal, call.facts)?;
    match call.moment.settings.refuse_goals.iter().find(|refused| covers(refused, goal)) {
        Some(refused) => Err(Reason::GoalRefused
            .because(format!("the goal {} falls under {refused:?} in [verify] refuse_goals", quoted(goal)))),
        None => Ok(()),
    }
}

fn confirm_proxy<'a>(
    authority: &'a Authority,
    signer: &str,
    goal: &str,
    call: Call,
    relied: &mut Reliance<'a>,
) -> Result<(), Finding> {
    let proxies = authority.proxies.iter().filter(|proxy| {
        proxy.holder.as_str() == signer
            && authority.is_on_partys_side(&proxy.issuer)
            && proxy.allows_goal(goal)
    });
    first_that_holds(proxies, relied, |proxy, relied| authority.rely_on(proxy, call.moment, relied)).unwrap_or_else(|| {
        Err(Reason::GoalUnauthorized.because(format!(
            "in the dossier {}, no delsig or bproxy delegation from the party to {signer} has a c_goal that covers {}; \
             the signer must drop the goal, or the party delegate it",
            authority.dossier,
            quoted(goal)
        )))
    })
}

fn confirm_goals_overlap(goal: &str, facts: &Facts) -> Result<(), Finding> {
    match facts {
        Facts::Callee(CalleeFacts { caller_goal: Some(other), .. })
            if !covers(goal, other) && !covers(other, goal) =>
        {
            Err(Reason::GoalUnauthorized.because(format!(
                "the callee answers for the goal {} and the caller's is {}; one must lie under the other",
                quoted(goal),
                quoted(other)
            )))
        }
        _ => Ok(()),
    }
}

/// Whether `narrow` is `wide` or lies under it, by whole dotted segments and ignoring case.
pub(super) fn covers(wide: &str, narrow: &str) -> bool {
    let (wide, narrow) = (wide.trim(), narrow.trim());
    narrow.split_at_checked(wide.len()).is_some_and(|(start, rest)| {
        start.eq_ignore_ascii_case(wide) && (rest.is_empty() || rest.starts_with('.'))
    })
}
