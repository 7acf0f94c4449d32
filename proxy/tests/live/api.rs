//! Signing and verifying over HTTP.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::time::UNIX_EPOCH;

use serde_json::{Value, json};

use crate::phone::dial;
use crate::trunk::{CALLER, Extra, Trunk};
use crate::world::{BANK, CLINIC, World, claims, verdict};

const HTTP: &str = "[http]\nlisten = \"127.0.0.1:0\"\ntoken = \"secret\"\n[policy]\nreject = [\"invalid\"]";
const TOKEN: &str = "Authorization: Bearer secret\r\n";

struct Api(SocketAddr);

impl Api {
    fn start() -> (World, Trunk, Self) {
        let (world, trunk) = World::start(Extra { tables: HTTP, ..Extra::default() });
        let output = trunk.proxy.read("output");
        let address =
            output.split_once("serving http://").unwrap().1.lines().next().unwrap().parse().unwrap();
        (world, trunk, Self(address))
    }

    /// The status, the head and the body.
    fn send(&self, start: &str, headers: &str, body: &str) -> (u16, String, Value) {
        let (mut stream, mut answer) = (dial(self.0), String::new());
        let length = body.len();
        let head = format!(
            "{start} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Length: {length}\r\n"
        );
        // A refusal may close the connection before all is sent.
        _ = stream.write_all(format!("{head}{headers}\r\n{body}").as_bytes());
        _ = stream.read_to_string(&mut answer);
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        (head[9..12].parse().unwrap(), head.to_owned(), serde_json::from_str(body).unwrap())
    }

    #[track_caller]
    fn post(&self, path: &str, body: &Value) -> Value {
        let (status, _, answer) = self.send(&format!("POST {path}"), TOKEN, &body.to_string());
        assert_eq!(status, 200, "{answer}");
        answer
    }
}

fn now() -> u64 {
    UNIX_EPOCH.elapsed().unwrap().as_secs()
}

fn with(body: &Value, name: &str, value: impl Into<Value>) -> Value {
    let mut body = body.clone();
    body[name] = value.into();
    body
}

#[test]
fn a_caller_is_signed_and_verified_under_one_ledger_one_policy_and_one_log() {
    let (_world, mut trunk, api) = Api::start();
    let call = json!({"orig": "020 7946 0123", "dest": format!("sip:{CLINIC}@b.example"), "call_id": "one"});
    let signed = api.post("/v1/sign", &call);
    let call = with(&call, "identity", signed["identity"].clone());

    let forwarded = api.post("/v1/verify", &with(&with(&call, "request_uri", CALLER), "call_id", "other"));
    assert_eq!(json!([forwarded["reason"], forwarded["verstat"]]), json!(["retargeted", "No-TN-Validation"]));
    for _ in 0..2 {
        let valid = api.post("/v1/verify", &call);
        assert_eq!(
            json!([valid["status"], valid["reject"], valid["headers"]]),
            json!(["valid", null, "X-VVP-Status: VALID\r\n"])
        );
    }
    let copy = with(&call, "call_id", "two");
    let replay = api.post("/v1/verify", &copy);
    assert_eq!(json!([replay["reason"], replay["reject"]["code"]]), json!(["replay", 438]));
    let emergency = api.post("/v1/verify", &with(&copy, "request_uri", "urn:service:sos"));
    assert_eq!(json!([emergency["reason"], emergency["reject"]]), json!(["replay", null]));
    trunk.carrier.invite(BANK, CLINIC, &[&format!("Identity: {}", signed["identity"].as_str().unwrap())]);
    trunk.carrier.expect("438 INVITE");

    let log = trunk.proxy.log(7);
    let line =
        |index: usize| json!(["event", "peer", "call_id", "orig", "passport"].map(|key| &log[index][key]));
    assert_eq!(line(0), json!(["signed", "http", "one", BANK, signed["passport"]]));
    assert_eq!(line(2), json!(["verdict", "http", "one", BANK, signed["passport"]]));
}

