//! The console: one page with no outside assets, and what it asks for.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::{Query, Request, State};
use axum::http::{HeaderValue, Method, StatusCode, Uri, header};
use axum::middleware::Next;
use axum::response::Response;
use axum::routing::{get, post};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use vouchline_vvp::Verdict;

use super::problem::json;
use super::{Problem, Routes};
use crate::call_log::{claims, timestamp};
use crate::facts::Numbering;
use crate::judge::{Judge, JudgedCall};
use crate::node::{Active, Core};
use crate::text::parse_time;
use crate::trace::{self, Call, Calls};

const STYLE: &str = include_str!("style.css");
const SCRIPT: &str = concat!(
    include_str!("dom.js"),
    include_str!("plots.js"),
    include_str!("graph.js"),
    include_str!("detail.js"),
    include_str!("main.js"),
);
const MOST_PASTED_CALLS: usize = 4;

static PAGE: LazyLock<String> =
    LazyLock::new(|| include_str!("page.html").replace("{style}", STYLE).replace("{script}", SCRIPT));

/// Only our own script and style run, and no string can be made into markup.
static POLICY: LazyLock<String> = LazyLock::new(|| {
    let [script, style] = [SCRIPT, STYLE].map(|text| STANDARD.encode(Sha256::digest(text)));
    format!(
        "default-src 'none'; script-src 'sha256-{script}'; style-src 'sha256-{style}'; connect-src 'self'; \
         img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    )
});

pub(super) fn routes() -> Routes {
    Router::new()
        .route("/", get(async || with_page(Response::default())))
        .route("/console/state", get(state))
        .route("/console/dossier", post(dossier))
        .route("/console/verify", post(verify))
}

/// A browser cannot send a bearer token by itself. So its 401 carries the page, which holds no data and asks for one.
pub(super) async fn ask_for_token(request: Request, next: Next) -> Response {
    let accepted = request.headers().get(header::ACCEPT).and_then(|value| value.to_str().ok());
    let wants_page = request.method() == Method::GET
        && request.uri().path() == "/"
        && accepted.is_some_and(|types| types.contains("text/html"));
    let response = next.run(request).await;
    if wants_page && response.status() == StatusCode::UNAUTHORIZED { with_page(response) } else { response }
}

fn with_page(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.remove(header::CONTENT_LENGTH);
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("text/html; charset=utf-8"));
    headers.extend(HeaderValue::from_str(&POLICY).map(|policy| (header::CONTENT_SECURITY_POLICY, policy)));
    response.map(|_| Body::from(PAGE.as_str()))
}

/// The lines after `?after=N`, and how the node is.
async fn state(State(core): State<Arc<Core>>, uri: Uri) -> Response {
    static RUN: LazyLock<u32> = LazyLock::new(rand::random);
    let after = parameter(&uri, "after").and_then(|after| after.parse().ok()).unwrap_or(0);
    let lines = core.log.recent.after(after).into_iter().filter_map(|kept| {
        let mut line: Value = serde_json::from_slice(&kept.line).ok()?;
        explain(&mut line, kept.verdict.as_ref());
        line["n"] = kept.number.into();
        Some(line)
    });
    let degraded: Vec<_> = core.parts().into_iter().filter(|part| part.1).map(|part| part.0).collect();
    let state = json!({
        "run": *RUN,
        "lines": lines.collect::<Vec<_>>(),
        "samples": core.log.counts.samples(),
        "witnesses": core.active.load().verifier.stats().witnesses,
        "active": core.calls(),
        "degraded": degraded,
    });
    json(StatusCode::OK, &state)
}

/// The dossier whose URL is the body. It is fetched under the same guards as for a call.
async fn dossier(State(core): State<Arc<Core>>, url: Bytes) -> Response {
    let active = core.active.load_full();
    let report = active.verifier.dossier(&String::from_utf8_lossy(&url), None).await;
    let trust = &active.verifier.settings().trust;
    let roots =
        json!({"identity": trust.identity_roots, "number": trust.number_roots, "brand": trust.brand_roots});
    json(StatusCode::OK, &json!({"report": report, "roots": roots}))
}

/// Judges pasted messages, as of `?at=TIME` or now. It spends no passport and logs nothing.
async fn verify(State(core): State<Arc<Core>>, uri: Uri, pasted: Bytes) -> Result<Response, Problem> {
    let unreadable = |why: String| Problem::new(StatusCode::BAD_REQUEST, "bad_request", why);
    let at = parameter(&uri, "at").filter(|at| !at.is_empty());
    let at = at.as_deref().map(parse_time).transpose().map_err(unreadable)?;
    let active = core.active.load_full();
    let calls = calls_in(&pasted, &active).map_err(|error| unreadable(format!("{error:#}")))?;
    let (judge, mut judged) = (Judge::new(active.verifier.clone(), at), Vec::new());
    for call in &calls {
        judged.extend(judge.call(call).await.iter().map(as_lines));
    }
    Ok(json(StatusCode::OK, &judged))
}

fn calls_in(pasted: &[u8], active: &Active) -> anyhow::Result<Vec<Call>> {
    let (mut calls, mut found) = (Calls::new(Numbering::new(&active.numbers)), Vec::new());
    let mut keep = |call| {
        anyhow::ensure!(
            found.len() < MOST_PASTED_CALLS,
            "it holds too many calls; give it to `vouchline verify`"
        );
        found.push(call);
        Ok(())
    };
    trace::read(pasted, &mut calls, &mut keep)?.require_invite()?;
    calls.finish().try_for_each(keep)?;
    Ok(found)
}

/// In the shape of the log, so that the page shows both alike.
fn as_lines(call: &JudgedCall) -> Value {
    let line = |verdict: &Verdict| {
        let mut line = json!(verdict);
        (line["event"], line["passport"]) = ("verdict".into(), verdict.passport().into());
        explain(&mut line, Some(verdict));
        line
    };
    json!({
        "call_id": call.call_id, "orig": call.orig, "dest": call.dest, "made": call.made.map(timestamp),
        "caller": line(&call.caller), "callee": line(&call.callee),
    })
}

/// Adds the verdict's steps, and the URL of the dossier that the passport cites.
fn explain(line: &mut Value, verdict: Option<&Verdict>) {
    line["steps"] = json!(verdict.map(Verdict::steps));
    if let Some(claims) = line["passport"].as_str().and_then(claims) {
        line["evd"] = claims["evd"].as_str().into();
    }
}

fn parameter(uri: &Uri, name: &str) -> Option<String> {
    Query::<HashMap<String, String>>::try_from_uri(uri).ok()?.0.remove(name)
}
