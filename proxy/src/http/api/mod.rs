//! Signing and verifying over HTTP: our own routes, those of ATIS-1000082, and the description of all routes.

mod fields;
mod service;
pub(super) mod stir;
mod v1;

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::{get, post};

use super::Routes;

const OPENAPI: &str = include_str!("openapi.json");

pub(super) fn verifying() -> Routes {
    Router::new()
        .route("/v1/verify", post(v1::verify))
        .route("/stir/v1/verification", post(stir::verification))
        .route("/openapi.json", get(async || ([(CONTENT_TYPE, "application/json")], OPENAPI)))
}

pub(super) fn signing() -> Routes {
    Router::new().route("/v1/sign", post(v1::sign)).route("/stir/v1/signing", post(stir::signing))
}
