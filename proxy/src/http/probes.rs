//! What an orchestrator or a load balancer asks.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde_json::json;

use super::problem::json;
use crate::node::Core;

pub(super) async fn health() -> Response {
    json(StatusCode::OK, &json!({"status": "ok"}))
}

/// A degraded node still carries calls, so it stays ready: a shared fault must not take every node out at once.
pub(super) async fn readiness(State(core): State<Arc<Core>>) -> Response {
    let degraded: Vec<_> = core.parts().into_iter().filter(|part| part.1).map(|part| part.0).collect();
    let (code, status) = if core.draining.load(Ordering::Relaxed) {
        (StatusCode::SERVICE_UNAVAILABLE, "draining")
    } else {
        (StatusCode::OK, if degraded.is_empty() { "ready" } else { "degraded" })
    };
    json(code, &json!({"status": status, "degraded": degraded}))
}
