//! `vouchline sandbox`, changed while it serves.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use vouchline_keri::{Aid, History};

use crate::{Running, assert_holds_current_key, assert_private, fails, history, succeeds, vouchline};

fn serve(dir: &Path) -> Running {
    serve_by(dir, "sandbox")
}

fn serve_by(dir: &Path, command: &str) -> Running {
    let mut sandbox = Running(vouchline(dir, command).stdout(Stdio::piped()).spawn().unwrap());
    assert!(
        BufReader::new(sandbox.0.stdout.as_mut().unwrap())
            .lines()
            .any(|line| line.unwrap().starts_with("Serving"))
    );
    sandbox
}

async fn served(witness: &str, aid: &str) -> History {
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let reply = client.get(format!("{witness}/oobi/{aid}/witness")).send().await.unwrap();
    history(&aid.parse::<Aid>().unwrap(), &reply.bytes().await.unwrap())
}

#[tokio::test]
async fn the_witnesses_follow_a_rotation_and_a_revocation() {
    let folder = tempfile::tempdir().unwrap();
    let dir = folder.path();
    let _sandbox = serve(dir);
    let config: toml::Table = fs::read_to_string(dir.join("clinic.toml")).unwrap().parse().unwrap();
    let kid = config["identities"][0]["kid"].as_str().unwrap();
    let (witness, signer) = kid.strip_suffix("/witness").unwrap().split_once("/oobi/").unwrap();
    assert_private(&dir.join("sandbox.json"));

    succeeds(dir, "sandbox rotate clinic");
    let rotated = served(witness, signer).await;
    assert_eq!(rotated.sn(), 1);
    assert_holds_current_key(&dir.join("clinic.key"), &rotated);

    let revoked = succeeds(dir, "sandbox revoke clinic brand");
    let said = revoked.trim_end_matches(['.', '\n']).rsplit(' ').next().unwrap().parse().unwrap();
    let issuer = served(witness, config["trust"]["brand_roots"][0].as_str().unwrap()).await;
    assert!(issuer.revocation(&said).is_some());
    fails(dir, "sandbox revoke clinic brand", "already revoked");
}

#[test]
fn each_customer_verifies_until_its_own_credential_is_revoked() {
    let folder = tempfile::tempdir().unwrap();
    let dir = folder.path();
    let _sandbox = serve_by(dir, "sandbox --customers 2");
    let mut command = Command::new(env!("CARGO_BIN_EXE_vouchline"));
    command.args(["check", "--config", "bank.toml"]).current_dir(dir);
    let mut check = || command.output().unwrap();
    succeeds(dir, "sandbox rotate customer-0");
    assert!(check().status.success(), "{:?}", check());

    succeeds(dir, "sandbox revoke customer-1 allocation");
    let report = String::from_utf8(check().stdout).unwrap();
    assert!(report.contains("revoked"), "{report}");
    fails(dir, "sandbox rotate customer-2", "no customer-2");
    fails(dir, "sandbox rotate nobody", "bank, clinic, or a customer");
}

#[test]
fn only_a_stopped_sandboxs_own_files_are_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let dir = folder.path();
    let first = serve(dir);
    fails(dir, "sandbox", "already serving");
    drop(first);
    fails(dir, "sandbox rotate bank", "no sandbox is serving");
    drop(serve(dir));

    fs::remove_file(dir.join("sandbox.json")).unwrap();
    fails(dir, "sandbox", "that no sandbox wrote");
}

#[test]
fn a_change_needs_the_folders_token() {
    let folder = tempfile::tempdir().unwrap();
    let (dir, control) = (folder.path(), folder.path().join("sandbox.json"));
    let _sandbox = serve(dir);
    let key = fs::read(dir.join("bank.key")).unwrap();
    fs::write(&control, fs::read_to_string(&control).unwrap().replace(r#""token":""#, r#""token":"0"#))
        .unwrap();
    fails(dir, "sandbox rotate bank", "no sandbox is serving");
    assert_eq!(fs::read(dir.join("bank.key")).unwrap(), key);
}
