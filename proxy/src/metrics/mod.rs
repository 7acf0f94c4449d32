//! `/metrics`: what a node counts.

mod counts;
mod page;

use std::sync::Arc;

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;

pub use self::counts::Counts;
pub use self::page::Page;
use crate::node::Core;

pub async fn serve(State(core): State<Arc<Core>>) -> impl IntoResponse {
    let mut page = Page::default();
    node(&core, &mut page);
    core.log.counts.metrics(&mut page);
    evidence(&core, &mut page);
    queues(&core, &mut page);
    core.cluster.iter().for_each(|cluster| cluster.metrics(&mut page));
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], page.finish())
}

fn node(core: &Core, page: &mut Page) {
    page.gauge("calls_active", "Calls that are established or being set up.").sample(&[], core.calls());
    page.gauge("degraded", "1 while a part fails and calls go on without it.");
    for (part, is_degraded) in core.parts() {
        page.sample(&[("part", part)], u8::from(is_degraded));
    }
    page.gauge("targets_down", "Probed targets that do not answer.").sample(&[], core.health.count_down());
    page.gauge("build_info", "1, with the version.").sample(&[("version", env!("CARGO_PKG_VERSION"))], 1);
}

fn evidence(core: &Core, page: &mut Page) {
    let stats = core.active.load().verifier.stats();
    page.counter("cache_lookups_total", "Live verdicts on a passport, by whether its evidence was at hand.")
        .sample(&[("result", "hit")], stats.warm)
        .sample(&[("result", "miss")], stats.cold);
    page.gauge("cache_entries", "Evidence in memory.")
        .sample(&[("kind", "log")], stats.logs)
        .sample(&[("kind", "dossier")], stats.dossiers);
    page.counter("fetches_total", "HTTP requests for evidence.")
        .sample(&[("result", "ok")], stats.fetched)
        .sample(&[("result", "failed")], stats.fetches_failed);
    page.gauge("resolutions_active", "Passports whose evidence is being gathered.")
        .sample(&[], stats.resolving);
    let down = stats.witnesses.iter().filter(|witness| witness.problem.is_some()).count();
    page.gauge("witnesses", "Witnesses of trusted evidence, by their last answer.")
        .sample(&[("state", "up")], stats.witnesses.len() - down)
        .sample(&[("state", "down")], down);
}

fn queues(core: &Core, page: &mut Page) {
    let (connections, unsent) = core.connections.depth();
    page.gauge("sip_connections", "Open TCP and TLS connections for SIP.").sample(&[], connections);
    page.gauge("queue_bytes", "Bytes that wait to be written.")
        .sample(&[("queue", "log")], core.log.queued_bytes())
        .sample(&[("queue", "sip")], unsent);
    page.counter("log_lost_lines_total", "Lines of the call log that were lost.")
        .sample(&[], core.log.lost());
}
