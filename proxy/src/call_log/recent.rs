//! The last lines, for the console.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;
use vouchline_vvp::Verdict;

const MOST_BYTES: usize = 4 << 20;

#[derive(Default)]
pub struct Recent(Mutex<Lines>);

#[derive(Default)]
struct Lines {
    kept: VecDeque<Kept>,
    bytes: usize,
    count: u64,
}

#[derive(Clone)]
pub struct Kept {
    /// Counts from 1 in this process.
    pub number: u64,
    pub line: Arc<[u8]>,
    pub verdict: Option<Verdict>,
}

impl Recent {
    pub(super) const MOST_LINES: usize = 400;

    pub(super) fn add(&self, line: &[u8], verdict: Option<Verdict>) {
        let mut lines = self.0.lock();
        lines.count += 1;
        lines.bytes += line.len();
        let number = lines.count;
        lines.kept.push_back(Kept { number, line: line.into(), verdict });
        while lines.kept.len() > Self::MOST_LINES || lines.bytes > MOST_BYTES {
            let Some(oldest) = lines.kept.pop_front() else { break };
            lines.bytes -= oldest.line.len();
        }
    }

    pub fn after(&self, number: u64) -> Vec<Kept> {
        self.0.lock().kept.iter().filter(|kept| kept.number > number).cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_console_keeps_400_lines_and_4_mib() {
        let recent = Recent::default();
        let numbers = || recent.after(0).iter().map(|kept| kept.number).collect::<Vec<_>>();
        (0..401).for_each(|_| recent.add(b"{}", None));
        assert!(numbers().into_iter().eq(2..=401));
        (0..5).for_each(|_| recent.add(&vec![b' '; 1 << 20], None));
        assert_eq!(numbers(), [403, 404, 405, 406]);
    }
}
