//! One header field, and the names that this crate tells apart.

use std::borrow::Cow;

use crate::search::find;
use crate::syntax;

/// A header field as it was received, folds included.
#[derive(Clone, Copy, Debug)]
pub struct Header<'a> {
    pub(crate) kind: Name,
    /// From the name to the end of the last line, without the line end.
    pub(crate) line: &'a [u8],
    pub(crate) colon: usize,
}

impl<'a> Header<'a> {
    /// Which header this is, whatever its spelling.
    pub fn kind(&self) -> Name {
        self.kind
    }

    /// The name as it was spelt.
    pub fn name(&self) -> &'a [u8] {
        self.line.get(..self.colon).unwrap_or_default().trim_ascii()
    }

    /// The value, without the white space around it.
    pub fn value(&self) -> &'a [u8] {
        self.line.get(self.colon + 1..).unwrap_or_default().trim_ascii()
    }

    /// The elements of a comma-separated value.
    pub fn elements(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        syntax::list(self.value())
    }

    /// The value on one line, with bytes that are not UTF-8 replaced.
    pub fn unfolded(&self) -> String {
        // The strict reader is several times as fast, which counts for a passport.
        let text =
            str::from_utf8(self.value()).map_or_else(|_| String::from_utf8_lossy(self.value()), Cow::from);
        if find(*b"\n", text.as_bytes()).is_some() {
            text.lines().map(str::trim).collect::<Vec<_>>().join(" ")
        } else {
            text.into_owned()
        }
    }
}

macro_rules! names {
    ($($variant:ident: $full:literal $(or $compact:literal)?,)*) => {
        /// A header's name, in its full or compact form and in any letter case.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Name {
            $(#[doc = $full] $variant,)*
            /// Any header that is not listed here. A later release may list it.
            Other,
        }

        impl Name {
            pub(crate) const COUNT: usize = Self::Other as usize + 1;

            pub(crate) fn of(name: &[u8]) -> Self {
                $(if name.eq_ignore_ascii_case($full.as_bytes()) $(|| name.eq_ignore_ascii_case($compact.as_bytes()))? {
                    return Self::$variant;
                })*
                Self::Other
            }

            pub(crate) fn full(self) -> &'static str {
                match self {
                    $(Self::$variant => $full,)*
                    Self::Other => "an unknown",
                }
            }
        }
    };
}

names! {
    Via: "Via" or "v",
    From: "From" or "f",
    To: "To" or "t",
    CallId: "Call-ID" or "i",
    CSeq: "CSeq",
    Contact: "Contact" or "m",
    ContentLength: "Content-Length" or "l",
    ContentType: "Content-Type" or "c",
    ContentEncoding: "Content-Encoding" or "e",
    MaxForwards: "Max-Forwards",
    Route: "Route",
    RecordRoute: "Record-Route",
    Identity: "Identity" or "y",
    AssertedIdentity: "P-Asserted-Identity",
    Date: "Date",
    Diversion: "Diversion",
    HistoryInfo: "History-Info",
    SessionExpires: "Session-Expires" or "x",
    SubscriptionState: "Subscription-State",
    ReferTo: "Refer-To" or "r",
    Replaces: "Replaces",
    Join: "Join",
    TargetDialog: "Target-Dialog",
    RAck: "RAck",
    Event: "Event" or "o",
    RecvInfo: "Recv-Info",
    InfoPackage: "Info-Package",
    Timestamp: "Timestamp",
}
