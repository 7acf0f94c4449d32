//! Requests of our own take sequence numbers from the end in whose name they go, so its later ones are raised.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::syntax::{before_parameters, decimal, parameter, word};
use crate::{Edits, Message, Name};

/// Enough for any request that is still being acknowledged or reported on.
const MAX_STEPS: usize = 16;
/// A dialog may use this many numbers at once, and one more in each [`PACE`].
const BURST: u32 = 32;
const PACE: Duration = Duration::from_millis(100);

/// How one end's sequence numbers map to those on the other leg.
#[derive(Clone, Debug)]
pub(super) struct Shift {
    /// The lowest number that the end has not used.
    next: u32,
    /// In ascending order. A late copy of a request must get the number that the first copy would have had.
    steps: Vec<Step>,
}

/// The numbers from `from` on are raised `by` so much. Its encoding is part of our Contact.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Step {
    from: u32,
    by: u32,
}

impl Shift {
    /// For an end that has sent nothing after the request numbered `latest`.
    pub(super) fn after(latest: Option<u32>) -> Self {
        Self { next: latest.map_or(0, |latest| latest.saturating_add(1)), steps: Vec::new() }
    }

    /// A node with no state cannot know how many numbers were taken, but it knows the most that could have been.
    /// A gap is harmless (RFC 3261, section 12.2.2). Earlier numbers keep their shift, for an ACK on its way.
    pub(super) fn recovered(Step { from, by }: Step, age: Duration) -> Self {
        Self { next: from, steps: vec![Step { from: 0, by }, Step { from, by: allowance(age).max(by) }] }
    }

    /// What [`Self::recovered`] needs: the first unused number, and the shift of the one before it.
    pub(super) fn mark(&self) -> Step {
        Step { from: self.next, by: self.at(self.next.saturating_sub(1)) }
    }

    pub(super) fn next(&self) -> u32 {
        self.next
    }

    /// Whether a dialog of this age may take another number.
    pub(super) fn has_spare(&self, age: Duration) -> bool {
        self.at(self.next) < allowance(age)
    }

    /// Takes a number for a request of ours.
    pub(super) fn take(&mut self) -> Option<u32> {
        let number = self.next.checked_add(self.at(self.next))?.max(1);
        let step = Step { from: self.next, by: number.checked_add(1)? - self.next };
        self.steps.pop_if(|last| last.from == step.from);
        if self.steps.len() == MAX_STEPS {
            self.steps.remove(0);
        }
        self.steps.push(step);
        Some(number)
    }

    /// The number that the other leg sees.
    pub(super) fn raise(&self, number: u32) -> u32 {
        number.saturating_add(self.at(number))
    }

    /// Renumbers a request of this end's, and the earlier ones of its own that it names.
    pub(super) fn renumber(&mut self, request: &Message<'_>, edits: &mut Edits) {
        self.next = self.next.max(request.cseq().saturating_add(1));
        let own = request.all(Name::CSeq).map(|header| word(header.value()).0);
        let acknowledged = request.value(Name::RAck).map(|value| word(word(value).1).0);
        for text in own.chain(acknowledged).chain(transfer_id(request, "SUBSCRIBE")) {
            rewrite(request, text, |number| self.raise(number), edits);
        }
    }

    /// A NOTIFY toward this end names the REFER that it reports on by its number (RFC 3515, section 2.4.6).
    pub(super) fn restore(&self, request: &Message<'_>, edits: &mut Edits) {
        let lower = |seen: u32| {
            let step = self.steps.iter().rfind(|step| step.from.saturating_add(step.by) <= seen);
            seen - step.map_or(0, |step| step.by)
        };
        transfer_id(request, "NOTIFY").into_iter().for_each(|text| rewrite(request, text, lower, edits));
    }

    fn at(&self, number: u32) -> u32 {
        self.steps.iter().rfind(|step| step.from <= number).map_or(0, |step| step.by)
    }
}

fn allowance(age: Duration) -> u32 {
    u32::try_from(age.as_millis() / PACE.as_millis()).unwrap_or(u32::MAX).saturating_add(BURST)
}

fn transfer_id<'a>(request: &Message<'a>, method: &str) -> Option<&'a [u8]> {
    let event = request.value(Name::Event).filter(|_| request.method() == method)?;
    parameter(event, "id").filter(|_| before_parameters(event).eq_ignore_ascii_case(b"refer"))
}

fn rewrite(message: &Message<'_>, text: &[u8], change: impl Fn(u32) -> u32, edits: &mut Edits) {
    if let Some(number) = decimal(text).filter(|&number| change(number) != number) {
        edits.splice(message, text, change(number).to_string().as_bytes());
    }
}
