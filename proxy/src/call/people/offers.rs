//! Which INFO packages each end takes (RFC 6086, section 5), and ours beside those of the inside.

use vouchline_sip::{Edits, Message, Name};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Package {
    Rvp,
    H2h,
}

/// Whether each of [`Package::ALL`] is listed. `None` until the end has sent a Recv-Info.
type Listed = Option<[bool; 2]>;

pub(super) struct Offers {
    has_device: bool,
    near: Listed,
    far: Listed,
}

impl Package {
    const ALL: [Self; 2] = [Self::Rvp, Self::H2h];

    /// The package of an INFO, if it is one of ours.
    pub(super) fn of(info: &Message<'_>) -> Option<Self> {
        let stated = info.value(Name::InfoPackage)?;
        Self::ALL.into_iter().find(|package| package.is(stated))
    }

    pub(super) fn name(self) -> &'static str {
        if self == Self::Rvp { "rvp" } else { "h2h" }
    }

    pub(super) fn content_type(self) -> &'static str {
        if self == Self::Rvp { "application/jose" } else { "application/cose" }
    }

    pub(super) fn is_offered_in(self, message: &Message<'_>) -> bool {
        message.elements(Name::RecvInfo).any(|element| self.is(element))
    }

    fn is(self, element: &[u8]) -> bool {
        let name = element.split(|&byte| byte == b';').next().unwrap_or_default();
        name.trim_ascii().eq_ignore_ascii_case(self.name().as_bytes())
    }

    fn is_in(self, listed: Listed) -> bool {
        listed.is_some_and(|[rvp, h2h]| if self == Self::Rvp { rvp } else { h2h })
    }
}

impl Offers {
    pub(super) fn new(has_device: bool) -> Self {
        Self { has_device, near: None, far: None }
    }

    /// Notes what the far end offers in a message.
    pub(super) fn hear(&mut self, message: &Message<'_>) {
        self.far = listed(message).or(self.far);
    }

    pub(super) fn forget_far(&mut self) {
        self.far = None;
    }

    /// Adds ours to a message from the inside. Each Recv-Info replaces the one before, so a message without one
    /// gets one only if it is `due` and there is nothing of the inside's to replace.
    pub(super) fn extend(&mut self, message: &Message<'_>, due: bool, edits: &mut Edits) {
        let stated = listed(message);
        self.near = stated.or(self.near);
        if stated.is_none() && (!due || self.near.is_some()) {
            return;
        }
        let missing =
            |package: &Package| (*package == Package::Rvp || self.has_device) && !package.is_in(stated);
        let names: Vec<_> = Package::ALL.into_iter().filter(missing).map(Package::name).collect();
        if names.is_empty() {
            return;
        }
        let names = names.join(", ");
        match message.all(Name::RecvInfo).last() {
            Some(header) if !header.value().is_empty() => {
                let end = header.value().split_at(header.value().len()).1;
                edits.splice(message, end, format!(", {names}").as_bytes());
            }
            empty => {
                empty.into_iter().for_each(|header| edits.remove(message, header));
                edits.add("Recv-Info", &names);
            }
        }
    }

    pub(super) fn near_takes(&self, package: Package) -> bool {
        package.is_in(self.near)
    }

    pub(super) fn far_takes(&self, package: Package) -> bool {
        package.is_in(self.far)
    }

    pub(super) fn far_has_any(&self) -> bool {
        Package::ALL.into_iter().any(|package| self.far_takes(package))
    }

    pub(super) fn far_has_spoken(&self) -> bool {
        self.far.is_some()
    }
}

/// A failure's Recv-Info changes nothing.
fn listed(message: &Message<'_>) -> Listed {
    message.value(Name::RecvInfo).filter(|_| message.status() < Some(300))?;
    Some(Package::ALL.map(|package| package.is_offered_in(message)))
}
