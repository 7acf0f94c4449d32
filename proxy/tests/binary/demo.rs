use std::net::TcpListener;

use serde_json::json;

use crate::{json_lines, vouchline};

#[test]
fn the_demo_gives_each_call_its_verdicts_and_touches_nothing_else() {
    let (folder, web_proxy) = (tempfile::tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let proxy_url = format!("http://{}", web_proxy.local_addr().unwrap());
    let output = vouchline()
        .args(["demo", "--json"])
        .current_dir(&folder)
        .env_clear()
        .env("TMPDIR", folder.path())
        .envs(["http_proxy", "HTTP_PROXY", "ALL_PROXY"].map(|name| (name, &proxy_url)))
        .output()
        .unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");

    let calls = json_lines(&output);
    let gists: Vec<_> = calls
        .iter()
        .map(|call| {
            json!([
                call["call"],
                call["caller"]["status"],
                call["caller"]["reason"],
                call["callee"]["status"]
            ])
        })
        .collect();
    let story = [
        json!(["verified", "valid", null, "valid"]),
        json!(["unsigned", "absent", null, "valid"]),
        json!(["spoofed-number", "invalid", "number_unauthorized", "absent"]),
        json!(["stranger", "invalid", "signer_unauthorized", "absent"]),
        json!(["replay", "invalid", "replay", "absent"]),
        json!(["people", "valid", null, "valid"]),
        json!(["takeover", "valid", null, "valid"]),
        json!(["known-contact", "valid", null, "valid"]),
        json!(["impostor", "valid", null, "valid"]),
        json!(["revoked", "invalid", "revoked", "absent"]),
    ];
    assert_eq!(gists, story);
    let challenges = calls.iter().filter_map(|call| call["challenge"].as_str()?.split(':').next());
    assert_eq!(challenges.collect::<Vec<_>>(), ["PROVEN", "NOT PROVEN"]);
    assert_eq!(calls[0]["caller"]["brand"]["name"], "Example Bank");
    assert_eq!(calls[0]["callee"]["brand"]["name"], "Example Clinic");
    let people = ["/5/caller/human", "/5/callee/human", "/6/caller/human_at_first", "/6/caller/human"];
    let resolutions = people.map(|pointer| json!(calls).pointer(pointer).unwrap()["resolution"].clone());
    assert_eq!(resolutions, ["GO", "GO", "GO", "HALT"]);

    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 0);
    web_proxy.set_nonblocking(true).unwrap();
    assert!(web_proxy.accept().is_err());
}

#[test]
fn the_demo_explains_itself_without_jargon() {
    let output = vouchline().arg("demo").output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{output:?}");
    assert!(text.contains("caller VALID    +442079460123: Example Bank."), "{text}");
    assert!(!["KERI", "ACDC", "SAID", "OOBI"].iter().any(|word| text.contains(word)), "{text}");
}
