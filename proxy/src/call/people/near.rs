//! Our own person's tokens: the first in the passport, and the later ones in INFO requests.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};
use vouchline_rvp::{Checker, DevicePublicKey, Fault, Token};
use vouchline_sip::{Side, Step, Ticket};
use vouchline_vvp::Presence;

use super::People;
use super::offers::Package;
use crate::call::{Call, Desk};
use crate::config::Identity;
use crate::node::Core;

/// A larger token waits for an INFO, since it could make the INVITE or its answer too large to arrive.
const MAX_CLAIM_BYTES: usize = 2048;
/// For a later token. By then it would be stale.
const PATIENCE: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_secs(2);

/// The chain as the far end knows it.
pub(super) struct Vouching {
    identity: Arc<Identity>,
    presence: Presence,
    checker: Checker,
    length: u64,
    /// The device on which it began, and when its last token was asked for.
    last: Option<(DevicePublicKey, Instant)>,
}

/// A request to one device.
struct Asked {
    device: DevicePublicKey,
    at: Instant,
    token: oneshot::Receiver<Token>,
}

enum Outcome {
    Delivered,
    Hopeless,
}

impl Desk<'_> {
    /// What the passport that `identity` is about to sign says of our person. With a ticket, the setup may be held
    /// once for a token.
    pub(in crate::call) fn presence(
        &self,
        call: &Arc<Call>,
        identity: &Arc<Identity>,
        ticket: Option<Ticket>,
    ) -> Step<Option<Presence>> {
        let Some(mut people) = call.people().filter(|people| people.listing.is_some()) else {
            return Step::Go(None);
        };
        if let Some(vouching) = &mut people.vouching {
            let presence = vouching.presence.clone();
            vouching.presence.token = None;
            return Step::Go(Some(presence));
        }
        let (presence, is_caller) = (Presence::fresh(), people.inside == Side::Caller);
        if let Some(listing) = people.listing.as_mut().filter(|_| is_caller) {
            listing.update(|call| _ = call.caller_jti.get_or_insert_with(|| presence.jti().to_owned()));
        }
        let (identity, checker) = (identity.clone(), Checker::new(presence.jti()));
        people.vouching =
            Some(Vouching { identity, presence: presence.clone(), checker, length: 0, last: None });
        let wait = self.active.people.wait;
        let held = ticket.filter(|_| !wait.is_zero() && !people.is_emergency);
        let Some((ticket, mut asked)) = held.and_then(|ticket| Some((ticket, people.ask()?))) else {
            return Step::Go(Some(presence));
        };
        let (core, call, hint) = (self.core.clone(), call.clone(), self.hint);
        self.core.runtime.spawn(async move {
            // A little less, which leaves time to wake and to sign.
            let token = timeout_at(asked.at + wait.mul_f64(0.95), &mut asked.token).await;
            if let Ok(Ok(token)) = token
                && let Some(vouching) = call.people().as_mut().and_then(|people| people.vouching.as_mut())
            {
                vouching.take_first(token, asked);
            }
            core.wake(hint, ticket);
        });
        Step::Hold
    }
}

/// Sends a token at each interval, for as long as the call lasts and the far end takes them.
pub(super) async fn keep_vouching(core: Arc<Core>, call: Arc<Call>) {
    loop {
        let interval = core.active.load().people.interval;
        let last = call.people().and_then(|people| Some(people.vouching.as_ref()?.last.as_ref()?.1));
        sleep_until(last.map_or_else(Instant::now, |last| last + interval)).await;
        match vouch_once(&core, &call).await {
            Some(Outcome::Delivered) => {}
            Some(Outcome::Hopeless) => return,
            None => sleep(RETRY.min(interval)).await,
        }
    }
}

/// `None` if it is worth asking for the same link of the chain again.
async fn vouch_once(core: &Arc<Core>, call: &Call) -> Option<Outcome> {
    let mut asked = call.people().filter(|people| people.offers.far_takes(Package::Rvp))?.ask()?;
    let token = timeout(PATIENCE, &mut asked.token).await.ok()?.ok()?;
    let (checker, jws) = {
        let people = call.people()?;
        let vouching = people.vouching.as_ref()?;
        match vouching.check(&token) {
            Ok(checker) => (checker, vouching.identity.signer.vouch(&token)),
            // The agent has lost its chain, and the far end is left to report that it stopped.
            Err(Fault::Gap) if vouching.length > 0 => return Some(Outcome::Hopeless),
            Err(_) => return None,
        }
    };
    match call.inform(core, Package::Rvp, jws.into_bytes()).await? {
        200..300 => {
            call.people()?.vouching.as_mut()?.advance(checker, asked);
            Some(Outcome::Delivered)
        }
        408 | 480 | 491 | 500 | 503 | 504 => None,
        _ => Some(Outcome::Hopeless),
    }
}

impl People {
    fn ask(&self) -> Option<Asked> {
        let Vouching { presence, length, last, .. } = self.vouching.as_ref()?;
        let device = last.as_ref().map(|(device, _)| device);
        let (device, token) = self.listing.as_ref()?.ask(presence.jti(), length + 1, device)?;
        Some(Asked { device, at: Instant::now(), token })
    }
}

impl Vouching {
    fn take_first(&mut self, token: Token, asked: Asked) {
        if let Some(checker) = self.check(&token).ok().filter(|_| token.to_string().len() <= MAX_CLAIM_BYTES)
        {
            self.advance(checker, asked);
            self.presence.token = Some(token);
        }
    }

    /// The checker after this token. A later one that is stale goes out all the same: the next builds on it.
    fn check(&self, token: &Token) -> Result<Checker, Fault> {
        let mut checker = self.checker.clone();
        match checker.check(token, SystemTime::now()) {
            Ok(()) => Ok(checker),
            Err(Fault::Stale) if self.length > 0 => Ok(checker),
            Err(fault) => {
                tracing::warn!("the token for passport {} is not vouched for: {fault}", self.presence.jti());
                Err(fault)
            }
        }
    }

    fn advance(&mut self, checker: Checker, asked: Asked) {
        (self.checker, self.length, self.last) = (checker, self.length + 1, Some((asked.device, asked.at)));
    }
}
