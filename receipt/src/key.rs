//! A private key, and the compact JWS that it signs (RFC 7515).

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD as BASE64};
use ed25519_dalek::Signer;
use ring::digest::{SHA256, digest};
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING as ES256, EcdsaKeyPair, KeyPair};
use rustls_pki_types::PrivatePkcs8KeyDer;
use rustls_pki_types::pem::PemObject;
use serde_json::{Value, json};

use crate::Error;

const PEM_LABEL: &str = "PRIVATE KEY";

/// A key that signs JWS. Its `kid` is its RFC 7638 thumbprint.
pub struct SigningKey {
    private: Private,
    kid: String,
    alg: &'static str,
    pub(crate) jwk: Value,
}

enum Private {
    P256(Box<EcdsaKeyPair>),
    Ed25519(Box<ed25519_dalek::SigningKey>),
}

impl SigningKey {
    /// An ES256 key, from a P-256 key in PKCS#8 PEM.
    pub fn from_pem(pem: &str) -> Result<Self, Error> {
        let der = PrivatePkcs8KeyDer::from_pem_slice(pem.as_bytes()).map_err(|_| {
            Error("it has no BEGIN PRIVATE KEY; convert it with `openssl pkcs8 -topk8 -nocrypt`".into())
        })?;
        Self::from_pkcs8(der.secret_pkcs8_der())
    }

    /// A new P-256 key, for [`Self::from_pem`].
    pub fn generate_pem() -> Result<String, Error> {
        let der = EcdsaKeyPair::generate_pkcs8(&ES256, &SystemRandom::new()).map_err(no_entropy)?;
        let lines: String = der.as_ref().chunks(48).map(|line| STANDARD.encode(line) + "\n").collect();
        Ok(format!("-----BEGIN {PEM_LABEL}-----\n{lines}-----END {PEM_LABEL}-----\n"))
    }

    /// An EdDSA key.
    pub fn from_ed25519_seed(seed: &[u8; 32]) -> Self {
        let key = ed25519_dalek::SigningKey::from_bytes(seed);
        let jwk = json!({"crv": "Ed25519", "kty": "OKP", "x": BASE64.encode(key.verifying_key())});
        Self::new(Private::Ed25519(Box::new(key)), "EdDSA", jwk)
    }

    /// A compact JWS of `payload`, whose header has this `typ`.
    pub fn sign(&self, typ: &str, payload: &[u8]) -> Result<String, Error> {
        let header = json!({"alg": self.alg, "kid": self.kid, "typ": typ});
        let signed = format!("{}.{}", BASE64.encode(header.to_string()), BASE64.encode(payload));
        let signature = match &self.private {
            Private::P256(key) => {
                BASE64.encode(key.sign(&SystemRandom::new(), signed.as_bytes()).map_err(no_entropy)?)
            }
            Private::Ed25519(key) => BASE64.encode(key.sign(signed.as_bytes()).to_bytes()),
        };
        Ok(signed + "." + &signature)
    }

    fn from_pkcs8(der: &[u8]) -> Result<Self, Error> {
        let key = EcdsaKeyPair::from_pkcs8(&ES256, der, &SystemRandom::new()).map_err(|_| {
            Error(
                "it is not a P-256 key; make one with `openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256`"
                    .into(),
            )
        })?;
        let coordinate = |range| BASE64.encode(key.public_key().as_ref().get(range).unwrap_or_default());
        let jwk = json!({"crv": "P-256", "kty": "EC", "x": coordinate(1..33), "y": coordinate(33..65)});
        Ok(Self::new(Private::P256(Box::new(key)), "ES256", jwk))
    }

    /// `jwk` has the required members alone, in sorted order.
    fn new(private: Private, alg: &'static str, mut jwk: Value) -> Self {
        let kid = BASE64.encode(digest(&SHA256, jwk.to_string().as_bytes()));
        (jwk["kid"], jwk["alg"], jwk["use"]) = (kid.as_str().into(), alg.into(), "sig".into());
        Self { private, kid, alg, jwk }
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigningKey").field("kid", &self.kid).finish_non_exhaustive()
    }
}

fn no_entropy(_: ring::error::Unspecified) -> Error {
    Error("the system gives no random numbers".into())
}
