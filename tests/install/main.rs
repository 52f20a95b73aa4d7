//! The ways to install. They are a program of their own, so that their builds slow no other test.

#[allow(dead_code, reason = "the other tests use the rest")]
#[path = "../support/mod.rs"]
mod support;

mod container;
mod deb;
mod from_git;
mod image;
mod rpm;
mod site;

use std::process::Command;
use std::sync::Mutex;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

const SCRATCH: &str = env!("CARGO_TARGET_TMPDIR");

/// With no deadline, since a first build takes minutes. Returns what it printed.
fn build(command: &mut Command) -> String {
    // The scripts write the same files.
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock();
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&output.stdout).into()
}
