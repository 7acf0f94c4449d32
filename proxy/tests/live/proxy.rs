//! One `vouchline run` process.

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

/// Only a test that fails waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);

pub struct Proxy {
    dir: TempDir,
    child: Option<Child>,
    listeners: Vec<String>,
}

impl Proxy {
    pub fn new() -> Self {
        Self { dir: tempfile::tempdir().unwrap(), child: None, listeners: Vec::new() }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// Runs with `config.toml` as it now is.
    pub fn spawn(&mut self) {
        let mut command = Command::new(env!("CARGO_BIN_EXE_vouchline"));
        command.arg("run").arg("--config").arg(self.path("config.toml"));
        self.child = Some(command.stderr(fs::File::create(self.path("output")).unwrap()).spawn().unwrap());
    }

    pub fn start(&mut self, config: impl AsRef<[u8]>) {
        self.write("config.toml", config);
        self.spawn();
        let listed = self.wait_for(|| {
            Some(self.read("output").split_once("listening on ")?.1.split_once('\n')?.0.to_owned())
        });
        self.listeners = listed.split(", ").map(str::to_owned).collect();
    }

    /// Kills it, and starts another on the same ports.
    pub fn crash_and_restart(&mut self) {
        self.signal(Signal::SIGKILL);
        self.exit_code();
        let config = self.read("config.toml");
        let listen = config.lines().find(|line| line.starts_with("listen")).unwrap();
        self.start(config.replace(listen, &format!("listen = {:?}", self.listeners)));
    }

    /// Changes the configuration, sends SIGHUP, and returns the line that says what came of it.
    pub fn reload(&self, change: impl FnOnce(String) -> String) -> String {
        self.write("config.toml", change(self.read("config.toml")));
        let seen = self.read("output").matches("reloaded").count();
        self.signal(Signal::SIGHUP);
        self.wait_for(|| {
            self.read("output").lines().filter(|line| line.contains("reloaded")).nth(seen).map(str::to_owned)
        })
    }

    /// The first listener that starts with this, such as `udp` or `udp://[`.
    pub fn address(&self, start: &str) -> SocketAddr {
        self.listeners.iter().find(|each| each.starts_with(start)).unwrap()[6..].parse().unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.as_ref().unwrap().id().try_into().unwrap()), signal).unwrap();
    }

    pub fn exit_code(&mut self) -> Option<i32> {
        let mut child = self.child.take().unwrap();
        let status = poll(|| child.try_wait().unwrap());
        self.child = Some(child);
        status.expect("it did not exit").code()
    }

    pub fn wait_for_output(&self, text: &str) {
        self.wait_for(|| self.read("output").contains(text).then_some(()));
    }

    /// The call log, once it has this many lines.
    pub fn log(&self, lines: usize) -> Vec<Value> {
        let whole = self.wait_for(|| {
            Some(self.read("calls.jsonl")).filter(|log| log.ends_with('\n') && log.lines().count() >= lines)
        });
        whole.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    pub fn wait_for<T>(&self, ready: impl FnMut() -> Option<T>) -> T {
        poll(ready).unwrap_or_else(|| panic!("waited in vain; the proxy said:\n{}", self.read("output")))
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        if let Some(child) = &mut self.child {
            _ = (child.kill(), child.wait());
        }
    }
}

fn poll<T>(mut ready: impl FnMut() -> Option<T>) -> Option<T> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match ready() {
            None if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(20)),
            outcome => return outcome,
        }
    }
}