#[test]
fn a_callee_is_signed_and_verified_for_its_own_invite_only() {
    let (_world, _trunk, api) = Api::start();
    let call = json!({"side": "callee", "dest": BANK, "call_id": "one", "cseq": 7});
    let attribute = api.post("/v1/sign", &call)["attribute"].clone();
    let answer = with(&call, "passport", attribute);
    assert_eq!(api.post("/v1/verify", &with(&answer, "invite_time", now()))["status"], "valid");
    assert_eq!(api.post("/v1/verify", &with(&answer, "cseq", 8.0))["reason"], "call_mismatch");
    assert_eq!(api.post("/v1/verify", &call)["status"], "absent");
    let (status, _, refusal) =
        api.send("POST /v1/sign", TOKEN, &with(&call, "request_uri", CALLER).to_string());
    assert_eq!((status, &refusal["error"]), (403, &json!("no_identity")));
}

#[test]
fn the_brand_comes_as_headers_when_it_is_asked_for() {
    let (world, _trunk, api) = Api::start();
    let identity = world.identity(CLINIC, BANK).replace("Identity: ", "");
    let call =
        json!({"orig": CLINIC, "dest": BANK, "identity": ["x;ppt=shaken", identity], "show_brand": true});
    let logo = "Call-Info: <https://clinic.example/logo.png>;purpose=icon;verified=\"true\"\r\n";
    assert!(api.post("/v1/verify", &call)["headers"].as_str().unwrap().ends_with(logo));
}

#[test]
fn an_sbc_signs_and_verifies_in_the_shapes_of_atis_1000082() {
    let (_world, _trunk, api) = Api::start();
    let (orig, dest, iat) = (json!({"tn": &BANK[1..]}), json!({"tn": [&CLINIC[1..]]}), now() - 2);
    let request =
        json!({"signingRequest": {"orig": orig, "dest": dest, "iat": iat, "attest": "A", "origid": "x"}});
    let identity = api.post("/stir/v1/signing", &request)["signingResponse"]["identity"].clone();
    assert_eq!(claims(identity.as_str().unwrap())["iat"], iat);

    let call = json!({"from": orig, "to": dest, "time": iat, "identity": identity});
    let verify = |call: &Value| {
        let answer =
            &api.post("/stir/v1/verification", &json!({"verificationRequest": call}))["verificationResponse"];
        json!([
            answer["verstat"],
            answer["reasoncode"],
            answer["reasondesc"].as_str().and_then(|text| text.split(':').next())
        ])
    };
    assert_eq!(
        verify(&with(&call, "from", json!({"tn": "anonymous"}))),
        json!(["TN-Validation-Failed", 438, "call_mismatch"])
    );
    assert_eq!(
        verify(&with(&call, "to", json!({"tn": [CLINIC, CALLER]}))),
        json!(["No-TN-Validation", 436, "retargeted"])
    );
    assert_eq!(verify(&with(&call, "identity", "x;ppt=shaken")), json!(["No-TN-Validation", 428, "absent"]));
    assert_eq!(verify(&call), json!(["TN-Validation-Passed", null, null]));
    assert_eq!(verify(&call), json!(["TN-Validation-Failed", 438, "replay"]));
}

