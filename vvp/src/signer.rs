//! Makes passports in the canonical JSON of RFC 8225, section 9: keys sorted, no white space.

use std::fmt::{self, Write};
use std::time::SystemTime;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ed25519_dalek::pkcs8::DecodePrivateKey;
use serde_json::{Value, json};
use vouchline_ed25519::Secret;
use vouchline_rvp::Token;

use crate::human::LATER_TYPE;
use crate::settings::http_url;
use crate::text::seconds;
use crate::{Error, Number, url};

const LIFETIME_SECONDS: i64 = 30;

/// What every passport of one identity says.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Citation {
    /// The signer's OOBI.
    pub kid: String,
    /// The dossier's URL.
    pub evd: String,
    /// vCard lines, each of which a brand credential must hold.
    pub card: Vec<String>,
    /// The goal code of the calls.
    pub goal: Option<String>,
    /// A phrase for the callee, which nothing verifies.
    pub call_reason: Option<String>,
}

/// What one passport says about the person at its end.
#[derive(Debug, Clone)]
pub struct Presence {
    jti: String,
    /// The `rvp` claim, if the first token is ready.
    pub token: Option<Token>,
}

impl Presence {
    /// For a passport that is yet to be signed.
    pub fn fresh() -> Self {
        Self { jti: Uuid(rand::random()).to_string(), token: None }
    }

    /// That passport's `jti`, which is the nonce of each token.
    pub fn jti(&self) -> &str {
        &self.jti
    }

