//! The people on a call: RVP tokens about ours and about the far end's, and H2H objects between their agents.
//!
//! A call has this state only if its inside user has a device or somebody speaks of RVP. The locks are taken in
//! the order shard, call, switchboard.

mod far;
mod info;
mod near;
mod offers;

use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Mutex, MutexGuard};
use tokio::task::JoinSet;
use vouchline_agent::link::{self, CallRef};
use vouchline_sip::{DialogId, Edits, Header, Message, Name, Side, Uri};
use vouchline_vvp::{Number, Verdict, stated_jti};

use self::far::Far;
use self::near::Vouching;
use self::offers::{Offers, Package};
use super::caller::is_forwarded;
use super::notary::Subject;
use super::{Call, Desk, Invite, marks};
use crate::devices::Listing;

/// Longer than any real Call-ID or user. Agents are not told of a call that has more.
const MAX_NAME_BYTES: usize = 512;

pub(super) struct People {
    inside: Side,
    hint: u8,
    is_emergency: bool,
    /// For the log.
    call_id: String,
    orig: Option<Number>,
    dest: Option<Number>,
    stage: Stage,
    /// The far end's tag, since only one fork is followed.
    far_tag: Box<[u8]>,
    offers: Offers,
    /// Present while the call lasts, if the inside user has a device.
    listing: Option<Listing>,
    vouching: Option<Vouching>,
    far: Far,
    /// Who waits for the outcome of each INFO of ours.
    awaited: Vec<info::Awaited>,
    tasks: JoinSet<()>,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Ringing,
    Up(DialogId),
    Over,
}

impl Desk<'_> {
    /// Begins to follow a call from the inside to the outside, if there is cause. An emergency call is left alone.
    pub(super) fn meet_caller(&self, call: &Arc<Call>, invite: &Invite, request: &Message<'_>) {
        if invite.is_emergency || call.people.get().is_some() {
            return;
        }
        let user = self.enrolled(invite.orig, request.from().uri()).filter(|_| !is_forwarded(request));
        if user.is_some() || self.active.people.follow_callees {
            let other_party = || name(invite.to, request.to().uri());
            let listing = user.and_then(|user| self.list(call, user, Side::Caller, other_party(), request));
            drop(self.begin(call, invite, Side::Caller, listing));
        }
    }

    /// Begins to follow a call from the outside to the inside, if there is cause.
    pub(super) fn meet_callee(
        &self,
        call: &Arc<Call>,
        invite: &Invite,
        request: &Message<'_>,
        verdict: &Verdict,
    ) {
        // The Request-URI says whose phone rings. To is whatever the caller wrote.
        let user = Some(request.request_uri().unwrap_or_default())
            .filter(|_| !self.core.devices.roll.load().is_empty());
        let user = user
            .map(Uri::parse)
            .and_then(|uri| self.enrolled(self.numbering(&call.caller, Some(&call.callee)).called(uri), uri));
        if user.is_some() || verdict.human().is_some() || Package::Rvp.is_offered_in(request) {
            let other_party = || name(invite.orig, request.from().uri());
            let listing = user.and_then(|user| self.list(call, user, Side::Callee, other_party(), request));
            let mut people = self.begin(call, invite, Side::Callee, listing);
            people.far_tag = request.from().tag().into();
            people.hear_verdict(verdict);
        }
    }

    /// Takes the verdict on the first fork that answers an outgoing call.
    pub(super) fn hear_callee(&self, call: &Call, verdict: &Verdict) {
        call.people()
            .filter(|people| people.stage == Stage::Ringing)
            .iter_mut()
            .for_each(|people| people.hear_verdict(verdict));
    }

    /// Whether this dialog is the one to follow.
    pub(super) fn follow(&self, call: &Arc<Call>, dialog: DialogId) -> bool {
        let Some(mut people) = call.people().filter(|people| people.stage == Stage::Ringing) else {
            return false;
        };
        people.stage = Stage::Up(dialog);
        people.listing.iter_mut().for_each(|listing| listing.update(|call| call.answered = true));
        if people.vouching.is_some() {
            people.tasks.spawn_on(near::keep_vouching(self.core.clone(), call.clone()), &self.core.runtime);
        }
        self.watch_chain(call, &mut people);
        true
    }

    fn enrolled(&self, number: Option<Number>, uri: Uri<'_>) -> Option<Arc<str>> {
        let roll = Some(self.core.devices.roll.load()).filter(|roll| !roll.is_empty())?;
        number
            .and_then(|number| roll.user(&number.to_string()))
            .or_else(|| roll.user(str::from_utf8(uri.user()).ok()?))
    }

    fn list(
        &self,
        call: &Arc<Call>,
        user: Arc<str>,
        side: Side,
        other_party: String,
        invite: &Message<'_>,
    ) -> Option<Listing> {
        let side = if side == Side::Caller { link::Side::Caller } else { link::Side::Callee };
        // Any reader of JSON keeps 53 bits.
        let mut listed =
            link::Call::new(CallRef(rand::random::<u64>() >> 11), side, other_party, text(invite.call_id()));
        listed.caller_jti = stated_jti(&invite.all(Name::Identity).map(Header::unfolded).collect::<Vec<_>>());
        let is_short = [&listed.other_party, &listed.call_id]
            .into_iter()
            .chain(&listed.caller_jti)
            .all(|name| name.len() <= MAX_NAME_BYTES);
        is_short.then(|| self.core.devices.switchboard.list(user, listed, call))?
    }

    fn begin<'c>(
        &self,
        call: &'c Call,
        invite: &Invite,
        inside: Side,
        listing: Option<Listing>,
    ) -> MutexGuard<'c, People> {
        let people = People {
            inside,
            hint: self.hint,
            is_emergency: invite.is_emergency,
            call_id: invite.call_id.clone(),
            orig: invite.orig,
            dest: invite.to,
            stage: Stage::Ringing,
            far_tag: Box::default(),
            offers: Offers::new(listing.is_some()),
            listing,
            vouching: None,
            far: Far::default(),
            awaited: Vec::new(),
            tasks: JoinSet::new(),
        };
        call.people.get_or_init(|| Box::new(Mutex::new(people))).lock()
    }
}

