//! The routes by which SBCs reach a SHAKEN server (ATIS-1000082), and that standard's errors.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use axum::body::Bytes;
use axum::extract::{Request, State};
use axum::http::header::{ACCEPT, CONTENT_LENGTH};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use super::fields::{Fault, Fields, passports, text, texts, whole_number};
use super::service::{Described, Service};
use crate::call::policy::Rejection;
use crate::call::verstat;
use crate::http::{Problem, problem};
use crate::node::Core;

/// A passport lives this long, so an older one would be dead already. A later one could be kept for another call.
const MAX_IAT_SKEW: Duration = Duration::from_secs(30);
const REQUEST_ID: &str = "x-requestid";

/// An error. In its text, `%1` and `%2` stand for the variables.
pub(super) struct Exception {
    status: StatusCode,
    id: &'static str,
    text: &'static str,
    variables: Vec<String>,
}

/// SHAKEN's `attest` and `origid` have no place in a VVP passport, and are ignored like any other field.
pub(super) async fn signing(
    State(core): State<Arc<Core>>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response, Exception> {
    let (service, mut request) = (Service::new(core), open("signingRequest", &headers, &body)?);
    let orig = request.object("orig")?.required("tn", text)?;
    let dest = request.object("dest")?.required("tn", texts)?;
    let issued = UNIX_EPOCH + Duration::from_secs(request.required("iat", whole_number)?.into());
    let call_id = request.optional("callid", text)?.unwrap_or_default();
    let signer = service.signer(&orig)?;
    let skew = SystemTime::now().duration_since(issued).unwrap_or_else(|ahead| ahead.duration());
    if skew >= MAX_IAT_SKEW {
        let why = format!("it is {} s from this server's time; check both clocks", skew.as_secs());
        return Err(Fault::Unsignable("iat", why).into());
    }
    let identity = signer.0.signer.identity_header(&service.sign_caller(signer, &dest, &call_id, issued)?);
    Ok(problem::json(StatusCode::OK, &json!({"signingResponse": {"identity": identity}})))
}

pub(super) async fn verification(
    State(core): State<Arc<Core>>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response, Exception> {
    let (service, mut request) = (Service::new(core), open("verificationRequest", &headers, &body)?);
    let orig = vec![request.object("from")?.required("tn", text)?];
    let to = request.object("to")?.required("tn", texts)?;
    // It comes from the Date header, which the caller wrote. Only our own clock can show a passport to be fresh.
    request.required("time", whole_number)?;
    let identities = request.required("identity", passports)?;
    let call = Described {
        call_id: request.optional("callid", text)?.unwrap_or_default(),
        orig,
        dest: to.first().cloned().unwrap_or_default(),
        request_uri: to.last().cloned(),
    };
    let verdict = service.verify_caller(&call, identities, false).await.verdict;
    let verstat = verstat::value(verdict.status());
    let response = match Rejection::of(&verdict) {
        None => json!({"verstat": verstat}),
        Some(Rejection { code, phrase }) => {
            let description = match verdict.reason().zip(verdict.detail()) {
                Some((reason, detail)) => format!("{}: {detail}", reason.code()),
                None => "absent: identity holds no VVP passport".to_owned(),
            };
            json!({"verstat": verstat, "reasoncode": code, "reasontext": phrase, "reasondesc": description})
        }
    };
    Ok(problem::json(StatusCode::OK, &json!({"verificationResponse": response})))
}

/// Gives every answer under `/stir/` its request's identifier, and the server's own refusals the standard's shape.
pub(in crate::http) async fn reshape(request: Request, next: Next) -> Response {
    if !request.uri().path().starts_with("/stir/") {
        return next.run(request).await;
    }
    let id = request.headers().get(REQUEST_ID).cloned();
    let (mut head, mut body) = next.run(request).await.into_parts();
    if let Some(problem) = head.extensions.remove::<Problem>() {
        head.headers.remove(CONTENT_LENGTH);
        body = Exception::from(problem).into_response().into_body();
    }
    let id = id.or_else(|| HeaderValue::try_from(format!("{:032x}", rand::random::<u128>())).ok());
    id.into_iter().for_each(|id| _ = head.headers.insert(REQUEST_ID, id));
    Response::from_parts(head, body)
}

fn open(wrapper: &str, headers: &HeaderMap, body: &[u8]) -> Result<Fields, Exception> {
    let accepted: Vec<_> = headers
        .get_all(ACCEPT)
        .iter()
        .map(|kinds| String::from_utf8_lossy(kinds.as_bytes()).to_lowercase())
        .collect();
    let accepted = accepted.join(", ");
    if !accepted.is_empty() && !["json", "*/*", "application/*"].iter().any(|kind| accepted.contains(kind)) {
        let text = "Error: The answer cannot be sent as '%1', only as application/json";
        return Err(Exception {
            status: StatusCode::NOT_ACCEPTABLE,
            id: "SVC4002",
            text,
            variables: vec![accepted],
        });
    }
    Ok(Fields::read(headers, body)?.object(wrapper)?.unwrapped())
}

impl From<Fault> for Exception {
    fn from(fault: Fault) -> Self {
        let bad = |id, text, variables| Self { status: StatusCode::BAD_REQUEST, id, text, variables };
        let invalid = |name, why| bad("SVC4005", "Error: The parameter '%1' is invalid: %2", vec![name, why]);
        match fault {
            Fault::NoBody => bad("SVC4000", "Error: The request has no body", Vec::new()),
            Fault::Missing(name) => {
                bad("SVC4001", "Error: The mandatory parameter '%1' is missing", vec![name])
            }
            Fault::MediaType => Self {
                status: StatusCode::UNSUPPORTED_MEDIA_TYPE,
                ..bad("SVC4004", "Error: The body's type must be '%1'", vec!["application/json".to_owned()])
            },
            Fault::Invalid(name, why) => invalid(name, why),
            Fault::Unsignable(name, why) => invalid(name.to_owned(), why),
            Fault::Unreadable(_) | Fault::NoIdentity(_) => Problem::from(fault).into(),
        }
    }
}

impl From<Problem> for Exception {
    fn from(Problem { status, message, .. }: Problem) -> Self {
        // The standard has no identifier for 401 or 403, so those follow the pattern of its POL4050.
        let (id, text) = match status {
            StatusCode::UNAUTHORIZED => ("POL4010", "Error: Not authorized: %1"),
            StatusCode::FORBIDDEN => ("POL4030", "Error: Forbidden: %1"),
            StatusCode::NOT_FOUND => ("SVC4003", "Error: The resource was not found: %1"),
            StatusCode::METHOD_NOT_ALLOWED => ("POL4050", "Error: The method is not allowed: %1"),
            _ if status.is_server_error() => ("POL5000", "Error: The server failed: %1"),
            _ => ("SVC4006", "Error: The body cannot be read: %1"),
        };
        Self { status, id, text, variables: vec![message] }
    }
}

impl IntoResponse for Exception {
    fn into_response(self) -> Response {
        let Self { status, id, text, variables } = self;
        let kind = if id.starts_with("POL") { "policyException" } else { "serviceException" };
        problem::json(
            status,
            &json!({"requestError": {kind: {"messageId": id, "text": text, "variables": variables}}}),
        )
    }
}
