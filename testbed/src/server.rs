//! The web host, and three witnesses that answer as keripy's do.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::SystemTime;

use axum::Router;
use axum::extract::Query;
use axum::http::header::{CONNECTION, CONTENT_TYPE};
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use vouchline_keri::make::{Controller, SecretKey, Witness};
use vouchline_keri::{Aid, Said};

use crate::draft::Schemas;
use crate::ledger::{Ledger, Serial};
use crate::{Error, Party};

const CESR: &str = "application/json+cesr";
const REQUESTS_KEPT: usize = 10_000;

/// All that is served.
#[derive(Debug)]
pub(crate) struct World {
    pub ledger: Ledger,
    pub web_url: String,
    pub witnesses: [WitnessHost; 3],
    pub requests: VecDeque<String>,
    /// Content type and body, by path.
    pages: HashMap<String, (&'static str, Vec<u8>)>,
}

#[derive(Debug)]
pub(crate) struct WitnessHost {
    pub witness: Witness,
    pub url: String,
    pub down: bool,
    /// The last entry that it knows of.
    pub horizon: Serial,
    location: Vec<u8>,
}

/// Routes for the witness of that index, or for the web host.
pub(crate) fn router(world: Arc<Mutex<World>>, witness: Option<usize>, keeps_alive: bool) -> Router {
    // An idle connection would keep answering after the sandbox has stopped.
    let connection = if keeps_alive { "keep-alive" } else { "close" };
    Router::new().fallback(axum::routing::get(move |uri: Uri| async move {
        ([(CONNECTION, connection)], world.lock().answer(witness, &uri))
    }))
}

impl World {
    pub fn new(web_url: String, witness_urls: [String; 3], schemas: &Schemas) -> Result<Self, Error> {
        let witnesses = witness_urls.map(|url| {
            let witness = Witness::new(SecretKey::generate());
            let location = witness.location(&format!("{url}/"), SystemTime::now());
            WitnessHost { witness, url, down: false, horizon: Serial::MAX, location }
        });
        let ledger =
            Ledger::new(witnesses.iter().map(|host| host.witness.clone()).collect(), schemas.clone())?;
        let pages = schemas.by_role().map(|(_, schema)| {
            (
                format!("/oobi/{}", schema.said()),
                ("application/schema+json", schema.json().to_string().into()),
            )
        });
        Ok(Self { ledger, web_url, witnesses, requests: VecDeque::new(), pages: pages.collect() })
    }

    pub fn incept(&mut self) -> Party {
        let controller = self.ledger.incept();
        self.party(&controller)
    }

    pub fn party(&self, controller: &Controller) -> Party {
        let aid = controller.aid().clone();
        Party {
            kid: format!("{}/oobi/{aid}/witness", self.witnesses[0].url),
            key: controller.key().to_text(),
            aid,
        }
    }

    pub fn publish(&mut self, dossier: &Said) -> Result<String, Error> {
        Ok(self.serve_dossier(dossier, self.ledger.dossier(dossier)?))
    }

    pub fn serve_dossier(&mut self, dossier: &Said, stream: Vec<u8>) -> String {
        self.serve(&format!("dossiers/{dossier}.cesr"), stream)
    }

    pub fn serve(&mut self, path: &str, body: Vec<u8>) -> String {
        let path = format!("/{}", path.trim_start_matches('/'));
        let url = format!("{}{path}", self.web_url);
        self.pages.insert(path, (CESR, body));
        url
    }

    /// A log with the locations of its witnesses, or of `only` one.
    pub fn introduction(&self, aid: &str, only: Option<&str>, horizon: Serial) -> Option<Vec<u8>> {
        let mut stream = self.ledger.key_events(aid, horizon)?;
        let chosen = self.witnesses.iter().filter(|host| only.is_none_or(|only| only == host.aid().as_str()));
        stream.extend(chosen.flat_map(|host| &host.location));
        Some(stream)
    }

    fn answer(&mut self, witness: Option<usize>, uri: &Uri) -> Response {
        let host = witness.and_then(|index| self.witnesses.get(index));
        if self.requests.len() == REQUESTS_KEPT {
            self.requests.pop_front();
        }
        self.requests.push_back(format!("{}{uri}", host.map_or(&self.web_url, |host| &host.url)));
        let path: Vec<_> = uri.path().split('/').filter(|segment| !segment.is_empty()).collect();
        let found = match (host, &path[..]) {
            (None, _) => self.pages.get(uri.path()).map(|(kind, body)| page(kind, body.clone())),
            (Some(host), _) if host.down => Some(StatusCode::SERVICE_UNAVAILABLE.into_response()),
            (Some(host), ["oobi", rest @ ..]) => self.oobi(host, rest),
            (Some(host), ["query"]) => {
                Some(self.query(host, uri).unwrap_or(StatusCode::BAD_REQUEST.into_response()))
            }
            _ => None,
        };
        found.unwrap_or(StatusCode::NOT_FOUND.into_response())
    }

    fn oobi(&self, host: &WitnessHost, path: &[&str]) -> Option<Response> {
        let aid = path.first().copied().unwrap_or(host.aid().as_str());
        let stream = match path {
            _ if aid == host.aid().as_str() => [host.witness.inception(), host.location.clone()].concat(),
            [_, "witness"] => self.introduction(aid, None, host.horizon)?,
            [_, "witness", only] => self.introduction(aid, Some(only), host.horizon)?,
            _ => self.ledger.key_events(aid, host.horizon)?,
        };
        Some(([("keri-aid", aid)], page(CESR, stream)).into_response())
    }

    fn query(&self, host: &WitnessHost, uri: &Uri) -> Option<Response> {
        let Query(query) = Query::<HashMap<String, String>>::try_from_uri(uri).ok()?;
        let replay = |subject: &String| self.ledger.replay(subject, host.horizon);
        let events: Vec<_> = match (query.get("typ")?.as_str(), query.get("sn")) {
            ("kel", None) => replay(query.get("pre")?).collect(),
            ("kel", Some(sn)) => {
                let tail: Vec<_> = replay(query.get("pre")?).skip(sn.parse().ok()?).collect();
                Some(tail).filter(|tail| !tail.is_empty())?
            }
            ("tel", _) if query.contains_key("reg") || query.contains_key("vcid") => {
                ["reg", "vcid"].into_iter().filter_map(|key| query.get(key)).flat_map(replay).collect()
            }
            _ => return None,
        };
        Some(page(CESR, events.concat()))
    }
}

impl WitnessHost {
    pub fn aid(&self) -> &Aid {
        self.witness.aid()
    }
}

fn page(kind: &'static str, body: Vec<u8>) -> Response {
    ([(CONTENT_TYPE, kind)], body).into_response()
}
