//! One end of a dialog: its target, its route set, and the flow that reaches it (RFC 3261, section 12).

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::Network;
use crate::syntax::{list, put};
use crate::via::Via;
use crate::{Address, Flow, Message, Name, Transport, Uri};

/// Its encoding is part of our Contact, which a later release must still read.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct End {
    pub flow: Flow,
    /// Whether its addresses are not to be believed, so that requests follow `flow` alone.
    translated: bool,
    /// The URI of its Contact.
    pub target: Box<[u8]>,
    /// The values for Route, in order and joined by commas.
    pub routes: Box<[u8]>,
}

impl End {
    /// The sender of a request that starts a dialog.
    pub(super) fn of_request(request: &Message<'_>, source: &Flow, network: &impl Network) -> Self {
        let mut end = Self::sender(request, source, network);
        end.routes = join(request.elements(Name::RecordRoute));
        end.retarget(request, network);
        end
    }

    /// The sender of a response that starts a dialog, to a request that went over `hop`.
    pub(super) fn of_response(response: &Message<'_>, hop: &Flow, network: &impl Network) -> Self {
        let mut end = Self::at(*hop, hop.peer.is_some_and(|peer| network.is_behind_nat(peer)));
        end.routes = join(response.elements(Name::RecordRoute).collect::<Vec<_>>().into_iter().rev());
        end.retarget(response, network);
        end
    }

    /// The sender of a request in a dialog that this process did not set up. If its route set is not known, the
    /// proxies that the request came through are the best guess.
    pub(super) fn recovered(
        request: &Message<'_>,
        source: &Flow,
        routes: Option<Box<[u8]>>,
        network: &impl Network,
    ) -> Self {
        let mut end = Self::sender(request, source, network);
        end.routes = routes.unwrap_or_else(|| match request.value(Name::RecordRoute) {
            Some(_) => join(request.elements(Name::RecordRoute)),
            None => routes_of_vias(request),
        });
        end.retarget(request, network);
        end
    }

    /// Follows a request that refreshes the target (RFC 3261, section 12.2.2), or that shows a NAT's new mapping.
    pub(super) fn refresh(&mut self, request: &Message<'_>, source: &Flow, network: &impl Network) {
        if self.translated || self.flow.connection.is_some() {
            let moved = Self::sender(request, source, network);
            if moved.flow.transport == self.flow.transport {
                self.flow = Flow { peer: self.flow.peer, ..moved.flow };
            }
        }
        if refreshes_target(request.method()) {
            self.retarget(request, network);
        }
    }

    /// Takes the message's Contact as the target, if it has one.
    pub(super) fn retarget(&mut self, message: &Message<'_>, network: &impl Network) {
        if let Some(uri) = contact(message).and_then(|contact| contact.uri().as_target()) {
            self.target = uri.into();
        }
        if self.target.is_empty() {
            self.target = format!("sip:{}", self.flow.remote).into_bytes().into();
        }
        self.flow = self.stated_flow(network).unwrap_or(self.flow);
    }

    /// Takes the target and routes of a better-informed copy, but keeps a connection that this end has made since.
    pub(super) fn adopt(&mut self, better: Self) {
        let connection = self.flow.connection.filter(|_| self.flow.transport == better.flow.transport);
        *self = better;
        self.flow.connection = connection;
    }

    /// The Request-URI of a request to this end, and its Route header if it needs one (RFC 3261, section 12.2.1.1).
    pub(super) fn route(&self) -> (&[u8], Vec<u8>) {
        let mut header = Vec::new();
        let Some(first) = self.first_route() else { return (&self.target, header) };
        let Some(strict) = first.as_target().filter(|_| first.parameter("lr").is_none()) else {
            put(&mut header, &[b"Route: ", &self.routes, b"\r\n"]);
            return (&self.target, header);
        };
        header.extend_from_slice(b"Route: ");
        list(&self.routes).skip(1).for_each(|route| put(&mut header, &[route, b", "]));
        put(&mut header, &[b"<", &self.target, b">\r\n"]);
        (strict, header)
    }

    fn at(flow: Flow, translated: bool) -> Self {
        Self { flow, translated, target: Box::default(), routes: Box::default() }
    }

    fn sender(request: &Message<'_>, source: &Flow, network: &impl Network) -> Self {
        let symmetric = source.peer.is_some_and(|peer| network.is_behind_nat(peer));
        match Via::top(&request.head) {
            Some(via) => Self::at(via.reply_flow(source, symmetric), symmetric || via.is_translated(source)),
            None => Self::at(*source, true),
        }
    }

    fn first_route(&self) -> Option<Uri<'_>> {
        list(&self.routes).next().and_then(Address::parse).map(|route| route.uri())
    }

    /// The flow to the first route or the target. An address that is not the peer's is not followed: either it lies
    /// behind a NAT, or the peer wants us to send its requests to a third party.
    fn stated_flow(&self, network: &impl Network) -> Option<Flow> {
        let uri = self.first_route().unwrap_or_else(|| Uri::parse(&self.target));
        let location = uri.location();
        let ip = location.ip().filter(|_| !self.translated)?;
        let same_host = ip == self.flow.remote.ip();
        if !same_host && !network.belongs_to(self.flow.peer?, ip) {
            return None;
        }
        // Many agents leave `transport` out, and a call that began under TLS never leaves it.
        let transport = match uri.parameter("transport").and_then(Transport::named) {
            _ if self.flow.transport == Transport::Tls => Transport::Tls,
            Some(stated) => stated,
            None => self.flow.transport,
        };
        let remote = SocketAddr::new(ip, location.port.unwrap_or(transport.default_port()));
        let listener = network.listener_toward(transport, remote, self.flow.listener)?;
        let connection = self.flow.connection.filter(|_| same_host && transport == self.flow.transport);
        Some(Flow { peer: self.flow.peer, transport, listener, remote, connection })
    }
}

pub(super) fn contact<'a>(message: &Message<'a>) -> Option<Address<'a>> {
    message.elements(Name::Contact).next().and_then(Address::parse)
}

pub(super) fn refreshes_target(method: &str) -> bool {
    matches!(method, "INVITE" | "UPDATE" | "SUBSCRIBE" | "NOTIFY" | "REFER")
}

fn join<'a>(routes: impl Iterator<Item = &'a [u8]>) -> Box<[u8]> {
    routes.collect::<Vec<_>>().join(b", ".as_slice()).into()
}

fn routes_of_vias(request: &Message<'_>) -> Box<[u8]> {
    let mut proxies: Vec<_> = request.elements(Name::Via).filter_map(Via::parse).collect();
    proxies.pop();
    let route = |via: &Via<'_>| {
        [b"<sip:", via.sent_by, b";transport=", &via.transport.to_ascii_lowercase(), b";lr>"].concat()
    };
    join(proxies.iter().map(route).collect::<Vec<_>>().iter().map(Vec::as_slice))
}
