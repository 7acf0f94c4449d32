//! Rotations and revocations, shared as whole key event logs that each reader verifies again.
//!
//! Redis holds a copy of each log, and a list of those that were written last. Nodes poll the list. Unlike a
//! subscription, that shows a node what it has missed, and sends it nothing that it has not asked for.

use std::convert::Infallible;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use redis::Value;
use vouchline_vvp::Verifier;

use super::link::Link;
use super::{Cluster, PREFIX, fault};
use crate::config::Redis;
use crate::node::Core;

const POLL: Duration = Duration::from_millis(200);
/// How long logs are compared before the list is read again, and the rest between two such turns.
const TURN: Duration = Duration::from_millis(200);
const REST: Duration = Duration::from_millis(10);
const MOST_IN_TURN: usize = 256;
const PATIENCE: Duration = Duration::from_secs(3);
/// No witness's reply may be longer either.
const MOST_LOG_BYTES: usize = 4 << 20;
/// A line is 16 digits that make it unique, a space, an identifier and a line feed.
const LINE_BYTES: usize = 62;
const LIST_BYTES: usize = 1024 * LINE_BYTES;
/// A copy lasts a day from when it was last read, and each node reads all that it follows every hour.
const COPY_SECONDS: u32 = 86_400;
const COMPARE_ALL_EVERY: Duration = Duration::from_secs(3600);

/// A key of another type reads as one junk byte, so that it is written over.
const READ: &str = "\
local text = redis.pcall('GETRANGE', KEYS[1], 0, ARGV[1] - 1)
redis.call('EXPIRE', KEYS[1], ARGV[2])
return type(text) == 'string' and text or '?'";

const WRITE: &str = "\
redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
local older = redis.pcall('GETRANGE', KEYS[2], 0, ARGV[4] - #ARGV[3] - 1)
redis.call('SET', KEYS[2], ARGV[3] .. (type(older) == 'string' and older or ''), 'EX', ARGV[2])";

/// Runs until the connection fails.
pub(super) async fn serve(cluster: &Cluster, redis: &Redis, core: &Core) -> Result<Infallible> {
    let link = Link::open(redis).await?;
    let mut session = Session { cluster, link, patience: PATIENCE.max(redis.timeout), newest: Vec::new() };
    let mut compared_all: Option<Instant> = None;
    loop {
        cluster.still_uses(redis)?;
        let verifier = core.active.load().verifier.clone();
        session.read_list(&verifier).await?;
        if compared_all.is_none_or(|then| then.elapsed() > COMPARE_ALL_EVERY) {
            verifier.reshare(None);
            compared_all = Some(Instant::now());
        }
        let (due, began) = (verifier.unshared_logs(MOST_IN_TURN), Instant::now());
        for aid in due.iter().take_while(|_| began.elapsed() < TURN) {
            session.compare(&verifier, aid).await?;
        }
        cluster.news.join(redis);
        tokio::time::sleep(if due.is_empty() { POLL } else { REST }).await;
    }
}

struct Session<'a> {
    cluster: &'a Cluster,
    link: Link,
    patience: Duration,
    /// How the list began when it was last read.
    newest: Vec<u8>,
}

impl Session<'_> {
    async fn read_list(&mut self, verifier: &Verifier) -> Result<()> {
        if self.read(&list_key(), LINE_BYTES).await? == self.newest {
            return Ok(());
        }
        let list = self.read(&list_key(), LIST_BYTES).await?;
        match added(&list, &self.newest) {
            Some(lines) => identifiers(lines).for_each(|aid| verifier.reshare(Some(aid))),
            None => verifier.reshare(None),
        }
        self.newest = list.into_iter().take(LINE_BYTES).collect();
        Ok(())
    }

    async fn compare(&mut self, verifier: &Verifier, aid: &str) -> Result<()> {
        let key = format!("{PREFIX}log:{aid}");
        let copy = self.read(&key, MOST_LOG_BYTES).await?;
        self.cluster.counts.logs_read.fetch_add(u64::from(!copy.is_empty()), Relaxed);
        let Some(log) = verifier.share_log(aid, copy).await else { return Ok(()) };
        if log.len() > MOST_LOG_BYTES {
            tracing::warn!("the log of {aid} is over 4 MiB, so each node must get it from its witnesses");
            return Ok(());
        }
        // If this overwrites a newer copy, its writer sees our line and writes it again.
        let (mut commands, line) = (redis::pipe(), format!("{:016x} {aid}\n", rand::random::<u64>()));
        commands.cmd("EVAL").arg(WRITE).arg(2).arg(key).arg(list_key());
        commands.arg(log).arg(COPY_SECONDS).arg(line).arg(LIST_BYTES);
        self.link.ask(&commands, 0, self.patience).await?;
        self.cluster.counts.logs_written.fetch_add(1, Relaxed);
        Ok(())
    }

    /// The start of a key's value, which is empty if there is none.
    async fn read(&mut self, key: &str, most: usize) -> Result<Vec<u8>> {
        let mut commands = redis::pipe();
        commands.cmd("EVAL").arg(READ).arg(1).arg(key).arg(most).arg(COPY_SECONDS);
        match self.link.ask(&commands, most, self.patience).await?.pop() {
            Some(Value::BulkString(bytes)) => Ok(bytes),
            _ => bail!(fault::unexpected()),
        }
    }
}

fn list_key() -> String {
    format!("{PREFIX}news")
}

/// What stands before the line that was `newest`. `None` if that is gone, so that anything may have been missed.
fn added<'a>(list: &'a [u8], newest: &[u8]) -> Option<&'a [u8]> {
    if newest.is_empty() {
        return (list.len() < LIST_BYTES).then_some(list);
    }
    list.get(..memchr::memmem::find(list, newest)?)
}

fn identifiers(lines: &[u8]) -> impl Iterator<Item = &str> {
    lines.split(|byte| *byte == b'\n').filter_map(|line| Some(str::from_utf8(line).ok()?.split_once(' ')?.1))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn list(serials: impl Iterator<Item = usize>) -> Vec<u8> {
        serials.flat_map(|serial| format!("{serial:016x} E{serial:043}\n").into_bytes()).collect()
    }

    fn news(list: &[u8], newest: &[u8]) -> Option<Vec<usize>> {
        Some(identifiers(added(list, newest)?).map(|aid| aid[1..].parse().unwrap()).collect())
    }

    #[test]
    fn a_reader_gets_the_lines_that_it_has_not_seen_or_learns_that_it_missed_some() {
        let (short, full) = (list((1..=3).rev()), list((2..=1025).rev()));
        assert_eq!(full.len(), LIST_BYTES);
        assert_eq!(news(&short, &list(1..=1)), Some(vec![3, 2]));
        assert_eq!(news(&short, b""), Some(vec![3, 2, 1]));
        assert_eq!(news(&full, &list(1024..=1024)), Some(vec![1025]));
        assert_eq!(news(&full, &list(1..=1)), None);
        assert_eq!(news(&full, b""), None);
        assert_eq!(news(b"", &list(1..=1)), None);
        assert_eq!(news(b"\xff \xff\n\nnospace", b""), Some(vec![]));
    }
}
