//! The sandbox as a verifier meets it: over HTTP.
#![allow(clippy::unwrap_used)]

use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;

use vouchline_keri::make::SecretKey;
use vouchline_keri::{Aid, History, Log, Said, Schema, Source, Stream};
use vouchline_testbed::{Error, Options, Sandbox, Wiring, WitnessState};

#[tokio::test]
async fn each_dossier_is_served_whole_and_every_credential_verifies() {
    let sandbox = Sandbox::start().await.unwrap();
    for organisation in [sandbox.bank(), sandbox.clinic()] {
        let stream = stream_at(&organisation.evd).await;
        let c = organisation.credentials;
        assert_eq!(stream.uncited(), std::slice::from_ref(&c.dossier));
        for said in [c.dossier, c.vetting, c.allocation, c.block, c.brand, c.delegation] {
            let credential = stream.credential(&said).unwrap();
            stream.issuance(&credential).unwrap().sealed_in(&history(&stream, credential.issuer())).unwrap();
            for edge in credential.edges() {
                credential.check_edge(edge, &stream.credential(&edge.target).unwrap()).unwrap();
            }
            let web = organisation.evd.split("/dossiers/").next().unwrap();
            let (_, schema) = get(&format!("{web}/oobi/{}", credential.schema())).await;
            assert_eq!(Schema::parse(&schema).unwrap().said(), credential.schema());
        }
    }
}

#[tokio::test]
async fn a_kid_gives_the_current_key_and_locates_all_three_witnesses() {
    let sandbox = Sandbox::start().await.unwrap();
    let before = sandbox.bank().signer;
    let after = sandbox.rotate(&before.aid).unwrap();
    assert_ne!(after.key, before.key);
    assert_eq!(sandbox.bank().signer, after);

    let stream = stream_at(&after.kid).await;
    let key: SecretKey = after.key.parse().unwrap();
    assert_eq!(history(&stream, &after.aid).signing_key(), Ok(&key.signing_key().verifying_key()));
    let located: BTreeSet<_> = stream.locations().iter().map(|location| location.url().to_owned()).collect();
    assert_eq!(located, sandbox.witnesses().iter().map(|witness| format!("{}/", witness.url)).collect());
    assert_eq!(sandbox.requests(), [after.kid]);
}

#[tokio::test]
async fn a_revocation_reaches_only_the_witnesses_that_are_up_to_date() {
    let sandbox = Sandbox::start().await.unwrap();
    let (bank, carrier) = (sandbox.bank(), sandbox.roots().carrier);
    let allocation = &bank.credentials.allocation;
    sandbox.set_witness(0, WitnessState::Lagging);
    sandbox.set_witness(2, WitnessState::Down);
    sandbox.revoke(allocation).unwrap();

    let urls: Vec<_> =
        sandbox.witnesses().iter().map(|w| format!("{}/oobi/{carrier}/witness", w.url)).collect();
    assert!(!shows_revoked(&bank.evd, &carrier, allocation).await);
    assert!(!shows_revoked(&urls[0], &carrier, allocation).await);
    assert!(shows_revoked(&urls[1], &carrier, allocation).await);
    assert_eq!(get(&urls[2]).await.0, 503);
    assert!(matches!(sandbox.revoke(allocation), Err(Error::AlreadyRevoked(_))));
}

#[tokio::test]
async fn a_delegate_is_served_with_the_approvals_of_its_delegator() {
    let sandbox = Sandbox::start().await.unwrap();
    let delegate = sandbox.incept_delegated(&sandbox.bank().party.aid).unwrap();
    sandbox.rotate(&delegate.aid).unwrap();
    assert_eq!(history(&stream_at(&delegate.kid).await, &delegate.aid).sn(), 1);
}

#[tokio::test]
async fn queries_answer_400_past_the_head_as_keripy_does() {
    let sandbox = Sandbox::start().await.unwrap();
    let (url, aid) = (sandbox.witnesses()[1].url.clone(), sandbox.stranger().aid);
    let tail = format!("{url}/query?typ=kel&pre={aid}&sn=1");
    assert_eq!(get(&tail).await.0, 400);
    sandbox.rotate(&aid).unwrap();
    let events = String::from_utf8(get(&tail).await.1).unwrap();
    assert!(events.contains(r#""t":"rot""#) && !events.contains(r#""t":"icp""#));
    assert_eq!(get(&format!("{url}/oobi/{}", sandbox.bank().credentials.brand)).await.0, 404);
}

#[tokio::test]
async fn a_written_key_is_private_and_a_taken_port_is_named() {
    let sandbox = Sandbox::start().await.unwrap();
    let dir = tempfile::tempdir().unwrap();
    let address = "127.0.0.1:5060".parse().unwrap();
    let wiring = Wiring { listen: address, inside: address, outside: address };
    let key = sandbox.write_proxy(dir.path(), &sandbox.bank(), &wiring).unwrap().with_extension("key");
    assert_eq!(key.metadata().unwrap().permissions().mode() & 0o777, 0o600);

    let port = sandbox.witnesses()[0].url.rsplit(':').next().unwrap().to_owned();
    let mut options = Options::default();
    options.base_port = port.parse().ok();
    assert!(Sandbox::start_with(options).await.unwrap_err().to_string().contains(&port));
}

async fn get(url: &str) -> (u16, Vec<u8>) {
    let reply = reqwest::Client::builder().no_proxy().build().unwrap().get(url).send().await.unwrap();
    (reply.status().as_u16(), reply.bytes().await.unwrap().into())
}

async fn stream_at(url: &str) -> Stream {
    Stream::parse(&get(url).await.1).unwrap()
}

async fn shows_revoked(url: &str, issuer: &Aid, credential: &Said) -> bool {
    history(&stream_at(url).await, issuer).revocation(credential).is_some()
}

fn history(stream: &Stream, aid: &Aid) -> History {
    let mut log = Log::new(aid.clone());
    log.merge(stream, Source::Witness);
    log.history(None, log.delegator().map(|delegator| history(stream, delegator)).as_ref()).unwrap()
}
