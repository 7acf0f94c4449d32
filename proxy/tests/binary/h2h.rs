//! The agent's H2H commands that need no call.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};

use tempfile::TempDir;
use vouchline_h2h::{Card, SoftwareKey, TransportKey};

use crate::vouchline;

/// A folder in which each person has an agent's folder under their name.
struct Room(TempDir);

impl Room {
    fn with(people: &[&str]) -> Self {
        let room = Self(tempfile::tempdir().unwrap());
        for name in people {
            room.run(name, &format!("identity --name {name} --demo-key"), 0, "DEMO KEY");
        }
        room
    }

    /// A payer and a payee who have met, and the payer's message in the file `message`.
    fn with_message() -> Self {
        let room = Self::with(&["Payer", "Payee"]);
        room.meet("Payer", "Payee");
        room.run("Payer", "sign --to payee Pay\nGENUINE:\u{1b}[2J --out message", 0, "60 minutes");
        room
    }

    fn meet(&self, one: &str, other: &str) -> [String; 2] {
        for name in [one, other] {
            self.run(name, &format!("offer --out {name}.contact"), 0, "5 minutes");
        }
        [(one, other), (other, one)]
            .map(|(me, them)| self.run(me, &format!("pair {them}.contact"), 0, "PAIRED"))
    }

    fn run(&self, name: &str, words: &str, code: i32, says: &str) -> String {
        self.run_typing(name, words, "y\n", code, says)
    }

    fn run_typing(&self, name: &str, words: &str, typed: &str, code: i32, says: &str) -> String {
        let output = self.start(name, words, typed).wait_with_output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(
            output.status.code() == Some(code) && text.contains(says),
            "{words}: {}\n{text}",
            output.status
        );
        text
    }

    fn start(&self, name: &str, words: &str, typed: &str) -> Child {
        let mut command = vouchline();
        command.args(["agent", "--dir", name]).args(words.split(' ')).current_dir(&self.0);
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // A command that asks nothing may have ended already.
        _ = child.stdin.take().unwrap().write_all(typed.as_bytes());
        child
    }

    fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }
}

#[test]
fn two_people_pair_see_one_fingerprint_and_may_part() {
    let room = Room::with(&["Payer", "Payee"]);
    let [one, other] = room.meet("Payer", "Payee").map(|text| text.lines().nth(1).unwrap().to_owned());
    assert_eq!((one.trim().len(), &one), (47, &other));
    room.run("Payer", "contacts --fingerprints", 0, &one);
    room.run("Payer", "pair Payee.contact", 1, "step 6");
    room.run("Payer", "inspect Payee.contact", 1, "step 6");
    room.run("Payer", "mute payee", 0, "declined");
    assert!(room.run("Payer", "contacts", 0, "Payee; a demo key (no PIN)").contains("muted"));
    room.run("Payer", "identity --name Again --demo-key", 2, "an identity already");
    room.run("Payer", "remove Payee", 0, "Removed");
    room.run("Payer", "remove Payee", 2, "no contact is called");
}

#[test]
fn pairing_needs_an_offer_each_way_and_a_yes() {
    let room = Room::with(&["Payer", "Payee"]);
    let shown = room.run("Payee", "offer", 0, "\u{2588}");
    let code = shown.lines().find(|line| line.starts_with("h2h:")).unwrap();
    room.run_typing("Payer", "pair", &format!("{code}\ny\n"), 1, "step 9");
    room.run("Payer", "offer --out missing/folder", 2, "cannot write");
    room.run_typing("Payer", "pair", &format!("{code}\ny\n"), 1, "step 9");
    room.run("Payer", "offer --out own", 0, "");
    room.run("Payer", "pair own", 1, "your own");
    room.run_typing(
        "Payer",
        "pair",
        &format!("{} \r\n\n", code.replace("h2h:", "H2H:")),
        1,
        "did not confirm",
    );
    room.run("Payer", "contacts", 0, "no contacts");
    room.run_typing("Payer", "pair --as Shop", &format!("{code}\ny\n"), 0, "PAIRED: Shop");
}

#[test]
fn a_new_key_under_a_known_name_is_not_taken_quietly() {
    let room = Room::with_message();
    room.run("other", "identity --name payer --demo-key", 0, "");
    room.run("other", "offer --out other.contact", 0, "");
    room.run("Payee", "pair other.contact", 2, "KEY CHANGED");
    room.run("Payee", "pair other.contact --replace", 0, "PAIRED");
    room.run("Payee", "check message", 1, "not signed by one of your contacts");
}

