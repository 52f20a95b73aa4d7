//! `esa-radius esa`: ESA's management calls, for one user or for a file of them.

mod action;
pub mod names;
mod output;
mod powershell_table;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Subcommand;
use encoding_rs::Encoding;
use serde_json::Value;

use self::action::{Action, Done, Enrolling, has_domain};
use self::output::{error_json, kind, readable};
use super::exit::Result;
use super::{change_log, helpdesk, table, terminal};
use crate::esa::{self, Record};
use crate::helpdesk::control::Question;
use crate::support::text::{self, escaped};
use crate::{config, observe};

pub const EXIT_CODES: &str = "Exit codes: 0 done, 3 unknown user, 4 wrong API credentials or rights, \
    5 ESA is down or not trusted, 6 this API generation lacks the operation, 1 anything else.";

/// Which management call to make, and how to print its result.
#[derive(clap::Args)]
pub struct Args {
    /// Print JSON: one array for `users` and `realms`, and otherwise one object a line
    #[arg(long, global = true)]
    json: bool,
    /// The realm's id, in place of that in [esa] (v2)
    #[arg(long, global = true, value_name = "ID")]
    realm: Option<String>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show a user's second factors, lock and last logins
    Profile(Who),
    /// Unlock a user in ESA. This does not unlock them in Active Directory (v1)
    Unlock(Who),
    /// Turn a user's second factor off
    Deprovision {
        #[command(flatten)]
        who: Who,
        /// Do not ask first
        #[arg(long)]
        yes: bool,
    },
    /// Enrol a user in the mobile app, and show the installation URL. With v2 it turns push on, and creates a user whom ESA lacks
    ProvisionApp {
        #[command(flatten)]
        who: Who,
        /// Also those who have the app already, whose present app may then stop working
        #[arg(long)]
        replace: bool,
        /// Also those whose app is on, but whose profile says that no second factor is in use yet
        #[arg(long)]
        replace_unused: bool,
    },
    /// Enrol a user in codes by text message
    ProvisionSms(Who),
    /// List the realms (v2)
    Realms,
    /// List the users of the configured realm (v2)
    Users,
}

#[derive(clap::Args)]
struct Who {
    /// The name in ESA: the plain logon name, unless `esa_name` says otherwise
    #[arg(required_unless_present = "from", conflicts_with = "from")]
    name: Option<String>,
    /// Take the names from a list, or from a CSV file
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,
    /// The heading of the column with the names [default: SamAccountName, Username and the like]
    #[arg(long, requires = "from", value_name = "HEADING")]
    column: Option<String>,
    /// The file's code page, if it is neither UTF-8 nor UTF-16
    #[arg(long, requires = "from", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// Ask ESA about each user, show what would be done, and change nothing
    #[arg(long)]
    dry_run: bool,
}

fn encoding(label: &str) -> std::result::Result<&'static Encoding, &'static str> {
    Encoding::for_label(label.as_bytes()).ok_or("name a code page such as windows-1252")
}

impl Who {
    fn names(&self) -> Result<Vec<String>> {
        let Some(path) = &self.from else {
            return Ok(Vec::from_iter(self.name.clone()));
        };
        let bytes = std::fs::File::open(path)
            .and_then(text::read_bytes)
            .map_err(|error| error.to_string());
        let found =
            bytes.and_then(|bytes| names::parse(&bytes, self.column.as_deref(), self.encoding));
        let found = found.map_err(|cause| format!("{}: {cause}", path.display()))?;
        for note in found.notes {
            eprintln!("{}: {note}", path.display());
        }
        Ok(found.names)
    }
}

pub async fn run(config: &Path, args: Args) -> Result {
    let json = args.json;
    let mut settings = config::load_esa(config)?;
    let has_realm = args.realm.is_some();
    settings.realm = args.realm.unwrap_or(settings.realm);
    let api = settings.api;
    let esa = esa::client(settings, None)?;
    let (action, who, must_ask) = match args.command {
        Command::Realms => return Ok(list(esa.realms().await, json)),
        Command::Users => return Ok(list(esa.users(None).await, json)),
        Command::Profile(who) => (Action::Profile, who, false),
        Command::Unlock(who) => (Action::Unlock, who, false),
        Command::Deprovision { who, yes } => (Action::Deprovision, who, !yes),
        Command::ProvisionApp {
            who,
            replace,
            replace_unused,
        } => {
            let enrolling = Enrolling::new(
                config::load(config).ok().as_ref(),
                has_realm,
                [replace, replace_unused],
            );
            if !enrolling.is_realm_certain {
                eprintln!(
                    "note: a store has a realm of its own, so nobody is created unless --realm says in which"
                );
            }
            (Action::ProvisionApp(enrolling), who, false)
        }
        Command::ProvisionSms(who) => (Action::ProvisionSms, who, false),
    };
    let names = who.names()?;
    // v2 refuses an unlock with no call, and a dry run should say so too.
    let is_dry_run = who.dry_run && (action, api) != (Action::Unlock, esa::Api::V2);
    let whom = match &names[..] {
        [only] => escaped(only),
        all => format!("{} users", all.len()),
    };
    if action == Action::Deprovision {
        warn_of_bare_passwords(config);
    }
    if must_ask
        && !is_dry_run
        && !terminal::confirm(&format!("Turn off the second factor of {whom}?"))
    {
        return Err("nothing was changed; answer y, or pass --yes".into());
    }
    let is_bulk = who.from.is_some();
    let mut failures = Vec::new();
    let mut skipped = 0;
    for (name, number) in names.iter().zip(1..) {
        if is_bulk && !is_dry_run {
            eprint!("[{number}/{}] ", names.len());
        }
        let outcome = action.run(&*esa, name, is_dry_run).await;
        if !is_dry_run {
            record(config, action, name, &outcome).await;
        }
        match &outcome {
            Ok(done) => skipped += usize::from(done.is_skipped),
            Err(error) => failures.push(kind(error).1),
        }
        if json {
            show_as_json(name, outcome, is_dry_run);
        } else {
            show(name, outcome, is_bulk || is_dry_run, is_dry_run);
        }
        if action == Action::Unlock && !is_dry_run {
            for note in helpdesk::still_refused(config, name, None, None).await {
                eprintln!("{note}");
            }
        }
    }
    if is_bulk && !is_dry_run {
        let done = names.len() - failures.len() - skipped;
        match skipped {
            0 => eprintln!("{done} done, {} failed", failures.len()),
            _ => eprintln!("{done} done, {} failed, {skipped} skipped", failures.len()),
        }
    }
    failures.dedup();
    Ok(match failures[..] {
        [] => ExitCode::SUCCESS,
        [only_kind] => only_kind.into(),
        _ => ExitCode::FAILURE,
    })
}

