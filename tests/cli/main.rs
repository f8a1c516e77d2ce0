//! The `barc` binary, as its users run it.
#![cfg(unix)]

mod advice;
mod antennas;
mod bursts;
mod codes;
mod decode;
mod frames;
mod inspect;
mod stream;
mod transmit;

use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

/// The flags that receive what [`Folder::with_signal`] writes.
const SIGNAL: &str = "s.cf32 --code-file s.code.txt";
const RADIO: &str = "--sample-rate 2.4M --chip-rate 1e6";

/// A scratch folder to run commands in.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn with_signal(symbols: usize) -> Self {
        let folder = Self::new();
        folder.run(&format!("generate s.cf32 --symbols {symbols} --ebn0-db 16"));
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    fn size(&self, name: &str) -> u64 {
        self.path(name).metadata().map_or(0, |file| file.len())
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_barc"));
        command.current_dir(self.0.path()).env_clear().args(line.split_whitespace());
        command
    }

    fn spawn(&self, line: &str) -> Child {
        let mut command = self.command(line);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    /// Runs a command that must succeed.
    fn run(&self, line: &str) -> Output {
        succeeded(self.command(line).output().unwrap())
    }

    fn json(&self, line: &str) -> Value {
        json(&self.run(&format!("{line} --json")))
    }

    /// Runs a command that must fail with one line that holds `hint`.
    fn refuses(&self, line: &str, hint: &str) {
        let done = self.command(line).output().unwrap();
        let said = stderr(&done);
        assert_eq!(done.status.code(), Some(1), "{line}: {said}");
        assert!(said.lines().count() == 1 && said.contains(hint), "{line}: {said}");
    }

    fn ber(&self, sent: &str, received: &str) -> f64 {
        barc::sim::bit_error_rate(&self.read(sent), &self.read(received))
    }
}

fn stderr(done: &Output) -> String {
    String::from_utf8_lossy(&done.stderr).into()
}

fn succeeded(done: Output) -> Output {
    assert!(done.status.success(), "{}: {}", done.status, stderr(&done));
    done
}

fn json(done: &Output) -> Value {
    serde_json::from_slice(&done.stdout).unwrap()
}

fn signal(child: &Child, name: &str) {
    let kill = format!("kill -{name} {}", child.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let started = Instant::now();
    while !done() {
        assert!(started.elapsed() < Duration::from_secs(120), "never saw {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}
