use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::support::lab::{BINARY, Lab};
use crate::support::process::{Process, command, free_port, run};
use crate::support::{PASSWORD, eventually};

#[test]
fn the_demo_shows_one_whole_login() {
    let output = run(Command::new(BINARY).args(["demo", "--once"]), "").exits(0);
    output
        .says("<- Access-Challenge")
        .says("<- Access-Accept")
        .says("shell:priv-lvl=15")
        .says("simulated");
}

#[test]
#[ignore = "needs radclient"]
fn the_demos_radclient_line_works_as_pasted() {
    let mut demo = Process::start(Command::new(BINARY).arg("demo"));
    let line = eventually("the line", || {
        demo.stdout()
            .lines()
            .find(|line| line.ends_with(" auth"))
            .map(String::from)
    });
    run(command("sh -c").arg(line), "")
        .exits(0)
        .says("Received Access-Accept");
    demo.signal(Signal::SIGINT);
    demo.finish().exits(0);
}

#[test]
fn init_and_the_simulator_lead_to_a_login() {
    let lab = Lab::v1();
    lab.run("init", "").exits(0);
    let secret = lab.read("vpn.secret");
    assert_eq!(
        (
            secret.trim().len(),
            lab.path("vpn.secret")
                .metadata()
                .unwrap()
                .permissions()
                .mode()
                & 0o777
        ),
        (32, 0o600)
    );
    lab.run("check", "").exits(0).says("placeholder");
    lab.run("init", "").exits(1).says("overwrites nothing");
    assert_eq!(lab.read("vpn.secret"), secret);

    let mut simulator =
        Process::start(&mut lab.command(&format!("simulator --listen 127.0.0.1:{}", free_port())));
    simulator.wait_for("alice's app shows ");
    let (shown, config) = (simulator.stdout(), lab.read("config.toml"));
    let (section, code) = shown[shown.find("[esa]").unwrap()..]
        .split_once("alice's app shows ")
        .unwrap();
    lab.write(
        "config.toml",
        [section, &config[config.find("[local]").unwrap()..]].concat(),
    );
    lab.run("user add alice --password-stdin", PASSWORD)
        .exits(0);
    lab.run("test alice", &format!("{PASSWORD}\n{code}"))
        .exits(0)
        .says("<- Access-Accept");
}

#[test]
fn the_simulator_listens_only_on_loopback() {
    Lab::v1()
        .run("simulator --listen 0.0.0.0:0", "")
        .exits(1)
        .says("loopback");
}
