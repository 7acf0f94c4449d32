//! The far end's tokens: judging the later ones, noticing when they stop, and the policy on `HALT`.

use std::sync::Arc;
use std::time::{Instant, SystemTime};

use vouchline_sip::{Edits, Handling, Reply};
use vouchline_vvp::{Human, HumanChain, Verdict};

use super::offers::Package;
use super::{People, Stage};
use crate::call::{Call, Desk, marks};
use crate::call_log::{Entry, Event};
use crate::node::Core;

const HALTED: &str = "the other end's device says that its enrolled person is not the one on the call";

#[derive(Default)]
pub(super) struct Far {
    chain: Option<HumanChain>,
    /// What the latest token came to.
    pub report: Option<Human>,
    /// When it came, or when the call was answered. Set once the chain is watched.
    heard: Option<Instant>,
}

impl Desk<'_> {
    /// The response that ends a setup whose far end's passport says `HALT`, if policy wants that.
    pub(in crate::call) fn halt(&self, verdict: &Verdict, is_emergency: bool) -> Option<Reply> {
        self.ends_call(verdict.human()?, is_emergency).then(|| Reply::new(403, "Forbidden").because(HALTED))
    }

    /// Judges the body of an INFO of the package `rvp`.
    pub(super) fn on_token(&self, call: &Arc<Call>, people: &mut People, body: &[u8]) -> Handling {
        let began = Instant::now();
        if let Some(human) = people.far.chain.as_mut().and_then(|chain| chain.next(body, SystemTime::now())) {
            people.far.heard = people.far.heard.map(|_| began);
            people.report(self.core, call, human, began);
            self.watch_chain(call, people);
        }
        match people.far.report.as_ref().filter(|human| self.ends_call(human, people.is_emergency)) {
            Some(human) => {
                let mut farewell = Edits::default();
                farewell.add("Reason", "SIP;cause=403;text=\"RVP HALT\"");
                marks::human_headers(human).for_each(|(name, value)| farewell.add(name, &value));
                Handling::HangUp(Reply::new(200, "OK"), farewell)
            }
            None if people.offers.near_takes(Package::Rvp) => Handling::Relay,
            None => Handling::Answer(Reply::new(200, "OK")),
        }
    }

    /// Starts the wait for the next token, once the call is answered and has had one.
    pub(super) fn watch_chain(&self, call: &Arc<Call>, people: &mut People) {
        if matches!(people.stage, Stage::Up(_)) && people.far.report.is_some() && people.far.heard.is_none() {
            people.far.heard = Some(Instant::now());
            people.tasks.spawn_on(notice_stops(self.core.clone(), call.clone()), &self.core.runtime);
        }
    }

    fn ends_call(&self, human: &Human, is_emergency: bool) -> bool {
        self.active.people.end_on_halt && human.is_halt() && !is_emergency
    }
}

impl People {
    /// Starts from the far end's passport, whose verdict is logged already.
    pub(super) fn hear_verdict(&mut self, verdict: &Verdict) {
        self.far = Far { chain: verdict.human_chain(), report: verdict.human().cloned(), heard: None };
        self.tell_person();
    }

    fn report(&mut self, core: &Core, call: &Call, human: Human, began: Instant) {
        // The same failure again is no news, and anyone can send failures.
        if human.reason().is_none() || self.far.report.as_ref() != Some(&human) {
            let entry = self.subject(call, self.inside.other(), began).entry(Event::Human);
            core.log.write(&Entry { human: Some(&human), ..entry });
            self.far.report = Some(human);
            self.tell_person();
        }
    }

    fn tell_person(&mut self) {
        if let Some(listing) = &mut self.listing {
            listing.update(|call| {
                call.far_resolution = self.far.report.as_ref().map(|human| human.resolution().into())
            });
        }
    }
}

async fn notice_stops(core: Arc<Core>, call: Arc<Call>) {
    loop {
        let patience = core.active.load().people.patience;
        let left = call.people().and_then(|mut people| {
            let left = patience.checked_sub(people.far.heard?.elapsed());
            if left.is_none() {
                people.report(&core, &call, Human::stopped(), Instant::now());
            }
            left
        });
        tokio::time::sleep(left.unwrap_or(patience)).await;
    }
}
