//! `esa-radius simulator`: the stand-in ESA, with standard output as its users' phones.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::ValueEnum;

use super::exit::Result;
use super::terminal;
use crate::simulator::{
    Credential, Edition, Enrolment, Fault, Generations, Options, PushAnswer, REALM, Simulator,
};

/// No secret: the simulator guards nothing, and listens only on loopback.
const ACCOUNT: &str = "simulator";

#[derive(Clone, Copy, ValueEnum)]
enum Push {
    Approve,
    Decline,
    Ignore,
}

#[derive(Clone, Copy, ValueEnum)]
enum Trouble {
    Http500,
    ErrorFault,
    Hang,
    Cut,
    Garbage,
    Endless,
}

#[derive(Clone, Copy, ValueEnum)]
enum Api {
    V1,
    V2,
    /// The start call's body says which generation it is of
    Both,
    /// The start path gives v2's reply, and v1's start call is at /auth/v1/start2fa
    BothApart,
    /// Answer 404 to everything
    Neither,
}

/// The simulated server's users, and how it behaves.
#[derive(clap::Args)]
pub struct Args {
    /// A loopback address and port
    #[arg(long, default_value = "127.0.0.1:8001")]
    listen: SocketAddr,
    /// A user and their factors: app, sms, token, push or none, joined by +. Repeat it for more
    #[arg(long = "user", value_name = "NAME:FACTORS", value_parser = user, default_values = ["alice:app", "bob:sms"])]
    users: Vec<(String, Enrolment)>,
    /// A user whom ESA has locked. Repeat it for more
    #[arg(long, value_name = "NAME")]
    locked: Vec<String>,
    /// Register each unknown user whom a v2 login asks about, with these factors
    #[arg(long, value_name = "FACTORS", value_parser = factors)]
    register_unknown: Option<Enrolment>,
    /// The generations of the API to serve
    #[arg(long, default_value = "both")]
    api: Api,
    /// v2's HTTP status for a locked user
    #[arg(long, value_name = "STATUS", default_value_t = Edition::default().locked_status, value_parser = error_status())]
    locked_status: u16,
    /// v2's HTTP status for an unknown user
    #[arg(long, value_name = "STATUS", default_value_t = Edition::default().unknown_user_status, value_parser = error_status())]
    unknown_user_status: u16,
    /// What users do with a push
    #[arg(long, default_value = "approve")]
    push: Push,
    /// Wait this long before each reply
    #[arg(long, value_name = "MILLISECONDS", default_value_t = 0)]
    delay: u64,
    /// Fail every call in this way
    #[arg(long)]
    fault: Option<Trouble>,
    /// Write the certificate here, for `ca_file`
    #[arg(long, value_name = "FILE")]
    certificate_out: Option<PathBuf>,
}

fn error_status() -> clap::builder::RangedI64ValueParser<u16> {
    clap::value_parser!(u16).range(400..600)
}

fn user(written: &str) -> std::result::Result<(String, Enrolment), String> {
    let (name, listed) = written.split_once(':').unwrap_or((written, "app"));
    Ok((name.to_owned(), factors(listed)?))
}

fn factors(listed: &str) -> std::result::Result<Enrolment, String> {
    let mut enrolment = Enrolment::NONE;
    for factor in listed.split('+') {
        match factor {
            "app" => enrolment.app = true,
            "sms" => enrolment.sms = true,
            "token" => enrolment.hard_token = true,
            "push" => {
                enrolment.app = true;
                enrolment.push = true;
            }
            "none" => {}
            _ => return Err("the factors are app, sms, token, push and none".into()),
        }
    }
    Ok(enrolment)
}

pub async fn start(listen: SocketAddr) -> Result<Simulator> {
    let options = Options {
        listen,
        credentials: vec![Credential {
            username: ACCOUNT.into(),
            password: ACCOUNT.into(),
            auth: true,
            management: true,
        }],
        ..Options::default()
    };
    let started = Simulator::start(options).await;
    started.map_err(|error| format!("cannot listen on {listen}: {error}").into())
}

