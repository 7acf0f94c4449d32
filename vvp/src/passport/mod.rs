//! Reads a passport's header, claims and signature. Nothing here is verified.

mod claims;
mod token;

use std::borrow::Cow;
use std::ops::Range;

use base64::Engine;
use base64::alphabet::URL_SAFE;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use ed25519_dalek::Signature;
use serde::Deserialize;
use smallvec::SmallVec;

use self::claims::{CalleeClaims, CallerClaims, Header, Numbers, Shared};
pub(crate) use self::claims::{Card, Text};
pub(crate) use self::token::{Token, tokens};
use crate::reason::Finding;
use crate::steps::Side;
use crate::text::quoted;
use crate::{Number, Reason, url};

/// The most passports judged for one end of a call.
pub(crate) const MOST_PASSPORTS: usize = 4;
const LONGEST_TOKEN: usize = 16 * 1024;

pub(crate) const BASE64: GeneralPurpose = GeneralPurpose::new(
    &URL_SAFE,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// A token with its JSON decoded, which a [`Passport`] borrows from.
pub(crate) struct Decoded<'a> {
    signed: &'a str,
    signature: &'a str,
    json: Vec<u8>,
    header_length: usize,
}

/// A well-formed passport.
pub(crate) struct Passport<'a> {
    /// The bytes under the signature.
    pub signed: &'a str,
    /// Each way to read the signature. One that cannot be read at all is reported in its turn.
    pub signatures: [Option<Signature>; 2],
    pub kid: Cow<'a, str>,
    /// Where the signer's identifier is in `kid`.
    signer: Range<usize>,
    pub evd: Cow<'a, str>,
    pub iat: i64,
    /// A caller's passport always has one.
    pub exp: Option<i64>,
    pub card: Card<'a>,
    pub goal: Option<Cow<'a, str>>,
    pub binding: Binding<'a>,
}

/// What ties a passport to one call.
pub(crate) enum Binding<'a> {
    Numbers { orig: Number, dest: SmallVec<[Number; 2]> },
    Dialog { call_id: Cow<'a, str>, cseq: u32 },
}

impl<'a> Decoded<'a> {
    pub fn new(token: &'a str) -> Result<Self, Finding> {
        if token.len() > LONGEST_TOKEN {
            return Err(malformed(format!("it has {} bytes, and the limit is {LONGEST_TOKEN}", token.len())));
        }
        let parts =
            token.rsplit_once('.').and_then(|(signed, last)| Some((signed, signed.split_once('.')?, last)));
        let (signed, (header, claims), signature) =
            parts.ok_or_else(|| malformed("it is not three base64url parts joined by dots"))?;
        let mut json = Vec::with_capacity(signed.len());
        BASE64.decode_vec(header, &mut json).map_err(|_| malformed("its header is not base64url"))?;
        let header_length = json.len();
        BASE64.decode_vec(claims, &mut json).map_err(|_| malformed("its claims are not base64url"))?;
        Ok(Self { signed, signature, json, header_length })
    }

    /// No rule reads it, so it is left out of [`Passport`], and one that is not text is ignored.
    pub fn call_reason(&self) -> Option<String> {
        #[derive(Deserialize)]
        struct Claims {
            #[serde(rename = "call-reason")]
            reason: String,
        }
        Some(serde_json::from_slice::<Claims>(self.json.get(self.header_length..)?).ok()?.reason)
    }

    pub fn claims(&self) -> &[u8] {
        self.json.split_at(self.header_length).1
    }
}

impl<'a> Passport<'a> {
    pub fn read(decoded: &'a Decoded<'a>, side: Side) -> Result<Self, Finding> {
        let (header, claims) = decoded.json.split_at(decoded.header_length);
        let header: Header = object(header, "header")?;
        check_header(&header)?;
        let (shared, binding) = match side {
            Side::Caller => caller(object(claims, "claims")?)?,
            Side::Callee => callee(object(claims, "claims")?)?,
        };
        let (kid, signer) = extract_kid(header.kid)?;
        Ok(Self {
            signed: decoded.signed,
            signatures: signatures(decoded.signature),
            kid,
            signer,
            evd: extract_evd(shared.evd)?,
            iat: required(shared.iat, "iat")?.0,
            exp: shared.exp.map(|exp| exp.0),
            card: shared.card.unwrap_or_default(),
            goal: shared.goal.map(|goal| goal.0).filter(|goal| !goal.is_empty()),
            binding,
        })
    }

    /// The identifier in `kid`.
    pub fn signer(&self) -> &str {
        self.kid.get(self.signer.clone()).unwrap_or_default()
    }
}

