//! What the reader of a receipt needs.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use vouchline_receipt::{Jwks, Mapping};

use super::problem::json;
use super::{Problem, Routes};
use crate::node::Core;

pub(super) fn routes() -> Routes {
    Router::new().route("/.well-known/jwks.json", get(jwks)).route("/mappings/{id}", get(mapping))
}

async fn jwks(State(core): State<Arc<Core>>) -> Response {
    json(
        StatusCode::OK,
        core.log.receipts.load().as_ref().map_or(&Jwks::default(), |receipts| &receipts.jwks),
    )
}

async fn mapping(
    id: Result<Path<String>, axum::extract::rejection::PathRejection>,
) -> Result<Response, Problem> {
    let mapping = Mapping::current()
        .ok()
        .filter(|mapping| id.is_ok_and(|id| mapping.id() == *id))
        .ok_or_else(|| {
            Problem::new(
                StatusCode::NOT_FOUND,
                "not_found",
                "no mapping has this name; give a receipt's v_gate_mapping",
            )
        })?;
    let headers =
        [(CONTENT_TYPE, "application/json"), (CACHE_CONTROL, "public, max-age=31536000, immutable")];
    Ok((headers, mapping.text().to_owned()).into_response())
}
