//! `/metrics`: what a node counts.

mod page;

use std::sync::Arc;

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;

pub use self::page::Page;
use crate::node::Core;

pub async fn serve(State(core): State<Arc<Core>>) -> impl IntoResponse {
    let mut page = Page::default();
    node(&core, &mut page);
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], page.finish())
}

fn node(core: &Core, page: &mut Page) {
    page.gauge("calls_active", "Calls that are established or being set up.").sample(&[], core.calls());
    page.gauge("degraded", "1 while a part fails and calls go on without it.");
    for (part, is_degraded) in core.parts() {
        page.sample(&[("part", part)], u8::from(is_degraded));
    }
    page.counter("log_lost_lines_total", "Lines of the call log that were lost.")
        .sample(&[], core.log.lost());
}
