//! The relying party's eight steps (section 4.3), freshness (section 6) and composition (section 3.2).

use chrono::DateTime;

use crate::claims::{Binding, Claims, Evidence, Expiring, Gate, Time};
use crate::{Halt, Jwks, MEDIA_TYPE, Mapping, is_digest, sha256_hex};

/// Decides from receipts, trusting nothing of the issuer's but its keys.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RelyingParty {
    /// The issuer's keys. Leave out one that is revoked.
    pub jwks: Jwks,
    /// The mappings that are accepted. A receipt under another halts, which prevents a downgrade.
    pub mappings: Vec<Mapping>,
    /// The `iss` to insist on.
    pub issuer: Option<String>,
    /// How far the two clocks may differ; 60 unless set.
    pub tolerance_seconds: u32,
    /// Whether a stale calibration is only reported, in [`Act::has_stale_calibration`].
    pub allows_stale_calibration: bool,
}

/// Leave to go ahead. Only a check makes one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Act {
    /// A calibration was stale, and policy allowed it. Tell the operator.
    pub has_stale_calibration: bool,
}

/// The AND of all constraints. Those of `environment.*` come first, and their halt is final: a lazy `receipts` is then
/// never run. No receipt at all is a halt.
pub fn compose(
    environment: impl IntoIterator<Item = Result<(), String>>,
    receipts: impl IntoIterator<Item = Result<Act, Halt>>,
) -> Result<Act, Halt> {
    environment.into_iter().try_for_each(|result| result.map_err(Halt::Environment))?;
    let mut receipts = receipts.into_iter();
    let first = receipts.next().ok_or(Halt::Missing)??;
    receipts.try_fold(first, |all, each| {
        Ok(Act { has_stale_calibration: each?.has_stale_calibration || all.has_stale_calibration })
    })
}

impl RelyingParty {
    /// One that accepts these keys and these mappings.
    pub fn new(jwks: Jwks, mappings: Vec<Mapping>) -> Self {
        Self { jwks, mappings, issuer: None, tolerance_seconds: 60, allows_stale_calibration: false }
    }

    /// Decides at `now` seconds since 1970. Give `claim`, the text of what is about to be relied on, or a receipt for
    /// anything else will do as well.
    pub fn check(&self, receipt: &str, claim: Option<&str>, now: i64) -> Result<Act, Halt> {
        let now = now as f64;
        let claims = self.verify_signature(receipt)?;
        let mapping = self.resolve_mapping(&claims)?;
        confirm_recommendation(&claims, mapping)?;
        confirm_gate(&claims, mapping)?;
        self.verify_times(&claims, now)?;
        confirm_claim(&claims.v_claim, claim)?;
        match claims.v_gate {
            Gate::Act => self.confirm_freshness(&claims, now),
            Gate::Halt => Err(Halt::Recommended(claims.v_recommendation)),
        }
    }

    /// Step 1.
    fn verify_signature(&self, receipt: &str) -> Result<Claims, Halt> {
        let payload = self.jwks.verify(receipt, MEDIA_TYPE)?;
        let claims: Claims = serde_json::from_slice(&payload).map_err(Halt::malformed)?;
        if !(0.0..=1.0).contains(&claims.v_confidence) {
            return Err(Halt::malformed("v_confidence is not from 0 to 1"));
        }
        if self.issuer.as_ref().is_some_and(|wanted| *wanted != claims.iss) {
            return Err(Halt::Issuer(claims.iss));
        }
        Ok(claims)
    }

    /// Step 2.
    fn resolve_mapping(&self, claims: &Claims) -> Result<&Mapping, Halt> {
        let id = &claims.v_gate_mapping;
        let mut named = self.mappings.iter().filter(|mapping| mapping.id() == id).peekable();
        named.peek().ok_or_else(|| Halt::UnknownMapping(id.clone()))?;
        named
            .find(|mapping| mapping.has_digest(&claims.v_gate_mapping_hash))
            .ok_or_else(|| Halt::MappingDigest(id.clone()))
    }

    /// Step 7, which is also the signature's axis of freshness.
    fn verify_times(&self, claims: &Claims, now: f64) -> Result<(), Halt> {
        let tolerance = f64::from(self.tolerance_seconds);
        if now >= claims.exp + tolerance || claims.exp <= claims.iat {
            Err(Halt::Expired)
        } else if now + tolerance < claims.iat.max(claims.nbf.unwrap_or(claims.iat)) {
            Err(Halt::NotYetValid)
        } else {
            Ok(())
        }
    }

    /// The other two axes.
    fn confirm_freshness(&self, claims: &Claims, now: f64) -> Result<Act, Halt> {
        if let Some(Evidence::Expiring(evidence)) = &claims.v_evidence
            && self.is_stale(evidence, now)?
        {
            return Err(Halt::StaleEvidence);
        }
        let is_stale = claims.v_calibration.as_ref().map_or(Ok(false), |each| self.is_stale(each, now))?;
        if is_stale && !self.allows_stale_calibration {
            return Err(Halt::StaleCalibration);
        }
        Ok(Act { has_stale_calibration: is_stale })
    }

    fn is_stale(&self, axis: &Expiring, now: f64) -> Result<bool, Halt> {
        let until = match &axis.valid_until {
            None => return Ok(false),
            Some(Time::Seconds(seconds)) => *seconds,
            Some(Time::Rfc3339(text)) => DateTime::parse_from_rfc3339(text)
                .map_err(|_| Halt::malformed("a valid_until is neither seconds nor an RFC 3339 time"))?
                .timestamp() as f64,
        };
        Ok(now >= until + f64::from(self.tolerance_seconds))
    }
}

/// Steps 3 and 4.
fn confirm_recommendation(claims: &Claims, mapping: &Mapping) -> Result<(), Halt> {
    let derived = mapping.recommend(claims.v_verdict, claims.v_confidence, claims.v_adversarial_result);
    if derived == claims.v_recommendation {
        return Ok(());
    }
    Err(Halt::Recommendation { stated: claims.v_recommendation.clone(), derived: derived.to_owned() })
}

/// Steps 5 and 6.
fn confirm_gate(claims: &Claims, mapping: &Mapping) -> Result<(), Halt> {
    let agrees = mapping.gate(&claims.v_recommendation) == claims.v_gate;
    if agrees { Ok(()) } else { Err(Halt::Gate(claims.v_recommendation.clone())) }
}

/// Section 4.4.
fn confirm_claim(binding: &Binding, expected: Option<&str>) -> Result<(), Halt> {
    let of_text = binding.text.as_ref().map(|text| sha256_hex(text.as_bytes()));
    let hash = binding.hash.as_ref().or(of_text.as_ref());
    let hash = hash.ok_or_else(|| Halt::malformed("v_claim has neither text nor hash"))?;
    let digits = hash.strip_prefix("sha256:").unwrap_or(hash);
    if digits.len() != 64 || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err(Halt::malformed("the hash in v_claim is not SHA-256 in hex"));
    }
    if of_text.as_ref().is_some_and(|digest| !is_digest(hash, digest)) {
        return Err(Halt::malformed("the hash in v_claim is not that of its text"));
    }
    let is_other = expected.is_some_and(|text| !is_digest(hash, &sha256_hex(text.as_bytes())));
    if is_other { Err(Halt::OtherClaim) } else { Ok(()) }
}