#[test]
fn bad_input_gets_a_4xx_that_names_the_cause_in_each_apis_shape() {
    let (_world, trunk, api) = Api::start();
    let call = json!({"orig": BANK, "dest": CLINIC});
    let stir = json!({"orig": {"tn": BANK}, "dest": {"tn": [CLINIC]}, "iat": now()});
    let changed = |name, ours: Value, theirs: Value| {
        [
            with(&call, name, ours).to_string(),
            json!({"signingRequest": with(&stir, name, theirs)}).to_string(),
        ]
    };
    let (same, xml) =
        (|body: &str| [body.to_owned(), body.to_owned()], format!("{TOKEN}Content-Type: text/xml\r\n"));
    for (method, headers, bodies, statuses, id, cause) in [
        ("POST", TOKEN, same(""), [400, 400], "SVC4000", "body"),
        ("POST", TOKEN, same("{\"orig\""), [400, 400], "SVC4006", "invalid JSON"),
        ("POST", TOKEN, same(&" ".repeat(257 << 10)), [413, 413], "SVC4006", "too large"),
        ("POST", &xml, same("<a/>"), [415, 415], "SVC4004", "application/json"),
        ("PUT", TOKEN, same(""), [405, 405], "POL4050", "PUT"),
        ("POST", "", same(""), [401, 401], "POL4010", "token is missing"),
        ("POST", TOKEN, changed("dest", Value::Null, Value::Null), [400, 400], "SVC4001", "dest"),
        ("POST", TOKEN, changed("dest", json!([]), json!({"tn": []})), [400, 400], "SVC4005", "dest"),
        ("POST", TOKEN, changed("dest", json!("911"), json!({"tn": ["911"]})), [422, 400], "SVC4005", "dest"),
        ("POST", TOKEN, changed("iat", json!(1), json!(now() + 3600)), [400, 400], "SVC4005", "iat"),
        ("POST", TOKEN, changed("orig", json!(CALLER), json!({"tn": CALLER})), [403, 403], "POL4030", CALLER),
    ] {
        let (status, _, ours) = api.send(&format!("{method} /v1/sign"), headers, &bodies[0]);
        assert!(
            status == statuses[0] && ours["message"].as_str().unwrap().contains(cause),
            "{status} {ours}"
        );
        let headers = format!("{headers}X-RequestID: 7\r\n");
        let (status, head, theirs) = api.send(&format!("{method} /stir/v1/signing"), &headers, &bodies[1]);
        let exception = &theirs["requestError"]
            [if id.starts_with("POL") { "policyException" } else { "serviceException" }];
        assert_eq!((status, &exception["messageId"]), (statuses[1], &json!(id)), "{theirs}");
        assert!(
            exception.to_string().contains(cause) && head.contains("x-requestid: 7\r\n"),
            "{head}{theirs}"
        );
    }
    let (status, _, missing) = api.send("POST /stir/v2/signing", TOKEN, "");
    assert_eq!((status, &missing["requestError"]["serviceException"]["messageId"]), (404, &json!("SVC4003")));
    assert_eq!(api.send("POST /stir/v1/signing", &format!("{TOKEN}Accept: text/xml\r\n"), "").0, 406);

    trunk.proxy.reload(|config| config.replace("token = \"secret\"", ""));
    for path in ["/v1/sign", "/stir/v1/signing"] {
        assert_eq!(api.send(&format!("POST {path}"), "", &call.to_string()).0, 401);
    }
    assert_eq!(api.send("POST /v1/verify", "", &call.to_string()).2["status"], "absent");
    assert_eq!(trunk.proxy.log(1).len(), 1, "a refused request was signed");
}

#[test]
fn clients_that_never_finish_starve_neither_calls_nor_other_clients() {
    let (world, mut trunk, api) = Api::start();
    let stall = |_| {
        let mut stream = dial(api.0);
        _ = write!(
            stream,
            "POST /v1/verify HTTP/1.1\r\nHost: localhost\r\n{TOKEN}Content-Length: 99\r\n\r\n{{"
        );
        stream
    };
    let _stalled: Vec<_> = (0..300).map(stall).collect();
    trunk.carrier.invite(CLINIC, BANK, &[&world.identity(CLINIC, BANK)]);
    assert_eq!(verdict(&trunk.pbx.expect("INVITE")), "VALID");
    assert!(api.post("/v1/sign", &json!({"orig": BANK, "dest": CLINIC}))["identity"].is_string());
}
