//! What happens to a call on its way through: admission, routing, signing, judging and policy.

mod admission;
pub mod brand;
mod callee;
mod caller;
pub mod marks;
mod network;
pub mod notary;
mod people;
pub mod policy;
mod redirect;
pub mod verstat;

use std::sync::{Arc, OnceLock};
use std::time::{Instant, SystemTime};

use parking_lot::Mutex;
use vouchline_sip::{
    DialogId, Edits, Flow, Forward, Handling, Host, Message, Name, PeerId, Reply, Side, Step, Ticket,
};
use vouchline_vvp::{Facts, Number, Verdict};

use self::callee::Fork;
use self::notary::{Answer, Inquiry, Notary, Subject};
use self::people::People;
use crate::cluster::{CallTag, Holding, Ruling};
use crate::config::Identity;
use crate::facts::{self, Numbering};
use crate::node::{Active, Core};
use crate::routing::Peer;
use crate::transport::Courier;

/// Our Via and Contact are about this much longer than those that they replace.
const OWN_HEADER_BYTES: usize = 200;

/// The proxy, as the B2BUA sees it during one event.
pub struct Desk<'a> {
    pub core: &'a Arc<Core>,
    pub active: &'a Active,
    /// The shard that the event is in.
    pub hint: u8,
    /// Whether the message has waited in a queue that does not clear.
    pub is_behind: bool,
    pub courier: Option<&'a mut dyn Courier>,
}

/// What is kept for as long as a call lasts.
pub struct Call {
    caller: Arc<Peer>,
    callee: Arc<Peer>,
    /// The value of our `a=callee-passport`. One SDP version has one content, so it never changes.
    passport: OnceLock<Box<str>>,
    people: OnceLock<Box<Mutex<People>>>,
    /// Whether another process set it up.
    is_recovered: bool,
}

/// What is kept while a request outside any dialog is being answered.
pub struct Setup {
    call: Arc<Call>,
    /// Only an INVITE is signed, judged and subject to policy.
    invite: Option<Invite>,
}

struct Invite {
    arrived: SystemTime,
    is_emergency: bool,
    /// As on the caller's leg.
    call_id: String,
    cseq: u32,
    orig: Option<Number>,
    to: Option<Number>,
    caller_goal: Option<String>,
    /// Who signs the answer.
    answerer: Option<Arc<Identity>>,
    /// The caller's passport, which a failure frees.
    holding: Holding,
    /// How the other nodes of a cluster know it.
    tag: Option<CallTag>,
    has_failed: bool,
    waiting: Option<Waiting>,
    forks: Vec<Fork>,
}

/// A verdict that needs evidence to be fetched, or the cluster to be asked.
struct Waiting {
    side: Side,
    began: Instant,
    verdict: Option<Verdict>,
}

impl Host for Desk<'_> {
    type Setup = Setup;
    type Call = Arc<Call>;

    fn on_options(&mut self) -> Reply {
        self.readiness()
    }

    fn admit(&mut self, request: &Message<'_>, source: &Flow) -> Result<Setup, Reply> {
        let (call, is_emergency) = self.route(request, source).inspect_err(|_| {
            if request.method() == "INVITE" {
                self.core.log.counts.count_refusal();
            }
        })?;
        let invite = (request.method() == "INVITE").then(|| Invite::new(request, is_emergency));
        Ok(Setup { call, invite })
    }

    fn on_request(
        &mut self,
        Setup { call, invite }: &mut Setup,
        ticket: Ticket,
        request: &Message<'_>,
    ) -> Step<Forward> {
        if call.caller.config.redirects {
            return self.redirect(call, invite.as_mut(), ticket, request);
        }
        let step = match invite {
            Some(invite) => self.on_invite(call, invite, ticket, request),
            None => Step::Go(marks::scrubbed(request, &call.caller)),
        };
        step.map(|mut edits| {
            let mut forward = Forward::default();
            forward.informs = call.offer_in_invite(request, &mut edits);
            let size = request.as_bytes().len() + edits.added_bytes() + OWN_HEADER_BYTES;
            forward.hops = call.callee.targets.plan(size, &self.core.health);
            forward.new_call_id = call.caller.config.new_call_id || call.callee.config.new_call_id;
            forward.edits = edits;
            forward
        })
    }

    fn on_response(
        &mut self,
        Setup { call, invite }: &mut Setup,
        ticket: Ticket,
        response: &Message<'_>,
        call_id: &[u8],
    ) -> Step<Edits> {
        match invite {
            Some(invite) if response.status().is_some_and(|status| status < 300) => {
                self.on_progress(call, invite, ticket, response, call_id).map(|mut edits| {
                    call.offer_in_response(response, call_id, &mut edits);
                    edits
                })
            }
            _ => Step::Go(marks::scrubbed(response, &call.callee)),
        }
    }

    fn on_outcome(&mut self, setup: &mut Setup, status: u16) {
        if setup.invite.is_some() && self.active.http.is_some() {
            self.core.log.counts.count_outcome(status);
        }
        let Some(invite) = setup.invite.as_mut() else { return };
        let holding = std::mem::take(&mut invite.holding);
        if status >= 300 {
            invite.has_failed = true;
            setup.call.part();
            self.release(holding);
        } else {
            holding.answer(self.core.cluster.as_deref());
        }
    }

    fn call(&self, setup: &Setup) -> Arc<Call> {
        setup.call.clone()
    }

    fn recover(&self, caller: PeerId, callee: PeerId) -> Option<Arc<Call>> {
        let call = Call::between(self.active.peers.get(caller)?, self.active.peers.get(callee)?);
        Some(Arc::new(Call { is_recovered: true, ..call }))
    }

    fn on_message(&mut self, call: &Arc<Call>, sender: Side, message: &Message<'_>) -> Edits {
        let mut edits = marks::scrubbed(message, call.peer(sender));
        if sender == Side::Callee && call.callee.is_inside() {
            // The callee addresses the caller by the From that we marked.
            message.all(Name::To).for_each(|to| verstat::remove(message, to, &mut edits));
            if let Some(passport) = call.passport.get() {
                edits.set_body(facts::description(message).and_then(|sdp| sdp.with_passport(passport)));
            }
        }
        call.mark_later(sender, message, &mut edits);
        edits
    }

    fn on_established(&mut self, call: &Arc<Call>, dialog: DialogId) -> bool {
        self.follow(call, dialog)
    }

    fn on_ended(&mut self, call: &Arc<Call>) {
        call.part();
    }

    fn on_info(&mut self, call: &Arc<Call>, dialog: DialogId, sender: Side, info: &Message<'_>) -> Handling {
        self.take_info(call, dialog, sender, info)
    }

    fn on_info_outcome(&mut self, call: &Arc<Call>, tag: u64, status: Option<u16>) {
        call.settle_info(tag, status);
    }

    fn on_probe(&mut self, target: &Flow, status: Option<u16>) {
        self.core.health.on_probe(target, status);
    }
}

