//! The Via header: which transaction a message is in, and where its responses go.

use std::net::SocketAddr;

use crate::message::Head;
use crate::syntax::{cut, parameter, parameters, put, put_decimal, put_ip, split_before, word};
use crate::uri::HostPort;
use crate::{Flow, Name};

/// One `via-parm`.
#[derive(Clone, Copy)]
pub(crate) struct Via<'a> {
    /// The protocol and the sender's address.
    sender: &'a [u8],
    pub transport: &'a [u8],
    pub sent_by: &'a [u8],
    parameters: &'a [u8],
}

impl<'a> Via<'a> {
    pub(crate) fn parse(text: &'a [u8]) -> Option<Self> {
        let (sender, parameters) = split_before(text, b';');
        let (transport, sent_by) = word(cut(cut(sender, b'/')?.1, b'/')?.1);
        (!sent_by.is_empty()).then_some(Self { sender, transport, sent_by, parameters })
    }

    pub(crate) fn top(head: &Head<'a>) -> Option<Self> {
        Self::parse(head.all(Name::Via).next()?.elements().next()?)
    }

    pub(crate) fn branch(&self) -> &'a [u8] {
        parameter(self.parameters, "branch").unwrap_or_default()
    }

    /// Where responses go: always to the address that sent the request, so that a Via cannot aim them elsewhere
    /// (RFC 3261, section 18.2.2; RFC 3581).
    pub(crate) fn reply_flow(&self, source: &Flow, symmetric: bool) -> Flow {
        let keeps_port = !source.transport.is_reliable() && (symmetric || self.wants_port());
        let mut flow = *source;
        if !keeps_port {
            flow.remote
                .set_port(HostPort::parse(self.sent_by).port.unwrap_or(source.transport.default_port()));
        }
        flow
    }

    /// Whether the sender is not where it thinks it is, as behind a NAT.
    pub(crate) fn is_translated(&self, source: &Flow) -> bool {
        let stated = HostPort::parse(self.sent_by);
        let other_port = stated.port.unwrap_or(source.transport.default_port()) != source.remote.port();
        stated.ip().is_some_and(|ip| ip != source.remote.ip())
            || (other_port && self.wants_port() && !source.transport.is_reliable())
    }

    /// Writes this Via with `received` and `rport` filled in.
    pub(crate) fn write_stamped(&self, out: &mut Vec<u8>, source: SocketAddr) {
        out.extend_from_slice(self.sender);
        let mut wants_port = false;
        for each in parameters(self.parameters).filter(|each| !each.is("received")) {
            if each.is("rport") {
                wants_port = true;
                out.extend_from_slice(b";rport=");
                put_decimal(out, source.port().into());
            } else {
                put(out, &[b";", each.whole]);
            }
        }
        if wants_port || HostPort::parse(self.sent_by).ip() != Some(source.ip()) {
            out.extend_from_slice(b";received=");
            put_ip(out, source.ip());
        }
    }

    fn wants_port(&self) -> bool {
        parameter(self.parameters, "rport").is_some()
    }
}
