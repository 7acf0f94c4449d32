//! Finds the dialog of a request: in the table, or else in the Contact that the request is addressed to.

use std::time::Duration;

use super::contact::Token;
use super::dialog::{Dialog, Origin, Party, Usage};
use super::dispatch::Request;
use super::end::End;
use super::shift::Shift;
use super::within::MIN_SESSION;
use super::{DialogKey, Host, Side, Turn};

/// A Contact is a pass through policy, so it cannot be good for ever.
const TOKEN_LIFE: Duration = Duration::from_secs(7 * 24 * 3600);

impl<H: Host> Turn<'_, H> {
    /// The dialog, and the side of it that sent the request.
    pub(super) fn find_dialog(&mut self, request: &Request<'_, '_>) -> Option<(DialogKey, Side)> {
        let dialogs = &self.state.dialogs;
        let mut candidates = dialogs.candidates(request.message);
        candidates.retain(|(key, side)| {
            dialogs.all.get(*key).is_some_and(|each| each.party(*side).end.flow.same_party(request.source))
        });
        if let [(key, side)] = *candidates.as_slice()
            && let Some(dialog) = dialogs.all.get(key)
            && !dialog.party(side.other()).guessed
            && dialog.origin.boot == self.state.shared.boot
        {
            return Some((key, side));
        }

        let Some((token, holder)) = Token::open(request.message, &self.state.shared) else {
            // With no token to tell them apart, the likeliest: the sender's own peer, and a call that is still up.
            let doubt = |(key, side): &(DialogKey, Side)| {
                dialogs
                    .all
                    .get(*key)
                    .map(|each| (each.party(*side).end.flow.peer != request.source.peer, each.hung_up))
            };
            return candidates.into_iter().min_by_key(doubt);
        };
        let is_named = |(key, side): &(DialogKey, Side)| {
            *side == holder && dialogs.all.get(*key).is_some_and(|each| each.origin == token.origin)
        };
        match candidates.into_iter().find(is_named) {
            Some((key, _)) => self.correct_guess(key, holder.other(), token).map(|()| (key, holder)),
            None => self.recover(request, token, holder).map(|key| (key, holder)),
        }
    }

    fn recover(&mut self, request: &Request<'_, '_>, token: Token<'_>, holder: Side) -> Option<DialogKey> {
        let message = request.message;
        let near_peer = request.source.peer.filter(|&peer| Some(peer) == token.holder)?;
        if !self.may_recover(&token.origin, message.method()) || self.state.is_full((1, 1)) {
            return None;
        }
        let far_end = self.reachable(token.far.into_owned())?;
        let far_peer = far_end.flow.peer?;
        let near_end =
            End::recovered(message, request.source, token.holder_routes.map(Into::into), self.host);

        let dialogs = &mut self.state.dialogs;
        let far_call_id = self.state.shared.cross(message.call_id(), holder, token.origin.renamed);
        let mut near =
            Party::new(near_end, dialogs.name(message.call_id(), message.from_tag, message.to_tag), 0);
        near.guessed = true;
        let far = Party::new(far_end, dialogs.name(&far_call_id, message.to_tag, message.from_tag), 0);
        let mut dialog = match holder {
            Side::Caller => Dialog::new(token.origin, self.host.recover(near_peer, far_peer)?, near, far),
            Side::Callee => Dialog::new(token.origin, self.host.recover(far_peer, near_peer)?, far, near),
        };
        let age = self.now.since(token.origin.began);
        [dialog.caller.shift, dialog.callee.shift] =
            token.marks.map(|mark| Some(Box::new(Shift::recovered(mark?, age))));
        dialog.confirmed = true;
        dialog.counted = (token.origin.usage == Usage::Call).then(|| self.state.shared.count_call());
        let key = dialogs.insert(dialog);
        self.keep_alive(key);
        Some(key)
    }

    /// A call of this process's own that is not in the table has ended, unless it is old enough to have been reaped.
    /// A subscription's first NOTIFY may come before the response that makes its dialog.
    fn may_recover(&self, origin: &Origin, method: &str) -> bool {
        let age = self.now.since(origin.began);
        let may_be_alive = origin.boot != self.state.shared.boot
            || origin.usage == Usage::Subscription
            || age >= self.state.limits.idle
            || (method == "BYE" && age >= MIN_SESSION);
        may_be_alive && age < TOKEN_LIFE && origin.usage.allows(method)
    }

    fn correct_guess(&mut self, key: DialogKey, side: Side, token: Token<'_>) -> Option<()> {
        if self.state.dialogs.all.get(key)?.party(side).guessed {
            let end = self.reachable(token.far.into_owned())?;
            let party = self.state.dialogs.all.get_mut(key)?.party_mut(side);
            party.end.adopt(end);
            party.guessed = false;
        }
        Some(())
    }

    /// The end with a listener of this process, which may be configured otherwise than the one that made the token.
    fn reachable(&self, mut end: End) -> Option<End> {
        end.flow.listener =
            self.host.listener_toward(end.flow.transport, end.flow.remote, end.flow.listener)?;
        Some(end)
    }
}
