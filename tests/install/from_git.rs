//! `cargo install`.

use crate::support::lab::Lab;
use crate::support::process::{command, run, succeed};
use crate::{ROOT, build};

#[test]
#[ignore = "needs git, and builds everything again"]
fn cargo_install_from_a_git_url_runs_the_demo_and_serves_a_login() {
    let mut lab = Lab::v1();
    let (repository, prefix) = (lab.path("repository.git"), lab.path("prefix"));
    succeed(&format!("git init --bare {}", repository.display()));
    for step in [
        "add --all",
        "-c user.name=test -c user.email=test@example.invalid commit --no-gpg-sign -m tree",
    ] {
        let mut git = command(&format!(
            "git --work-tree=. --git-dir={} {step}",
            repository.display()
        ));
        run(git.current_dir(ROOT), "").exits(0);
    }
    let line = format!(
        "cargo install --debug --locked --git file://{} --root {} esa-radius",
        repository.display(),
        prefix.display()
    );
    // In the checkout's target folder, cargo would take that binary as fresh and build nothing.
    build(
        command(&line)
            .arg("--target-dir")
            .arg(lab.path("target"))
            .current_dir(lab.folder.path()),
    );
    lab.binary = prefix.join("bin/esa-radius");
    lab.run("demo --once", "").exits(0).says("<- Access-Accept");
    lab.serve("")
        .device(1)
        .two_steps("token", &lab.code("token"));
}
