//! A device on the real link whose tokens the test makes, and a far end that speaks RVP by hand.

use std::process::{Command, Output};
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use ed25519_dalek::{Signer, SigningKey};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::runtime::Runtime;
use vouchline_agent::Folder;
use vouchline_agent::link::{self, Event, Link, Services, TokenRequest};
use vouchline_rvp::{Cascade, Chain, Reading, Subject, Token};

use crate::proxy::{PATIENCE, Proxy};
use crate::text::Text;
use crate::world::{World, claims};

pub const DEVICES: &str = "[http]\nlisten = '127.0.0.1:0'\n[devices]\nfile = 'devices.json'\n";
pub const BOTH: Services = Services { rvp: true, h2h: true };

pub struct Device {
    pub link: Link,
    pub folder: Folder,
    pub runtime: Runtime,
    _dir: TempDir,
}

impl Device {
    pub fn join(proxy: &Proxy, user: &str) -> Self {
        let (runtime, dir) = (Runtime::new().unwrap(), tempfile::tempdir().unwrap());
        let folder = Folder::new(dir.path());
        runtime.block_on(link::join(&folder, &url(proxy), &code(proxy, user), None)).unwrap();
        let link = runtime.block_on(Link::connect(&folder, BOTH)).unwrap();
        Self { link, folder, runtime, _dir: dir }
    }

    /// The next event that `pick` wants.
    #[track_caller]
    pub fn wait<T>(&mut self, pick: impl Fn(Event) -> Option<T>) -> T {
        let found = async {
            loop {
                if let Some(found) = pick(self.link.next().await.unwrap()) {
                    return found;
                }
            }
        };
        self.runtime.block_on(async { tokio::time::timeout(PATIENCE, found).await }).unwrap()
    }

    #[track_caller]
    pub fn wanted(&mut self) -> TokenRequest {
        self.wait(|event| if let Event::TokenWanted(request) = event { Some(request) } else { None })
    }

    pub fn give(&self, request: &TokenRequest, token: Token) {
        self.link.sender().send_token(request, self.folder.device_key().unwrap().sign(token));
    }
}

pub fn url(proxy: &Proxy) -> String {
    proxy.read("output").split_once("serving ").unwrap().1.lines().next().unwrap().to_owned()
}

pub fn operator(proxy: &Proxy, words: &[&str]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_vouchline"));
    command.arg("devices").args(words).arg("--config").arg(proxy.path("config.toml")).output().unwrap()
}

pub fn code(proxy: &Proxy, user: &str) -> String {
    String::from_utf8(operator(proxy, &["code", user]).stdout).unwrap()
}

pub fn chain(nonce: &str) -> Chain {
    Chain::new(nonce, Subject::keyed(b"secret", b"profile", b"device", "other"))
}

/// The chain's next token, from two layers that both give `score`.
pub fn token(chain: &mut Chain, score: f64) -> Token {
    let read =
        |layer: &str| if matches!(layer, "L1" | "L3") { Reading::Score(score) } else { Reading::NoSignal };
    chain.next(&Cascade::default().run(|layer| read(layer.as_str())), SystemTime::now(), Duration::ZERO)
}

/// A compact JWS by the clinic's key.
pub fn jws(world: &World, header: &str, payload: &Value) -> String {
    let seed = BASE64.decode(world.sandbox.clinic().signer.key).unwrap();
    let signed = format!("{header}.{}", BASE64.encode(payload.to_string()));
    let signature = SigningKey::try_from(&seed[1..]).unwrap().sign(signed.as_bytes());
    format!("{signed}.{}", BASE64.encode(signature.to_bytes()))
}

/// The clinic's Identity header, with these two claims.
pub fn identity(world: &World, (orig, dest): (&str, &str), jti: &str, rvp: &Value) -> String {
    let plain = world.identity(orig, dest);
    let (passport, parameters) = plain["Identity: ".len()..].split_once(';').unwrap();
    let mut claims = claims(passport);
    (claims["jti"], claims["rvp"]) = (json!(jti), rvp.clone());
    format!("Identity: {};{parameters}", jws(world, passport.split('.').next().unwrap(), &claims))
}

pub fn later(world: &World, token: &Token) -> String {
    jws(world, &BASE64.encode(r#"{"alg":"EdDSA","typ":"rvp"}"#), token.as_value())
}

pub fn with_package(info: &Text, package: &str, body: &str) -> Text {
    let end = format!("Info-Package: {package}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    info.replace("Content-Length: 0\r\n\r\n", &end)
}

pub fn body(text: &Text) -> &str {
    text.0.split_once("\r\n\r\n").unwrap().1
}

/// `X-RVP-Resolution` and `X-RVP-Confidence`, on one line.
pub fn told(text: &Text) -> String {
    [text.all("X-RVP-Resolution"), text.all("X-RVP-Confidence")].concat().join(" ")
}
