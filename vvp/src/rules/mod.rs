//! The rules of verification.

mod call;

use crate::passport::{Decoded, Passport};
use crate::steps::Check;
use crate::verdict::Judgement;
use crate::{Facts, Reason, VerifySettings};

pub(crate) fn judge(token: &str, facts: &Facts, now: i64, limits: &VerifySettings) -> Judgement {
    let mut judgement = Judgement::new(facts.side(), Some(token));
    let tally = &mut judgement.tally;
    (|| {
        let decoded = tally.step(Check::Passport, Decoded::new(token))?;
        let passport = tally.step(Check::Passport, Passport::read(&decoded, facts.side()))?;
        tally.step(Check::Timing, call::evaluate_timing(&passport, facts, now, limits))?;
        tally.step(Check::Context, call::match_call(&passport, facts))?;
        tally.step(Check::Destination, call::confirm_destination(&passport, facts));
        tally.step::<()>(
            Check::KeyState,
            Err(Reason::EvidenceUnavailable.because("this build fetches no evidence")),
        )
    })();
    judgement
}
