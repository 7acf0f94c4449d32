//! The commands that hold keys: `id` and `sandbox`. `testbed/run_keripy.py` runs both against real keripy.
#![allow(clippy::unwrap_used)]

mod id;
mod sandbox;
mod witness;

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Child, Command};

use vouchline_keri::make::SecretKey;
use vouchline_keri::{Aid, History, Log, Source, Stream};

/// A child that does not outlive its test.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn vouchline(dir: &Path, args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_vouchline"));
    command.args(args.split_whitespace()).arg("--dir").arg(dir);
    // Nothing can listen on port 0, and loopback must not go through a web proxy.
    command.env("HTTP_PROXY", "http://127.0.0.1:0").env_remove("NO_PROXY").env_remove("no_proxy");
    command
}

#[track_caller]
fn succeeds(dir: &Path, args: &str) -> String {
    let output = vouchline(dir, args).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn fails(dir: &Path, args: &str, why: &str) {
    let output = vouchline(dir, args).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(2) && said.contains(why), "{}: {said}", output.status);
}

fn history(aid: &Aid, served: &[u8]) -> History {
    let mut log = Log::new(aid.clone());
    log.merge(&Stream::parse(served).unwrap(), Source::Witness);
    log.history(None, None).unwrap()
}

#[track_caller]
fn assert_holds_current_key(file: &Path, history: &History) {
    let key: SecretKey = std::fs::read_to_string(file).unwrap().parse().unwrap();
    assert_eq!(history.signing_key(), Ok(&key.signing_key().verifying_key()));
    assert_private(file);
}

#[track_caller]
fn assert_private(file: &Path) {
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}
