//! The KeyDescription extension of an attestation's leaf.

use std::collections::BTreeMap;

use x509_parser::asn1_rs::{Any, Class, FromDer, Tag};

use super::{Attestation, Security};
use crate::PublicKey;

const NO_AUTH_REQUIRED: u32 = 503;
const USER_AUTH_TYPE: u32 = 504;
const AUTH_TIMEOUT: u32 = 505;
const ORIGIN: u32 = 702;
const ROOT_OF_TRUST: u32 = 704;
const ORIGIN_GENERATED: u64 = 0;

const NOT_DER: &str = "is not DER of the right shape";

/// An AuthorizationList, by tag.
type Authorizations<'a> = BTreeMap<u32, Any<'a>>;

pub fn read(extension: &[u8], key: Option<PublicKey>) -> Result<Attestation, &'static str> {
    let description = sequence(&only_item(extension)?)?;
    let [_, attested_in, _, kept_in, _, _, software, hardware] = description.as_slice() else {
        return Err(NOT_DER);
    };
    authorizations(software)?;
    let hardware = authorizations(hardware)?;
    hardware.get(&ROOT_OF_TRUST).map(check_root_of_trust).transpose()?;
    let number = |tag| hardware.get(&tag).map(|value| value.as_u64().map_err(|_| NOT_DER)).transpose();
    Ok(Attestation {
        key,
        security: security(attested_in)?.min(security(kept_in)?),
        is_generated: number(ORIGIN)? == Some(ORIGIN_GENERATED),
        needs_user: number(USER_AUTH_TYPE)?.is_some_and(|kinds| kinds != 0)
            && !hardware.contains_key(&NO_AUTH_REQUIRED),
        user_timeout: number(AUTH_TIMEOUT)?.unwrap_or(0),
    })
}

fn security(level: &Any<'_>) -> Result<Security, &'static str> {
    match (level.tag(), level.data) {
        (Tag::Enumerated, [0]) => Ok(Security::Software),
        (Tag::Enumerated, [1]) => Ok(Security::TrustedEnvironment),
        (Tag::Enumerated, [2]) => Ok(Security::StrongBox),
        _ => Err("has an unknown security level"),
    }
}

fn authorizations<'a>(list: &Any<'a>) -> Result<Authorizations<'a>, &'static str> {
    let entries = sequence(list)?;
    if entries.iter().any(|entry| entry.class() != Class::ContextSpecific) {
        return Err(NOT_DER);
    }
    if !entries.iter().map(|entry| entry.tag().0).is_sorted_by(|earlier, later| earlier < later) {
        return Err("has tags that are out of order or repeated");
    }
    entries.iter().map(|entry| Ok((entry.tag().0, only_item(entry.data)?))).collect()
}

/// The boot key, whether the device is locked, the boot state and, since version 3, a hash.
fn check_root_of_trust(root: &Any<'_>) -> Result<(), &'static str> {
    match sequence(root)?.get(1).map(|locked| (locked.tag(), locked.data)) {
        Some((Tag::Boolean, [0x00 | 0xff])) => Ok(()),
        _ => Err("has a malformed root of trust"),
    }
}

fn sequence<'a>(value: &Any<'a>) -> Result<Vec<Any<'a>>, &'static str> {
    if value.tag() == Tag::Sequence { items(value.data) } else { Err(NOT_DER) }
}

fn only_item(bytes: &[u8]) -> Result<Any<'_>, &'static str> {
    <[_; 1]>::try_from(items(bytes)?).map(|[item]| item).map_err(|_| NOT_DER)
}

fn items(mut bytes: &[u8]) -> Result<Vec<Any<'_>>, &'static str> {
    let mut items = Vec::new();
    while !bytes.is_empty() {
        let (rest, item) = Any::from_der(bytes).map_err(|_| NOT_DER)?;
        items.push(item);
        bytes = rest;
    }
    Ok(items)
}
