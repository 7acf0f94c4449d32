//! The two-legged dialog, and the table that finds it from either leg.

use std::borrow::Cow;
use std::time::Duration;

use ahash::{HashMap, RandomState};
use serde::{Deserialize, Serialize};
use slotmap::SlotMap;
use smallvec::SmallVec;

use super::contact::Token;
use super::end::End;
use super::own::Followed;
use super::shared::Counted;
use super::shift::Shift;
use super::{DialogKey, ServerKey, Side};
use crate::wheel::Alarm;
use crate::{Edits, Flow, Message, Time};

/// What all the dialogs of one setup share. Its encoding is part of our Contact.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Origin {
    pub boot: u32,
    /// Tells apart the passes of a call that spirals through us.
    pub serial: u32,
    pub began: Time,
    pub usage: Usage,
    /// Whether the callee's leg has a Call-ID of its own.
    pub renamed: bool,
}

/// What a dialog is for (RFC 5057).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Usage {
    Call,
    /// It was never judged as a call, so it cannot carry one.
    Subscription,
}

impl Usage {
    pub(super) fn made_by(method: &str) -> Option<Self> {
        match method {
            "INVITE" => Some(Self::Call),
            "SUBSCRIBE" | "REFER" => Some(Self::Subscription),
            _ => None,
        }
    }

    pub(super) fn allows(self, method: &str) -> bool {
        self == Self::Call || matches!(method, "SUBSCRIBE" | "NOTIFY" | "REFER")
    }
}

#[derive(Debug)]
pub(super) struct Dialog<C> {
    pub origin: Origin,
    pub call: C,
    pub caller: Party,
    pub callee: Party,
    pub confirmed: bool,
    /// Present while this is an established call.
    pub counted: Option<Counted>,
    /// A transfer reports its progress here, often after the BYE.
    pub subscribed: bool,
    pub hung_up: bool,
    /// The session interval, if the ends agreed on one (RFC 4028).
    pub session: Option<Duration>,
    pub expires: Time,
    pub alarm: Alarm,
    pub followed: Option<Box<Followed>>,
}

#[derive(Debug)]
pub(super) struct Party {
    pub end: End,
    /// The highest CSeq that it has sent, for a BYE in its name.
    pub cseq: u32,
    /// Its end is pieced together from a request, and the other party's token knows better.
    pub guessed: bool,
    /// Whether it has sent a request since its last INVITE was answered.
    pub heard: bool,
    /// Its latest request that was relayed.
    pub latest: ServerKey,
    /// Present if the host may send requests in its name.
    pub shift: Option<Box<Shift>>,
    /// The digest of the Call-ID and tags of its requests.
    name: u64,
}

impl Party {
    pub(super) fn new(end: End, name: u64, cseq: u32) -> Self {
        Self { end, cseq, guessed: false, heard: false, latest: ServerKey::default(), shift: None, name }
    }

    /// The sequence number for a BYE in its name.
    pub(super) fn last_cseq(&self) -> u32 {
        let next = self.cseq.saturating_add(1);
        self.shift.as_ref().map_or(next, |shift| shift.raise(next))
    }
}

impl<C> Dialog<C> {
    pub(super) fn new(origin: Origin, call: C, caller: Party, callee: Party) -> Self {
        let (confirmed, subscribed, hung_up) = (false, false, false);
        let (expires, alarm) = Default::default();
        Self {
            origin,
            call,
            caller,
            callee,
            confirmed,
            counted: None,
            subscribed,
            hung_up,
            session: None,
            expires,
            alarm,
            followed: None,
        }
    }

    pub(super) fn party(&self, side: Side) -> &Party {
        if side == Side::Caller { &self.caller } else { &self.callee }
    }

    pub(super) fn party_mut(&mut self, side: Side) -> &mut Party {
        if side == Side::Caller { &mut self.caller } else { &mut self.callee }
    }

    pub(super) fn allows(&self, method: &str) -> bool {
        if self.hung_up {
            self.subscribed && Usage::Subscription.allows(method)
        } else {
            self.origin.usage.allows(method)
        }
    }

    /// The token for the Contact that `holder` is given.
    pub(super) fn token(&self, holder: Side) -> Token<'_> {
        let near = &self.party(holder).end;
        Token {
            origin: self.origin,
            holder: near.flow.peer,
            holder_routes: Some(Cow::Borrowed(&near.routes)),
            far: Cow::Borrowed(&self.party(holder.other()).end),
            marks: [&self.caller, &self.callee].map(|party| party.shift.as_deref().map(Shift::mark)),
        }
    }

    /// Adds the edits that keep a request's sequence numbers right on the other leg.
    pub(super) fn renumber(&mut self, sender: Side, request: &Message<'_>, edits: &mut Edits) {
        self.party_mut(sender).shift.iter_mut().for_each(|shift| shift.renumber(request, edits));
        self.party(sender.other()).shift.iter().for_each(|shift| shift.restore(request, edits));
    }
}

pub(super) type Candidates = SmallVec<[(DialogKey, Side); 1]>;

pub(super) struct Dialogs<C> {
    pub all: SlotMap<DialogKey, Dialog<C>>,
    /// A call that leaves and comes back makes several dialogs of one name.
    by_name: HashMap<u64, Candidates>,
    hasher: RandomState,
}

impl<C> Dialogs<C> {
    pub(super) fn new() -> Self {
        Self { all: SlotMap::default(), by_name: HashMap::default(), hasher: RandomState::new() }
    }

    pub(super) fn name(&self, call_id: &[u8], own_tag: &[u8], other_tag: &[u8]) -> u64 {
        self.hasher.hash_one((call_id, own_tag, other_tag))
    }

    /// The dialogs that a request may be in, each with the side that would have sent it.
    pub(super) fn candidates(&self, request: &Message<'_>) -> Candidates {
        self.named(self.name(request.call_id(), request.from_tag, request.to_tag))
    }

    /// The end that sent this response to a request that went over `flow`.
    pub(super) fn answering_end(&self, response: &Message<'_>, flow: &Flow) -> Option<&End> {
        let named = self.named(self.name(response.call_id(), response.to_tag, response.from_tag));
        let mut ends = named.into_iter().filter_map(|(key, side)| Some(&self.all.get(key)?.party(side).end));
        ends.find(|end| end.flow.same_party(flow))
    }

    pub(super) fn named(&self, name: u64) -> Candidates {
        self.by_name.get(&name).cloned().unwrap_or_default()
    }

    pub(super) fn insert(&mut self, dialog: Dialog<C>) -> DialogKey {
        let names = [(dialog.caller.name, Side::Caller), (dialog.callee.name, Side::Callee)];
        let key = self.all.insert(dialog);
        for (name, side) in names {
            self.by_name.entry(name).or_default().push((key, side));
        }
        key
    }

    pub(super) fn remove(&mut self, key: DialogKey) -> Option<Dialog<C>> {
        let dialog = self.all.remove(key)?;
        for name in [dialog.caller.name, dialog.callee.name] {
            let Some(candidates) = self.by_name.get_mut(&name) else { continue };
            candidates.retain(|(other, _)| *other != key);
            if candidates.is_empty() {
                self.by_name.remove(&name);
            }
        }
        Some(dialog)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.all.is_empty() && self.by_name.is_empty()
    }
}
