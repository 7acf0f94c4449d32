//! Cold validation, whole: every fetch, signature, schema and witness's answer, in a new verifier.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use nix::time::ClockId;
use serde_json::{Value, json};
use vouchline_testbed::{Draft, Role, Sandbox};
use vouchline_vvp::{Settings, Status, Verifier};

use crate::{Outcome, cpu, median, target};

/// Bodies by URL, without the scheme.
type Pages = HashMap<String, Vec<u8>>;

pub async fn case(folder: &Path) -> Outcome<bool> {
    let case: Value = serde_json::from_slice(&std::fs::read(folder.join("case.json"))?)?;
    let corpus = folder.join("../../..");
    let blob = |name: &Value| std::fs::read(corpus.join("blobs").join(name.as_str().unwrap_or_default()));
    let fields = |value: &Value| value.as_object().cloned().unwrap_or_default();
    let mut pages = Pages::new();
    for (host, witness) in fields(&case["witnesses"]) {
        let locations =
            fields(&witness["locations"]).values().map(blob).collect::<Result<Vec<_>, _>>()?.concat();
        for (aid, log) in fields(&witness["kels"]) {
            pages.insert(format!("{host}/oobi/{aid}/witness"), [blob(&log)?, locations.clone()].concat());
        }
    }
    for (url, page) in fields(&case["web"]) {
        pages.insert(without_scheme(&url), blob(&page["body"])?);
    }
    let mut settings: Settings = serde_json::from_value(case["config"].clone())?;
    settings.trust.schema_dirs = vec![corpus.join("schemas")];
    let at = chrono::DateTime::parse_from_rfc3339(case["at"].as_str().unwrap_or_default())?;
    let url = case["dossier"].as_str().ok_or("the case names no dossier")?;
    let runs = validate(settings, pages, url, Some(at.into()), 21).await?;
    println!(
        "{}, the first time in a process: {:.1} ms",
        folder.display(),
        runs.first().copied().unwrap_or_default()
    );
    Ok(target("the same, cold in a running process", median(runs), 25.0, "ms"))
}

/// The bank's dossier, when the bank's log has grown by 100 events and by 1,000.
pub async fn long_logs() -> Outcome<bool> {
    let mut costs = [0.0; 2];
    for (cost, events) in costs.iter_mut().zip([100, 1000]) {
        let sandbox = Sandbox::start().await?;
        let (bank, roots) = (sandbox.bank(), sandbox.roots());
        for serial in 0..events {
            sandbox
                .issue(Draft::new(Role::Dossier, &bank.party.aid).attributes(json!({"serial": serial})))?;
        }
        let mut pages =
            Pages::from([(without_scheme(&bank.evd), sandbox.dossier_stream(&bank.credentials.dossier)?)]);
        for witness in sandbox.witnesses() {
            pages.insert(
                without_scheme(&format!("{}/oobi/{}", witness.url, witness.aid)),
                sandbox.log_stream(&bank.signer.aid)?,
            );
            for aid in [&bank.party.aid, &roots.identity, &roots.number, &roots.brand, &roots.carrier] {
                pages.insert(
                    without_scheme(&format!("{}/oobi/{aid}/witness", witness.url)),
                    sandbox.log_stream(aid)?,
                );
            }
        }
        for schema in [Role::Dossier, Role::Vetting, Role::Delegation, Role::Number, Role::Brand]
            .map(|role| sandbox.schema(role))
        {
            let url = sandbox.serve(&format!("/oobi/{}", schema.said()), Vec::new());
            pages.insert(without_scheme(&url), schema.json().to_string().into());
        }
        *cost = median(validate(toml::from_str(&sandbox.trust_config())?, pages, &bank.evd, None, 7).await?);
        println!("a dossier whose issuer's log has {events} more events: {cost:.1} ms");
    }
    Ok(target("a log ten times as long", costs[1] / costs[0], 11.0, "times the cost"))
}

/// The milliseconds of each run, on all threads but the web server's.
async fn validate(
    mut settings: Settings,
    pages: Pages,
    url: &str,
    at: Option<SystemTime>,
    runs: usize,
) -> Outcome<Vec<f64>> {
    let (mirror, served) = serve(pages)?;
    settings.fetch.mirror = Some(mirror);
    let used =
        || cpu(ClockId::CLOCK_PROCESS_CPUTIME_ID).saturating_sub(Duration::from_nanos(served.load(Relaxed)));
    let mut costs = Vec::new();
    for _ in 0..runs {
        let (verifier, start) = (Verifier::new(settings.clone())?, used());
        let verdict = verifier.dossier(url, at).await.verdict;
        costs.push(used().saturating_sub(start).as_secs_f64() * 1e3);
        if verdict.status() != Status::Valid {
            return Err(format!("the dossier is not valid: {}", json!(verdict)).into());
        }
    }
    Ok(costs)
}

/// A mirror on loopback, and the nanoseconds of CPU that it has used.
fn serve(pages: Pages) -> Outcome<(String, Arc<AtomicU64>)> {
    let (listener, used) = (TcpListener::bind("127.0.0.1:0")?, Arc::<AtomicU64>::default());
    let (url, counter) = (format!("http://{}", listener.local_addr()?), used.clone());
    std::thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            answer(&socket, &pages).ok();
            counter.store(cpu(ClockId::CLOCK_THREAD_CPUTIME_ID).as_nanos() as u64, Relaxed);
        }
    });
    Ok((url, used))
}

fn answer(mut socket: &TcpStream, pages: &Pages) -> std::io::Result<()> {
    let (mut reader, mut head) = (BufReader::new(socket), String::new());
    while reader.read_line(&mut head)? > 2 {}
    let page = head.split(' ').nth(1).and_then(|path| pages.get(path.trim_start_matches('/')));
    let (status, body) = page.map_or(("404 Not Found", &[][..]), |body| ("200 OK", body));
    let head = format!("HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {}\r\n\r\n", body.len());
    socket.write_all(&[head.as_bytes(), body].concat())
}

fn without_scheme(url: &str) -> String {
    url.split_once("://").map_or(url, |(_, rest)| rest).to_owned()
}
