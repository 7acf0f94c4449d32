//! A sandbox, and the means to make any passport or dossier in it.

use std::ops::Deref;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ed25519_dalek::Signer;
use serde_json::{Value, json};
use vouchline_keri::make::SecretKey;
use vouchline_keri::{Aid, Said};
use vouchline_testbed::{Draft, Organisation, Party, Role, Sandbox};
use vouchline_vvp::{CalleeFacts, CallerFacts, Facts, Number, Settings, Verdict, Verifier};

pub const BANK: &str = "+442079460123";
pub const CUSTOMER: &str = "+441134960456";

pub struct World {
    sandbox: Sandbox,
    pub bank: Organisation,
}

impl Deref for World {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.sandbox
    }
}

impl World {
    pub async fn new() -> Self {
        let sandbox = Sandbox::start().await.unwrap();
        Self { bank: sandbox.bank(), sandbox }
    }

    /// The sandbox's settings with `changes`. Waits are long, since the machine may be busy.
    pub fn settings(&self, changes: Value) -> Settings {
        let mut settings: Value = toml::from_str(&self.trust_config()).unwrap();
        patch(
            &mut settings,
            json!({"verify": {"budget_ms": 30_000, "max_age_seconds": 200}, "fetch": {"timeout_ms": 30_000}}),
        );
        patch(&mut settings, changes);
        serde_json::from_value(settings).unwrap()
    }

    pub fn verifier(&self, changes: Value) -> Verifier {
        Verifier::new(self.settings(changes)).unwrap()
    }

    /// What a verifier that has seen nothing yet makes of `facts`.
    pub async fn judge(&self, facts: &Facts) -> Verdict {
        self.verifier(json!({})).judge(facts, None).await
    }

    /// A sound passport of the bank's, to be changed at will.
    pub fn passport(&self) -> Passport {
        let (now, Party { kid, key, .. }) = (now(), &self.bank.signer);
        Passport {
            header: json!({"alg": "EdDSA", "kid": kid, "ppt": "vvp", "typ": "passport"}),
            claims: json!({"orig": {"tn": [BANK]}, "dest": {"tn": [CUSTOMER]}, "iat": now, "exp": now + 200,
                           "evd": self.bank.evd, "jti": rand::random::<u64>(), "call-id": "c1", "cseq": 4711}),
            key: key.parse().unwrap(),
        }
    }

    pub fn grant(&self, role: Role, from: &Aid, to: &Aid, attributes: Value) -> Said {
        self.grant_citing(role, from, to, attributes, &[])
    }

    /// Every edge is `NI2I`, as a fraudster would make it.
    pub fn grant_citing(
        &self,
        role: Role,
        from: &Aid,
        to: &Aid,
        attributes: Value,
        edges: &[(&str, &Said)],
    ) -> Said {
        self.issue(citing(Draft::new(role, from).to(to).attributes(attributes), edges)).unwrap()
    }

    /// The URL of a dossier like the bank's, from `issuer`, in which `edges` replace or add to the usual.
    pub fn dossier(&self, issuer: &Aid, edges: &[(&str, &Said)]) -> String {
        let held = &self.bank.credentials;
        let usual = [
            ("vetting", &held.vetting),
            ("tnalloc", &held.allocation),
            ("delsig", &held.delegation),
            ("bownr", &held.brand),
        ];
        let kept = usual.into_iter().filter(|(label, _)| edges.iter().all(|(other, _)| other != label));
        self.dossier_of_only(issuer, &kept.chain(edges.iter().copied()).collect::<Vec<_>>())
    }

    pub fn dossier_of_only(&self, issuer: &Aid, edges: &[(&str, &Said)]) -> String {
        self.publish(&self.issue(citing(Draft::new(Role::Dossier, issuer), edges)).unwrap()).unwrap()
    }

    /// The bank's passport, citing a dossier of the bank's with `edges`.
    pub fn citing(&self, edges: &[(&str, &Said)]) -> Passport {
        self.passport().evd(&self.dossier(&self.bank.party.aid, edges))
    }

    /// A delegation from the bank to its signer, with `constraints`.
    pub fn delsig(&self, constraints: Value) -> Said {
        let mut attributes = json!({"c_proto": ["vvp:op,callee"]});
        patch(&mut attributes, constraints);
        self.grant(Role::Delegation, &self.bank.party.aid, &self.bank.signer.aid, attributes)
    }

    pub fn bank_stream(&self) -> String {
        String::from_utf8(self.dossier_stream(&self.bank.credentials.dossier).unwrap()).unwrap()
    }

    /// Serves `stream` at a new URL that names the bank's dossier.
    pub fn serve_as_bank(&self, stream: impl Into<Vec<u8>>) -> String {
        self.serve(
            &format!("/{}/{}.cesr", rand::random::<u32>(), self.bank.credentials.dossier),
            stream.into(),
        )
    }
}

