//! The HTTP server: which routes there are, and who may use each.

mod api;
mod console;
mod guard;
mod keys;
mod probes;
pub mod problem;
mod server;

use std::sync::Arc;

use axum::Router;
use axum::http::{Method, StatusCode, Uri};
use axum::middleware::{from_fn, from_fn_with_state, map_response};
use axum::routing::get;

use self::guard::Access;
pub use self::guard::is_loopback;
pub use self::problem::Problem;
pub use self::server::Server;
use crate::node::Core;

/// Handlers take `State<Arc<Core>>`, and may take `ConnectInfo<SocketAddr>`.
pub type Routes = Router<Arc<Core>>;

/// For anyone who can reach the port.
fn public() -> Routes {
    Router::new()
        .route("/healthz", get(probes::health))
        .route("/readyz", get(probes::readiness))
        .merge(crate::devices::routes())
        .merge(keys::routes())
}

/// These need the token if one is set.
fn private() -> Routes {
    Router::new()
        .route("/metrics", get(crate::metrics::serve))
        .merge(api::verifying())
        .merge(console::routes())
}

/// These are refused unless a token is set and shown.
fn privileged() -> Routes {
    api::signing()
}

fn router(core: &Arc<Core>) -> Router {
    let guarded = |routes: Routes, access| {
        routes
            .method_not_allowed_fallback(wrong_method)
            .layer(from_fn_with_state((core.clone(), access), guard::admit))
    };
    guarded(public(), Access::Public)
        .merge(guarded(private(), Access::TokenIfSet))
        .merge(guarded(privileged(), Access::TokenAlways))
        .fallback(no_route)
        .layer(from_fn(api::stir::reshape))
        .layer(from_fn(console::ask_for_token))
        .layer(map_response(guard::harden))
        .with_state(core.clone())
}

async fn wrong_method(method: Method, uri: Uri) -> Problem {
    let message = format!("{} does not take {method}; the Allow header lists what it takes", uri.path());
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, "wrong_method", message)
}

async fn no_route(uri: Uri) -> Problem {
    Problem::new(StatusCode::NOT_FOUND, "not_found", format!("there is nothing at {}", uri.path()))
}
