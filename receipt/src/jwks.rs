//! A set of public keys (RFC 7517), and the check of a JWS against it.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use ed25519_dalek::{Signature, VerifyingKey};
use ring::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Error, Halt, SigningKey};

/// Public keys. Those of a kind that is not read here are kept, and never match.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Jwks {
    keys: Vec<Value>,
}

#[derive(Deserialize)]
struct Parts {
    protected: String,
    payload: String,
    signature: String,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: String,
    typ: String,
    crit: Option<IgnoredAny>,
}

impl Jwks {
    /// Reads `{"keys": [...]}`.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let jwks: Self =
            serde_json::from_str(text).map_err(|error| Error(format!("it is not a JWKS ({error})")))?;
        if jwks.keys.iter().any(|key| key.get("d").or(key.get("k")).is_some()) {
            return Err(Error("it holds a private key; a JWKS is public, so remove that key".into()));
        }
        Ok(jwks)
    }

    /// Puts the public half of `key` first, unless it is there. Says whether it was new.
    pub fn add(&mut self, key: &SigningKey) -> bool {
        let is_new = !self.keys.contains(&key.jwk);
        if is_new {
            self.keys.insert(0, key.jwk.clone());
        }
        is_new
    }

    /// Adds the keys of another set.
    pub fn merge(&mut self, other: Self) {
        self.keys.extend(other.keys);
    }

    /// The payload of a compact or flattened JWS of type `typ`, signed with ES256 or EdDSA by one of these keys.
    pub fn verify(&self, jws: &str, typ: &str) -> Result<Vec<u8>, Halt> {
        let Parts { protected, payload, signature } = Parts::read(jws.trim())?;
        let header: Header = serde_json::from_slice(&decode(&protected)?).map_err(Halt::malformed)?;
        if !header.typ.strip_prefix("application/").unwrap_or(&header.typ).eq_ignore_ascii_case(typ) {
            return Err(Halt::malformed(format_args!("its typ is not {typ}")));
        }
        if header.crit.is_some() {
            return Err(Halt::malformed("its header has crit, and no extension is understood"));
        }
        let (signed, signature) = (format!("{protected}.{payload}"), decode(&signature)?);
        let outcomes = self.keys.iter().filter_map(|key| check(key, &header, signed.as_bytes(), &signature));
        match outcomes.max() {
            Some(true) => decode(&payload),
            Some(false) => Err(Halt::Signature),
            None => Err(Halt::UnknownKey { kid: header.kid, alg: header.alg }),
        }
    }
}

impl Parts {
    fn read(jws: &str) -> Result<Self, Halt> {
        if jws.starts_with('{') {
            return serde_json::from_str(jws).map_err(Halt::malformed);
        }
        match jws.splitn(4, '.').collect::<Vec<_>>()[..] {
            [""] => Err(Halt::Missing),
            [protected, payload, signature] => {
                Ok(Self { protected: protected.into(), payload: payload.into(), signature: signature.into() })
            }
            _ => Err(Halt::malformed("a JWS has three parts, joined by dots")),
        }
    }
}

/// Whether the signature holds, or `None` if the header does not mean this key. The key decides the algorithm.
fn check(key: &Value, header: &Header, signed: &[u8], signature: &[u8]) -> Option<bool> {
    let member = |name| key.get(name).and_then(Value::as_str);
    let coordinate = |name| <[u8; 32]>::try_from(BASE64.decode(member(name)?).ok()?).ok();
    let allows = |name, wanted: &str| member(name).is_none_or(|stated| stated == wanted);
    if member("kid")? != header.kid || !allows("use", "sig") || !allows("alg", &header.alg) {
        return None;
    }
    match (member("kty")?, member("crv")?, header.alg.as_str()) {
        ("EC", "P-256", "ES256") => {
            let point = [&[4][..], &coordinate("x")?, &coordinate("y")?].concat();
            Some(UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, point).verify(signed, signature).is_ok())
        }
        ("OKP", "Ed25519", "EdDSA") => {
            let key = VerifyingKey::from_bytes(&coordinate("x")?).ok()?;
            Some(
                Signature::from_slice(signature)
                    .and_then(|signature| key.verify_strict(signed, &signature))
                    .is_ok(),
            )
        }
        _ => None,
    }
}

fn decode(part: &str) -> Result<Vec<u8>, Halt> {
    BASE64.decode(part).map_err(|_| Halt::malformed("a part of it is not base64url"))
}
