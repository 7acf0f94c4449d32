//! Evidence about the person at one end: the RVP token in a passport's `rvp` claim, and those that follow it.
//!
//! Nothing here can change what is concluded about the organisation.

use std::time::SystemTime;

use base64::Engine;
use ed25519_dalek::{Signature, VerifyingKey};
use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::value::RawValue;
use vouchline_rvp::{Checker, Fault, Resolution, Token};

use crate::passport::{BASE64, Decoded};
use crate::verdict::Judgement;
use crate::{Status, Verdict};

/// The `typ` of a later token's JWS, which no passport has.
pub(crate) const LATER_TYPE: &str = "rvp";

/// How sure one end's device is that its enrolled person is on the call.
#[derive(Debug, Clone, PartialEq)]
pub struct Human(Result<Attested, &'static str>);

#[derive(Debug, Clone, PartialEq)]
struct Attested {
    resolution: Resolution,
    confidence: f64,
    methods: Vec<String>,
    is_unwitnessed: bool,
}

/// Judges the tokens that follow one end's passport.
#[derive(Debug, Clone)]
pub struct HumanChain {
    /// The key of the passport, if that is valid.
    key: Option<[u8; 32]>,
    is_unwitnessed: bool,
    checker: Checker,
}

#[derive(Default, Deserialize)]
struct Claims<'a> {
    #[serde(borrow)]
    jti: Option<&'a RawValue>,
    #[serde(borrow)]
    rvp: Option<&'a RawValue>,
}

impl Human {
    /// The report on a chain whose next token is overdue.
    pub fn stopped() -> Self {
        Self(Err("stopped"))
    }

    /// `GO`, `SOFT_VERIFY`, `HALT` or `UNVERIFIED`.
    pub fn resolution(&self) -> &'static str {
        self.0.as_ref().map_or("UNVERIFIED", |attested| attested.resolution.as_str())
    }

    /// From 0 to 1, and 0 when unverified.
    pub fn confidence(&self) -> f64 {
        self.0.as_ref().map_or(0.0, |attested| attested.confidence)
    }

    /// The layers that had a signal, such as `L1`.
    pub fn methods(&self) -> &[String] {
        self.0.as_ref().map_or(&[], |attested| &attested.methods)
    }

    /// Why it is unverified.
    pub fn reason(&self) -> Option<&'static str> {
        self.0.as_ref().err().copied()
    }

    /// Whether a token that passed every check says `HALT`.
    pub fn is_halt(&self) -> bool {
        self.0.as_ref().is_ok_and(|attested| attested.resolution == Resolution::Halt)
    }
}

impl Serialize for Human {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("resolution", self.resolution())?;
        map.serialize_entry("confidence", &self.confidence())?;
        map.serialize_entry("methods", self.methods())?;
        if let Some(reason) = self.reason() {
            map.serialize_entry("reason", reason)?;
        }
        if self.0.as_ref().is_ok_and(|attested| attested.is_unwitnessed) {
            map.serialize_entry("unwitnessed", &true)?;
        }
        map.end()
    }
}

impl HumanChain {
    /// Judges a later token, as [`Signer::vouch`](crate::Signer::vouch) wraps it. `None` is the last one again.
    pub fn next(&mut self, jws: &[u8], now: SystemTime) -> Option<Human> {
        let Some(key) = self.key else { return Some(Human(Err("passport"))) };
        let human = match payload(jws.trim_ascii(), &key) {
            Some(token) => self.judge(&token, now),
            None => Human(Err(Fault::Signature.code())),
        };
        (human.reason() != Some(Fault::Repeated.code())).then_some(human)
    }

    fn new(judgement: &Judgement, jti: Option<String>) -> Self {
        let key = judgement.key.filter(|_| judgement.status() == Status::Valid);
        Self {
            key,
            is_unwitnessed: judgement.is_unwitnessed,
            checker: Checker::new(&jti.unwrap_or_default()),
        }
    }

    fn judge(&mut self, token: &[u8], now: SystemTime) -> Human {
        let checked = Token::parse(token).and_then(|token| self.checker.check(&token, now).map(|()| token));
        Human(checked.map_err(|fault| fault.code()).map(|token| Attested {
            resolution: token.resolution(),
            confidence: token.confidence(),
            methods: token.methods().to_vec(),
            is_unwitnessed: self.is_unwitnessed,
        }))
    }
}

impl Verdict {
    /// What the passport's `rvp` claim comes to, if it has one.
    pub fn human(&self) -> Option<&Human> {
        Some(&self.judgement()?.human.as_ref()?.0)
    }

    /// The judge of this end's later tokens. There is none without a passport that has a claim or a `jti`.
    pub fn human_chain(&self) -> Option<HumanChain> {
        let judgement = self.judgement()?;
        match &judgement.human {
            Some(assessed) => Some(assessed.1.clone()),
            None => Some(HumanChain::new(judgement, Some(jti(judgement.token.as_deref()?)?))),
        }
    }
}

/// Whether the claims may hold a token. It spares every other passport a second reading.
pub(crate) fn is_mentioned(decoded: &Decoded<'_>) -> bool {
    memchr::memmem::find(decoded.claims(), br#""rvp""#).is_some()
}

/// Judges the `rvp` claim, once all else is known about the passport.
pub(crate) fn assess(judgement: &Judgement, now: SystemTime) -> Option<Box<(Human, HumanChain)>> {
    let decoded = Decoded::new(judgement.token.as_deref().filter(|_| judgement.mentions_rvp)?).ok()?;
    let Ok(claims) = serde_json::from_slice::<Claims>(decoded.claims()) else {
        return Some(Box::new((Human(Err(Fault::Malformed.code())), HumanChain::new(judgement, None))));
    };
    let (token, mut chain) = (claims.rvp?, HumanChain::new(judgement, claims.id()));
    let human =
        if chain.key.is_some() { chain.judge(token.get().as_bytes(), now) } else { Human(Err("passport")) };
    Some(Box::new((human, chain)))
}

/// The `jti` that a passport states.
pub(crate) fn jti(passport: &str) -> Option<String> {
    serde_json::from_slice::<Claims>(Decoded::new(passport).ok()?.claims()).ok()?.id()
}

impl Claims<'_> {
    fn id(&self) -> Option<String> {
        serde_json::from_str(self.jti?.get()).ok()
    }
}

/// The payload of a compact JWS of a later token, if `key` signed it.
fn payload(jws: &[u8], key: &[u8; 32]) -> Option<Vec<u8>> {
    #[derive(Deserialize)]
    struct Header {
        alg: String,
        typ: String,
    }

    let (signed, signature) = str::from_utf8(jws).ok()?.rsplit_once('.')?;
    let (header, payload) = signed.split_once('.')?;
    let Header { alg, typ } = serde_json::from_slice(&BASE64.decode(header).ok()?).ok()?;
    let signature = Signature::from_slice(&BASE64.decode(signature).ok()?).ok()?;
    VerifyingKey::from_bytes(key).ok()?.verify_strict(signed.as_bytes(), &signature).ok()?;
    BASE64.decode(payload).ok().filter(|_| alg == "EdDSA" && typ == LATER_TYPE)
}
