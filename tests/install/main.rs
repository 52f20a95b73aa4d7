//! Both ways to install. They are a program of their own, so that their builds slow no other test.

#[allow(dead_code, reason = "the other tests use the rest")]
#[path = "../support/mod.rs"]
mod support;

mod container;
mod from_git;
mod package;

use std::process::Command;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// With no deadline, since a first build takes minutes.
fn build(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}
