//! Spent passports as Redis keeps them, and the connection that carries the commands.
//!
//! One batch is in flight at a time, and holds all that came meanwhile. So the busier a node is, the less each
//! call costs it and Redis.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use redis::{Pipeline, Value};
use vouchline_vvp::{Elsewhere, Mark};

use super::link::Link;
use super::outbox::Order;
use super::{CallTag, Cluster, PREFIX, fault, now};
use crate::config::Redis;

const MOST_IN_BATCH: usize = 512;
/// How soon an idle node notices that Redis is away, or has lost its data.
const HEARTBEAT: Duration = Duration::from_millis(250);
/// How far another node's clock may be ahead.
const MOST_SKEW_SECONDS: i64 = 60;
const ANSWERED: &str = "answered";

/// A passport is free unless another call holds it. A holder's first 16 characters name its call.
const SPEND: &str = "\
for _, key in ipairs(KEYS) do
  local call = redis.call('GETRANGE', key, 0, 15)
  if call ~= '' and call ~= ARGV[1]:sub(1, 16) then return call end
end
if ARGV[2] then
  for _, key in ipairs(KEYS) do redis.call('SET', key, ARGV[1], 'EX', ARGV[2]) end
end";

/// Another node may have taken the call over.
const RELEASE: &str = "\
for _, key in ipairs(KEYS) do
  if redis.call('GETRANGE', key, 0, 23) == ARGV[1] then redis.call('DEL', key) end
end";

/// One call's claim to one passport.
#[derive(Default)]
pub(super) struct Claim {
    keys: Vec<String>,
    /// The call's tag, and what tells this attempt from another node's.
    holder: String,
    issued: i64,
    expires: i64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Action {
    /// Spends it if nobody holds it. Nearly every call needs only this, which takes no script.
    SpendIfNew,
    /// Spends it unless another call holds it.
    Spend,
    /// Finds what `Spend` would, and changes nothing.
    Check,
    Release,
    /// From now on not even the same INVITE may bring it again.
    Answer,
}

impl Claim {
    pub fn new(mark: &Mark, call: CallTag) -> Self {
        let key = |digest| format!("{PREFIX}spent:{}", URL_SAFE_NO_PAD.encode(digest));
        let mut holder = URL_SAFE_NO_PAD.encode(call.0);
        URL_SAFE_NO_PAD.encode_string(rand::random::<[u8; 6]>(), &mut holder);
        Self {
            keys: mark.digests.iter().map(key).collect(),
            holder,
            issued: mark.issued,
            expires: mark.expires,
        }
    }
}

/// Runs until the connection fails.
pub(super) async fn serve(cluster: &Cluster, redis: &Redis) -> Result<Infallible> {
    let mut session = Session { cluster, link: Link::open(redis).await?, since: i64::MAX };
    while session.send_batch().await? == MOST_IN_BATCH {}
    session.beat(!cluster.passports.is_untried()).await?;
    cluster.outbox.open();
    cluster.passports.join(redis);
    let mut ticks = tokio::time::interval_at((Instant::now() + HEARTBEAT).into(), HEARTBEAT);
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        let is_more = cluster.outbox.len() > 0;
        tokio::select! {
            biased;
            _ = ticks.tick() => {
                cluster.still_uses(redis)?;
                session.beat(false).await?;
            }
            () = cluster.outbox.filled(), if !is_more => {}
            () = std::future::ready(()), if is_more => {}
        }
        session.send_batch().await?;
    }
}

struct Session<'a> {
    cluster: &'a Cluster,
    link: Link,
    /// Redis knows of every passport that was issued after this second.
    since: i64,
}

impl Session<'_> {
    /// Gives how many orders it took.
    async fn send_batch(&mut self) -> Result<usize> {
        let (mut orders, now) = (self.cluster.outbox.take(MOST_IN_BATCH), now());
        let count = orders.len();
        orders.retain(|order| order.claim.expires > now);
        if orders.is_empty() {
            return Ok(count);
        }
        let mut commands = Pipeline::with_capacity(orders.len());
        let places: Vec<_> = orders.iter().map(|order| write(order, now, &mut commands)).collect();
        let replies = match self.ask(&commands).await {
            Ok(replies) => replies,
            Err(fault) => {
                self.cluster.outbox.put_back(orders);
                return Err(fault);
            }
        };
        for (Order { claim, reply, .. }, place) in orders.into_iter().zip(places) {
            let Some(reply) = reply else { continue };
            _ = reply.send(match replies.get(place) {
                Some(Value::Nil) if claim.issued > self.since => Elsewhere::Unspent,
                Some(Value::Nil) => Elsewhere::Unknown,
                Some(Value::BulkString(_)) => Elsewhere::Spent,
                _ => bail!(fault::unexpected()),
            });
        }
        Ok(count)
    }

    /// Reads since when Redis has known of every passport. That is now if it has lost its data, or `was_away`.
    async fn beat(&mut self, was_away: bool) -> Result<()> {
        let (mut commands, now) = (redis::pipe(), now());
        let command = commands.cmd("SET").arg(format!("{PREFIX}since")).arg(now);
        if !was_away {
            command.arg("NX").arg("GET");
        }
        self.since = match self.ask(&commands).await?.pop() {
            Some(Value::Nil | Value::Okay) => now,
            Some(Value::BulkString(text)) => (str::from_utf8(&text).ok().and_then(|text| text.parse().ok()))
                .filter(|since| *since <= now + MOST_SKEW_SECONDS)
                .with_context(|| format!("{PREFIX}since is no time in the past; check the nodes' clocks"))?,
            _ => bail!(fault::unexpected()),
        };
        Ok(())
    }

    async fn ask(&mut self, commands: &Pipeline) -> Result<Vec<Value>> {
        let patience = self.cluster.redis.load().timeout;
        self.link.ask(commands, 0, patience).await
    }
}

/// Adds an order's commands, and gives the place of the first.
fn write(Order { action, claim, reply, .. }: &Order, now: i64, commands: &mut Pipeline) -> usize {
    let (Claim { keys, holder, expires, .. }, place) = (&**claim, commands.len());
    let seconds = expires.saturating_sub(now);
    match (action, keys.as_slice()) {
        // Without a call that waits, nobody would follow up a holder that is the same call.
        (Action::SpendIfNew, [key]) if reply.is_some() => {
            commands.cmd("SET").arg(key).arg(holder).arg("NX").arg("GET").arg("EX").arg(seconds);
        }
        (Action::SpendIfNew | Action::Spend, _) => {
            commands.cmd("EVAL").arg(SPEND).arg(keys.len()).arg(keys).arg(holder).arg(seconds);
        }
        (Action::Check, _) => _ = commands.cmd("EVAL").arg(SPEND).arg(keys.len()).arg(keys).arg(holder),
        (Action::Release, _) => _ = commands.cmd("EVAL").arg(RELEASE).arg(keys.len()).arg(keys).arg(holder),
        (Action::Answer, _) => {
            keys.iter().for_each(|key| _ = commands.cmd("SET").arg(key).arg(ANSWERED).arg("EX").arg(seconds));
        }
    }
    place
}
