//! A user agent with its own retransmissions, which follows a script.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::time::Duration;

use rand::Rng;
use rand::rngs::StdRng;
use vouchline_sip::Time;

use crate::text::{Dialog, Text};

pub struct Script {
    /// Until then nothing leaves it, as on a link that is down one way.
    mute_until: Time,
    status: u16,
    forks: usize,
    rings_for: Duration,
    cancels_after: Option<Duration>,
    reinvites: bool,
    talks_for: Duration,
}

impl Script {
    pub fn random(rng: &mut StdRng, now: Time, may_be_mute: bool) -> Self {
        let [rings_for, patience, talks_for] =
            [3000, 3000, 6000].map(|most| Duration::from_millis(rng.random_range(0..most)));
        Self {
            mute_until: now + Duration::from_secs(if may_be_mute && rng.random_bool(0.25) { 4 } else { 0 }),
            status: [200, 200, 200, 486, 503][rng.random_range(0..5)],
            forks: 1 + usize::from(rng.random_bool(0.2)),
            rings_for,
            cancels_after: rng.random_bool(0.35).then_some(patience),
            reinvites: rng.random_bool(0.5),
            talks_for,
        }
    }
}

pub struct Phone {
    pub at: SocketAddr,
    pub final_status: Option<u16>,
    script: Script,
    /// The INVITE that it sent or is ringing for, and when to cancel or answer it.
    invite: Option<(Text, Option<Time>)>,
    is_proceeding: bool,
    /// By the callee's tag.
    calls: BTreeMap<String, Call>,
    /// The last response to each request, by branch and method.
    responses: HashMap<(String, String), Text>,
    reinvites: Vec<Text>,
    /// The branch of each request that it has had in a dialog, by the callee's tag and the sequence number.
    numbered: HashMap<(String, u32), String>,
    repeating: Vec<Repeat>,
    out: Vec<Text>,
}

struct Call {
    dialog: Dialog,
    is_up: bool,
    has_reinvited: bool,
    /// When it next acts, once the call is confirmed.
    due: Option<Time>,
}

struct Repeat {
    text: Text,
    due: Time,
    sent: u32,
}

impl Phone {
    pub fn new(at: SocketAddr, script: Script) -> Self {
        let (calls, responses, reinvites, repeating, out) = Default::default();
        Self {
            at,
            final_status: None,
            script,
            invite: None,
            is_proceeding: false,
            calls,
            responses,
            reinvites,
            numbered: HashMap::new(),
            repeating,
            out,
        }
    }

    pub fn dialogs(&self) -> impl Iterator<Item = &String> {
        self.calls.keys()
    }

    pub fn is_idle(&self) -> bool {
        let is_ringing = self.invite.is_some() && self.final_status.is_none();
        !is_ringing && self.repeating.is_empty() && self.calls.values().all(|call| !call.is_up)
    }

    pub fn dial(&mut self, now: Time) {
        let invite = Text::first("INVITE", self.at, "call", &[]);
        self.invite = Some((invite.clone(), self.script.cancels_after.map(|after| now + after)));
        self.repeat(invite, now);
    }

    pub fn receive(&mut self, text: &Text, now: Time) {
        match text.status() {
            Some(status) => self.on_response(text, status, now),
            None if text.method() == "ACK" => self.on_ack(text, now),
            None => match self.responses.get(&(text.branch().into(), text.method().into())) {
                Some(response) => self.out.push(response.clone()),
                None => self.on_request(text, now),
            },
        }
    }

    pub fn poll(&mut self, now: Time) -> Vec<Text> {
        self.follow_script(now);
        for repeat in self.repeating.iter_mut().filter(|repeat| repeat.due <= now) {
            assert!(
                repeat.sent < 11 || repeat.text.status() > Some(299),
                "{} gave up on {:?}",
                self.at,
                repeat.text
            );
            repeat.due = now + Duration::from_millis(500 << repeat.sent.min(3));
            repeat.sent += 1;
            self.out.push(repeat.text.clone());
        }
        self.repeating.retain(|repeat| repeat.sent < 12);
        self.out.drain(..).filter(|_| self.script.mute_until <= now).collect()
    }

    fn follow_script(&mut self, now: Time) {
        let is_due = self.final_status.is_none() && self.is_proceeding;
        if let Some((invite, due)) = &mut self.invite
            && due.take_if(|due| is_due && *due <= now).is_some()
        {
            let invite = invite.clone();
            if self.responses.is_empty() {
                self.repeat(invite.follow("CANCEL", invite.get("To")), now);
            } else {
                self.finish(&invite, self.script.status, now);
            }
        }
        let mut requests = Vec::new();
        for call in
            self.calls.values_mut().filter(|call| call.is_up && call.due.is_some_and(|due| due <= now))
        {
            let reinvites = self.script.reinvites && !std::mem::replace(&mut call.has_reinvited, true);
            requests.push(call.dialog.request(if reinvites { "INVITE" } else { "BYE" }));
            (call.is_up, call.due) = (reinvites, Some(now + self.script.talks_for));
        }
        for request in requests {
            self.reinvites.push(request.clone());
            self.repeat(request, now);
        }
    }

