//! The person's own keys, and the binding between them.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use vouchline_h2h::call::End;
use vouchline_h2h::{MAX_BINDING_LIFETIME, Millis, PublicKey, TransportKey, sign_binding};

use super::key::{Key, Store, StoredKey};
use super::{Book, CLOCK_SKEW, now};
use crate::link::{Call, Side};

const FILE: &str = "identity.json";
/// Ends the name in a Contact Object whose key is in a file, so that any reader sees what it is.
pub(super) const DEMO_MARK: &str = " (demo key)";
const MAX_NAME_BYTES: usize = 64 - DEMO_MARK.len();
/// A week before it expires.
const RENEW_AFTER: Millis = MAX_BINDING_LIFETIME - 7 * 86_400_000;

#[derive(Serialize, Deserialize)]
pub(super) struct Identity {
    pub name: String,
    pub public: PublicKey,
    pub key: StoredKey,
    pub transport: TransportKey,
    #[serde(with = "super::key::base64_text")]
    binding_object: Vec<u8>,
    bound_at: Millis,
}

/// What may be shown of an identity.
#[non_exhaustive]
pub struct Summary {
    /// The name that contacts see.
    pub name: String,
    /// Where the identity key is.
    pub store: Store,
    /// When the transport key's binding expires, unless it is renewed.
    pub bound_until: Millis,
}

impl Book {
    /// Makes the person's keys. An identity is never replaced, since every contact would have to be met again.
    pub fn create_identity(&self, name: &str, store: Store) -> Result<()> {
        ensure!(
            !name.trim().is_empty() && name.len() <= MAX_NAME_BYTES && !name.contains(char::is_control),
            "a name is one line of 1 to {MAX_NAME_BYTES} bytes"
        );
        let is_free = || {
            let path = self.dir.join(FILE);
            ensure!(
                !path.exists(),
                "there is an identity already; to start again, delete {}",
                self.dir.display()
            );
            Ok(())
        };
        self.lock().and_then(|_lock| is_free())?;
        let name = if store == Store::File { format!("{name}{DEMO_MARK}") } else { name.to_owned() };
        let (key, public) = StoredKey::generate(store, &self.ask_pin)?;
        let transport = TransportKey::generate();
        let mut identity = Identity { name, public, key, transport, binding_object: Vec::new(), bound_at: 0 };
        self.bind(&mut identity, "bind your transport key")?;
        let _lock = self.lock()?;
        is_free()?;
        self.write(FILE, &identity)
    }

    /// Describes the identity.
    pub fn summary(&self) -> Result<Summary> {
        let Identity { name, key, bound_at, .. } = self.identity()?;
        Ok(Summary { name, store: key.store(), bound_until: bound_at.saturating_add(MAX_BINDING_LIFETIME) })
    }

    /// Replaces the transport key. A contact learns the new one at the next challenge, since a telephone number
    /// reaches the person whatever their key is.
    pub fn rotate(&self) -> Result<()> {
        self.rebind(
            Identity { transport: TransportKey::generate(), ..self.identity()? },
            "bind a new transport key",
        )
    }

    /// Signs the transport key's binding again if it expires within a week.
    pub(super) async fn renew_if_due(&self) -> Result<()> {
        let (book, identity) = (self.clone(), self.identity()?);
        if now().saturating_sub(identity.bound_at) < RENEW_AFTER {
            return Ok(());
        }
        tokio::task::spawn_blocking(move || book.rebind(identity, "renew your key binding for 30 days"))
            .await?
    }

    pub(super) fn identity(&self) -> Result<Identity> {
        self.read(FILE)?.with_context(|| {
            format!(
                "there is no identity in {}; make one with `vouchline agent identity`",
                self.dir.display()
            )
        })
    }

    /// The identity key, which tells the person `purpose` when it asks for the PIN.
    pub(super) fn key<'a>(&'a self, identity: &'a Identity, purpose: &'a str) -> Key<'a> {
        Key { stored: &identity.key, public: identity.public, ask_pin: &self.ask_pin, purpose }
    }

    fn rebind(&self, mut identity: Identity, purpose: &str) -> Result<()> {
        let earlier = identity.bound_at;
        self.bind(&mut identity, purpose)?;
        let _lock = self.lock()?;
        ensure!(self.identity()?.bound_at == earlier, "another command bound a key meanwhile; try again");
        self.write(FILE, &identity)
    }

    fn bind(&self, identity: &mut Identity, purpose: &str) -> Result<()> {
        // Contacts take a new key only from a later binding.
        let at = now().saturating_sub(CLOCK_SKEW).max(identity.bound_at.saturating_add(1));
        let transport = identity.transport.public();
        identity.binding_object =
            sign_binding(&self.key(identity, purpose), &transport, at, MAX_BINDING_LIFETIME)?;
        identity.bound_at = at;
        Ok(())
    }
}

impl Identity {
    pub fn end_of(&self, call: &Call) -> End {
        End {
            transport: self.transport.clone(),
            binding_object: self.binding_object.clone(),
            call: call.binding().to_owned(),
            is_caller: call.side == Side::Caller,
        }
    }
}
