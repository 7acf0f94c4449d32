//! An identity key in a PKCS#11 token. Each signature has a login of its own, and no PIN is kept.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, anyhow, bail, ensure};
use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::Mechanism;
use cryptoki::object::{Attribute, AttributeType, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::slot::Slot;
use cryptoki::types::AuthPin;
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use vouchline_h2h::PublicKey;

use crate::h2h::AskPin;

/// The DER of the curve's identifier, 1.2.840.10045.3.1.7.
const P256: &[u8] = &[0x06, 0x08, 0x2a, 0x86, 0x48, 0xce, 0x3d, 0x03, 0x01, 0x07];
const LABEL: &[u8] = b"vouchline h2h";
/// Many tokens lock at the third wrong PIN, so the last try is left to a fresh command.
const PIN_TRIES: usize = 2;

/// A login is shared by the whole process, so two must not overlap.
static IN_USE: Mutex<()> = Mutex::new(());

#[derive(Serialize, Deserialize)]
pub struct TokenKey {
    pub module: PathBuf,
    pub token: String,
    #[serde(with = "super::base64_text")]
    id: Vec<u8>,
}

impl TokenKey {
    pub fn generate(module: PathBuf, token: String, ask_pin: &AskPin) -> Result<(Self, PublicKey)> {
        // A bare name is for the system's loader to find; a path must hold from any folder.
        let module = if module.components().count() > 1 { std::path::absolute(module)? } else { module };
        let key = Self { module, token, id: rand::random::<[u8; 16]>().into() };
        let public = key.logged_in(ask_pin, "make your identity key", |session| {
            let shared =
                [Attribute::Token(true), Attribute::Id(key.id.clone()), Attribute::Label(LABEL.into())];
            let public =
                [Attribute::EcParams(P256.into()), Attribute::Verify(true), Attribute::Private(false)];
            let private = [
                Attribute::Sign(true),
                Attribute::Private(true),
                Attribute::Sensitive(true),
                Attribute::Extractable(false),
            ];
            let (public, private) = ([&shared[..], &public].concat(), [&shared[..], &private].concat());
            let (public, private) = session
                .generate_key_pair(&Mechanism::EccKeyPairGen, &public, &private)
                .context("the token cannot make a P-256 key")?;
            check_protection(session, private)?;
            read_point(session, public)
        })?;
        Ok((key, public))
    }

    pub fn sign(&self, message: &[u8], ask_pin: &AskPin, purpose: &str) -> Result<[u8; 64]> {
        self.logged_in(ask_pin, purpose, |session| {
            let wanted = [Attribute::Class(ObjectClass::PRIVATE_KEY), Attribute::Id(self.id.clone())];
            let key = session.find_objects(&wanted)?.pop();
            let key =
                key.with_context(|| format!("the token {:?} does not hold your identity key", self.token))?;
            check_protection(session, key)?;
            let signature = session.sign(&Mechanism::Ecdsa, key, digest(&SHA256, message).as_ref())?;
            signature.try_into().map_err(|_| anyhow!("the token's signature is not one of P-256"))
        })
    }

    fn logged_in<T>(
        &self,
        ask_pin: &AskPin,
        purpose: &str,
        work: impl FnOnce(&Session) -> Result<T>,
    ) -> Result<T> {
        let _in_use = IN_USE.lock().unwrap_or_else(PoisonError::into_inner);
        let module = Pkcs11::new(&self.module)
            .map_err(|error| anyhow!("cannot load the PKCS#11 module {}: {error}", self.module.display()))?;
        module
            .initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK))
            .with_context(|| format!("cannot start {}; is it configured?", self.module.display()))?;
        let outcome = self.slot(&module).and_then(|slot| {
            let session = module.open_rw_session(slot)?;
            log_in(&session, ask_pin, purpose)?;
            let outcome = work(&session);
            session.logout()?;
            outcome
        });
        module.finalize()?;
        outcome
    }

    fn slot(&self, module: &Pkcs11) -> Result<Slot> {
        let mut others = Vec::new();
        for slot in module.get_slots_with_initialized_token()? {
            let token = module.get_token_info(slot)?;
            if token.label() == self.token {
                ensure!(
                    token.login_required(),
                    "the token {:?} needs no PIN, so it verifies nobody",
                    self.token
                );
                return Ok(slot);
            }
            others.push(token.label().to_owned());
        }
        bail!("no token is labelled {:?}; plug it in, or choose among {others:?}", self.token)
    }
}

fn log_in(session: &Session, ask_pin: &AskPin, purpose: &str) -> Result<()> {
    for attempt in 0..PIN_TRIES {
        let again = if attempt == 0 { "" } else { " (the last one was wrong)" };
        let pin = AuthPin::from(ask_pin(&format!("{purpose}{again}")).map_err(|error| match attempt {
            0 => error,
            _ => error.context("the PIN was wrong"),
        })?);
        match session.login(UserType::User, Some(&pin)) {
            Err(Error::Pkcs11(RvError::PinIncorrect | RvError::PinLenRange | RvError::PinInvalid, _)) => {}
            Err(Error::Pkcs11(RvError::PinLocked, _)) => {
                bail!("the token is locked; unlock it with its own tool")
            }
            outcome => return outcome.context("cannot log in to the token"),
        }
    }
    bail!("the PIN was wrong")
}

/// Section 3.2: made in the token, never able to leave it, and out of reach without the PIN.
fn check_protection(session: &Session, key: ObjectHandle) -> Result<()> {
    use AttributeType::{AlwaysSensitive, NeverExtractable, Private};
    let found = session.get_attributes(key, &[AlwaysSensitive, NeverExtractable, Private])?;
    let wanted =
        [Attribute::AlwaysSensitive(true), Attribute::NeverExtractable(true), Attribute::Private(true)];
    ensure!(found == wanted, "the token lets this key be exported or used without a PIN; use another token");
    Ok(())
}

/// The standard wraps the point in an OCTET STRING, and some tokens do not.
fn read_point(session: &Session, key: ObjectHandle) -> Result<PublicKey> {
    let point = match session.get_attributes(key, &[AttributeType::EcPoint])?.pop() {
        Some(Attribute::EcPoint(point)) => point,
        _ => Vec::new(),
    };
    PublicKey::from_point(&point)
        .or_else(|| PublicKey::from_point(point.strip_prefix(&[0x04, 65])?))
        .context("the token's public key is not an uncompressed P-256 point")
}
