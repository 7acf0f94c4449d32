//! What calls count as they pass. Each costs a few atomic additions, and no lock.

use std::collections::VecDeque;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use serde::Serialize;
use vouchline_vvp::{Reason, Status, Verdict};

use super::Page;
use crate::call_log::{Entry, Event};

const SIDES: [&str; 2] = ["caller", "callee"];
/// A warm verdict takes tens of microseconds, and a cold one up to its budget.
const BUCKETS_US: [u64; 12] =
    [25, 50, 100, 250, 1_000, 5_000, 25_000, 100_000, 250_000, 500_000, 1_000_000, 2_500_000];
const VERDICT_KINDS: usize = Reason::ALL.len() + UNREASONED.len();
/// The statuses that a verdict may have with no reason.
const UNREASONED: [Status; 3] = [Status::Valid, Status::Absent, Status::Indeterminate];
const SECONDS_KEPT: usize = 120;

pub struct Counts {
    answered: AtomicU64,
    failed: AtomicU64,
    refused: AtomicU64,
    signed: [AtomicU64; 2],
    verdicts: [[AtomicU64; VERDICT_KINDS]; 2],
    signing: Delays,
    judging: Delays,
    /// Since the last sample.
    longest_us: AtomicU64,
    samples: Mutex<VecDeque<Sample>>,
}

#[derive(Default)]
struct Delays {
    buckets: [AtomicU64; BUCKETS_US.len() + 1],
    total_us: AtomicU64,
}

/// The totals at one second, for the console's plots.
#[derive(Clone, Copy, Serialize)]
pub struct Sample {
    second: u64,
    valid: u64,
    invalid: u64,
    indeterminate: u64,
    absent: u64,
    signed: u64,
    delay_us: u64,
    longest_us: u64,
}

impl Default for Counts {
    fn default() -> Self {
        Self {
            answered: 0.into(),
            failed: 0.into(),
            refused: 0.into(),
            signed: Default::default(),
            verdicts: std::array::from_fn(|_| std::array::from_fn(|_| 0.into())),
            signing: Delays::default(),
            judging: Delays::default(),
            longest_us: 0.into(),
            samples: Mutex::default(),
        }
    }
}

impl Counts {
    pub fn count_entry(&self, entry: &Entry<'_>) {
        let side = usize::from(entry.side == SIDES[1]);
        let (counter, delays) = match (entry.event, entry.verdict) {
            (Event::Signed, _) => (self.signed.get(side), &self.signing),
            (Event::Verdict, Some(verdict)) => {
                (kind_of(verdict).and_then(|kind| self.verdicts[side].get(kind)), &self.judging)
            }
            _ => return,
        };
        counter.map(|counter| counter.fetch_add(1, Relaxed));
        delays.buckets[BUCKETS_US.partition_point(|&most| most < entry.elapsed_us)].fetch_add(1, Relaxed);
        delays.total_us.fetch_add(entry.elapsed_us, Relaxed);
        self.longest_us.fetch_max(entry.elapsed_us, Relaxed);
    }

    /// An INVITE that was taken on has had its final response.
    pub fn count_outcome(&self, status: u16) {
        if status < 300 { &self.answered } else { &self.failed }.fetch_add(1, Relaxed);
    }

    /// An INVITE was not taken on.
    pub fn count_refusal(&self) {
        self.refused.fetch_add(1, Relaxed);
    }

    /// Notes the totals, unless that has been done in this second.
    pub fn sample(&self) {
        let second = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let mut samples = self.samples.lock();
        if samples.back().is_some_and(|last| last.second == second) {
            return;
        }
        let total = |wanted| self.each_verdict().filter(|each| each.1 == wanted).map(|each| each.3).sum();
        if samples.len() > SECONDS_KEPT {
            samples.pop_front();
        }
        samples.push_back(Sample {
            second,
            valid: total(Status::Valid),
            invalid: total(Status::Invalid),
            indeterminate: total(Status::Indeterminate),
            absent: total(Status::Absent),
            signed: self.signed.iter().map(|count| count.load(Relaxed)).sum(),
            delay_us: self.signing.total_us.load(Relaxed) + self.judging.total_us.load(Relaxed),
            longest_us: self.longest_us.swap(0, Relaxed),
        });
    }

    pub fn samples(&self) -> Vec<Sample> {
        self.samples.lock().iter().copied().collect()
    }

    pub(super) fn metrics(&self, page: &mut Page) {
        page.counter("calls_total", "INVITEs that began a call, by what came of them.");
        for (outcome, count) in
            [("answered", &self.answered), ("failed", &self.failed), ("refused", &self.refused)]
        {
            page.sample(&[("outcome", outcome)], count.load(Relaxed));
        }
        page.counter("passports_signed_total", "Passports signed.");
        for (side, count) in SIDES.into_iter().zip(&self.signed) {
            page.sample(&[("side", side)], count.load(Relaxed));
        }
        page.counter("verdicts_total", "Verdicts, by the end judged, status and reason.");
        for (side, status, reason, count) in self.each_verdict() {
            let (status, reason) = (status.to_string(), reason.map_or("none", Reason::code));
            page.sample(&[("side", side), ("status", &status), ("reason", reason)], count);
        }
        page.family("added_delay_seconds", "histogram", "How long signing or verifying held a message.");
        self.signing.write("sign", page);
        self.judging.write("verify", page);
    }

    fn each_verdict(&self) -> impl Iterator<Item = (&'static str, Status, Option<Reason>, u64)> {
        SIDES.into_iter().zip(&self.verdicts).flat_map(|(side, counts)| {
            kinds()
                .zip(counts)
                .map(move |((status, reason), count)| (side, status, reason, count.load(Relaxed)))
        })
    }
}

impl Delays {
    fn write(&self, work: &str, page: &mut Page) {
        let bounds =
            BUCKETS_US.iter().map(|&most| (most as f64 / 1e6).to_string()).chain(["+Inf".to_owned()]);
        let mut count = 0;
        for (bound, bucket) in bounds.zip(&self.buckets) {
            count += bucket.load(Relaxed);
            page.series("_bucket", &[("work", work), ("le", &bound)], count);
        }
        page.series("_sum", &[("work", work)], self.total_us.load(Relaxed) as f64 / 1e6);
        page.series("_count", &[("work", work)], count);
    }
}

fn kinds() -> impl Iterator<Item = (Status, Option<Reason>)> {
    let reasoned = Reason::ALL.iter().map(|&reason| (reason.status(), Some(reason)));
    UNREASONED.into_iter().map(|status| (status, None)).chain(reasoned)
}

fn kind_of(verdict: &Verdict) -> Option<usize> {
    let wanted = (verdict.status(), verdict.reason());
    kinds().position(|kind| kind == wanted)
}
