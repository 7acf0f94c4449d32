//! `sip:`, `sips:` and `tel:` URIs, split in place.

use std::net::IpAddr;

use crate::syntax::{cut, decimal, parameter, split_before};

/// The parts of a URI. Those that its scheme lacks are empty.
#[derive(Clone, Copy, Debug, Default)]
pub struct Uri<'a> {
    text: &'a [u8],
    pub(crate) scheme: &'a [u8],
    user: &'a [u8],
    pub(crate) host_port: &'a [u8],
    /// From the first semicolon after the host.
    pub(crate) parameters: &'a [u8],
    /// From the question mark.
    pub(crate) headers: &'a [u8],
}

impl<'a> Uri<'a> {
    /// Splits a URI of any scheme.
    pub fn parse(text: &'a [u8]) -> Self {
        let (scheme, rest) = cut(text, b':').unwrap_or_default();
        let mut uri = Self { text, scheme, ..Self::default() };
        if scheme.eq_ignore_ascii_case(b"tel") {
            uri.user = rest;
        } else if scheme.eq_ignore_ascii_case(b"sip") || uri.is_secure() {
            let (credentials, location) = cut(rest, b'@').unwrap_or((&[], rest));
            uri.user = split_before(credentials, b':').0;
            let (location, headers) = split_before(location, b'?');
            (uri.host_port, uri.parameters) = split_before(location, b';');
            uri.headers = headers;
        }
        uri
    }

    /// The whole URI.
    pub fn as_bytes(&self) -> &'a [u8] {
        self.text
    }

    /// The user part of a SIP URI or the subscriber of a `tel:` URI, with its escapes and parameters.
    pub fn user(&self) -> &'a [u8] {
        self.user
    }

    /// The URI up to its `?headers`, which is where a new parameter goes.
    pub(crate) fn without_headers(&self) -> &'a [u8] {
        self.text.split_at(self.text.len() - self.headers.len()).0
    }

    /// The URI as it may stand in a request line, if it can.
    pub(crate) fn as_target(&self) -> Option<&'a [u8]> {
        let uri = self.without_headers();
        let is_plain = uri.iter().all(|&byte| byte > b' ' && byte != 0x7f);
        (self.scheme.first()?.is_ascii_alphabetic() && is_plain).then_some(uri)
    }

    pub(crate) fn is_secure(&self) -> bool {
        self.scheme.eq_ignore_ascii_case(b"sips")
    }

    pub(crate) fn parameter(&self, name: &str) -> Option<&'a [u8]> {
        parameter(self.parameters, name)
    }

    pub(crate) fn location(&self) -> HostPort<'a> {
        HostPort::parse(self.host_port)
    }
}

/// A host, without the brackets of an IPv6 reference, and its port if one is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct HostPort<'a> {
    pub host: &'a [u8],
    pub port: Option<u16>,
}

impl<'a> HostPort<'a> {
    pub(crate) fn parse(text: &'a [u8]) -> Self {
        let (host, rest) = text
            .strip_prefix(b"[")
            .and_then(|inner| cut(inner, b']'))
            .unwrap_or_else(|| split_before(text, b':'));
        let port = cut(rest, b':').and_then(|(_, port)| u16::try_from(decimal(port.trim_ascii())?).ok());
        Self { host: host.trim_ascii(), port: port.filter(|&port| port != 0) }
    }

    pub(crate) fn ip(&self) -> Option<IpAddr> {
        std::str::from_utf8(self.host).ok()?.parse().ok().map(|ip: IpAddr| ip.to_canonical())
    }
}
