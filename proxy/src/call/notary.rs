//! Signing, waiting for a verdict and logging: the one path for calls in line, redirects and HTTP.

use std::sync::Arc;
use std::time::{Instant, SystemTime};

use vouchline_sip::Side;
use vouchline_vvp::{Facts, Judged, LogoCheck, Number, Presence, Verdict, Verifier};

use crate::call_log::{Entry, Event};
use crate::cluster::{CallTag, Cluster, Ruling};
use crate::config::Identity;
use crate::node::{Active, Core};

/// Signs and records under one configuration.
#[derive(Clone, Copy)]
pub struct Notary<'a> {
    pub core: &'a Core,
    pub active: &'a Active,
}

/// One end of a call, as the log names it.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub call_id: &'a str,
    pub side: Side,
    pub peer: &'a str,
    pub orig: Option<Number>,
    pub dest: Option<Number>,
    /// When the work on it began.
    pub began: Instant,
}

/// What is asked of the verifier.
pub struct Inquiry {
    pub facts: Facts,
    pub now: SystemTime,
    /// The call's budget runs from here.
    pub began: Instant,
    pub shows_brand: bool,
    /// The other nodes, and how they know this call.
    cluster: Option<(Arc<Cluster>, CallTag)>,
}

/// How far cached evidence goes.
pub enum Answer {
    Ready(Ruling),
    /// With the verdict, if only the logo or the cluster's word is lacking.
    Later(Option<Judged>),
}

impl<'a> Notary<'a> {
    /// The identity that signs calls from this number.
    pub fn identity(self, number: Number) -> Option<&'a Arc<Identity>> {
        self.active.identities.get(number)
    }

    /// The caller chooses To and the Request-URI apart. If To alone decided, whoever holds any line behind us could
    /// have its answer signed as another's.
    pub fn answerer(self, to: Number, request_uri: Option<Number>) -> Option<&'a Arc<Identity>> {
        let identity = self.identity(to).filter(|identity| identity.callee)?;
        request_uri.is_none_or(|target| identity.covers(target)).then_some(identity)
    }

    /// The caller's token.
    pub fn sign_caller(
        self,
        subject: Subject<'_>,
        identity: &Identity,
        orig: Number,
        dest: &[Number],
        issued: SystemTime,
        presence: Option<&Presence>,
    ) -> String {
        self.signed(subject, identity.signer.caller_with(orig, dest, issued, presence))
    }

    /// The value of `a=callee-passport`.
    pub fn sign_callee(
        self,
        subject: Subject<'_>,
        identity: &Identity,
        cseq: u32,
        presence: Option<&Presence>,
    ) -> String {
        let token = identity.signer.callee_with(subject.call_id, cseq, SystemTime::now(), presence);
        self.signed(subject, token) + ";type=vvp"
    }

    pub fn record(self, subject: Subject<'_>, verdict: &Verdict) {
        self.core.log.write(&Entry {
            verdict: Some(verdict),
            passport: verdict.passport(),
            dossier: verdict.dossier(),
            ..subject.entry(Event::Verdict)
        });
    }

    fn signed(self, subject: Subject<'_>, token: String) -> String {
        self.core.log.write(&Entry { passport: Some(&token), ..subject.entry(Event::Signed) });
        token
    }
}

impl Inquiry {
    /// `in_line` is the tag of a call that this node relays, if it is in a cluster.
    pub fn new(core: &Core, facts: Facts, in_line: Option<CallTag>, shows_brand: bool) -> Self {
        let cluster = core.cluster.as_ref().and_then(|cluster| {
            let Facts::Caller(caller) = &facts else { return None };
            Some((cluster.clone(), caller.unfollowed.as_deref().map(CallTag::of_call_id).or(in_line)?))
        });
        Self { facts, now: SystemTime::now(), began: Instant::now(), shows_brand, cluster }
    }

    pub fn side(&self) -> Side {
        if matches!(self.facts, Facts::Caller(_)) { Side::Caller } else { Side::Callee }
    }

    /// It never waits. A call that may not be held gets `timeout` for evidence that is not at hand.
    pub fn ask(&self, verifier: &Verifier, may_hold: bool) -> Answer {
        if !may_hold {
            return Answer::Ready(self.at_once(verifier, verifier.live_unheld(&self.facts, self.now)));
        }
        match verifier.try_live(&self.facts, self.now) {
            Some(judged) if !self.lacks_logo(verifier, &judged.verdict) && !self.lacks_cluster(&judged) => {
                Answer::Ready(self.at_once(verifier, judged))
            }
            judged => Answer::Later(judged),
        }
    }

    /// Waits for what [`Answer::Later`] lacked: for evidence within the call's budget, and then for the cluster.
    pub async fn wait(self, verifier: Verifier, known: Option<Judged>) -> Ruling {
        let judged = match known {
            Some(judged) => judged,
            None => {
                let (asked, facts, now) = (verifier.clone(), self.facts.clone(), self.now);
                // In a task of its own, so that even a fault in verification leaves no call on hold.
                let judged = tokio::spawn(async move { asked.live(&facts, now).await }).await;
                judged.unwrap_or_else(|_| verifier.live_unheld(&self.facts, now))
            }
        };
        let ruling = match &self.cluster {
            Some((cluster, call)) => cluster.settle(&verifier, judged, *call).await,
            None => judged.into(),
        };
        if let Some(brand) = ruling.verdict.brand().filter(|_| self.shows_brand) {
            verifier.wait_for_logo(brand, self.began).await;
        }
        ruling
    }

    fn at_once(&self, verifier: &Verifier, judged: Judged) -> Ruling {
        match &self.cluster {
            Some((cluster, call)) => cluster.settle_unheld(verifier, judged, *call),
            None => judged.into(),
        }
    }

    fn lacks_cluster(&self, judged: &Judged) -> bool {
        self.cluster.as_ref().is_some_and(|(cluster, _)| cluster.is_worth_asking(judged))
    }

    fn lacks_logo(&self, verifier: &Verifier, verdict: &Verdict) -> bool {
        self.shows_brand
            && verdict.brand().is_some_and(|brand| verifier.check_logo(brand) == LogoCheck::Pending)
    }
}

impl<'a> Subject<'a> {
    pub(super) fn entry(self, event: Event) -> Entry<'a> {
        Entry {
            time: SystemTime::now(),
            event,
            call_id: self.call_id,
            side: if self.side == Side::Caller { "caller" } else { "callee" },
            peer: self.peer,
            orig: self.orig,
            dest: self.dest,
            verdict: None,
            human: None,
            passport: None,
            dossier: None,
            elapsed_us: u64::try_from(self.began.elapsed().as_micros()).unwrap_or(u64::MAX),
        }
    }
}

/// The value of the Date header that goes with a passport.
pub fn date(issued: SystemTime) -> String {
    // `httpdate` panics on a clock that is set before 1970.
    httpdate::fmt_http_date(issued.max(SystemTime::UNIX_EPOCH))
}
