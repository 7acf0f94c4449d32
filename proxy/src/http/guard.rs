//! What every request passes before its handler: where it comes from, its token and its size.

use std::net::IpAddr;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::header::{self, HeaderName};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use futures_util::StreamExt;

use super::Problem;
use crate::config::Token;
use crate::node::Core;

const MAX_BODY_BYTES: usize = 256 << 10;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Public,
    TokenIfSet,
    TokenAlways,
}

pub(super) async fn admit(
    State((core, access)): State<(Arc<Core>, Access)>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let patience = {
        let active = core.active.load();
        if access != Access::Public {
            refuse_other_sites(request.headers())?;
            authorize(request.headers(), active.http.as_ref().and_then(|http| http.token.as_ref()), access)?;
        }
        active.limits.slow_sender()
    };
    let (head, body) = request.into_parts();
    let body = tokio::time::timeout(patience, whole(body)).await.map_err(|_| {
        let message = format!("the body did not arrive within {} s", patience.as_secs());
        Problem::new(StatusCode::REQUEST_TIMEOUT, "too_slow", message)
    })??;
    Ok(next.run(Request::from_parts(head, body.into())).await)
}

/// Keeps a browser from caching, framing, embedding or reinterpreting what we send.
pub(super) async fn harden(mut response: Response) -> Response {
    for (name, value) in [
        (header::CACHE_CONTROL, "no-store"),
        (header::CONTENT_SECURITY_POLICY, "default-src 'none'; frame-ancestors 'none'"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

/// A browser says which site a request is made for. Following a link is harmless; all else must be our own page's.
fn refuse_other_sites(headers: &HeaderMap) -> Result<(), Problem> {
    let is_ours = |origin: &str| {
        origin.split_once("://").is_some_and(|(_, host)| host.eq_ignore_ascii_case(text(headers, "host")))
    };
    let is_foreign = if headers.contains_key(header::ORIGIN) {
        !is_ours(text(headers, "origin"))
    } else {
        matches!(text(headers, "sec-fetch-site"), "cross-site" | "same-site")
            && text(headers, "sec-fetch-dest") != "document"
    };
    if is_foreign {
        let message = "another site's page may not use this; a reverse proxy must pass Host on unchanged";
        return Err(Problem::new(StatusCode::FORBIDDEN, "foreign_origin", message));
    }
    Ok(())
}

fn authorize(headers: &HeaderMap, token: Option<&Token>, access: Access) -> Result<(), Problem> {
    let unauthorized = |message| Err(Problem::new(StatusCode::UNAUTHORIZED, "unauthorized", message));
    let offered = text(headers, "authorization").split_once(' ');
    let offered = offered.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    match (token, offered) {
        (Some(token), Some((_, offered))) if token.matches(offered.trim().as_bytes()) => Ok(()),
        (Some(_), Some(_)) => unauthorized("the token is wrong"),
        (Some(_), None) => unauthorized("the token is missing; send Authorization: Bearer TOKEN"),
        (None, _) if access == Access::TokenAlways => {
            unauthorized("this always needs a token, and none is configured; set [http] token")
        }
        // Without a token, a site that points its own name at 127.0.0.1 would pass for our own page.
        (None, _) if headers.contains_key(header::HOST) && !is_loopback(text(headers, "host")) => {
            let message = "without [http] token, the Host must be localhost or a loopback address";
            Err(Problem::new(StatusCode::FORBIDDEN, "foreign_host", message))
        }
        (None, _) => Ok(()),
    }
}

/// Whether a host, with or without a port, names this machine.
pub fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse::<IpAddr>().is_ok_and(|address| address.to_canonical().is_loopback())
    })
}

async fn whole(body: Body) -> Result<Vec<u8>, Problem> {
    let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|error| {
            Problem::new(StatusCode::BAD_REQUEST, "bad_request", format!("cannot read the body: {error}"))
        })?;
        if bytes.len() + chunk.len() > MAX_BODY_BYTES {
            let message = format!("the body is too large; the limit is {} KiB", MAX_BODY_BYTES >> 10);
            return Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", message));
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> &'a str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}
