//! Stand-ins for keripy's witnesses that fail on cue, which the real ones cannot.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::SystemTime;

use axum::Router;
use axum::body::Bytes;
use axum::http::{Method, StatusCode, Uri};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ed25519_dalek::Signer;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::runtime::Runtime;
use vouchline_keri::make::{SecretKey, Witness};

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Mood {
    #[default]
    Honest,
    Down,
    SignsWithAnotherKey,
    /// It takes in the request that has this method and holds a rotation, and never answers.
    HangsOn(&'static str),
}

#[derive(Default)]
pub struct Memory {
    pub mood: Mood,
    pub is_hanging: bool,
    /// Every event that it has signed.
    pub signed: BTreeSet<Bytes>,
    /// All that it was sent, which it serves back.
    pub heard: Vec<u8>,
}

pub struct StandIn {
    pub url: String,
    pub witness: Witness,
    pub memory: Arc<Mutex<Memory>>,
}

impl StandIn {
    pub fn start(runtime: &Runtime) -> Self {
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let (key, memory) = (SecretKey::generate(), Arc::<Mutex<Memory>>::default());
        let this = Self { url: url.clone(), witness: Witness::new(key.clone()), memory: memory.clone() };
        let app = Router::new().fallback(move |method: Method, uri: Uri, body: Bytes| async move {
            let reply = memory.lock().answer(&key, &url, method.as_str(), uri.path(), body);
            match reply {
                Some(reply) => reply,
                None => std::future::pending().await,
            }
        });
        runtime.spawn(axum::serve(listener, app).into_future());
        this
    }

    pub fn set(&self, mood: Mood) {
        self.memory.lock().mood = mood;
    }
}

impl Memory {
    fn answer(
        &mut self,
        key: &SecretKey,
        url: &str,
        method: &str,
        path: &str,
        body: Bytes,
    ) -> Option<(StatusCode, Vec<u8>)> {
        let witness = Witness::new(key.clone());
        let has_rotation = memchr::memmem::find(&body, br#""t":"rot""#).is_some();
        let reply = match (self.mood, method, path) {
            (Mood::Down, ..) => return Some((StatusCode::SERVICE_UNAVAILABLE, Vec::new())),
            (_, "GET", "/oobi") => [witness.inception(), witness.location(url, SystemTime::now())].concat(),
            (_, "GET", _) => self.heard.clone(),
            (Mood::SignsWithAnotherKey, "POST", _) => receipt(&witness, &SecretKey::generate(), &body),
            (_, "POST", _) => {
                self.signed.insert(body.clone());
                receipt(&witness, key, &body)
            }
            _ => {
                self.heard.extend(body);
                Vec::new()
            }
        };
        let hangs = has_rotation && matches!(self.mood, Mood::HangsOn(on) if on == method);
        self.is_hanging |= hangs;
        (!hangs).then_some((StatusCode::OK, reply))
    }
}

fn receipt(witness: &Witness, key: &SecretKey, body: &[u8]) -> Vec<u8> {
    let event: Value = serde_json::from_slice(body).unwrap();
    let signature = URL_SAFE_NO_PAD.encode([&[0, 0][..], &key.signing_key().sign(body).to_bytes()].concat());
    let (said, aid, sn) = (&event["d"], &event["i"], &event["s"]);
    let message = format!(r#"{{"v":"KERI10JSON000091_","t":"rct","d":{said},"i":{aid},"s":{sn}}}"#);
    format!("{message}-CAB{}0B{}", witness.aid(), &signature[2..]).into_bytes()
}