/// 5.1 step 3 and 5.2 step 4.
fn extract_kid(kid: Option<Text<'_>>) -> Result<(Cow<'_, str>, Range<usize>), Finding> {
    let kid = required(kid, "kid")?.0;
    match url::after_scheme(&kid).and_then(|_| url::oobi_identifier(&kid)) {
        Some(signer) => Ok((kid, signer)),
        None => {
            Err(malformed(format!("kid is {}, not an OOBI like https://HOST/oobi/AID/witness", quoted(&kid))))
        }
    }
}

/// 5.1 step 6 and 5.2 step 7.
fn extract_evd(evd: Option<Text<'_>>) -> Result<Cow<'_, str>, Finding> {
    let evd = required(evd, "evd")?.0;
    if url::after_scheme(&evd).is_none() {
        return Err(malformed(format!("evd is {}, not the HTTP(S) URL of a dossier", quoted(&evd))));
    }
    Ok(evd)
}

fn check_header(header: &Header<'_>) -> Result<(), Finding> {
    let alg = &required(header.alg.as_ref(), "alg")?.0;
    if alg != "EdDSA" {
        let detail = format!("the passport's alg is {}; its signer must use EdDSA", quoted(alg));
        return Err(Reason::AlgorithmForbidden.because(detail));
    }
    let typ = &required(header.typ.as_ref(), "typ")?.0;
    if !typ.eq_ignore_ascii_case("passport") && !typ.eq_ignore_ascii_case("JWT") {
        return Err(malformed(format!("typ is {}, not \"passport\"", quoted(typ))));
    }
    let ppt = &required(header.ppt.as_ref(), "ppt")?.0;
    if !ppt.eq_ignore_ascii_case("vvp") {
        return Err(malformed(format!("ppt is {}, not \"vvp\"", quoted(ppt))));
    }
    // RFC 7515, 4.1.11: a token that needs an extension which we do not know must be refused.
    match header.crit.iter().flatten().find(|name| name.0 != "ppt") {
        Some(name) => Err(malformed(format!("crit requires the unknown extension {}", quoted(&name.0)))),
        None => Ok(()),
    }
}

fn caller(claims: CallerClaims<'_>) -> Result<(Shared<'_>, Binding<'_>), Finding> {
    let CallerClaims { orig, dest, iat, exp, evd, card, goal } = claims;
    let orig = match required(orig.and_then(|orig| orig.tn), "orig.tn")?.0[..] {
        [Some(number)] => number,
        _ => return Err(malformed("orig.tn must be exactly one telephone number")),
    };
    let Numbers(dest) = required(dest.and_then(|dest| dest.tn), "dest.tn")?;
    if dest.is_empty() {
        return Err(malformed("dest.tn is empty"));
    }
    let exp = Some(required(exp, "exp")?);
    Ok((
        Shared { iat, exp, evd, card, goal },
        Binding::Numbers { orig, dest: dest.into_iter().flatten().collect() },
    ))
}

fn callee(claims: CalleeClaims<'_>) -> Result<(Shared<'_>, Binding<'_>), Finding> {
    let CalleeClaims { call_id, cseq, iat, exp, evd, card, goal } = claims;
    let binding =
        Binding::Dialog { call_id: required(call_id, "call-id")?.0, cseq: required(cseq, "cseq")?.0 };
    Ok((Shared { iat, exp, evd, card, goal }, binding))
}

/// Plain base64url, a CESR `0B` primitive, or `0B` before plain base64url. The last two have the same
/// length, so some texts can be read both ways.
fn signatures(text: &str) -> [Option<Signature>; 2] {
    let text = text.trim_end_matches('=');
    let mut bytes = [0; 66];
    let mut last_64 = |text: &str, padding: usize| {
        let length = BASE64.decode_slice(text, &mut bytes).ok()?;
        Signature::from_slice(bytes.get(padding..length)?).ok()
    };
    match text.strip_prefix("0B").filter(|_| text.len() == 88) {
        Some(rest) => {
            [rest.starts_with(['A', 'B', 'C', 'D']).then(|| last_64(text, 2)).flatten(), last_64(rest, 0)]
        }
        None => [last_64(text, 0), None],
    }
}

fn object<'a, T: Deserialize<'a>>(json: &'a [u8], part: &str) -> Result<T, Finding> {
    // Serde would take a list for an object, field by field.
    let text = str::from_utf8(json).ok().filter(|text| text.trim_start().starts_with('{'));
    let text = text.ok_or_else(|| malformed(format!("its {part} must be a JSON object in UTF-8")))?;
    serde_json::from_str(text).map_err(|error| malformed(format!("in its {part}: {error}")))
}

fn required<T>(value: Option<T>, name: &str) -> Result<T, Finding> {
    value.ok_or_else(|| malformed(format!("it has no {name}")))
}

fn malformed(why: impl AsRef<str>) -> Finding {
    Reason::PassportMalformed.because(format!(
        "the passport cannot be used: {}; its signer must correct it, unless it was cut on the way",
        why.as_ref()
    ))
}