impl Desk<'_> {
    /// Takes a verdict that was waited for. The call may have ended meanwhile; the verdict is logged all the same.
    pub fn take_verdict(&self, setup: Option<&mut Setup>, ruling: Ruling) {
        let Some(Setup { call, invite: Some(invite) }) = setup else { return self.release(ruling.holding) };
        let Some(Waiting { side, began, .. }) = invite.waiting else { return self.release(ruling.holding) };
        let verdict = Some(self.record(call, invite, side, began, ruling));
        invite.waiting = Some(Waiting { side, began, verdict });
    }

    /// The verdict, from cached evidence if possible. `None` means that the setup must wait, and ask again when resumed.
    /// Without a ticket it does not wait, and nor does an emergency call.
    fn judge(
        &self,
        call: &Call,
        invite: &mut Invite,
        ticket: Option<Ticket>,
        facts: Facts,
    ) -> Option<Verdict> {
        if let Some(waiting) = &mut invite.waiting {
            return waiting.verdict.take().inspect(|_| invite.waiting = None);
        }
        let shows_brand = call.callee.config.show_brand && matches!(facts, Facts::Caller(_));
        let (inquiry, verifier) =
            (Inquiry::new(self.core, facts, invite.tag, shows_brand), &self.active.verifier);
        let (side, began) = (inquiry.side(), inquiry.began);
        let known = match inquiry.ask(verifier, ticket.is_some() && !invite.is_emergency) {
            Answer::Ready(ruling) => return Some(self.record(call, invite, side, began, ruling)),
            Answer::Later(known) => known,
        };
        invite.waiting = Some(Waiting { side, began, verdict: None });
        let (core, verifier, hint, ticket) = (self.core.clone(), verifier.clone(), self.hint, ticket?);
        self.core
            .runtime
            .spawn(async move { core.resume(hint, ticket, inquiry.wait(verifier, known).await) });
        None
    }

    fn record(
        &self,
        call: &Call,
        invite: &mut Invite,
        side: Side,
        began: Instant,
        Ruling { verdict, holding }: Ruling,
    ) -> Verdict {
        if invite.has_failed {
            self.release(holding);
        } else if side == Side::Caller {
            invite.holding = holding;
        }
        self.notary().record(invite.subject(call, side, began), &verdict);
        verdict
    }

    fn release(&self, holding: Holding) {
        holding.release(&self.active.verifier, self.core.cluster.as_deref());
    }

    fn numbering<'a>(&'a self, caller: &'a Peer, callee: Option<&'a Peer>) -> Numbering<'a> {
        let prefix = |peer: &'a Peer| peer.config.technical_prefix.as_deref();
        Numbering::new(&self.active.numbers).between(prefix(caller), callee.and_then(prefix))
    }

    fn notary(&self) -> Notary<'_> {
        Notary { core: self.core, active: self.active }
    }
}

impl Call {
    fn between(caller: &Arc<Peer>, callee: &Arc<Peer>) -> Self {
        let (passport, people) = Default::default();
        Self { caller: caller.clone(), callee: callee.clone(), passport, people, is_recovered: false }
    }

    fn peer(&self, side: Side) -> &Peer {
        if side == Side::Caller { &self.caller } else { &self.callee }
    }
}

impl Invite {
    fn new(request: &Message<'_>, is_emergency: bool) -> Self {
        Self {
            arrived: SystemTime::now(),
            is_emergency,
            call_id: String::from_utf8_lossy(request.call_id()).into_owned(),
            cseq: request.cseq(),
            orig: None,
            to: None,
            caller_goal: None,
            answerer: None,
            holding: Holding::default(),
            tag: None,
            has_failed: false,
            waiting: None,
            forks: Vec::new(),
        }
    }

    fn subject<'a>(&'a self, call: &'a Call, side: Side, began: Instant) -> Subject<'a> {
        let peer = &call.peer(side).config.name;
        Subject { call_id: &self.call_id, side, peer, orig: self.orig, dest: self.to, began }
    }
}
