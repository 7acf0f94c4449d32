//! Sorts each request: a retransmission, an ACK, a CANCEL, one in a dialog, or a new setup.

use super::echo::Echo;
use super::write::max_forwards;
use super::{Host, Reply, Turn};
use crate::message::Head;
use crate::via::Via;
use crate::{Flow, Message, Name, ParseError, Uri};

const ALLOW: &str =
    "INVITE, ACK, CANCEL, BYE, OPTIONS, PRACK, UPDATE, INFO, REFER, NOTIFY, SUBSCRIBE, MESSAGE";

/// A request, with what its top Via says.
pub(super) struct Request<'a, 'm> {
    pub message: &'a Message<'m>,
    pub source: &'a Flow,
    /// Where its responses go.
    pub reply: Flow,
    /// The digest that names its server transaction. A CANCEL and the ACK of a failure have their INVITE's.
    pub name: u64,
}

impl<H: Host> Turn<'_, H> {
    pub(super) fn on_request(&mut self, message: &Message<'_>, source: &Flow) {
        let Some(via) = Via::top(&message.head) else { return };
        let method = if matches!(message.method(), "ACK" | "CANCEL") { "INVITE" } else { message.method() };
        // More than the branch, since RFC 2543 agents have none and broken ones reuse theirs.
        let identity =
            (via.branch(), via.sent_by, method, message.call_id(), message.from_tag, message.cseq());
        let name = self.state.hasher.hash_one((identity, source.remote.ip()));
        let request = Request { message, source, reply: self.reply_flow(&via, source), name };
        let known = self.state.servers_by_name.get(&name).copied();

        let handled = match (message.method(), known) {
            ("ACK", _) => return self.on_ack(&request, known),
            ("CANCEL", Some(invite)) => return self.on_cancel(&request, invite),
            (_, Some(server)) => return self.on_retransmission(server, request.reply),
            ("CANCEL", None) => Err(not_found(source)),
            // These exist only in a dialog, whose other end may have given no tag (RFC 3261, section 12.1.1).
            ("BYE" | "PRACK" | "UPDATE", None) => self.on_request_within(&request),
            _ if !message.to_tag.is_empty() => self.on_request_within(&request),
            _ => self.on_first_request(&request),
        };
        if let Err(reply) = handled {
            self.reply_stateless(&message.head, source, &request.reply, &reply, name);
        }
    }

    fn on_first_request(&mut self, request: &Request<'_, '_>) -> Result<(), Reply> {
        let message = request.message;
        if request.source.peer.is_none() {
            return Err(not_found(request.source));
        }
        let has_user = message.request_uri().is_some_and(|uri| !Uri::parse(uri).user().is_empty());
        if message.method() == "OPTIONS" && (!has_user || max_forwards(message) == Some(0)) {
            return Err(self.host.on_options().with("Allow", ALLOW));
        }
        // The last quarter is for the calls that are already up.
        self.check_relayable(message, (3, 4))?;
        self.start_setup(request)
    }

    pub(super) fn check_relayable(&self, message: &Message<'_>, share: (usize, usize)) -> Result<(), Reply> {
        if max_forwards(message) == Some(0) {
            Err(Reply::new(483, "Too Many Hops"))
        } else if self.state.is_full(share) {
            Err(Reply::new(503, "Service Unavailable")
                .with("Retry-After", "5")
                .because("too many transactions"))
        } else {
            Ok(())
        }
    }

    pub(super) fn on_broken(&mut self, raw: &[u8], source: &Flow, error: ParseError) {
        let head = Head::scan(raw);
        let is_answerable = !head.start.starts_with(b"SIP/") && !head.start.starts_with(b"ACK ");
        let Some(via) = Via::top(&head).filter(|_| is_answerable && head.all(Name::CSeq).next().is_some())
        else {
            return;
        };
        let reply = match error {
            _ if source.peer.is_none() => not_found(source),
            ParseError::TooLarge => Reply::new(513, "Message Too Large").because(&error.to_string()),
            ParseError::Version => Reply::new(505, "Version Not Supported"),
            _ => Reply::new(400, "Bad Request").because(&error.to_string()),
        };
        let tag = self.state.hasher.hash_one(via.branch());
        self.reply_stateless(&head, source, &self.reply_flow(&via, source), &reply, tag);
    }

    /// A retransmission gets the same answer by being refused again, so a flood leaves nothing behind.
    pub(super) fn reply_stateless(
        &mut self,
        request: &Head<'_>,
        source: &Flow,
        to: &Flow,
        reply: &Reply,
        name: u64,
    ) {
        self.state.out.clear();
        Echo::of_head(request, source.remote).write_own(
            &mut self.state.out,
            reply,
            self.state.hasher.hash_one(name),
        );
        self.host.send(to, &self.state.out);
    }

    fn reply_flow(&self, via: &Via<'_>, source: &Flow) -> Flow {
        via.reply_flow(source, source.peer.is_some_and(|peer| self.host.is_behind_nat(peer)))
    }
}

/// The answer to a request that belongs to nothing here.
pub(super) fn not_found(source: &Flow) -> Reply {
    match source.peer {
        Some(_) => Reply::new(481, "Call/Transaction Does Not Exist"),
        None => Reply::new(403, "Forbidden").because("this address is not among any peer's sources"),
    }
}
