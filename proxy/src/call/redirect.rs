//! Redirect mode: the peer is answered with a 302 that holds what it should add to its own INVITE.

use std::sync::Arc;

use vouchline_sip::{Edits, Forward, Message, Reply, Step, Ticket};
use vouchline_vvp::{CallerFacts, Facts, Status, Verdict};

use super::brand::{self, Presentation};
use super::{Call, Desk, Invite, marks, policy, verstat};
use crate::cluster::Holding;
use crate::facts;

impl Desk<'_> {
    /// Never [`Step::Go`]: nothing is relayed.
    pub(super) fn redirect(
        &self,
        call: &Arc<Call>,
        invite: Option<&mut Invite>,
        ticket: Ticket,
        request: &Message<'_>,
    ) -> Step<Forward> {
        let mut headers = Edits::default();
        let Some(invite) = invite else {
            // SBCs probe with a user part too, and take a 302 to that for a fault.
            let is_probe = request.method() == "OPTIONS";
            return Step::Refuse(if is_probe { self.readiness() } else { moved(request, headers) });
        };
        let facts = facts::caller(request, &self.numbering(&call.caller, None));
        (invite.orig, invite.to) = (facts.orig.first().copied().flatten(), facts.to);
        if call.caller.is_inside() {
            let Step::Go(headers) = self.sign_caller(call, invite, ticket, request, &facts) else {
                return Step::Hold;
            };
            return Step::Refuse(moved(request, headers));
        }

        let facts = Facts::Caller(CallerFacts { unfollowed: Some(invite.call_id.clone()), ..facts });
        let Some(verdict) = self.judge(call, invite, Some(ticket), facts) else { return Step::Hold };
        // Our 302 is no failure of the call, so it must not free the passport.
        invite.holding = Holding::default();
        let rejection =
            policy::rejection(&verdict, &self.active.policy.reject_callers).filter(|_| !invite.is_emergency);
        self.state_verdict(call, invite, request, &verdict, &mut headers);
        Step::Refuse(
            match rejection.map(|each| each.reply()).or_else(|| self.halt(&verdict, invite.is_emergency)) {
                Some(reply) => reply.with_all(headers),
                None => moved(request, headers),
            },
        )
    }

    fn state_verdict(
        &self,
        call: &Call,
        invite: &Invite,
        request: &Message<'_>,
        verdict: &Verdict,
        headers: &mut Edits,
    ) {
        let shown =
            call.caller.config.show_brand.then(|| Presentation::of(verdict, &self.active.verifier)).flatten();
        marks::state(verdict, shown.as_ref(), headers);
        let shown = shown.filter(|_| !brand::is_private(request));
        shown
            .iter()
            .flat_map(|shown| shown.call_info(true))
            .for_each(|value| headers.add("Call-Info", &value));
        let keeps_verstat = call.caller.config.trust_verstat && verdict.status() == Status::Absent;
        if let Some(orig) = invite.orig.filter(|_| !keeps_verstat) {
            let name = shown.map(|shown| shown.display_name()).unwrap_or_default();
            let verstat = verstat::value(verdict.status());
            headers.add("P-Asserted-Identity", &format!("{name}<tel:{orig};verstat={verstat}>"));
        }
    }
}

fn moved(request: &Message<'_>, headers: Edits) -> Reply {
    let mut contact = String::from("<");
    let uri = request.request_uri().unwrap_or_default();
    // Whoever follows a redirect makes headers of a URI's `?name=value` (RFC 3261, section 19.1.5), so those go.
    // A `?` in the user part is escaped, for readers that would take it for their start.
    let host = uri.iter().position(|&byte| byte == b'@').unwrap_or(0);
    for (_, &byte) in uri.iter().enumerate().take_while(|&(at, &byte)| at < host || byte != b'?') {
        // What could end the brackets would let the caller add a Contact of its own.
        if byte.is_ascii_graphic() && !b"<>\"?".contains(&byte) {
            contact.push(char::from(byte));
        } else {
            contact.push_str(&format!("%{byte:02X}"));
        }
    }
    Reply::new(302, "Moved Temporarily").with("Contact", &(contact + ">")).with_all(headers)
}
