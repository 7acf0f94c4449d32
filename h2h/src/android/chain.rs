//! The certificates of an attestation, and the roots that they must lead to.

use x509_parser::asn1_rs::{Any, FromDer, Oid, oid};
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::ParsedExtension;
use x509_parser::oid_registry::{
    OID_EC_P256, OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA, OID_X509_SERIALNUMBER,
};
use x509_parser::pem::Pem;
use x509_parser::x509::SubjectPublicKeyInfo;

use super::AttestationError;
use crate::{Millis, PublicKey, cbor};

const KEY_DESCRIPTION: Oid<'static> = oid!(1.3.6.1.4.1.11129.2.1.17);
const MAX_CERTIFICATES: usize = 8;

/// The keys of the makers' roots. Only the key counts: Google has issued several certificates for one, and
/// phones still carry those that have expired.
#[derive(Clone, Debug, Default)]
pub struct Roots(Vec<Vec<u8>>);

impl Roots {
    /// Reads PEM certificates. `None` if there is none, or one is broken.
    pub fn from_pem(pem: &[u8]) -> Option<Self> {
        let encoded = pem_certificates(pem).filter(|encoded| !encoded.is_empty())?;
        Some(Self(parse(&encoded)?.iter().map(|root| root.public_key().raw.to_vec()).collect()))
    }

    fn have_signed(&self, certificate: &X509Certificate<'_>) -> bool {
        let mut keys = self.0.iter().filter_map(|key| SubjectPublicKeyInfo::from_der(key).ok());
        keys.any(|(_, key)| is_signed_by(certificate, &key))
    }
}

/// Checks each link up to the first certificate that a root's key signed.
/// The leaf's dates come from the phone, and mean nothing.
pub fn verify(chain: &[X509Certificate<'_>], roots: &Roots, at: Millis) -> Result<(), AttestationError> {
    if roots.0.is_empty() {
        return Err(AttestationError::NoRoots);
    }
    if chain.len() > MAX_CERTIFICATES {
        return Err(AttestationError::Chain("is too long"));
    }
    let top = chain.iter().position(|certificate| roots.have_signed(certificate));
    let top = top.ok_or(AttestationError::Chain("does not lead to a configured root"))?;
    let mut links = chain.iter().zip(chain.iter().skip(1)).take(top).enumerate();
    links
        .try_for_each(|(depth, (certificate, issuer))| check_link(certificate, issuer, depth, at))
        .map_err(AttestationError::Chain)
}

/// `depth` authorities lie between the issuer and the leaf.
fn check_link(
    certificate: &X509Certificate<'_>,
    issuer: &X509Certificate<'_>,
    depth: usize,
    at: Millis,
) -> Result<(), &'static str> {
    let seconds = i64::try_from(at / 1000).unwrap_or(i64::MAX);
    let validity = issuer.validity();
    if certificate.issuer() != issuer.subject() || !is_signed_by(certificate, issuer.public_key()) {
        Err("has a certificate that the next one did not sign")
    } else if key_description(issuer).is_some() {
        // An app can sign anything with its own attested key, a made-up attestation included.
        Err("goes on below an attested key")
    } else if !may_issue(issuer, depth) {
        Err("has an issuer that may not issue")
    } else if issuer.extensions().iter().any(|each| each.critical && !is_understood(each.parsed_extension()))
    {
        Err("has a critical extension that is not understood")
    } else if !(validity.not_before.timestamp()..=validity.not_after.timestamp()).contains(&seconds) {
        Err("has a certificate that has expired, or is not valid yet")
    } else {
        Ok(())
    }
}

fn may_issue(issuer: &X509Certificate<'_>, depth: usize) -> bool {
    // Some makers' factory keys, which are named by a serial number, lack the marks of an authority.
    let is_factory_key = depth == 0 && issuer.subject().iter_by_oid(&OID_X509_SERIALNUMBER).next().is_some();
    let is_authority = issuer.basic_constraints().ok().flatten().is_some_and(|constraints| {
        let limit = constraints.value.path_len_constraint;
        constraints.value.ca && limit.is_none_or(|limit| depth <= limit as usize)
    });
    let signs = issuer.key_usage().is_ok_and(|usage| usage.is_none_or(|usage| usage.value.key_cert_sign()));
    is_factory_key || (is_authority && signs)
}

fn is_understood(extension: &ParsedExtension<'_>) -> bool {
    matches!(extension, ParsedExtension::BasicConstraints(_) | ParsedExtension::KeyUsage(_))
}

fn is_signed_by(certificate: &X509Certificate<'_>, key: &SubjectPublicKeyInfo<'_>) -> bool {
    let is_sha1 = [OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA].contains(certificate.signature_algorithm.oid());
    !is_sha1 && certificate.verify_signature(Some(key)).is_ok()
}

pub fn key_description<'a>(certificate: &X509Certificate<'a>) -> Option<&'a [u8]> {
    certificate.extensions().iter().find(|each| each.oid == KEY_DESCRIPTION).map(|each| each.value)
}

pub fn p256_key(certificate: &X509Certificate<'_>) -> Option<PublicKey> {
    let key = certificate.public_key();
    let curve = key.algorithm.parameters()?.as_oid().ok()?;
    PublicKey::from_point(&key.subject_public_key.data).filter(|_| curve == OID_EC_P256)
}

/// The DER of each certificate.
pub fn split(evidence: &[u8]) -> Option<Vec<Vec<u8>>> {
    match evidence.first()? {
        0x30 => der_certificates(evidence),
        0x80..=0x97 => {
            let items = cbor::decode(evidence).ok()?.into_array().ok()?;
            items.into_iter().map(|item| item.into_bytes().ok()).collect()
        }
        _ => pem_certificates(evidence),
    }
}

pub fn parse(encoded: &[Vec<u8>]) -> Option<Vec<X509Certificate<'_>>> {
    let whole = |der| X509Certificate::from_der(der).ok().filter(|(rest, _)| rest.is_empty());
    encoded.iter().map(|der| Some(whole(der)?.1)).collect()
}

fn der_certificates(mut bytes: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut certificates = Vec::new();
    while !bytes.is_empty() {
        let (rest, _) = Any::from_der(bytes).ok()?;
        certificates.push(bytes.strip_suffix(rest)?.to_vec());
        bytes = rest;
    }
    Some(certificates)
}

fn pem_certificates(text: &[u8]) -> Option<Vec<Vec<u8>>> {
    Pem::iter_from_buffer(text).map(|block| Some(block.ok()?.contents)).collect()
}
