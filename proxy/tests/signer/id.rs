//! `vouchline id`, through crashes and failing witnesses.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;
use tokio::runtime::Runtime;
use vouchline_keri::make::Controller;
use vouchline_keri::{History, Stream};

use crate::witness::{Mood, StandIn};
use crate::{Running, assert_holds_current_key, assert_private, fails, history, succeeds, vouchline};

struct World {
    dir: PathBuf,
    witnesses: [StandIn; 4],
    _keep: (TempDir, Runtime),
}

impl World {
    fn new() -> Self {
        let (temporary, runtime) = (TempDir::new().unwrap(), Runtime::new().unwrap());
        let witnesses = [(); 4].map(|()| StandIn::start(&runtime));
        Self { dir: temporary.path().join("signer"), witnesses, _keep: (temporary, runtime) }
    }

    fn with_identifier() -> Self {
        let world = Self::new();
        succeeds(&world.dir, &world.naming("create", &[0, 1, 2]));
        world
    }

    fn naming(&self, action: &str, witnesses: &[usize]) -> String {
        witnesses
            .iter()
            .fold(format!("id {action}"), |args, at| args + " --witness " + &self.witnesses[*at].url)
    }

    fn shown(&self) -> Value {
        serde_json::from_str(&succeeds(&self.dir, "id show --json")).unwrap()
    }

    /// The log as a witness serves it, whose current key must be the one in the key file.
    #[track_caller]
    fn served_by(&self, witness: usize) -> History {
        let aid = serde_json::from_value(self.shown()["aid"].clone()).unwrap();
        let history = history(&aid, &self.witnesses[witness].memory.lock().heard);
        assert_holds_current_key(&self.dir.join("signer.key"), &history);
        history
    }
}

#[test]
fn an_identifier_is_receipted_rotated_and_shown() {
    let world = World::with_identifier();
    let created = world.served_by(2);
    assert_eq!((created.sn(), created.witness_threshold()), (0, 2));
    assert_eq!(Stream::parse(&world.witnesses[2].memory.lock().heard).unwrap().locations().len(), 3);
    assert_eq!(world.shown()["kid"], format!("{}/oobi/{}/witness", world.witnesses[0].url, created.aid()));
    assert_private(&world.dir.join("identifier.json"));

    let shown = succeeds(&world.dir, "id rotate");
    assert_eq!((world.served_by(1).aid(), world.served_by(1).sn()), (created.aid(), 1));
    assert!(!shown.contains(fs::read_to_string(world.dir.join("signer.key")).unwrap().trim()));
}

#[test]
fn a_rotation_killed_at_either_step_is_finished_with_the_same_event() {
    for step in ["POST", "PUT"] {
        let world = World::with_identifier();
        world.witnesses[0].set(Mood::HangsOn(step));
        let mut rotation = Running(vouchline(&world.dir, "id rotate").spawn().unwrap());
        while !world.witnesses[0].memory.lock().is_hanging {
            assert_eq!(rotation.0.try_wait().unwrap(), None);
            std::thread::sleep(Duration::from_millis(10));
        }
        fails(&world.dir, "id rotate", "another `vouchline id` is working");
        drop(rotation);

        world.witnesses[0].set(Mood::Honest);
        assert_eq!(world.shown()["rotating"], true);
        fails(&world.dir, &world.naming("rotate", &[3]), "finish it first");
        succeeds(&world.dir, "id rotate");
        assert_eq!(world.served_by(0).sn(), 1);
        assert_eq!(world.witnesses[0].memory.lock().signed.len(), 2);

        succeeds(&world.dir, "id rotate");
        assert_eq!(world.served_by(0).sn(), 2);
    }
}