    /// `,"rvp":TOKEN`, or nothing.
    fn claim(presence: Option<&Self>) -> String {
        presence
            .and_then(|each| each.token.as_ref())
            .map(|token| format!(r#","rvp":{token}"#))
            .unwrap_or_default()
    }
}

/// An Ed25519 private key.
#[derive(Clone)]
pub struct SigningKey(ed25519_dalek::SigningKey);

impl SigningKey {
    /// Reads a CESR seed (`A` and 43 more characters) or a PKCS#8 PEM file.
    pub fn from_text(text: &str) -> Result<Self, Error> {
        let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        let key = if text.starts_with("-----") {
            let pem: String = text.lines().flat_map(|line| [line.trim(), "\n"]).collect();
            ed25519_dalek::SigningKey::from_pkcs8_pem(&pem).ok()
        } else {
            URL_SAFE_NO_PAD.decode(text).ok().and_then(|seed| seed.strip_prefix(&[0])?.try_into().ok())
        };
        key.map(Self).ok_or_else(|| {
            Error(
                "the key is neither a CESR Ed25519 seed (44 characters, starting with A) nor an unencrypted \
                   Ed25519 key in PKCS#8 PEM; `vouchline id create` makes one"
                    .to_owned(),
            )
        })
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigningKey").finish_non_exhaustive()
    }
}

/// Signs the passports of one identity. Whatever is the same in each is prepared once.
pub struct Signer {
    key: Secret,
    citation: Citation,
    /// In base64url, with the dot that follows it.
    header: String,
    // Each of these is `"name":value,` or empty.
    call_reason: String,
    card: String,
    evd: String,
    goal: String,
}

impl Signer {
    /// Fails if `kid` is not an OOBI or `evd` not a URL.
    pub fn new(key: SigningKey, citation: Citation) -> Result<Self, Error> {
        let Citation { kid, evd, card, goal, call_reason } = &citation;
        if http_url(kid).is_err() || url::oobi_identifier(kid).is_none() || kid.contains(['<', '>', '"']) {
            return Err(Error(format!(
                "kid {kid:?} is not an OOBI: write it as \"https://HOST/oobi/AID/witness\""
            )));
        }
        http_url(evd).map_err(|problem| Error(format!("evd {problem}")))?;
        let header = json!({"alg": "EdDSA", "kid": kid, "ppt": "vvp", "typ": "passport"});
        Ok(Self {
            key: Secret::new(key.0),
            header: URL_SAFE_NO_PAD.encode(header.to_string()) + ".",
            call_reason: claim("call-reason", json!(call_reason)),
            card: if card.is_empty() { String::new() } else { claim("card", json!(card)) },
            evd: claim("evd", json!(evd)),
            goal: claim("goal", json!(goal)),
            citation,
        })
    }

    /// What its passports say.
    pub fn citation(&self) -> &Citation {
        &self.citation
    }

    /// The caller's token for one call.
    pub fn caller(&self, orig: Number, dest: &[Number], now: SystemTime) -> String {
        self.caller_with(orig, dest, now, None)
    }

    /// The caller's token, with what is known of the person.
    pub fn caller_with(
        &self,
        orig: Number,
        dest: &[Number],
        now: SystemTime,
        presence: Option<&Presence>,
    ) -> String {
        let Self { call_reason, card, evd, goal, .. } = self;
        let (iat, mut claims) = (seconds(now), self.buffer());
        // Writing to a string cannot fail.
        let _ = write!(claims, r#"{{{call_reason}{card}"dest":{{"tn":["#);
        for (index, number) in dest.iter().enumerate() {
            let _ = write!(claims, "{}\"{number}\"", if index == 0 { "" } else { "," });
        }
        let (exp, rvp) = (iat.saturating_add(LIFETIME_SECONDS), Presence::claim(presence));
        let jti: &dyn fmt::Display = match presence {
            Some(presence) => &presence.jti,
            None => &Uuid(rand::random()),
        };
        let _ = write!(
            claims,
            r#"]}},{evd}"exp":{exp},{goal}"iat":{iat},"jti":"{jti}","orig":{{"tn":["{orig}"]}}{rvp}}}"#
        );
        self.sign(&claims)
    }

    /// The callee's token for one INVITE. It has no `exp`, since ringing takes time.
    pub fn callee(&self, call_id: &str, cseq: u32, now: SystemTime) -> String {
        self.callee_with(call_id, cseq, now, None)
    }

    /// The callee's token, with what is known of the person. Only that gives it a `jti`.
    pub fn callee_with(
        &self,
        call_id: &str,
        cseq: u32,
        now: SystemTime,
        presence: Option<&Presence>,
    ) -> String {
        let jti = presence.map(|presence| format!(r#","jti":"{}""#, presence.jti)).unwrap_or_default();
        let rvp = Presence::claim(presence);
        let Self { card, evd, goal, .. } = self;
        let (call_id, iat, mut claims) = (Value::from(call_id), seconds(now), self.buffer());
        let _ =
            write!(claims, r#"{{"call-id":{call_id},{card}"cseq":{cseq},{evd}{goal}"iat":{iat}{jti}{rvp}}}"#);
        self.sign(&claims)
    }

    /// A later RVP token as a compact JWS, for the far end's [`HumanChain`](crate::HumanChain).
    pub fn vouch(&self, token: &Token) -> String {
        let header = URL_SAFE_NO_PAD.encode(json!({"alg": "EdDSA", "typ": LATER_TYPE}).to_string()) + ".";
        self.sign_under(&header, &token.to_string())
    }

    /// The value of the `Identity` header that carries `token`.
    pub fn identity_header(&self, token: &str) -> String {
        [token, ";info=<", &self.citation.kid, ">;alg=EdDSA;ppt=vvp"].concat()
    }

    /// The value of `P-VVP-Identity`, which some verifiers want beside the passport.
    pub fn vvp_identity_header(&self, now: SystemTime) -> String {
        let (Citation { kid, evd, .. }, iat) = (&self.citation, seconds(now));
        let exp = iat.saturating_add(LIFETIME_SECONDS);
        URL_SAFE_NO_PAD
            .encode(json!({"ppt": "vvp", "kid": kid, "evd": evd, "iat": iat, "exp": exp}).to_string())
    }

    fn buffer(&self) -> String {
        String::with_capacity(
            self.call_reason.len() + self.card.len() + self.evd.len() + self.goal.len() + 256,
        )
    }

    fn sign(&self, claims: &str) -> String {
        self.sign_under(&self.header, claims)
    }

    fn sign_under(&self, header: &str, claims: &str) -> String {
        let mut token = String::with_capacity(header.len() + claims.len() / 3 * 4 + 96);
        token.push_str(header);
        URL_SAFE_NO_PAD.encode_string(claims, &mut token);
        let signature = self.key.sign(token.as_bytes());
        token.push('.');
        URL_SAFE_NO_PAD.encode_string(signature, &mut token);
        token
    }
}

impl fmt::Debug for Signer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Signer").field("citation", &self.citation).finish_non_exhaustive()
    }
}

fn claim(name: &str, value: Value) -> String {
    if value.is_null() { String::new() } else { format!("\"{name}\":{value},") }
}

/// Random bits, written as a version 4 UUID.
struct Uuid(u128);

impl fmt::Display for Uuid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut text, mut bits) = (*b"xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx", self.0);
        for place in text.iter_mut().filter(|place| place.is_ascii_lowercase()) {
            let digit = if *place == b'x' { bits & 15 } else { 8 | bits & 3 };
            (*place, bits) = (b"0123456789abcdef"[digit as usize], bits >> 4);
        }
        f.write_str(str::from_utf8(&text).unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uuid_has_its_version_its_variant_and_122_bits() {
        assert_eq!(Uuid(u128::MAX).to_string(), "ffffffff-ffff-4fff-bfff-ffffffffffff");
        assert_eq!(Uuid(0).to_string(), "00000000-0000-4000-8000-000000000000");
        assert_eq!((0..128).filter(|bit| Uuid(1 << bit).to_string() != Uuid(0).to_string()).count(), 122);
    }
}
