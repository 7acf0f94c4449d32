//! The registry events that tie a credential to its issuer's log.

use super::{Credential, CredentialError};
use crate::fields::Fields;
use crate::{Aid, Anchor, History, Said, Stream};

/// A credential's issuance in a registry that names its issuer. Registry events are not signed, so it proves
/// nothing until [`sealed_in`](Self::sealed_in) the issuer's log.
#[derive(Debug, Clone)]
pub struct Issuance {
    credential: Said,
    issuer: Aid,
    registry: Said,
    /// Anyone can write an issuance event, so all are kept and the issuer's seal picks the real one.
    events: Vec<Said>,
}

struct Registry {
    owner: Aid,
    has_backers: bool,
}

impl Issuance {
    /// The credential issued.
    pub fn credential(&self) -> &Said {
        &self.credential
    }

    /// Whose log must seal it.
    pub fn issuer(&self) -> &Aid {
        &self.issuer
    }

    /// The registry that it is in.
    pub fn registry(&self) -> &Said {
        &self.registry
    }

    /// The event that seals the issuance, if `issuer` seals both it and the registry's inception.
    ///
    /// Ask again when the history changes, since a recovery voids seals. Revocation is
    /// [`History::revocation`].
    pub fn sealed_in(&self, issuer: &History) -> Result<Anchor, CredentialError> {
        let unsealed = |what: &str| {
            let cause = issuer.dropped().map(|why| format!(" ({why})")).unwrap_or_default();
            invalid(&self.credential, format!("{what} is not sealed in the log of {}{cause}", self.issuer))
        };
        if issuer.aid() != &self.issuer {
            return Err(invalid(
                &self.credential,
                format!("its issuer is {}, not {}", self.issuer, issuer.aid()),
            ));
        }
        let registry = &self.registry;
        issuer.anchor(registry, registry).ok_or_else(|| unsealed(&format!("its registry {registry}")))?;
        let anchors = self.events.iter().filter_map(|event| issuer.anchor(&self.credential, event));
        anchors.min_by_key(|anchor| anchor.sn).ok_or_else(|| unsealed("its issuance"))
    }

    /// Roughly the bytes of memory that it holds.
    pub fn weight(&self) -> usize {
        const PER_SAID: usize = 80;
        size_of::<Self>() + self.events.len() * PER_SAID
    }

    pub(crate) fn find(credential: &Credential, stream: &Stream) -> Result<Self, CredentialError> {
        let (said, issuer) = (credential.said(), credential.issuer());
        let id =
            credential.0.registry.as_ref().ok_or_else(|| invalid(said, "it names no registry".into()))?;
        let registry = stream.registry_events(id).find_map(|event| registry(&event.body));
        let registry = registry
            .ok_or_else(|| invalid(said, format!("the stream lacks the inception of its registry {id}")))?;
        if registry.owner != *issuer {
            let why = format!("its registry {id} belongs to {}, not to its issuer {issuer}", registry.owner);
            return Err(invalid(said, why));
        }
        let events: Vec<_> =
            stream.registry_events(said).filter_map(|event| issuance(&event.body, id, &registry)).collect();
        if events.is_empty() {
            return Err(invalid(said, format!("the stream lacks its issuance in its registry {id}")));
        }
        Ok(Self { credential: said.clone(), issuer: issuer.clone(), registry: id.clone(), events })
    }
}

fn registry(body: &str) -> Option<Registry> {
    let fields = first_event(body, "vcp")?;
    fields.verified_said(&["d", "i"]).filter(|said| fields.text("i") == Some(said.as_str()))?;
    let traits: Vec<String> = fields.get("c")?;
    Some(Registry { owner: fields.get("ii")?, has_backers: !traits.iter().any(|name| name == "NB") })
}

fn issuance(body: &str, id: &Said, registry: &Registry) -> Option<Said> {
    let fields = first_event(body, if registry.has_backers { "bis" } else { "iss" })?;
    let named =
        if registry.has_backers { Fields::parse(fields.raw("ra")?)?.text("i") } else { fields.text("ri") };
    fields.verified_said(&["d"]).filter(|_| named == Some(id.as_str()))
}

fn first_event<'a>(body: &'a str, ilk: &str) -> Option<Fields<'a>> {
    Fields::parse(body).filter(|fields| fields.text("t") == Some(ilk) && fields.text("s") == Some("0"))
}

fn invalid(said: &Said, why: String) -> CredentialError {
    CredentialError::Invalid { said: said.clone(), why }
}
