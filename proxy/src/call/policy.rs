//! Which verdicts end a call, and with what response (RFC 8224, section 6.2.2; RFC 9410).

use serde::Serialize;
use vouchline_sip::{Reply, Uri};
use vouchline_vvp::{Reason, Status, Verdict};

use crate::config::Policy;

const EMERGENCY_NUMBERS: [&str; 3] = ["112", "911", "999"];
const EMERGENCY_URN: &[u8] = b"urn:service:sos";

/// The SIP response that stands for a verdict.
#[derive(Clone, Copy, Serialize)]
pub struct Rejection {
    pub code: u16,
    pub phrase: &'static str,
}

/// The response that rejects this verdict, if `rejected` lists its status.
pub fn rejection(verdict: &Verdict, rejected: &[Status]) -> Option<Rejection> {
    Rejection::of(verdict).filter(|_| rejected.contains(&verdict.status()))
}

impl Rejection {
    /// Whatever the policy. `None` for a valid verdict.
    pub fn of(verdict: &Verdict) -> Option<Self> {
        let (code, phrase) = match (verdict.status(), verdict.reason()) {
            (Status::Valid, _) => return None,
            (Status::Absent, _) => (428, "Use Identity Header"),
            (Status::Indeterminate, _) => (436, "Bad Identity Info"),
            (_, Some(Reason::PassportStale)) => (403, "Stale Date"),
            (_, Some(Reason::UntrustedRoot)) => (437, "Unsupported Credential"),
            _ => (438, "Invalid Identity Header"),
        };
        Some(Self { code, phrase })
    }

    pub(super) fn reply(self) -> Reply {
        let Self { code, phrase } = self;
        Reply::new(code, phrase).with("Reason", &format!("STIR;cause={code};text=\"{phrase}\""))
    }
}

/// Only the Request-URI counts, since that is where the call goes. Anyone can write 112 in To.
pub fn is_emergency(request_uri: Uri<'_>, dialled: &str, policy: &Policy) -> bool {
    let is_service = request_uri.as_bytes().split_at_checked(EMERGENCY_URN.len());
    let dialled = dialled.split(';').next().unwrap_or_default();
    let keys = || dialled.bytes().filter(|key| !b"-.()".contains(key));
    let mut numbers =
        EMERGENCY_NUMBERS.into_iter().chain(policy.emergency_numbers.iter().map(String::as_str));
    is_service.is_some_and(|(urn, rest)| {
        urn.eq_ignore_ascii_case(EMERGENCY_URN) && matches!(rest.first(), None | Some(b'.'))
    }) || numbers.any(|number| keys().eq(number.bytes()))
}
