//! `/v1/sign` and `/v1/verify`, for either end of a call.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use serde::Serialize;
use serde_json::{Value, json};
use vouchline_sip::Side;
use vouchline_vvp::{CalleeFacts, Verdict};

use super::fields::{Fault, Fields, flag, passports, text, texts, whole_number};
use super::service::{Decision, Described, Service};
use crate::call::brand::Presentation;
use crate::call::policy::Rejection;
use crate::call::{marks, notary, verstat};
use crate::http::{Problem, problem};
use crate::node::Core;

/// A verdict, with what a proxy in line would have done about it.
#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    verdict: &'a Verdict,
    #[serde(skip_serializing_if = "Option::is_none")]
    verstat: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reject: Option<Rejection>,
    /// Whole lines with their CRLF, since a routing script appends a string more easily than it walks a list.
    headers: String,
}

pub(super) async fn sign(
    State(core): State<Arc<Core>>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response, Problem> {
    let (service, mut fields) = (Service::new(core), Fields::read(&headers, &body)?);
    let signed = match fields.optional("side", side)? {
        Some(Side::Callee) => sign_callee(&service, fields)?,
        _ => sign_caller(&service, fields)?,
    };
    Ok(problem::json(StatusCode::OK, &signed))
}

pub(super) async fn verify(
    State(core): State<Arc<Core>>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response, Problem> {
    let (service, mut fields) = (Service::new(core), Fields::read(&headers, &body)?);
    Ok(match fields.optional("side", side)? {
        Some(Side::Callee) => verify_callee(&service, fields).await?,
        _ => verify_caller(&service, fields).await?,
    })
}

fn sign_caller(service: &Service, mut fields: Fields) -> Result<Value, Fault> {
    let (orig, mut dest) = (fields.required("orig", text)?, fields.required("dest", texts)?);
    let target = fields.optional("request_uri", text)?.and_then(|uri| service.target_in(&uri));
    dest.extend(target.map(|number| number.to_string()));
    let call_id = fields.optional("call_id", text)?.unwrap_or_default();
    fields.finish()?;
    let (signer, now) = (service.signer(&orig)?, SystemTime::now());
    let token = service.sign_caller(signer, &dest, &call_id, now)?;
    Ok(json!({
        "passport": token,
        "identity": signer.0.signer.identity_header(&token),
        "date": notary::date(now),
        "vvp_identity": signer.0.signer.vvp_identity_header(now),
    }))
}

fn sign_callee(service: &Service, mut fields: Fields) -> Result<Value, Fault> {
    let (call, cseq) = answered(&mut fields)?;
    fields.finish()?;
    let value = service.sign_callee(&call, cseq)?;
    Ok(json!({"passport": value.split(';').next(), "attribute": format!("a=callee-passport:{value}")}))
}

async fn verify_caller(service: &Service, mut fields: Fields) -> Result<Response, Fault> {
    let call = Described {
        orig: fields.required("orig", texts)?,
        dest: fields.required("dest", text)?,
        request_uri: fields.optional("request_uri", text)?,
        call_id: fields.optional("call_id", text)?.unwrap_or_default(),
    };
    let identities = fields.optional("identity", passports)?.unwrap_or_default();
    let shows_brand = fields.optional("show_brand", flag)?.unwrap_or_default();
    fields.finish()?;
    let decision = service.verify_caller(&call, identities, shows_brand).await;
    let shown = shows_brand.then(|| Presentation::of(&decision.verdict, &service.active.verifier)).flatten();
    Ok(report(&decision, Some(verstat::value(decision.verdict.status())), shown.as_ref()))
}

async fn verify_callee(service: &Service, mut fields: Fields) -> Result<Response, Fault> {
    let (call, cseq) = answered(&mut fields)?;
    let bare = |line: String| line.trim().trim_start_matches("a=callee-passport:").to_owned();
    let passports = fields.optional("passport", passports)?.into_iter().flatten().map(bare).collect();
    let caller_goal = fields.optional("caller_goal", text)?;
    // No call in line rings for longer, so no older passport passes here either.
    let earliest =
        SystemTime::now().checked_sub(service.active.limits.for_calls().ringing).unwrap_or(UNIX_EPOCH);
    let sent = |seconds: u32| earliest.max(UNIX_EPOCH + Duration::from_secs(seconds.into()));
    let invite_arrived = fields.optional("invite_time", whole_number)?.map(sent);
    fields.finish()?;
    let facts = CalleeFacts { passports, cseq, caller_goal, invite_arrived, ..CalleeFacts::default() };
    Ok(report(&service.verify_callee(&call, facts).await, None, None))
}

/// The INVITE that a callee answers, and its sequence number.
fn answered(fields: &mut Fields) -> Result<(Described, u32), Fault> {
    let call = Described {
        call_id: fields.required("call_id", text)?,
        orig: fields.optional("orig", text)?.into_iter().collect(),
        dest: fields.required("dest", text)?,
        request_uri: fields.optional("request_uri", text)?,
    };
    Ok((call, fields.required("cseq", whole_number)?))
}

fn report(decision: &Decision, verstat: Option<&'static str>, shown: Option<&Presentation<'_>>) -> Response {
    let Decision { verdict, rejection } = decision;
    let stated = marks::verdict_headers(verdict, shown).map(|(name, value)| format!("{name}: {value}\r\n"));
    let rich = shown
        .into_iter()
        .flat_map(|shown| shown.call_info(true))
        .map(|value| format!("Call-Info: {value}\r\n"));
    problem::json(
        StatusCode::OK,
        &Report { verdict, verstat, reject: *rejection, headers: stated.chain(rich).collect() },
    )
}

fn side(value: Value) -> Result<Side, String> {
    match value.as_str() {
        Some("caller") => Ok(Side::Caller),
        Some("callee") => Ok(Side::Callee),
        _ => Err("\"caller\" or \"callee\"".to_owned()),
    }
}

impl From<Fault> for Problem {
    fn from(fault: Fault) -> Self {
        let bad = |code, message: String| Self::new(StatusCode::BAD_REQUEST, code, message);
        match fault {
            Fault::NoBody => bad("malformed_json", "the body is empty; send a JSON object".to_owned()),
            Fault::Unreadable(why) => bad("malformed_json", why),
            Fault::Missing(name) => bad("missing_field", format!("the field {name} is missing")),
            Fault::Invalid(name, why) => bad("invalid_field", format!("the field {name:?} is wrong: {why}")),
            Fault::MediaType => Self::new(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                "not_json",
                "send Content-Type: application/json",
            ),
            Fault::Unsignable(name, why) => {
                Self::new(StatusCode::UNPROCESSABLE_ENTITY, "unsignable", format!("{name}: {why}"))
            }
            Fault::NoIdentity(why) => Self::new(StatusCode::FORBIDDEN, "no_identity", why),
        }
    }
}