impl Call {
    /// Notes and extends the offers in the INVITE. Returns the end that may get INFO requests of ours.
    pub(super) fn offer_in_invite(&self, invite: &Message<'_>, edits: &mut Edits) -> Option<Side> {
        let mut people = self.people()?;
        if people.inside == Side::Caller {
            people.offers.extend(invite, true, edits);
        } else {
            people.offers.hear(invite);
        }
        let may_be_heard = people.inside == Side::Caller || people.offers.far_has_any();
        (people.listing.is_some() && may_be_heard).then(|| people.inside.other())
    }

    /// Notes and extends the offers in a response to the INVITE. `call_id` is the one on the callee's leg.
    pub(super) fn offer_in_response(&self, response: &Message<'_>, call_id: &[u8], edits: &mut Edits) {
        let Some(mut people) = self.people().filter(|people| people.stage == Stage::Ringing) else { return };
        if people.inside == Side::Callee {
            // Only a request with Recv-Info may get one in its response (RFC 6086, section 5.2.3).
            let is_asked = people.offers.far_has_spoken();
            return people.offers.extend(response, is_asked && response.status() >= Some(200), edits);
        }
        if *people.far_tag != *response.to().tag() {
            people.far_tag = response.to().tag().into();
            people.offers.forget_far();
        }
        people.offers.hear(response);
        people.listing.iter_mut().for_each(|listing| listing.update(|call| call.call_id = text(call_id)));
    }

    /// Keeps the offers up in any later message, and tells the inside the latest about the far end's person.
    pub(super) fn mark_later(&self, sender: Side, message: &Message<'_>, edits: &mut Edits) {
        let is_followed = |people: &MutexGuard<'_, People>| {
            [message.from(), message.to()].iter().any(|end| end.tag() == &*people.far_tag)
        };
        let Some(mut people) = self.people().filter(is_followed) else { return };
        if sender == people.inside {
            people.offers.extend(message, false, edits);
        } else {
            people.offers.hear(message);
            people
                .far
                .report
                .iter()
                .flat_map(marks::human_headers)
                .for_each(|(name, value)| edits.add(name, &value));
        }
    }

    /// The call has failed or ended.
    pub(super) fn part(&self) {
        let Some(mut people) = self.people() else { return };
        (people.stage, people.listing, people.vouching) = (Stage::Over, None, None);
        people.tasks.abort_all();
    }

    fn people(&self) -> Option<MutexGuard<'_, People>> {
        self.people.get().map(|people| people.lock())
    }
}

impl People {
    fn subject<'a>(&'a self, call: &'a Call, side: Side, began: Instant) -> Subject<'a> {
        let peer = &call.peer(side).config.name;
        Subject { call_id: &self.call_id, side, peer, orig: self.orig, dest: self.dest, began }
    }
}

fn name(number: Option<Number>, uri: Uri<'_>) -> String {
    number.map_or_else(|| crate::text::printable(&text(uri.user())), |number| number.to_string())
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
