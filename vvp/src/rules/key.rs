//! The signer's key, and the signature against it.

use ed25519_dalek::VerifyingKey;
use vouchline_ed25519::verifies_often;
use vouchline_keri::{History, LogError};

use crate::Reason;
use crate::passport::Passport;
use crate::reason::Finding;

/// 5.1 step 4 and 5.2 step 5. The resolver has done the fetching.
pub(super) fn fetch_key_state(history: &History) -> Result<&VerifyingKey, Finding> {
    history.signing_key().map_err(|error| {
        let aid = history.aid();
        Reason::KeyStateInvalid
            .because(format!("the signer {aid} cannot sign passports: {error}; kid must name an identifier with one Ed25519 key"))
    })
}

/// 5.1 step 5 and 5.2 step 6.
pub(super) fn verify_signature(
    passport: &Passport,
    key: &VerifyingKey,
    history: &History,
) -> Result<(), Finding> {
    let mut readings = passport.signatures.iter().flatten();
    if readings.any(|signature| verifies_often(key, passport.signed.as_bytes(), signature)) {
        return Ok(());
    }
    Err(Reason::SignatureInvalid.because(format!(
        "the signature is not by the key that {} has as of event {} of its log{}; the passport is forged or \
         altered, or its signer uses a key that is not the current one",
        history.aid(),
        history.sn(),
        history.dropped().map(|why| format!(" ({why})")).unwrap_or_default(),
    )))
}

pub(super) fn unusable_log(error: &LogError) -> Finding {
    log_finding(error, "the signer", Reason::KeyStateInvalid)
}

/// What a log's failure means for a call. `invalid` is the reason for a log that is simply wrong.
pub(super) fn log_finding(error: &LogError, whose: &str, invalid: Reason) -> Finding {
    let (reason, remedy) = match error {
        LogError::Duplicity { .. } => {
            (Reason::Duplicity, "its keys may be stolen, and its owner must be told")
        }
        LogError::Unsupported { .. } => (Reason::Unsupported, "only KERI 1.0 in JSON and CESR text is read"),
        LogError::Missing { .. } | LogError::NeedsDelegator { .. } => (
            Reason::WitnessUnavailable,
            "no host or located witness serves it: add an OOBI of one of its witnesses to [trust] witnesses",
        ),
        LogError::NotYet { .. } => (invalid, "the call is dated before its evidence existed"),
        _ => (invalid, "its owner must publish a fully signed and witnessed log"),
    };
    reason.because(format!("the log of {whose} cannot be used: {error}; {remedy}"))
}
