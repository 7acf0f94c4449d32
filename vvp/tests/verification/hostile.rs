//! Hosts that try to hurt the verifier. Every one is a server of the test's own, on loopback.

use std::time::SystemTime;

use serde_json::json;

use crate::hosts::*;
use crate::world::*;

#[tokio::test]
async fn slow_endless_compressed_and_redirecting_replies_hit_their_limits() {
    let world = World::new().await;
    let host = Host::start(async |path| match &*path {
        "/silent" => Reply::Silence,
        "/drip" => Reply::Drip,
        "/endless" => Reply::Endless,
        "/huge" => status("200 OK\r\nContent-Length: 4194305"),
        "/bomb" => Reply::Raw("200 OK\r\nContent-Encoding: gzip".into(), b"\x1f\x8b\x08".into()),
        "/scheme" => status("302 Found\r\nLocation: ftp://127.0.0.1/"),
        "/loop" => status("302 Found\r\nLocation: /loop"),
        _ => status("500 Broken"),
    })
    .await;
    for (path, timeout, said) in [
        ("/silent", 200, "within 200 ms"),
        ("/drip", 200, "within 200 ms"),
        ("/endless", 30_000, "larger than 4 MiB"),
        ("/huge", 30_000, "larger than 4 MiB"),
        ("/bomb", 30_000, "compressed"),
        ("/scheme", 30_000, "not HTTP or HTTPS"),
        ("/loop", 30_000, "more than 3 times"),
        ("/error", 30_000, "500"),
    ] {
        let verifier = world.verifier(json!({"fetch": {"timeout_ms": timeout}}));
        expect(
            &verifier.dossier(&format!("{}{path}", host.url), None).await.verdict,
            "evidence_unavailable",
            said,
        );
    }
}

#[tokio::test]
async fn loopback_is_refused_by_address_and_by_name_unless_it_is_allowed() {
    let world = World::new().await;
    let host = Host::start(async |_| status("404 Reached")).await;
    let port = host.url.rsplit(':').next().unwrap();
    let guarded = world.verifier(json!({"fetch": {"allow": []}}));
    for name in ["127.0.0.1", "localhost", "2130706433", "0x7f.1", "[::ffff:127.0.0.1]"] {
        let report = guarded.dossier(&format!("http://{name}:{port}/"), None).await;
        expect(&report.verdict, "evidence_unavailable", "[fetch] allow");
    }
    assert_eq!(host.requests(), 0);
    expect(
        &world.verifier(json!({})).dossier(&format!("http://localhost:{port}/"), None).await.verdict,
        "evidence_unavailable",
        "404",
    );
}

#[tokio::test]
async fn redirects_and_witness_locations_are_guarded_like_the_first_url() {
    let world = World::new().await;
    let evd = world.bank.evd.clone();
    let redirector =
        Host::start(move |_| std::future::ready(status(&format!("307 Moved\r\nLocation: {evd}")))).await;
    expect_valid(&world.verifier(json!({})).dossier(&redirector.url, None).await.verdict);
    // URLs in the configuration are the operator's and are fetched; where they lead is not.
    let before = world.requests().len();
    let configured =
        json!({"trust": {"witnesses": [redirector.url, world.bank.signer.kid]}, "fetch": {"allow": []}});
    expect(
        &world.verifier(configured).judge(&world.passport().calling(), None).await,
        "evidence_unavailable",
        "[fetch] allow",
    );
    let mut fetched = world.requests().split_off(before);
    fetched.dedup();
    assert_eq!((redirector.requests(), fetched), (2, vec![world.bank.signer.kid.clone()]));
}

#[tokio::test]
async fn a_thousand_dead_hosts_neither_delay_cached_calls_nor_starve_their_refresh() {
    let world = World::new().await;
    let mirror = Mirror::start(&world).await;
    let settings =
        json!({"verify": {"refresh_seconds": 1}, "fetch": {"mirror": mirror.host.url, "timeout_ms": 60_000}});
    let verifier = world.verifier(settings);
    expect_valid(&live(&verifier, &world.passport().calling()).await);
    for serial in 0..1000 {
        let kid = format!("http://kid{serial}.example/oobi/EA{serial:042}");
        let passport =
            world.passport().header(json!({"kid": kid})).evd(&format!("http://evd{serial}.example/"));
        assert_eq!(code(&verifier.live_unheld(&passport.answering(), SystemTime::now()).verdict), "timeout");
    }
    until("true", async || (mirror.host.requests() > 128).to_string()).await;
    assert_eq!(warm(&verifier, &world.passport().calling()), "valid");
    let one_more = world.passport().evd("http://one-more.example/");
    expect(&live(&verifier, &one_more.calling()).await, "evidence_unavailable", "too much");
    let rotated = world.rotate(&world.bank.signer.aid).unwrap();
    expect_valid(&live(&verifier, &world.passport().by(&rotated).calling()).await);
    world.revoke(&world.bank.credentials.vetting).unwrap();
    until("revoked", async || warm(&verifier, &world.passport().by(&rotated).calling())).await;
}

#[tokio::test]
async fn calls_are_not_held_again_for_a_host_that_took_longer_than_their_budget() {
    let world = World::new().await;
    let mirror = Mirror::start(&world).await;
    mirror.set(Mode::Silent);
    let verifier = world.verifier(
        json!({"verify": {"budget_ms": 20}, "fetch": {"mirror": mirror.host.url, "timeout_ms": 100}}),
    );
    let facts = world.passport().answering();
    until("evidence_unavailable", async || code(&live(&verifier, &facts).await)).await;
    let asked = mirror.host.requests();
    until("true", async || {
        assert_eq!(warm(&verifier, &facts), "evidence_unavailable");
        (mirror.host.requests() > asked).to_string()
    })
    .await;
}
