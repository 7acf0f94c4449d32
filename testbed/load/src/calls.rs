//! Places the calls on time, plays both ends of each, and sends again as RFC 3261 says.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant, UNIX_EPOCH};

use crate::message::{Dialog, Message};
use crate::plan::Plan;
use crate::report::Report;
use crate::wire::{End, Wire};

const T1: Duration = Duration::from_millis(500);
const T2: Duration = Duration::from_secs(4);
const GIVE_UP: Duration = Duration::from_secs(32);
/// The most of one kind of work before the others get a turn.
const BATCH: usize = 32;

#[derive(Clone, Copy, PartialEq)]
enum Story {
    Plain,
    Cancelled,
    Busy,
    Reinvited,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Inviting,
    Cancelling,
    Reinviting,
    Talking,
    HangingUp,
    Over,
}

struct Call {
    phase: usize,
    story: Story,
    stage: Stage,
    placed: Instant,
    hangs_up: Instant,
    dialog: Dialog,
    /// The number of the caller's latest request, and of the latest INVITE that the callee has seen.
    cseq: u32,
    callee_cseq: u32,
    /// The callee's 487, made while it has the INVITE in hand.
    terminated: Option<String>,
    /// What each end is waiting to hear about.
    pending: [Option<Box<Pending>>; 2],
}

struct Pending {
    /// `None` once a provisional response has shown that it arrived.
    text: Option<String>,
    to: SocketAddr,
    sent: Instant,
    due: Instant,
    interval: Duration,
    longest_interval: Duration,
}

struct Switch<'a> {
    plan: &'a Plan,
    wire: Wire,
    /// Starts each Call-ID, which ends in the call's index.
    prefix: String,
    calls: Vec<Call>,
    open: usize,
    timers: BinaryHeap<Reverse<(Instant, usize, End)>>,
    reports: Vec<Report>,
}

pub fn run(plan: &Plan) -> io::Result<Vec<Report>> {
    let mut switch = Switch {
        plan,
        wire: Wire::bind(plan.caller, plan.callee)?,
        prefix: format!("{:x}-", UNIX_EPOCH.elapsed().unwrap_or_default().as_micros()),
        calls: Vec::with_capacity(plan.phases.iter().map(|phase| phase.calls()).sum()),
        open: 0,
        timers: BinaryHeap::new(),
        reports: plan.phases.iter().map(|_| Report::default()).collect(),
    };
    let (mut schedule, mut buffer) = (schedule(plan, Instant::now()).peekable(), vec![0; 65_536]);
    while schedule.peek().is_some() || switch.open > 0 {
        let now = Instant::now();
        for (due, phase) in std::iter::from_fn(|| schedule.next_if(|(due, _)| *due <= now)).take(BATCH) {
            switch.place(phase, due);
        }
        switch.run_timers(now);
        while switch.read(End::Callee, &mut buffer).max(switch.read(End::Caller, &mut buffer)) == BATCH {}
        let next = [schedule.peek().map(|(due, _)| *due), switch.timers.peek().map(|timer| timer.0.0)];
        let pause = next.into_iter().flatten().min().map(|due| due.saturating_duration_since(Instant::now()));
        let has_more = schedule.peek().is_some() || switch.open > 0;
        if let Some(pause) = pause.filter(|pause| has_more && !pause.is_zero()) {
            switch.wire.wait(pause)?;
        }
    }
    Ok(switch.reports)
}

/// When each call is due, and its phase.
fn schedule(plan: &Plan, mut start: Instant) -> impl Iterator<Item = (Instant, usize)> {
    plan.phases.iter().enumerate().flat_map(move |(index, phase)| {
        let began = start;
        start += Duration::from_secs_f64(phase.seconds);
        (0..phase.calls()).map(move |call| (began + Duration::from_secs_f64(call as f64 / phase.rate), index))
    })
}

