//! Pairs each caller's line with its callee's, keeping calls in order and memory bounded.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, SystemTime};

use super::line::Line;

/// Longer than a call rings.
const WINDOW: Duration = Duration::from_secs(600);
const MOST_BYTES: usize = 128 << 20;
/// What a parsed line and its place in the tables take, beside its text.
const OVERHEAD_BYTES: usize = 1500;

/// One end of a call, with its line as it was written if that is to be printed.
pub(super) struct End {
    pub line: Line,
    pub text: Vec<u8>,
}

/// A caller with one of its callees, or either alone.
pub(super) type Row<'a> = [Option<&'a End>; 2];

#[derive(Default)]
pub(super) struct Pairs {
    calls: VecDeque<Call>,
    /// Each Call-ID's last call, counted from the first there ever was.
    latest: HashMap<String, usize>,
    dropped: usize,
    bytes: usize,
}

struct Call {
    id: String,
    began: SystemTime,
    caller: Option<End>,
    /// Those not yet shown. A call that forks has several.
    callees: Vec<End>,
    is_shown: bool,
    bytes: usize,
}

impl Pairs {
    pub(super) fn add<E>(
        &mut self,
        end: End,
        show: &mut impl FnMut(Row<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (id, now) = (end.line.call_id.clone(), end.line.time);
        while let Some(mut call) =
            self.calls.pop_front_if(|call| self.bytes > MOST_BYTES || call.age(now) > WINDOW)
        {
            if self.latest.get(&call.id) == Some(&self.dropped) {
                self.latest.remove(&call.id);
            }
            (self.dropped, self.bytes) = (self.dropped + 1, self.bytes - call.bytes);
            call.show(show)?;
        }
        let bytes = end.text.len() + 3 * id.len() + OVERHEAD_BYTES;
        let is_callee = end.line.side == "callee";
        let known = self.latest.get(&id).filter(|_| is_callee && !id.is_empty());
        match known.and_then(|index| self.calls.get_mut(index - self.dropped)) {
            Some(call) => {
                call.callees.push(end);
                call.bytes += bytes;
            }
            None => {
                let (caller, callees) = if is_callee { (None, vec![end]) } else { (Some(end), Vec::new()) };
                self.latest.insert(id.clone(), self.dropped + self.calls.len());
                self.calls.push_back(Call { id, began: now, caller, callees, is_shown: false, bytes });
            }
        }
        self.bytes += bytes;
        Ok(())
    }

    /// Shows all that is new, but for a caller that `may_wait` for its callee. One that is shown alone is shown
    /// again when its callee comes.
    pub(super) fn flush<E>(
        &mut self,
        may_wait: impl Fn(SystemTime) -> bool,
        show: &mut impl FnMut(Row<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut ready =
            self.calls.iter_mut().filter(|call| !call.callees.is_empty() || !may_wait(call.began));
        ready.try_for_each(|call| call.show(show))
    }
}

impl Call {
    fn age(&self, now: SystemTime) -> Duration {
        now.duration_since(self.began).unwrap_or_default()
    }

    fn show<E>(&mut self, show: &mut impl FnMut(Row<'_>) -> Result<(), E>) -> Result<(), E> {
        if !std::mem::replace(&mut self.is_shown, true) && self.callees.is_empty() {
            return show([self.caller.as_ref(), None]);
        }
        self.callees.drain(..).try_for_each(|callee| show([self.caller.as_ref(), Some(&callee)]))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn ends_are_paired_within_10_minutes_and_128_mib() {
        let is_paired = |answered: &str, bytes| {
            let (mut pairs, mut is_paired) = (Pairs::default(), false);
            let mut show = |row: Row<'_>| {
                is_paired |= row.iter().all(Option::is_some);
                Ok::<_, ()>(())
            };
            for (side, time) in [("caller", "00:00"), ("callee", answered)] {
                let time = format!("2026-06-03T14:{time}Z");
                let line = json!({"v": 1, "time": time, "event": "verdict", "call_id": "a", "side": side});
                let end = End { line: serde_json::from_value(line).unwrap(), text: vec![0; bytes] };
                pairs.add(end, &mut show).unwrap();
            }
            pairs.flush(|_| false, &mut show).unwrap();
            is_paired
        };
        assert!(is_paired("10:00", 127 << 20) && !is_paired("10:01", 0) && !is_paired("00:01", 128 << 20));
    }
}
