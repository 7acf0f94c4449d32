//! The demo's story. A new scene is one entry in [`SCENES`] and one function.

use std::pin::Pin;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use serde_json::Value;
use vouchline_testbed::{Organisation, Party};
use vouchline_vvp::{Citation, Reason, Signer, SigningKey, Status};

use super::stage::{Outcome, Stage};
use super::{people, presence};

/// Outside every range that the sandbox allocates.
const UNALLOCATED: &str = "+441134960456";
/// The sandbox's proxies ask the witnesses for news every second.
const REFRESH: Duration = Duration::from_millis(1200);
const REFRESH_PATIENCE: Duration = Duration::from_secs(20);

type Playing<'a> = Pin<Box<dyn Future<Output = Result<Outcome>> + 'a>>;

pub struct Scene {
    /// For `--json`.
    pub name: &'static str,
    pub story: &'static str,
    pub play: fn(&mut Stage) -> Playing<'_>,
    pub caller: Expected,
    pub callee: Expected,
}

/// The verdict that the story needs, and what it means.
pub struct Expected {
    status: Status,
    reason: Option<Reason>,
    /// The resolution about the person, if the story is about one.
    human: Option<&'static str>,
    pub why: &'static str,
}

pub const SCENES: &[Scene] = &[
    Scene {
        name: "verified",
        story: "The bank calls the clinic.",
        play: |stage| Box::pin(verified(stage)),
        caller: valid("Its name and its number are proven."),
        callee: valid("The bank knows who answered, too."),
    },
    Scene {
        name: "unsigned",
        story: "A call comes from a line that nobody signs for.",
        play: |stage| Box::pin(unsigned(stage)),
        caller: absent("No passport, so nothing is proven. The call still goes through."),
        callee: valid("It proves itself to any caller."),
    },
    Scene {
        name: "spoofed-number",
        story: "An insider signs with the bank's real key, but shows somebody else's number.",
        play: |stage| Box::pin(spoofed_number(stage)),
        caller: invalid(Reason::NumberUnauthorized, "That number was never given to the bank."),
        callee: DECLINED,
    },
    Scene {
        name: "stranger",
        story: "A stranger shows the bank's number and cites the bank's dossier, which is public.",
        play: |stage| Box::pin(stranger(stage)),
        caller: invalid(Reason::SignerUnauthorized, "The bank never let this key sign for it."),
        callee: DECLINED,
    },
    Scene {
        name: "replay",
        story: "An eavesdropper copies the passport from the first call and calls with it.",
        play: |stage| Box::pin(replay(stage)),
        caller: invalid(Reason::Replay, "The passport is genuine, but it has been used."),
        callee: DECLINED,
    },
    Scene {
        name: "people",
        story: "A banker calls a nurse. Each one's device compares their typing and voice with what it has learnt. \
                The people and their samples are synthetic.",
        play: |stage| Box::pin(people::both_verified(stage)),
        caller: person("GO", "The device knows its banker."),
        callee: person("GO", "The device knows its nurse."),
    },
    Scene {
        name: "takeover",
        story: "The banker calls again, and someone else takes the desk in mid-call. These samples are synthetic too.",
        play: |stage| Box::pin(people::taken_over(stage)),
        caller: person("HALT", "It is still the bank, but the clinic sees that it is no longer the banker."),
        callee: valid("Nobody's device is on at this end."),
    },
    Scene {
        name: "known-contact",
        story: "The clinic's manager has met the bank's account manager, who now calls. The clinic asks for proof.",
        play: |stage| Box::pin(presence::known_contact(stage)),
        caller: valid("That proves the bank, and not who is speaking."),
        callee: valid("Its manager's device sends a challenge within the call."),
    },
    Scene {
        name: "impostor",
        story: "Somebody else at the bank calls, and claims to be the account manager.",
        play: |stage| Box::pin(presence::impostor(stage)),
        caller: valid("The call really is from the bank."),
        callee: valid("Its manager asks for proof again."),
    },
    Scene {
        name: "revoked",
        story: "The carrier takes the bank's numbers back. Moments later, the bank calls again.",
        play: |stage| Box::pin(revoked(stage)),
        caller: invalid(Reason::Revoked, "The bank's right to that number has been withdrawn."),
        callee: DECLINED,
    },
];

async fn verified(stage: &mut Stage) -> Result<Outcome> {
    stage.call_from_bank(&stage.sandbox.bank().number).await
}

async fn unsigned(stage: &mut Stage) -> Result<Outcome> {
    stage.call_from_bank(UNALLOCATED).await
}

async fn spoofed_number(stage: &mut Stage) -> Result<Outcome> {
    let bank = stage.sandbox.bank();
    let identity = sign(stage, &bank.signer, &bank, UNALLOCATED)?;
    stage.call_from_outside(UNALLOCATED, &identity).await
}

async fn stranger(stage: &mut Stage) -> Result<Outcome> {
    let bank = stage.sandbox.bank();
    let identity = sign(stage, &stage.sandbox.stranger(), &bank, &bank.number)?;
    stage.call_from_outside(&bank.number, &identity).await
}

async fn replay(stage: &mut Stage) -> Result<Outcome> {
    let identity = stage.overheard.clone().context("no call has carried a passport")?;
    stage.call_from_outside(&stage.sandbox.bank().number, &identity).await
}

async fn revoked(stage: &mut Stage) -> Result<Outcome> {
    let (bank, began) = (stage.sandbox.bank(), Instant::now());
    stage.sandbox.revoke(&bank.credentials.allocation)?;
    loop {
        tokio::time::sleep(REFRESH).await;
        let outcome = stage.call_from_bank(&bank.number).await?;
        // On a busy machine the news may take longer.
        if !valid("").matches(&outcome.caller) || began.elapsed() > REFRESH_PATIENCE {
            return Ok(outcome);
        }
    }
}

/// An Identity header for a call to the clinic, signed by `signer` in the name of `cited`.
pub fn sign(stage: &Stage, signer: &Party, cited: &Organisation, from: &str) -> Result<String> {
    let (kid, evd, card) = (signer.kid.clone(), cited.evd.clone(), cited.card.clone());
    let citation = Citation { kid, evd, card, goal: None, call_reason: None };
    let signer = Signer::new(SigningKey::from_text(&signer.key)?, citation)?;
    let token = signer.caller(from.parse()?, &[stage.sandbox.clinic().number.parse()?], SystemTime::now());
    Ok(signer.identity_header(&token))
}

impl Expected {
    pub fn matches(&self, verdict: &Value) -> bool {
        let field = |name| verdict.get(name).and_then(Value::as_str);
        self.human.is_none_or(|resolution| verdict["human"]["resolution"] == resolution)
            && field("status") == Some(&self.status.to_string())
            && field("reason") == self.reason.map(Reason::code)
    }
}

const DECLINED: Expected = absent("The call was declined.");

const fn valid(why: &'static str) -> Expected {
    Expected { status: Status::Valid, reason: None, human: None, why }
}

const fn person(resolution: &'static str, why: &'static str) -> Expected {
    Expected { human: Some(resolution), ..valid(why) }
}

const fn absent(why: &'static str) -> Expected {
    Expected { status: Status::Absent, reason: None, human: None, why }
}

const fn invalid(reason: Reason, why: &'static str) -> Expected {
    Expected { status: Status::Invalid, reason: Some(reason), human: None, why }
}
