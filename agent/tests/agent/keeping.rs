use std::fs;
use std::os::unix::fs::PermissionsExt;

use vouchline_agent::synthetic::Person;
use vouchline_agent::{Agent, Folder, Samples};

use crate::{call, message, path, typist};

#[test]
fn the_profile_is_private_encrypted_and_versioned() {
    let (dir, agent) = typist("");
    let (file, open) = (dir.path().join("profile.sealed"), || message(Agent::open(agent.folder().clone())));
    for name in ["profile.sealed", "device.secret"] {
        assert_eq!(dir.path().join(name).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
    let sealed = fs::read(&file).unwrap();
    assert!(!String::from_utf8_lossy(&sealed).contains("spread"));
    assert!(
        agent
            .folder()
            .read_sealed::<serde_json::Value>("profile")
            .unwrap()
            .unwrap()
            .to_string()
            .contains("spread")
    );
    for (at, reason) in [(16, "newer vouchline"), (100, "is damaged"), (0, "is damaged")] {
        let mut changed = sealed.clone();
        changed[at] ^= 2;
        fs::write(&file, changed).unwrap();
        assert!(open().contains(reason), "{}", open());
    }
}

#[test]
fn forgetting_reaches_a_running_agent_and_spares_other_files() {
    let (dir, agent) = typist("");
    agent.feed_keys(&Person::new(0).typing(30));
    assert_eq!(path(&call(&agent).next_token().token), "L1->L3->GO");
    assert_eq!(agent.folder().forget().unwrap(), ["device.secret", "profile.sealed"]);
    assert!(message(agent.tend()).contains("was erased"));
    assert_eq!(path(&call(&agent).next_token().token), "L3->SOFT_VERIFY");
    let left: Vec<_> = dir.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name()).collect();
    assert_eq!(left, ["agent.toml"]);
}

#[test]
fn enrolment_replaces_nobody_and_needs_consent_for_a_voice() {
    let ((dir, agent), mut samples) = (typist(""), Samples::default());
    let other = Folder::new(dir.path().join("other"));
    assert!(message(vouchline_agent::enrol(&other, &samples, false)).contains("too few samples"));
    samples.add_keys(&Person::new(1).typing(300));
    assert!(message(vouchline_agent::enrol(agent.folder(), &samples, false)).contains("already enrolled"));
    samples.add_voice(&[0; 160]);
    assert!(message(vouchline_agent::enrol(&other, &samples, false)).contains("consent"));
    assert!(!other.path().exists());
}

#[test]
fn bad_settings_name_the_file_and_the_fix() {
    let (dir, agent) = typist("");
    for (settings, reason) in [
        ("threshold = 85", "like 0.85"),
        ("treshold = 0.9", "unknown field `treshold`"),
        ("[layers.L9]\nweight = 1", "a layer is L1 to L6"),
        ("[layers.L1]\ncommand = ['x']", "only L2 and Lx- layers"),
        ("[layers.Lx-badge]\ncommand = []", "give the program"),
    ] {
        fs::write(dir.path().join("agent.toml"), settings).unwrap();
        let said = message(Agent::open(agent.folder().clone()));
        assert!(said.contains("agent.toml") && said.contains(reason), "{said}");
    }
}

#[test]
fn settings_from_windows_are_read() {
    let (dir, agent) = typist("");
    let saved: Vec<_> = "\u{feff}threshold = 85\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    fs::write(dir.path().join("agent.toml"), saved).unwrap();
    assert!(message(Agent::open(agent.folder().clone())).contains("like 0.85"));
}
