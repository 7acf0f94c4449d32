//! A URI with a display name and parameters, as in From, To, Contact and Route.

use crate::Uri;
use crate::search::find;
use crate::syntax::{cut, find_outside_quotes, parameter, split_before};

/// A `name-addr` or `addr-spec` with its header parameters (RFC 3261, section 20.10).
#[derive(Clone, Copy, Debug)]
pub struct Address<'a> {
    pub(crate) display: &'a [u8],
    uri: &'a [u8],
    /// From the first semicolon after the URI.
    pub(crate) parameters: &'a [u8],
    pub(crate) bracketed: bool,
}

impl<'a> Address<'a> {
    /// Reads one address. Text that another reader could take for two addresses is refused.
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        let text = text.trim_ascii();
        let address = match find_outside_quotes(text, b'<') {
            Some(open) => {
                let (uri, parameters) = cut(text.get(open + 1..)?, b'>')?;
                let display = text.get(..open)?;
                Self { display, uri: uri.trim_ascii(), parameters: parameters.trim_ascii(), bracketed: true }
            }
            None => {
                let (uri, parameters) = split_before(text, b';');
                Self { display: text.split_at(0).0, uri: uri.trim_ascii(), parameters, bracketed: false }
            }
        };
        address.is_unambiguous().then_some(address)
    }

    fn is_unambiguous(&self) -> bool {
        let unquoted = |text, byte| find_outside_quotes(text, byte).is_some();
        // An unquoted `Smith, John` is common and harmless; `sip:a@b, <sip:c@d>` is a list.
        let uri_before =
            unquoted(self.display, b':') && (unquoted(self.display, b',') || unquoted(self.display, b';'));
        let uri_after = !matches!(self.parameters.first(), None | Some(b';'))
            || (find(*b",<", self.parameters).is_some()
                && (unquoted(self.parameters, b',') || unquoted(self.parameters, b'<')));
        let stray =
            find(*b"\r\n<", self.uri).is_some() || (!self.bracketed && find(*b",\" ", self.uri).is_some());
        find(*b":", self.uri).is_some() && !uri_before && !uri_after && !stray
    }

    /// All that stands in front of the URI and its bracket, quotes and white space included.
    pub fn display(&self) -> &'a [u8] {
        self.display
    }

    /// The URI.
    pub fn uri(&self) -> Uri<'a> {
        Uri::parse(self.uri)
    }

    /// The `tag` parameter, or nothing.
    pub fn tag(&self) -> &'a [u8] {
        parameter(self.parameters, "tag").unwrap_or_default()
    }
}