fn citing(draft: Draft, edges: &[(&str, &Said)]) -> Draft {
    edges.iter().fold(draft, |draft, (label, target)| draft.edge(label, target, Some("NI2I")))
}

/// It has both ends' claims, so it serves for either.
#[derive(Clone)]
pub struct Passport {
    pub header: Value,
    pub claims: Value,
    pub key: SecretKey,
}

impl Passport {
    pub fn header(mut self, changes: Value) -> Self {
        patch(&mut self.header, changes);
        self
    }

    pub fn claims(mut self, changes: Value) -> Self {
        patch(&mut self.claims, changes);
        self
    }

    pub fn evd(self, url: &str) -> Self {
        self.claims(json!({"evd": url}))
    }

    pub fn by(self, signer: &Party) -> Self {
        self.key(&signer.key.parse().unwrap()).header(json!({"kid": signer.kid}))
    }

    pub fn key(self, key: &SecretKey) -> Self {
        Self { key: key.clone(), ..self }
    }

    pub fn token(&self) -> String {
        self.sign(&self.header.to_string(), &self.claims.to_string())
    }

    pub fn sign(&self, header: &str, claims: &str) -> String {
        let signed = format!("{}.{}", base64(header), base64(claims));
        format!("{signed}.{}", base64(self.key.signing_key().sign(signed.as_bytes()).to_bytes()))
    }

    /// On a call from the number that it names.
    pub fn calling(&self) -> Facts {
        let orig =
            self.claims["orig"]["tn"][0].as_str().and_then(|tn| tn.parse().ok()).unwrap_or(number(BANK));
        Facts::Caller(CallerFacts { orig: vec![Some(orig)], ..invite(&[&self.token()]) })
    }

    pub fn answering(&self) -> Facts {
        Facts::Callee(self.answer())
    }

    pub fn answer(&self) -> CalleeFacts {
        let passports = vec![self.token() + ";type=vvp"];
        CalleeFacts {
            passports,
            call_id: "c1".into(),
            cseq: 4711,
            to: Some(number(BANK)),
            ..CalleeFacts::default()
        }
    }
}

/// From the bank to its customer.
pub fn invite(tokens: &[&str]) -> CallerFacts {
    let identities = tokens.iter().map(|token| format!("{token};ppt=vvp")).collect();
    let to = Some(number(CUSTOMER));
    CallerFacts { identities, orig: vec![Some(number(BANK))], to, request_uri: to, ..CallerFacts::default() }
}

pub fn call(tokens: &[&str]) -> Facts {
    Facts::Caller(invite(tokens))
}

/// The reason's code, or else the status.
pub fn code(verdict: &Verdict) -> String {
    assert_eq!(verdict.party().is_some(), verdict.status() == vouchline_vvp::Status::Valid);
    verdict.reason().map_or_else(|| verdict.status().to_string(), |reason| reason.code().to_owned())
}

/// Asserts a verdict's code, and that its detail names `culprit`.
#[track_caller]
pub fn expect(verdict: &Verdict, wanted: &str, culprit: impl ToString) {
    let detail = verdict.detail().unwrap_or_default();
    assert_eq!(code(verdict), wanted, "{detail}");
    assert!(detail.contains(&culprit.to_string()), "{} is not in: {detail}", culprit.to_string());
}

#[track_caller]
pub fn expect_valid(verdict: &Verdict) {
    expect(verdict, "valid", "");
}

pub async fn live(verifier: &Verifier, facts: &Facts) -> Verdict {
    verifier.live(facts, SystemTime::now()).await.verdict
}

/// The warm path's code, or `cold`.
pub fn warm(verifier: &Verifier, facts: &Facts) -> String {
    verifier
        .try_live(facts, SystemTime::now())
        .map_or_else(|| "cold".to_owned(), |judged| code(&judged.verdict))
}

/// Waits until `ask` gives `wanted`.
pub async fn until(wanted: &str, ask: impl AsyncFn() -> String) {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        let got = ask().await;
        if got == wanted {
            return;
        }
        assert!(Instant::now() < deadline, "still {got}, not {wanted}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

/// The messages of a stream, each with its attachments.
pub fn messages(stream: &str) -> Vec<String> {
    stream.split(r#"{"v":""#).skip(1).map(|rest| format!(r#"{{"v":"{rest}"#)).collect()
}

pub fn patch(value: &mut Value, changes: Value) {
    match (value, changes) {
        (Value::Object(fields), Value::Object(changes)) => {
            changes
                .into_iter()
                .for_each(|(name, change)| patch(fields.entry(name).or_insert(Value::Null), change));
        }
        (value, changes) => *value = changes,
    }
}

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub fn unbase64(text: &str) -> Vec<u8> {
    URL_SAFE_NO_PAD.decode(text).unwrap()
}

pub fn number(text: &str) -> Number {
    text.parse().unwrap()
}

pub fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs()
}

pub fn time(seconds: u64) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(seconds)
}