#[test]
fn an_inception_without_enough_true_receipts_is_finished_later() {
    let world = World::new();
    world.witnesses[1..].iter().for_each(|witness| witness.set(Mood::SignsWithAnotherKey));
    fails(&world.dir, &world.naming("create", &[0, 1, 2]), "1 of the 2 receipts");
    fails(&world.dir, "id show", "not receipted yet");
    assert!(!world.dir.join("signer.key").exists());

    world.witnesses[1].set(Mood::Honest);
    succeeds(&world.dir, &world.naming("create", &[0, 1, 2]));
    assert_eq!((world.served_by(0).sn(), world.witnesses[0].memory.lock().signed.len()), (0, 1));
}

#[test]
fn dead_witnesses_stop_a_rotation_before_it_starts_and_can_be_replaced() {
    let world = World::with_identifier();
    world.witnesses[1..3].iter().for_each(|witness| witness.set(Mood::Down));
    fails(&world.dir, "id rotate", "nothing was changed");
    assert_eq!(world.shown()["rotating"], false);

    succeeds(&world.dir, &world.naming("rotate", &[3, 0]));
    let history = world.served_by(3);
    assert_eq!((history.sn(), history.witnesses().len(), history.witness_threshold()), (1, 2, 2));
}

#[test]
fn an_old_backup_cannot_fork_the_log() {
    let world = World::with_identifier();
    let file = world.dir.join("identifier.json");
    let backup = fs::read(&file).unwrap();
    succeeds(&world.dir, "id rotate");
    fs::write(&file, backup).unwrap();
    fails(&world.dir, "id rotate", "old copy");
    assert_eq!(world.served_by(0).sn(), 1);
}

#[test]
fn a_rotation_recovers_a_log_that_a_thief_has_forked() {
    let world = World::with_identifier();
    let state: Value = serde_json::from_slice(&fs::read(world.dir.join("identifier.json")).unwrap()).unwrap();
    let [key, next] = ["key", "next"].map(|field| state[field].as_str().unwrap().parse().unwrap());
    let thief = Controller::resume(&world.served_by(0), key, next).unwrap();
    let one = thief.clone().interact(&[]);
    for mut event in [thief.clone().interact(&[one.seal().clone()]), one] {
        world.witnesses.iter().for_each(|stand_in| stand_in.witness.receipt(&mut event));
        world.witnesses[0].memory.lock().heard.extend(event.to_cesr(None));
    }
    fails(&world.dir, &world.naming("rotate", &[0, 1, 3]), "rotate without --witness first");
    succeeds(&world.dir, "id rotate");
    assert_eq!(world.served_by(0).sn(), 1);
    succeeds(&world.dir, &world.naming("rotate", &[0, 1, 3]));
}

#[test]
fn mistakes_are_explained_and_cost_no_key() {
    let world = World::new();
    fails(&world.dir, "id create", "--witness URL");
    fails(&world.dir, "id create --witness witness.example", "not a URL");
    fails(&world.dir, &world.naming("create", &[0, 0]), "different");
    fails(&world.dir, &world.naming("create --threshold 2", &[0]), "from 1 to");
    fails(&world.dir, "id rotate", "vouchline id create");
    assert!(!world.dir.exists());

    let (create, file) = (world.naming("create", &[0]), world.dir.join("identifier.json"));
    succeeds(&world.dir, &create);
    fails(&world.dir, &create, "already holds an identifier");
    for (content, why) in [(r#"{"v": 2}"#, "newer vouchline"), (r#"{"v": 1"#, "damaged")] {
        fs::write(&file, content).unwrap();
        fails(&world.dir, "id rotate", why);
    }
    fs::remove_file(file).unwrap();
    fails(&world.dir, &create, "already holds a key");
}

#[test]
fn a_witnesss_reply_has_4_mib() {
    let world = World::with_identifier();
    let pad = |bytes| world.witnesses.iter().for_each(|each| each.memory.lock().heard.resize(bytes, b' '));
    pad((4 << 20) + 1);
    fails(&world.dir, "id rotate", "larger than 4 MiB");
    pad(1 << 16);
    succeeds(&world.dir, "id rotate");
}
