//! The first steps, which need no evidence: is the passport timely, and is it for this call?

use crate::passport::{Binding, Passport};
use crate::reason::Finding;
use crate::text::{date, quoted, seconds};
use crate::{CalleeFacts, CallerFacts, Facts, Number, Reason, VerifySettings};

/// 5.1 step 1, and 5.2 steps 2 and 3.
pub(super) fn evaluate_timing(
    passport: &Passport,
    facts: &Facts,
    now: i64,
    limits: &VerifySettings,
) -> Result<(), Finding> {
    match facts {
        Facts::Caller(_) => {
            confirm_iat(passport.iat, now, now, limits)?;
            limit_lifetime(passport, limits)?;
        }
        // A callee may sign as soon as the INVITE comes, and ring for minutes.
        Facts::Callee(callee) => {
            confirm_iat(passport.iat, callee.invite_arrived.map_or(now, seconds), now, limits)?
        }
    }
    evaluate_timeout(passport, now)
}

/// 5.2 step 2, and the part of 5.1 step 1 that is like it.
fn confirm_iat(iat: i64, earliest: i64, now: i64, limits: &VerifySettings) -> Result<(), Finding> {
    let most = i64::from(limits.max_age_seconds);
    if earliest.min(now).saturating_sub(iat) <= most && iat.saturating_sub(now) <= most {
        return Ok(());
    }
    Err(Reason::PassportStale.because(format!(
        "the passport was issued at {}, {} s {} the reference time {}, and [verify] max_age_seconds is {most}; \
         check both clocks, or judge a saved call with --at",
        date(iat),
        now.abs_diff(iat),
        if iat < now { "before" } else { "after" },
        date(now),
    )))
}

/// 5.2 step 3, and the part of 5.1 step 1 that is like it.
fn evaluate_timeout(passport: &Passport, now: i64) -> Result<(), Finding> {
    match passport.exp {
        Some(exp) if exp <= passport.iat.max(now) => Err(Reason::PassportStale.because(format!(
            "the passport's exp, {}, is not after both its iat, {}, and the reference time {}; check both clocks",
            date(exp),
            date(passport.iat),
            date(now),
        ))),
        _ => Ok(()),
    }
}

fn limit_lifetime(passport: &Passport, limits: &VerifySettings) -> Result<(), Finding> {
    let lifetime = passport.exp.map_or(i64::MAX, |exp| exp - passport.iat);
    if lifetime <= i64::from(limits.max_lifetime_seconds) {
        return Ok(());
    }
    Err(Reason::PassportStale.because(format!(
        "the passport lives for {lifetime} s, and [verify] max_lifetime_seconds is {}; its signer must set an \
         earlier exp",
        limits.max_lifetime_seconds
    )))
}

/// 5.1 step 2 and 5.2 step 1. Gives the number that the dossier must cover, if the call has one.
pub(super) fn match_call(passport: &Passport, facts: &Facts) -> Result<Option<Number>, Finding> {
    match (&passport.binding, facts) {
        (Binding::Numbers { orig, dest }, Facts::Caller(caller)) => {
            confirm_context(*orig, dest, caller).map(Some)
        }
        (Binding::Dialog { call_id, cseq }, Facts::Callee(callee)) => {
            confirm_call_id_and_cseq(call_id, *cseq, callee).map(|()| callee.to)
        }
        _ => Err(Reason::CallMismatch.because("the passport is for the other end of a call")),
    }
}

/// 5.1 step 2.
fn confirm_context(orig: Number, dest: &[Number], caller: &CallerFacts) -> Result<Number, Finding> {
    let other = caller.orig.iter().copied().find(|shown| *shown != Some(orig));
    if let Some(shown) = other.or(caller.orig.is_empty().then_some(None)) {
        return Err(mismatch(format!("from {orig}, but P-Asserted-Identity or From has {}", show(shown))));
    }
    if !caller.to.is_some_and(|to| dest.contains(&to)) {
        return Err(mismatch(format!("to {}, but To has {}", list(dest), show(caller.to))));
    }
    Ok(orig)
}

/// 5.2 step 1.
fn confirm_call_id_and_cseq(call_id: &str, cseq: u32, callee: &CalleeFacts) -> Result<(), Finding> {
    if call_id == callee.call_id && cseq == callee.cseq {
        return Ok(());
    }
    Err(Reason::CallMismatch.because(format!(
        "the passport answers Call-ID {} and CSeq {cseq}, but the INVITE had {} and {}; it is from another call, \
         or something on the path rewrites these headers",
        quoted(call_id),
        quoted(&callee.call_id),
        callee.cseq
    )))
}

/// Whoever has just been called could otherwise send the passport on to a victim, with To unchanged.
pub(super) fn confirm_destination(passport: &Passport, facts: &Facts) -> Result<(), Finding> {
    match (&passport.binding, facts) {
        (Binding::Numbers { dest, .. }, Facts::Caller(CallerFacts { request_uri: Some(target), .. }))
            if !dest.contains(target) =>
        {
            Err(Reason::Retargeted.because(format!(
                "the passport is for a call to {}, but the Request-URI has {target}; the call was forwarded, or its \
                 passport was passed on by whoever received it",
                list(dest)
            )))
        }
        _ => Ok(()),
    }
}

fn mismatch(how: String) -> Finding {
    Reason::CallMismatch.because(format!(
        "the passport is for a call {how}; if that is the same number in national form, set [numbers] region"
    ))
}

fn show(number: Option<Number>) -> String {
    number.map_or_else(|| "no telephone number".to_owned(), |number| number.to_string())
}

fn list(numbers: &[Number]) -> String {
    match numbers {
        [] | [_] => show(numbers.first().copied()),
        [first, others @ ..] => format!("{first} and {} more", others.len()),
    }
}
