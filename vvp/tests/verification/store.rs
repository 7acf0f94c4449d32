//! Evidence that outlives the process. A new verifier on the same folder stands for a restart.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde_json::json;
use tempfile::TempDir;
use vouchline_vvp::Verifier;

use crate::hosts::*;
use crate::world::*;

struct Site {
    world: World,
    mirror: Mirror,
    dir: TempDir,
}

impl Site {
    /// One call has been verified, by a verifier that is gone.
    async fn after_a_call() -> Self {
        let world = World::new().await;
        let site = Self { mirror: Mirror::start(&world).await, world, dir: tempfile::tempdir().unwrap() };
        expect_valid(&site.judge(&site.world.passport()).await);
        site
    }

    fn start(&self) -> Verifier {
        self.world
            .verifier(json!({"store": {"dir": self.dir.path()}, "fetch": {"mirror": self.mirror.host.url}}))
    }

    async fn judge(&self, passport: &Passport) -> vouchline_vvp::Verdict {
        self.start().judge(&passport.calling(), None).await
    }

    fn files(&self, folder: &str) -> Vec<PathBuf> {
        self.dir.path().join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path()).collect()
    }
}

fn edit(path: &Path, change: impl Fn(String) -> String) {
    std::fs::write(path, change(std::fs::read_to_string(path).unwrap())).unwrap();
}

#[tokio::test]
async fn a_restart_is_warm_even_with_every_host_silent() {
    let site = Site::after_a_call().await;
    site.mirror.set(Mode::Silent);
    expect_valid(&live(&site.start(), &site.world.passport().calling()).await);
    let verifier = site.start();
    verifier.warm_up();
    until("valid", async || warm(&verifier, &site.world.passport().calling())).await;
}

#[tokio::test]
async fn a_restart_does_not_make_stale_evidence_fresh() {
    let site = Site::after_a_call().await;
    site.mirror.set(Mode::Down);
    for note in site.files("logs").iter().filter(|path| path.extension().unwrap() == "json") {
        edit(note, |text| {
            let mut note = serde_json::from_str(&text).unwrap();
            patch(&mut note, json!({"confirmed": (now() - 301) * 1000}));
            note.to_string()
        });
    }
    expect(&live(&site.start(), &site.world.passport().calling()).await, "witness_unavailable", "503");
}

#[tokio::test]
async fn a_restart_forgets_no_rotation_or_revocation_though_the_witnesses_do() {
    let site = Site::after_a_call().await;
    let Site { world, mirror, .. } = &site;
    let backup = Mode::backup(world, &[&world.bank.signer.aid, &world.roots().carrier]);
    let (old, new) = (world.passport(), world.passport().by(&world.rotate(&world.bank.signer.aid).unwrap()));
    world.revoke(&world.bank.credentials.allocation).unwrap();
    expect(&site.judge(&new).await, "revoked", "");
    mirror.set(backup);
    expect(&site.judge(&old).await, "signature_invalid", "");
    expect(&site.judge(&new).await, "revoked", "");
    // Even if the log itself is lost, its note shows that something is missing.
    std::fs::remove_file(site.dir.path().join(format!("logs/{}.cesr", world.roots().carrier))).unwrap();
    expect(&site.judge(&new).await, "witness_unavailable", "seen before");
}

#[tokio::test]
async fn what_is_read_is_verified_again_and_what_is_damaged_is_fetched_again() {
    let site = Site::after_a_call().await;
    edit(&site.files("dossiers")[0], |text| text.replace("+442079460199", "+442079460999"));
    site.mirror.set(Mode::Down);
    let widened = site.world.passport().claims(json!({"orig": {"tn": ["+442079460500"]}}));
    expect(&site.judge(&widened).await, "evidence_unavailable", "");
    for path in ["logs", "dossiers", "schemas"].iter().flat_map(|folder| site.files(folder)) {
        edit(&path, |text| text[..text.len() / 2].to_owned());
    }
    std::fs::write(site.dir.path().join("writing"), "left by a crash").unwrap();
    site.mirror.set(Mode::Faithful);
    expect_valid(&site.judge(&site.world.passport()).await);
    site.mirror.set(Mode::Down);
    expect_valid(&site.judge(&site.world.passport()).await);
}

#[tokio::test]
async fn a_log_is_written_again_when_its_witness_moves_but_not_when_it_only_signs_its_location_anew() {
    let site = Site::after_a_call().await;
    let (world, mut witness) = (&site.world, OwnWitness::new(&site.world));
    let (signer, inception) = incept(witness.pool());
    let inception = witness.receipt(inception);
    let kid = witness.holds(world, &signer, &[&inception]);
    let (passport, home) = (signed_by(world, &signer, &kid), kid.split("/oobi/").next().unwrap());
    let mut stored_after = async |url: &str| {
        witness.location = witness.moved_to(url, SystemTime::now());
        witness.holds(world, &signer, &[&inception]);
        expect_valid(&site.judge(&passport).await);
        std::fs::read(site.dir.path().join(format!("logs/{}.cesr", signer.aid()))).unwrap()
    };
    let first = stored_after(home).await;
    assert_eq!(stored_after(home).await, first);
    assert_ne!(stored_after(&format!("{home}/new")).await, first);
}

#[tokio::test]
async fn a_strangers_dossier_is_not_written() {
    let site = Site::after_a_call().await;
    let stranger = site.world.stranger();
    let passport = site.world.passport().by(&stranger).evd(&site.world.dossier(&stranger.aid, &[]));
    expect(&site.judge(&passport).await, "signer_unauthorized", "");
    assert_eq!(site.files("dossiers").len(), 1);
}

#[tokio::test]
async fn settings_that_name_something_unusable_are_refused() {
    let (world, dir) = (World::new().await, tempfile::tempdir().unwrap());
    let file = dir.path().join("VERSION");
    std::fs::write(&file, "2\n").unwrap();
    for (settings, said) in [
        (json!({"store": {"dir": dir.path()}}), "upgrade it"),
        (json!({"store": {"dir": file}}), "[store] dir"),
        (json!({"trust": {"schema_dirs": [file]}}), "[trust] schema_dirs"),
        (json!({"fetch": {"ca_file": file}}), "holds no certificate"),
    ] {
        assert!(Verifier::new(world.settings(settings)).unwrap_err().to_string().contains(said), "{said}");
    }
    assert_eq!(std::fs::read_to_string(file).unwrap(), "2\n");
}

#[tokio::test]
async fn a_store_of_256_mib_takes_no_more_strangers_logs() {
    let site = Site::after_a_call().await;
    let filler = std::fs::File::create(site.dir.path().join("logs/filler.cesr")).unwrap();
    for (mib, is_written) in [(255, true), (256, false)] {
        filler.set_len(mib << 20).unwrap();
        let stranger = site.world.incept();
        expect(&site.judge(&site.world.passport().by(&stranger)).await, "signer_unauthorized", "");
        assert_eq!(site.dir.path().join(format!("logs/{}.cesr", stranger.aid)).exists(), is_written);
    }
}