impl Switch<'_> {
    fn place(&mut self, phase_index: usize, due: Instant) {
        let (phase, report) = (&self.plan.phases[phase_index], &mut self.reports[phase_index]);
        let (index, turn, placed) = (self.calls.len(), report.placed as u64, Instant::now());
        (report.placed, report.behind) = (report.placed + 1, placed - due);
        let story = match turn % 7 {
            1 if phase.is_mixed => Story::Cancelled,
            3 if phase.is_mixed => Story::Busy,
            5 if phase.is_mixed => Story::Reinvited,
            _ => Story::Plain,
        };
        let (call_id, from) = (format!("{}{index}", self.prefix), phase.from + turn % phase.callers);
        self.calls.push(Call {
            phase: phase_index,
            story,
            stage: Stage::Inviting,
            placed,
            hangs_up: placed,
            dialog: Dialog::new(call_id, from, phase.to, self.plan.first_hop),
            cseq: 0,
            callee_cseq: 0,
            terminated: None,
            pending: [None, None],
        });
        self.open += 1;
        self.request(index, "INVITE", Stage::Inviting);
    }

    /// Gives the number of datagrams, which is below `BATCH` only if the socket is dry.
    fn read(&mut self, end: End, buffer: &mut [u8]) -> usize {
        for count in 0..BATCH {
            let Some((size, source)) = self.wire.receive(end, buffer) else { return count };
            Message::parse(&buffer[..size]).and_then(|message| self.take(end, &message, source));
        }
        BATCH
    }

    fn take(&mut self, end: End, message: &Message<'_>, source: SocketAddr) -> Option<()> {
        let index = message.header("Call-ID")?.strip_prefix(&self.prefix)?.parse().ok()?;
        self.calls.get(index)?;
        match (end, message.status()) {
            (End::Caller, Some(status)) => self.at_caller(index, message, status, message.cseq()?),
            (End::Callee, None) => self.at_callee(index, message, source, message.cseq()?),
            _ => {}
        }
        Some(())
    }

    fn at_callee(&mut self, index: usize, request: &Message<'_>, source: SocketAddr, cseq: (u32, &str)) {
        let (call, own) = (&mut self.calls[index], self.plan.callee);
        let reply = |status| self.wire.send(End::Callee, &request.response(status, own), source);
        let last = match cseq {
            (number, "INVITE") if call.callee_cseq == 0 => {
                call.callee_cseq = number;
                let report = &mut self.reports[call.phase];
                report.delays.push(call.placed.elapsed());
                note_verdicts(report, "caller", request);
                reply("180 Ringing");
                if call.story == Story::Cancelled {
                    call.terminated = Some(request.response("487 Request Terminated", own));
                    return;
                }
                Some(
                    request.response(if call.story == Story::Busy { "486 Busy Here" } else { "200 OK" }, own),
                )
            }
            (number, "INVITE") if number > call.callee_cseq => {
                call.callee_cseq = number;
                Some(request.response("200 OK", own))
            }
            (_, "INVITE") if call.terminated.is_some() => return reply("180 Ringing"),
            (_, "INVITE") => None,
            (number, "ACK") => {
                call.pending[End::Callee as usize].take_if(|_| number == call.callee_cseq);
                None
            }
            (_, method) => {
                reply("200 OK");
                call.pending[End::Callee as usize].take_if(|_| method == "BYE");
                call.terminated.take_if(|_| method == "CANCEL")
            }
        };
        if let Some(text) = last {
            self.send_until_heard(index, End::Callee, text, source, T2);
        }
    }

    fn at_caller(
        &mut self,
        index: usize,
        response: &Message<'_>,
        status: u16,
        (number, method): (u32, &str),
    ) {
        let call = &mut self.calls[index];
        let is_awaited = number == call.cseq && !matches!(call.stage, Stage::Talking | Stage::Over);
        if status < 200 || method == "CANCEL" {
            if is_awaited && status == 180 && (call.story, call.stage) == (Story::Cancelled, Stage::Inviting)
            {
                return self.request(index, "CANCEL", Stage::Cancelling);
            }
            let has_arrived = method == if call.stage == Stage::Cancelling { "CANCEL" } else { "INVITE" };
            if let Some(pending) =
                call.pending[End::Caller as usize].as_mut().filter(|_| is_awaited && has_arrived)
            {
                pending.text = None;
            }
            return;
        }
        if method == "INVITE" {
            if is_awaited && number == 1 {
                call.dialog.follow(response);
            }
            // Only the ACK of a 200 is a transaction of its own.
            let ack =
                call.dialog.request("ACK", number, if status == 200 { "a" } else { "" }, self.plan.caller);
            self.wire.send(End::Caller, &ack, self.plan.first_hop);
        }
        if is_awaited {
            self.advance(index, response, status);
        }
    }

    /// The caller's latest request has its final response.
    fn advance(&mut self, index: usize, response: &Message<'_>, status: u16) {
        let call = &mut self.calls[index];
        let report = &mut self.reports[call.phase];
        if (call.stage, status) == (Stage::Inviting, 200) {
            note_verdicts(report, "callee", response);
        }
        match (call.stage, call.story, status) {
            (Stage::Inviting, Story::Reinvited, 200) => self.request(index, "INVITE", Stage::Reinviting),
            (Stage::Inviting, Story::Plain, 200) | (Stage::Reinviting, _, 200) => {
                (call.stage, call.pending[End::Caller as usize]) = (Stage::Talking, None);
                let due = Instant::now() + self.plan.phases[call.phase].hold;
                call.hangs_up = due;
                self.timers.push(Reverse((due, index, End::Caller)));
            }
            (Stage::Inviting, Story::Busy, 486)
            | (Stage::Cancelling, _, 487)
            | (Stage::HangingUp, _, 200) => {
                report.completed += 1;
                self.close(index);
            }
            (Stage::Inviting, _, 503) => {
                report.refused += 1;
                self.close(index);
            }
            _ => self.fail(index, &status.to_string()),
        }
    }

    fn request(&mut self, index: usize, method: &str, stage: Stage) {
        let call = &mut self.calls[index];
        (call.stage, call.cseq) = (stage, call.cseq + u32::from(method != "CANCEL"));
        let text = call.dialog.request(method, call.cseq, "", self.plan.caller);
        let longest_interval = if method == "INVITE" { GIVE_UP } else { T2 };
        self.send_until_heard(index, End::Caller, text, self.plan.first_hop, longest_interval);
    }

    fn send_until_heard(
        &mut self,
        index: usize,
        end: End,
        text: String,
        to: SocketAddr,
        longest_interval: Duration,
    ) {
        self.wire.send(end, &text, to);
        let sent = Instant::now();
        let pending = Pending { text: Some(text), to, sent, due: sent + T1, interval: T1, longest_interval };
        self.timers.push(Reverse((pending.due, index, end)));
        self.calls[index].pending[end as usize] = Some(Box::new(pending));
    }

    /// A timer is never cancelled: one that its call no longer expects is ignored.
    fn run_timers(&mut self, now: Instant) {
        for _ in 0..8 * BATCH {
            let Some(&Reverse((due, index, end))) = self.timers.peek().filter(|timer| timer.0.0 <= now)
            else {
                return;
            };
            self.timers.pop();
            let call = &mut self.calls[index];
            if (end, call.stage, due) == (End::Caller, Stage::Talking, call.hangs_up) {
                self.request(index, "BYE", Stage::HangingUp);
                continue;
            }
            let Some(pending) = call.pending[end as usize].as_mut().filter(|pending| pending.due == due)
            else {
                continue;
            };
            if now < pending.sent + GIVE_UP {
                if let Some(text) = &pending.text {
                    self.wire.send(end, text, pending.to);
                    self.reports[call.phase].retransmissions += 1;
                }
                pending.interval = pending.longest_interval.min(2 * pending.interval);
                pending.due = (now + pending.interval).min(pending.sent + GIVE_UP);
                self.timers.push(Reverse((pending.due, index, end)));
            } else if end == End::Caller {
                self.fail(index, "timeout");
            }
        }
    }

    fn fail(&mut self, index: usize, why: &str) {
        let call = &self.calls[index];
        let report = &mut self.reports[call.phase];
        *if call.cseq == 1 { &mut report.failed } else { &mut report.lost } += 1;
        report.note("unexpected", why);
        self.close(index);
    }

    fn close(&mut self, index: usize) {
        let call = &mut self.calls[index];
        (call.stage, call.pending[End::Caller as usize]) = (Stage::Over, None);
        self.open -= 1;
    }
}

fn note_verdicts(report: &mut Report, side: &str, message: &Message<'_>) {
    let signed = message.header("Identity").map(|_| "signed");
    let verdicts = ["X-VVP-Status", "X-RVP-Resolution"].map(|name| message.header(name));
    verdicts.into_iter().chain([signed]).flatten().for_each(|value| report.note(side, value));
}