#[test]
fn a_message_is_accepted_once_by_its_addressee_and_a_forgery_moves_nothing() {
    let room = Room::with_message();
    let (mut forged, state) = (room.read("message"), room.read("Payee/h2h/contacts.json"));
    *forged.last_mut().unwrap() ^= 1;
    room.write("forged", forged);
    room.run("Payee", "check forged", 1, "section 7.5, step 8");
    room.run("Payee", "check message --out missing/folder", 2, "cannot write");
    assert_eq!(room.read("Payee/h2h/contacts.json"), state);
    room.run("Payee", "check message", 0, "\n> Pay\n> GENUINE:\u{fffd}[2J\n");
    room.run("Payee", "check message", 1, "section 7.5, step 7");
    room.run(
        "Payee",
        &format!("check message --at {}", chrono::Utc::now().to_rfc3339()),
        0,
        "accepted before",
    );
    room.run("Payee", "check message --at 2099-01-01T00:00:00Z", 1, "section 6.4, step 4");

    room.run("Third", "identity --name Third --demo-key", 0, "");
    room.meet("Payer", "Third");
    room.run("Third", "check message", 1, "section 6.4, step 6");
}

#[test]
fn a_file_of_any_bytes_travels_as_text() {
    let room = Room::with_message();
    room.write("content", [0xff; 262_000]);
    room.write("signed", room.run("Payer", "sign --to Payee --file content", 0, "h2h:"));
    room.run("Payee", "check signed --out copy", 0, "GENUINE: Payer");
    assert!(room.read("copy") == room.read("content"));
    room.write("content", [0xff; 262_001]);
    room.run("Payer", "sign --to Payee --file content", 2, "at most 262000 bytes");
}

#[test]
fn of_several_checks_at_once_one_accepts() {
    let room = Room::with_message();
    let checks: Vec<_> = (0..6).map(|_| room.start("Payee", "check message", "")).collect();
    let mut codes: Vec<_> =
        checks.into_iter().map(|mut check| check.wait().unwrap().code().unwrap()).collect();
    codes.sort_unstable();
    assert_eq!(codes, [0, 1, 1, 1, 1, 1]);
}

#[test]
fn a_check_that_is_killed_leaves_the_contacts_and_accepts_at_most_once() {
    let (room, mut accepted) = (Room::with_message(), 0);
    for delay in 0..20 {
        let mut check = room.start("Payee", "check message", "");
        std::thread::sleep(std::time::Duration::from_millis(2 * delay));
        check.kill().unwrap();
        accepted += usize::from(check.wait_with_output().unwrap().stdout.starts_with(b"GENUINE"));
        room.run("Payee", "contacts", 0, "Payer;");
    }
    assert!(accepted <= 1);
}

#[test]
fn replay_state_that_is_damaged_newer_or_lost_accepts_nothing() {
    let (room, state) = (Room::with_message(), "Payee/h2h/contacts.json");
    room.run("Payee", "check message", 0, "GENUINE");
    for (content, says) in [("{\"v\": 1, \"contacts\": [", "is damaged"), ("{\"v\": 2}", "newer vouchline")] {
        room.write(state, content);
        room.run("Payee", "check message", 2, says);
        assert_eq!(room.read(state), content.as_bytes());
    }
    std::fs::remove_file(room.path(state)).unwrap();
    room.meet("Payer", "Payee");
    room.run("Payee", "check message", 1, "section 7.4");
}

#[test]
fn inspect_decodes_anything_and_passes_only_a_current_contact_object() {
    let room = Room::with_message();
    let card =
        Card { name: "A\u{1b}[31m\nB", transport: &TransportKey::generate().public(), addressing: b"" };
    let object = card.sign(&SoftwareKey::generate().unwrap(), 1_780_000_000_000).unwrap();
    room.write("object", &object);
    for _ in 0..2 {
        room.run("nobody", "inspect --at 2026-05-28T20:31:40Z object", 0, "from A\u{fffd}[31m\u{fffd}B;");
    }
    room.run("nobody", "inspect --at 2026-05-28T20:31:40.001Z object", 1, "section 4.4, step 5");
    room.write("object", [&object[..], b"\n"].concat());
    room.run("nobody", "inspect --at 1780000000 object", 1, "section 4.4, step 1");
    room.run("nobody", "inspect /dev/zero", 1, "oversized");
    room.run("nobody", "inspect message", 1, "Signed Message\n  message_id           1\n");
    room.run("nobody", "inspect missing", 2, "cannot read missing");
    assert!(!room.path("nobody").exists());
}