pub fn esa_section(esa: &Simulator, edition: Edition) -> String {
    let status = edition.unknown_user_status;
    let api = match edition.generations {
        Generations::V1 | Generations::Neither => "api = \"v1\"".into(),
        Generations::Both if status == Edition::default().unknown_user_status => {
            format!("api = \"v1\"\n# For v2: api = \"v2\", and realm = \"{REALM}\"")
        }
        _ => format!("api = \"v2\"\nrealm = \"{REALM}\"\nunknown_user_status = {status}"),
    };
    format!(
        "[esa]\n{api}\nurls = [\"{}\"]\nusername = \"{ACCOUNT}\"\npassword = \"{ACCOUNT}\"\n\
         pin_sha256 = [\"{}\"]\n",
        esa.url(),
        esa.fingerprint()
    )
}

pub async fn run(args: Args) -> Result {
    let stop = terminal::stop_signal()?;
    let esa = start(args.listen).await?;
    if let Some(path) = &args.certificate_out {
        let written = std::fs::write(path, esa.certificate_pem());
        written.map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    }
    let push_answer = match args.push {
        Push::Approve => Some(PushAnswer::Approve),
        Push::Decline => Some(PushAnswer::Decline),
        Push::Ignore => None,
    };
    for (name, enrolment) in &args.users {
        esa.add_user(name, *enrolment);
        esa.auto_answer(name, push_answer);
    }
    for name in &args.locked {
        if esa.enrolment(name).is_none() {
            return Err(format!("--locked names {name:?}, but no --user adds that user").into());
        }
        esa.lock(name);
    }
    let edition = Edition {
        generations: match args.api {
            Api::V1 => Generations::V1,
            Api::V2 => Generations::V2,
            Api::Both => Generations::Both,
            Api::BothApart => Generations::BothApart,
            Api::Neither => Generations::Neither,
        },
        locked_status: args.locked_status,
        unknown_user_status: args.unknown_user_status,
    };
    esa.play(edition);
    if let Some(enrolment) = args.register_unknown {
        esa.register_unknown_users(enrolment);
    }
    esa.set_delay(Duration::from_millis(args.delay));
    esa.set_fault(args.fault.map(|trouble| match trouble {
        Trouble::Http500 => Fault::Status(500),
        Trouble::ErrorFault => Fault::ApiFault,
        Trouble::Hang => Fault::Hang,
        Trouble::Cut => Fault::CutMidReply,
        Trouble::Garbage => Fault::Garbage,
        Trouble::Endless => Fault::EndlessBody,
    }));
    say!(
        "This is a simulator, not ESA. To use it, configure:\n\n{}",
        esa_section(&esa, edition)
    );
    for (name, enrolment) in &args.users {
        if enrolment.hard_token {
            let codes: Vec<_> = (0..5).filter_map(|_| esa.token_code(name)).collect();
            say!("{name}'s token shows, in turn: {}", codes.join(" "));
        }
    }
    tokio::select! {
        () = stop => {}
        () = show_phones(&esa) => {}
    }
    Ok(ExitCode::SUCCESS)
}

async fn show_phones(esa: &Simulator) {
    let mut shown = HashMap::new();
    loop {
        let outbox = esa.outbox();
        for name in &esa.user_names() {
            let text = outbox.iter().rfind(|text| text.user == *name);
            let pushes = Some(esa.pushes_sent(name)).filter(|count| *count > 0);
            for (kind, now) in [
                ("app shows", esa.app_code(name)),
                ("phone has a text:", text.map(|text| text.body.clone())),
                (
                    "phone has push number",
                    pushes.map(|count| count.to_string()),
                ),
            ] {
                let Some(now) = now else { continue };
                if shown.get(&(name.clone(), kind)) != Some(&now) {
                    say!("{name}'s {kind} {now}");
                    shown.insert((name.clone(), kind), now);
                }
            }
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}
