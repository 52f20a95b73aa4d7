//! The command line: one file for each subcommand, and the wiring between the parts.

/// `println!` that does not panic when the reader of a pipe has gone.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stdout(), $($argument)*);
    }};
}

mod change_log;
mod check;
mod demo;
mod device;
mod device_guide;
mod doctor;
pub mod esa;
mod exit;
mod helpdesk;
mod init;
mod manual;
mod notify;
mod serve;
mod simulator;
mod table;
mod terminal;
mod test;
mod test_device;
mod user;
mod wiring;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::wiring::block_on;
use crate::helpdesk::DEFAULT_CONFIG;
use crate::observe::priority_prefix;

/// A RADIUS server that checks a password, and then a second factor with ESET Secure Authentication
#[derive(Parser)]
#[command(name = "esa-radius", version)]
struct Cli {
    /// The configuration file
    #[arg(long, global = true, value_name = "FILE", default_value = DEFAULT_CONFIG)]
    config: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the real server against a simulated ESA, on loopback, with no set-up
    Demo(demo::Args),
    /// Write a first configuration, or a certificate for 802.1X. At a terminal it asks, and tries each answer
    Init(init::Args),
    /// Check the configuration, offline
    Check,
    /// Check each listener, certificate and back end, live, and say how to fix what fails
    Doctor(doctor::Args),
    /// Run the server
    Serve,
    /// Log in as a device would, and print each step and the reply. It uses the real back ends, and no running server unless --server names one
    Test(test::Args),
    /// Show the running server's back ends, its clients, what it drops and who is throttled
    Status(helpdesk::status::Args),
    /// Exit with 0 if the server is running and answers, whatever its back ends do
    Health,
    /// Say why someone cannot log in, and how to fix it. It needs no password
    Why(helpdesk::why::Args),
    /// Clear this server's throttles on a person or an address
    Unblock(helpdesk::unblock::Args),
    /// Show who has which second factor, and who has used it
    People(helpdesk::people::Args),
    /// Mail people a link at which they enrol their own phones
    Invite(helpdesk::invite::Args),
    /// Give someone who has lost their phone a code that stands for the second factor, for a while
    Bypass(helpdesk::bypass::Args),
    /// End someone's sessions, and all that would let them back without a full login
    Disconnect(helpdesk::disconnect::Args),
    /// Show past decisions, and operators' changes
    Log(helpdesk::log::Args),
    /// Show who is connected, from accounting
    Sessions(helpdesk::sessions::Args),
    /// Say how many logins had two factors, who got in with one, and what operators did
    Report(helpdesk::report::Args),
    /// Show each step of the next requests of a person or a client, live
    Trace(helpdesk::trace::Args),
    /// Make the running server read its configuration again, and say whether it took it
    Reload,
    /// Try the notifications
    Notify(notify::Args),
    /// Add, import, list and remove the devices of a client
    #[command(subcommand)]
    Device(device::Command),
    /// Manage the local user store
    #[command(subcommand)]
    User(user::Command),
    /// Manage users in ESA
    #[command(after_help = esa::EXIT_CODES)]
    Esa(esa::Args),
    /// Run the stand-in ESA server alone
    Simulator(simulator::Args),
    /// Print the manual page
    Man,
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
}

pub fn run() -> ExitCode {
    let Cli { config, command } = Cli::parse();
    // Libraries that build their own TLS settings take the provider from here.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let outcome = match command {
        Command::Demo(args) => block_on(1, demo::run(args)),
        Command::Init(args) => block_on(1, init::run(&config, args)),
        Command::Check => check::run(&config),
        Command::Doctor(args) => block_on(1, doctor::run(&config, args)),
        Command::Serve => serve::run(&config),
        Command::Test(args) => block_on(1, test::run(&config, args)),
        Command::Status(args) => block_on(1, helpdesk::status::run(&config, args)),
        Command::Health => block_on(1, helpdesk::health::run(&config)),
        Command::Why(args) => block_on(1, helpdesk::why::run(&config, args)),
        Command::Unblock(args) => block_on(1, helpdesk::unblock::run(&config, args)),
        Command::Invite(args) => block_on(1, helpdesk::invite::run(&config, args)),
        Command::Bypass(args) => block_on(1, helpdesk::bypass::run(&config, args)),
        Command::Disconnect(args) => block_on(1, helpdesk::disconnect::run(&config, args)),
        Command::People(args) => block_on(1, helpdesk::people::run(&config, args)),
        Command::Log(args) => block_on(1, helpdesk::log::run(&config, args)),
        Command::Sessions(args) => block_on(1, helpdesk::sessions::run(&config, args)),
        Command::Report(args) => block_on(1, helpdesk::report::run(&config, args)),
        Command::Trace(args) => block_on(1, helpdesk::trace::run(&config, args)),
        Command::Notify(_) => block_on(1, notify::run(&config)),
        Command::Reload => block_on(1, helpdesk::reload::run(&config)),
        Command::Device(command) => block_on(1, device::run(&config, command)),
        Command::User(command) => block_on(1, user::run(&config, command)),
        Command::Esa(args) => block_on(1, esa::run(&config, args)),
        Command::Simulator(args) => block_on(1, simulator::run(args)),
        Command::Man => manual::page(Cli::command()),
        Command::Completions { shell } => manual::completions(Cli::command(), shell),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("{}error: {error}", priority_prefix(tracing::Level::ERROR));
        ExitCode::FAILURE
    })
}
