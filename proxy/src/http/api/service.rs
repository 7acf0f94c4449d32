//! What both APIs do with a request once it is read. The work itself is the [`Notary`]'s, as for a call in line.

use std::sync::Arc;
use std::time::{Instant, SystemTime};

use vouchline_sip::{Side, Uri};
use vouchline_vvp::{CalleeFacts, CallerFacts, Facts, Human, Number, Verdict};

use super::fields::Fault;
use crate::call::notary::{Answer, Inquiry, Notary, Subject};
use crate::call::policy::{self, Rejection};
use crate::config::Identity;
use crate::node::{Active, Core};

/// What the log calls an HTTP client.
const PEER: &str = "http";
const HALTED: Rejection = Rejection { code: 403, phrase: "Forbidden" };

/// One request, under the configuration that it began with.
pub(super) struct Service {
    core: Arc<Core>,
    pub active: Arc<Active>,
    began: Instant,
}

/// A call as a client describes it. Each end is a number, or a URI that holds one.
pub(super) struct Described {
    /// Empty if it is not known.
    pub call_id: String,
    pub orig: Vec<String>,
    pub dest: String,
    pub request_uri: Option<String>,
}

/// A verdict, and what the policy makes of it.
pub(super) struct Decision {
    pub verdict: Verdict,
    pub rejection: Option<Rejection>,
}

impl Service {
    pub fn new(core: Arc<Core>) -> Self {
        Self { active: core.active.load_full(), core, began: Instant::now() }
    }

    /// The identity that signs calls from `orig`, and that number.
    pub fn signer(&self, orig: &str) -> Result<(&Identity, Number), Fault> {
        let number =
            self.number(orig).ok_or_else(|| Fault::NoIdentity("orig is no telephone number".into()))?;
        let identity = self.notary().identity(number).ok_or_else(|| {
            Fault::NoIdentity(format!(
                "no identity covers {number}; add it to the numbers of an [[identities]] table"
            ))
        })?;
        Ok((identity, number))
    }

    /// The caller's token.
    pub fn sign_caller(
        &self,
        (identity, orig): (&Identity, Number),
        dest: &[String],
        call_id: &str,
        issued: SystemTime,
    ) -> Result<String, Fault> {
        let mut numbers: Vec<_> = dest.iter().map(|dest| self.destination(dest)).collect::<Result<_, _>>()?;
        numbers.dedup();
        let subject = self.subject(Side::Caller, call_id, Some(orig), numbers.first().copied());
        Ok(self.notary().sign_caller(subject, identity, orig, &numbers, issued, None))
    }

    /// The value of `a=callee-passport`.
    pub fn sign_callee(&self, call: &Described, cseq: u32) -> Result<String, Fault> {
        let to = self.destination(&call.dest)?;
        let identity = self.notary().answerer(to, self.target(call)).ok_or_else(|| {
            Fault::NoIdentity(format!(
                "no identity answers for {to}; one of [[identities]] must cover both dest and any number in \
                 request_uri, without callee = false"
            ))
        })?;
        Ok(self.notary().sign_callee(self.subject_of(Side::Callee, call), identity, cseq, None))
    }

    pub async fn verify_caller(
        &self,
        call: &Described,
        identities: Vec<String>,
        shows_brand: bool,
    ) -> Decision {
        let facts = CallerFacts {
            identities,
            orig: call.orig.iter().map(|orig| self.number(orig)).collect(),
            to: self.number(&call.dest),
            request_uri: self.target(call),
            unfollowed: Some(call.call_id.clone()),
        };
        self.decide(call, Inquiry::new(&self.core, Facts::Caller(facts), None, shows_brand)).await
    }

    /// `facts` holds what `call` does not.
    pub async fn verify_callee(&self, call: &Described, facts: CalleeFacts) -> Decision {
        let facts = CalleeFacts { call_id: call.call_id.clone(), to: self.number(&call.dest), ..facts };
        self.decide(call, Inquiry::new(&self.core, Facts::Callee(facts), None, false)).await
    }

    pub fn number(&self, text: &str) -> Option<Number> {
        self.active.numbers.read(user_part(text))
    }

    pub fn target_in(&self, request_uri: &str) -> Option<Number> {
        self.active.numbers.read_leniently(user_part(request_uri))
    }

    async fn decide(&self, call: &Described, inquiry: Inquiry) -> Decision {
        let (Active { verifier, policy, .. }, side) = (&*self.active, inquiry.side());
        // As in line, only the place where the call goes makes it an emergency. To is the caller's to choose.
        let is_emergency = call.request_uri.as_deref().is_some_and(|target| {
            policy::is_emergency(Uri::parse(target.as_bytes()), user_part(target), policy)
        });
        let verdict = match inquiry.ask(verifier, !is_emergency) {
            Answer::Ready(ruling) => ruling.verdict,
            Answer::Later(known) => inquiry.wait(verifier.clone(), known).await.verdict,
        };
        self.notary().record(self.subject_of(side, call), &verdict);
        let rejected = if side == Side::Caller { &policy.reject_callers } else { &policy.reject_callees };
        let is_halted = self.active.people.end_on_halt && verdict.human().is_some_and(Human::is_halt);
        let rejection = policy::rejection(&verdict, rejected).or(is_halted.then_some(HALTED));
        Decision { rejection: rejection.filter(|_| !is_emergency), verdict }
    }

    fn destination(&self, text: &str) -> Result<Number, Fault> {
        self.number(text).ok_or_else(|| {
            Fault::Unsignable(
                "dest",
                "a passport can name only whole telephone numbers; send this call unsigned".into(),
            )
        })
    }

    fn target(&self, call: &Described) -> Option<Number> {
        self.target_in(call.request_uri.as_deref()?)
    }

    fn subject_of<'a>(&self, side: Side, call: &'a Described) -> Subject<'a> {
        let orig = call.orig.first().and_then(|orig| self.number(orig));
        self.subject(side, &call.call_id, orig, self.number(&call.dest))
    }

    fn subject<'a>(
        &self,
        side: Side,
        call_id: &'a str,
        orig: Option<Number>,
        dest: Option<Number>,
    ) -> Subject<'a> {
        Subject { call_id, side, peer: PEER, orig, dest, began: self.began }
    }

    fn notary(&self) -> Notary<'_> {
        Notary { core: &self.core, active: &self.active }
    }
}

fn user_part(text: &str) -> &str {
    let text = text.trim().trim_matches(['<', '>']);
    if text.contains(':') {
        str::from_utf8(Uri::parse(text.as_bytes()).user()).unwrap_or_default()
    } else {
        text
    }
}