    fn on_request(&mut self, request: &Text, now: Time) {
        let is_up = self.call(request).is_some_and(|call| call.is_up);
        if request.method() != "CANCEL" {
            let number = (callee_tag(request).into(), request.cseq());
            let first = self.numbered.entry(number).or_insert_with(|| request.branch().into());
            assert!(first == request.branch() || request.method() == "BYE", "two requests had one number");
        }
        match request.method() {
            "INVITE" if request.tag("To").is_empty() => {
                assert!(self.invite.is_none(), "one call rang {} twice", self.at);
                (self.invite, self.is_proceeding) =
                    (Some((request.clone(), Some(now + self.script.rings_for))), true);
                self.respond(request, 180, 0, now);
            }
            "CANCEL" => {
                self.respond(request, 200, 0, now);
                if let Some((invite, _)) = self.invite.clone().filter(|_| self.final_status.is_none()) {
                    self.finish(&invite, 487, now);
                }
            }
            "BYE" => {
                self.call(request).into_iter().for_each(|call| call.is_up = false);
                self.repeating.retain(|each| {
                    each.text.status() != Some(200) || callee_tag(&each.text) != callee_tag(request)
                });
                self.respond(request, 200, 0, now);
            }
            _ => _ = self.respond(request, if is_up { 200 } else { 481 }, 0, now),
        }
    }

    fn on_ack(&mut self, ack: &Text, now: Time) {
        let is_for = |text: &Text| {
            text.status().is_some() && (text.cseq(), text.get("To")) == (ack.cseq(), ack.get("To"))
        };
        let named = self.numbered.get(&(callee_tag(ack).into(), ack.cseq()));
        let is_invite = |branch: &String| self.responses.contains_key(&(branch.clone(), "INVITE".into()));
        assert!(named.is_none_or(is_invite), "an ACK named a request that was no INVITE");
        self.repeating.retain(|each| !is_for(&each.text));
        let due = now + self.script.talks_for;
        self.call(ack).into_iter().for_each(|call| _ = call.due.get_or_insert(due));
    }

    fn on_response(&mut self, response: &Text, status: u16, now: Time) {
        let is_invite = response.method() == "INVITE";
        let answers = |text: &Text| {
            text.status().is_none()
                && (text.branch(), text.method()) == (response.branch(), response.method())
        };
        self.repeating.retain(|each| !answers(&each.text) || (status < 200 && !is_invite));
        let is_first = self.invite.as_ref().is_some_and(|(invite, _)| answers(invite));
        self.is_proceeding |= is_first;
        if !is_invite || status < 200 {
            return;
        }
        if is_first {
            assert_eq!(*self.final_status.get_or_insert(status), status, "two different final responses");
        }
        if status >= 300 {
            let invite = self
                .invite
                .iter()
                .map(|(invite, _)| invite)
                .chain(&self.reinvites)
                .find(|each| answers(each));
            return self.out.push(invite.unwrap().follow("ACK", response.get("To")));
        }
        let (at, due) = (self.at, Some(now + self.script.talks_for));
        let new = || Call { dialog: Dialog::of_caller(at, response), is_up: true, has_reinvited: false, due };
        let mut dialog = self.calls.entry(callee_tag(response).into()).or_insert_with(new).dialog.clone();
        dialog.cseq = response.cseq();
        self.out.push(dialog.request("ACK"));
    }

    fn finish(&mut self, invite: &Text, status: u16, now: Time) {
        self.final_status = Some(status);
        for fork in 0..if status == 200 { self.script.forks } else { 1 } {
            let response = self.respond(invite, status, fork, now);
            if status == 200 {
                let dialog = Dialog::of_callee(self.at, invite, &response);
                self.calls.insert(
                    response.tag("To").into(),
                    Call { dialog, is_up: true, has_reinvited: false, due: None },
                );
            }
        }
    }

    fn respond(&mut self, request: &Text, status: u16, fork: usize, now: Time) -> Text {
        let response = request.reply(status, &format!("{}_{fork}", self.at.ip()), self.at);
        self.responses.insert((request.branch().into(), request.method().into()), response.clone());
        if request.method() == "INVITE" && status >= 200 {
            self.repeat(response.clone(), now)
        } else {
            self.out.push(response.clone())
        }
        response
    }

    fn repeat(&mut self, text: Text, now: Time) {
        self.repeating.push(Repeat { text, due: now, sent: 0 });
    }

    fn call(&mut self, text: &Text) -> Option<&mut Call> {
        self.calls.get_mut(callee_tag(text))
    }
}

fn callee_tag(text: &Text) -> &str {
    if text.tag("From") == "alice" { text.tag("To") } else { text.tag("From") }
}