fn warn_of_bare_passwords(path: &Path) {
    let Ok(config) = config::load(path) else {
        return eprintln!(
            "warning: the clients cannot be read, so it is not known whether a password alone will then get in"
        );
    };
    let clients = config.server.clients.all().iter();
    let lenient = clients.filter(|client| client.policy.allow_unenrolled);
    let names = Vec::from_iter(lenient.map(|client| &client.name));
    if !names.is_empty() {
        eprintln!(
            "warning: with no second factor, a password alone gets in at {}, by unenrolled = \"allow\". \
             For a lost phone, use `provision-app --replace` instead",
            text::some_of(&names)
        );
    }
}

/// A call that has failed may have been acted on, so it is recorded too.
async fn record(config: &Path, action: Action, name: &str, outcome: &esa::Result<Done>) {
    let message = match action {
        Action::Profile => return,
        _ if outcome.as_ref().is_ok_and(|done| done.is_skipped) => return,
        Action::Unlock => "esa unlock",
        Action::Deprovision => "esa deprovision",
        Action::ProvisionApp(_) => "esa provision-app",
        Action::ProvisionSms => "esa provision-sms",
    };
    if matches!(action, Action::ProvisionApp(_) | Action::Deprovision) && outcome.is_ok() {
        let question = Question::NoteChangeInEsa {
            esa_name: name.to_owned(),
        };
        if let Err(error) = helpdesk::ask::<()>(config, question, helpdesk::SIDE_DEADLINE).await {
            eprintln!(
                "warning: the server was not told, so an invitation of theirs may undo this: {error}"
            );
        }
    }
    let error = outcome.as_ref().err().map(ToString::to_string);
    let action = observe::Action {
        name: message,
        typed: Some(name),
        detail: outcome.as_ref().ok().map(|done| done.words),
        error: error.as_deref(),
        ..observe::Action::default()
    };
    change_log::record(config, &action).await;
}

fn show_as_json(name: &str, outcome: esa::Result<Done>, is_dry_run: bool) {
    let mut line = match outcome {
        Ok(done) => {
            let mut line = Value::Object(done.record);
            line["ok"] = true.into();
            for (key, holds) in [("skipped", done.is_skipped), ("created", done.is_created)] {
                if holds {
                    line[key] = true.into();
                }
            }
            line
        }
        Err(error) => error_json(&error),
    };
    line["user"] = name.into();
    if is_dry_run {
        line["dry_run"] = true.into();
    }
    say!("{}", table::json(&line));
}

fn show(typed: &str, outcome: esa::Result<Done>, is_bulk: bool, is_dry_run: bool) {
    let name = escaped(typed);
    let hint = |error: &esa::Error| match error {
        esa::Error::UserNotFound if has_domain(typed) => {
            "; unless their store has `esa_name`, give the plain logon name, with no domain, which in Active Directory is SamAccountName"
        }
        esa::Error::WrongCredentials => "; this needs Management rights, see management_username",
        _ => "",
    };
    let Done { words, record, .. } = match outcome {
        Ok(done) => done,
        Err(error) if is_bulk => return say!("{name}: failed: {error}{}", hint(&error)),
        Err(error) => return eprintln!("error: {name}: {error}{}", hint(&error)),
    };
    match record.get("installation_url").and_then(Value::as_str) {
        Some(url) => {
            say!("{name}: {words}: {}", url.escape_debug());
            if !is_bulk {
                terminal::draw_qr_code(url);
            }
        }
        None if is_dry_run => say!("{name}: would be {words}"),
        None if record.is_empty() => say!("{name}: {words}"),
        None if is_bulk => say!("{name}: {}", readable(&record.into())),
        None => output::show_record(&record),
    }
}

fn list(records: esa::Result<Vec<Record>>, json: bool) -> ExitCode {
    match records {
        Ok(records) => {
            if json {
                say!("{}", table::json(&records));
            } else {
                output::show_table(&records);
            }
            ExitCode::SUCCESS
        }
        Err(error) => {
            if json {
                say!("{}", table::json(&error_json(&error)));
            } else {
                eprintln!("error: {error}");
            }
            let (_, exit_code) = kind(&error);
            exit_code.into()
        }
    }
}
