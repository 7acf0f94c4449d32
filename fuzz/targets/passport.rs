//! A JOSE header, claims and an `Identity` value, a line each. The first two are signed with the sandbox bank's key
//! and stand for `$TOKEN` in the third, which is judged at both ends of a call by a warm verifier.
#![cfg_attr(fuzzing, no_main)]

use std::sync::LazyLock;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use ed25519_dalek::Signer;
use serde_json::{Value, json};
use tokio::runtime::{Builder, Runtime};
use vouchline_fuzz::{fill, first_line};
use vouchline_keri::make::SecretKey;
use vouchline_rvp::{Cascade, Chain, Reading, Subject};
use vouchline_testbed::{Organisation, Sandbox};
use vouchline_vvp::{CalleeFacts, CallerFacts, Facts, Number, Settings, Status, Verdict, Verifier};

vouchline_fuzz::target!();

const CUSTOMER: &str = "+441134960456";
/// Later than the sandbox's credentials were issued, and the same in every run.
const NOW: u64 = 4_000_000_000;

struct World {
    verifier: Verifier,
    bank: Organisation,
    key: SecretKey,
    /// It is never driven after the start, so no URL in an input is ever fetched.
    _runtime: Runtime,
}

static WORLD: LazyLock<World> = LazyLock::new(|| {
    let runtime = Builder::new_current_thread().enable_all().build().unwrap();
    let (verifier, bank) = runtime.block_on(async {
        let sandbox = Sandbox::start().await.unwrap();
        let mut settings: Settings = toml::from_str(&sandbox.trust_config()).unwrap();
        (settings.verify.refresh_seconds, settings.verify.max_stale_seconds) = (86_400, 604_800);
        (settings.verify.budget_ms, settings.fetch.timeout_ms) = (30_000, 60_000);
        let (verifier, bank) = (Verifier::new(settings).unwrap(), sandbox.bank());
        let [call, _] = ends(&bank, &identity(&bank, &bank.signer.key.parse().unwrap(), &seed(json!({}))));
        for _ in 0..3 {
            verifier.live(&call, now()).await.spent.into_iter().for_each(|spent| verifier.release(spent));
        }
        (verifier, bank)
    });
    World { verifier, key: bank.signer.key.parse().unwrap(), bank, _runtime: runtime }
});

fn check(input: &[u8]) -> bool {
    let World { verifier, bank, key, .. } = &*WORLD;
    let identities = identity(bank, key, input);
    _ = (vouchline_vvp::stated_goal(&identities), vouchline_vvp::stated_jti(&identities));
    let mut is_valid = false;
    for facts in ends(bank, &identities) {
        let Some(judged) = verifier.try_live(&facts, now()) else { continue };
        judged.spent.into_iter().for_each(|spent| verifier.release(spent));
        let verdict = judged.verdict;
        let shown = [verdict.detail(), verdict.brand().map(|brand| brand.name.as_str())];
        assert!(!shown.into_iter().flatten().any(|text| text.contains(char::is_control)), "{verdict:?}");
        _ = (serde_json::to_string(&verdict).unwrap(), verdict.call_reason(), verdict.human_chain());
        if verdict.status() == Status::Valid {
            confirm(&verdict, &facts, bank, key);
            is_valid = true;
        }
    }
    is_valid
}

/// Reads a valid passport again, without the verifier's parser.
fn confirm(verdict: &Verdict, facts: &Facts, bank: &Organisation, key: &SecretKey) {
    let (signed, signature) = verdict.passport().unwrap().rsplit_once('.').unwrap();
    let genuine = BASE64.encode(key.signing_key().sign(signed.as_bytes()).to_bytes());
    assert!(signature.starts_with("0B") || signature.trim_end_matches('=') == genuine);
    assert!(verdict.brand().is_none_or(|brand| bank.card.iter().any(|line| line.contains(&brand.name))));
    // A claim that the verifier skips may be one that `Value` cannot hold, such as 1e999.
    let claims = BASE64.decode(signed.split_once('.').unwrap().1).unwrap();
    let Ok(claims) = serde_json::from_slice::<Value>(&claims) else { return };
    assert!((claims["iat"].as_f64().unwrap() - NOW as f64).abs() < 31.0);
    match facts {
        Facts::Caller(_) => assert!(claims["exp"].as_f64().unwrap() > NOW as f64),
        Facts::Callee(_) => assert_eq!(claims["call-id"], "c"),
    }
}

fn identity(bank: &Organisation, key: &SecretKey, input: &[u8]) -> Vec<String> {
    let values = [("$KID", bank.signer.kid.clone()), ("$EVD", bank.evd.clone()), ("\"$CARD\"", card(bank))];
    let encoded = |json: &[u8]| match str::from_utf8(json) {
        Ok(json) => BASE64.encode(fill(json, &values)),
        Err(_) => BASE64.encode(json),
    };
    let (header, rest) = first_line(input);
    let (claims, rest) = first_line(rest);
    let signed = format!("{}.{}", encoded(header), encoded(claims));
    let token = format!("{signed}.{}", BASE64.encode(key.signing_key().sign(signed.as_bytes()).to_bytes()));
    let rest = fill(&String::from_utf8_lossy(rest), &[("$TOKEN", token), ("$SIGNED", signed)]);
    rest.lines().map(String::from).collect()
}

fn card(bank: &Organisation) -> String {
    json!(bank.card).to_string().trim_matches(['[', ']']).to_owned()
}

fn ends(bank: &Organisation, values: &[String]) -> [Facts; 2] {
    let [number, to] = [bank.number.as_str(), CUSTOMER].map(|text| text.parse::<Number>().ok());
    let (identities, passports) = (values.to_vec(), values.to_vec());
    [
        Facts::Caller(CallerFacts { identities, orig: vec![number], to, ..Default::default() }),
        Facts::Callee(CalleeFacts {
            passports,
            call_id: "c".into(),
            cseq: 7,
            to: number,
            ..Default::default()
        }),
    ]
}

fn now() -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(NOW)
}

fn seed(changes: Value) -> Vec<u8> {
    let header = json!({"alg": "EdDSA", "crit": ["ppt"], "kid": "$KID", "ppt": "vvp", "typ": "passport"});
    let mut claims = json!({
        "orig": {"tn": ["+442079460123"]}, "dest": {"tn": [CUSTOMER]}, "iat": NOW, "exp": NOW + 60, "evd": "$EVD",
        "jti": "j",
    });
    claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    format!("{header}\n{claims}\na.b.c;ppt=shaken, $TOKEN;info=<http://a/,;>;alg=EdDSA;ppt=\"vvp\"").into()
}

fn seeds() -> Vec<Vec<u8>> {
    let outcome = Cascade::default().run(|_| Reading::Score(0.9));
    let token = Chain::new("j", Subject::keyed(b"", b"", b"", "")).next(&outcome, now(), Duration::ZERO);
    let changes = [
        json!({"card": ["$CARD"], "call-reason": "Your card"}),
        json!({"orig": {"tn": "44 20-7946-0123"}, "goal": "", "rvp": token}),
        json!({"orig": null, "exp": null, "call-id": "c", "cseq": "7 INVITE"}),
    ];
    changes.map(seed).into()
}
