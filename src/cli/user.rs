//! `esa-radius user`

use std::io::{IsTerminal, stdin};
use std::path::Path;
use std::process::ExitCode;

use clap::Subcommand;
use data_encoding::BASE32_NOPAD;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use zeroize::Zeroizing;

use super::exit::Result;
use super::{change_log, terminal};
use crate::config;
use crate::directory::local::{STORE_NAME, User, Users};
use crate::login::splitter::has_controls;
use crate::observe::Action;
use crate::support::text::escaped;

/// What User-Password holds (RFC 2865, 5.2).
const MAX_PASSWORD_BYTES: usize = 128;
/// NIST SP 800-63B, for a password that has a second factor beside it.
const LEAST_ADVISED_CHARACTERS: usize = 8;

/// How a password is asked for, and which hashes of it are kept.
#[derive(clap::Args, Default)]
pub struct NewPassword {
    /// Read the password from the first line of standard input, and do not ask for it
    #[arg(long)]
    password_stdin: bool,
    /// Also store the NT hash that MS-CHAPv2 needs. Anyone who steals it can use it as the password
    #[arg(long)]
    mschapv2: bool,
}

/// A change to the local store, or a look at it.
#[derive(Subcommand)]
pub enum Command {
    /// Add a user
    Add {
        name: String,
        #[command(flatten)]
        password: NewPassword,
        /// A group of the user's; repeat it for more
        #[arg(long = "group", value_name = "GROUP")]
        groups: Vec<String>,
    },
    /// Set a user's password
    Passwd {
        name: String,
        #[command(flatten)]
        password: NewPassword,
        /// Remove the user's NT hash. With neither flag, one that is there is kept up to date
        #[arg(long, conflicts_with = "mschapv2")]
        no_mschapv2: bool,
    },
    /// Replace a user's groups
    Groups {
        name: String,
        /// All of the user's groups, as separate arguments
        #[arg(required_unless_present = "none")]
        groups: Vec<String>,
        /// Leave the user in no group
        #[arg(long, conflicts_with = "groups")]
        none: bool,
    },
    /// Remove a user
    Remove { name: String },
    /// List the users
    List,
    /// Refuse a user's logins, and keep their entry
    Disable { name: String },
    /// Allow a disabled user's logins again
    Enable { name: String },
    /// Give a user a new break-glass secret, for an authenticator app. It works only while ESA is down
    Totp {
        name: String,
        /// Take the secret away
        #[arg(long)]
        remove: bool,
    },
}

pub async fn run(config: &Path, command: Command) -> Result {
    let file = &config::load_local(config)?.file;
    let (message, name, detail) = match command {
        Command::List => {
            list(&Users::read(file)?);
            return Ok(ExitCode::SUCCESS);
        }
        Command::Add {
            name,
            password,
            groups,
        } => {
            let mut detail = listed(&groups);
            if password.mschapv2 {
                detail += "; with an NT hash";
            }
            add(file, &name, &password, checked(groups)?)?;
            ("user add", name, Some(detail))
        }
        Command::Passwd {
            name,
            password,
            no_mschapv2,
        } => {
            if Users::read(file)?.get(&name).is_none() {
                return Err(unknown(&name).into());
            }
            let text = password.read()?;
            change(file, &name, "has a new password", |user| {
                let keeps_nt_hash = user.nt_hash().is_some() && !no_mschapv2;
                user.set_password(&text, password.mschapv2 || keeps_nt_hash)
            })?;
            let detail = if no_mschapv2 {
                Some("without an NT hash")
            } else {
                password.mschapv2.then_some("with an NT hash")
            };
            ("user passwd", name, detail.map(String::from))
        }
        Command::Groups { name, groups, .. } => {
            let groups = checked(groups)?;
            let detail = listed(&groups);
            set(file, &name, "has new groups", |user| user.groups = groups)?;
            ("user groups", name, Some(detail))
        }
        Command::Remove { name } => {
            Users::edit(file, |users| {
                if !users.remove(&name) {
                    return Err(unknown(&name));
                }
                Ok(())
            })?;
            say!("{} is removed", escaped(&name));
            ("user remove", name, None)
        }
        Command::Disable { name } => {
            set(file, &name, "is disabled", |user| user.disabled = true)?;
            ("user disable", name, None)
        }
        Command::Enable { name } => {
            set(file, &name, "is enabled", |user| user.disabled = false)?;
            ("user enable", name, None)
        }
        Command::Totp { name, remove: true } => {
            set(file, &name, "has no break-glass secret", |user| {
                user.set_totp_secret(None);
            })?;
            ("user totp", name, Some("removed".into()))
        }
        Command::Totp { name, .. } => {
            totp(file, &name)?;
            ("user totp", name, None)
        }
    };
    let action = Action {
        name: message,
        typed: Some(&name),
        store: Some(STORE_NAME),
        detail: detail.as_deref(),
        ..Action::default()
    };
    change_log::record(config, &action).await;
    Ok(ExitCode::SUCCESS)
}

/// As the audit line has them.
fn listed(groups: &[String]) -> String {
    if groups.is_empty() {
        return "groups: none".into();
    }
    format!("groups: {}", groups.join(", "))
}

fn unknown(name: &str) -> String {
    format!("there is no local user {name:?}; `esa-radius user list` shows who there is")
}

fn change(
    file: &Path,
    name: &str,
    done: &str,
    edit: impl FnOnce(&mut User) -> std::result::Result<(), String>,
) -> Result<()> {
    Users::edit(file, |users| {
        edit(users.get_mut(name).ok_or_else(|| unknown(name))?)
    })?;
    say!("{} {done}", escaped(name));
    Ok(())
}

fn set(file: &Path, name: &str, done: &str, edit: impl FnOnce(&mut User)) -> Result<()> {
    change(file, name, done, |user| {
        edit(user);
        Ok(())
    })
}

fn is_plain(text: &str) -> bool {
    (1..=253).contains(&text.len()) && text == text.trim() && !text.contains(char::is_control)
}

fn checked(groups: Vec<String>) -> Result<Vec<String>> {
    for group in &groups {
        if !is_plain(group) || group.contains(['=', ',', '*', '\\']) {
            return Err(format!(
                "{group:?} cannot be a group: use a plain name, with no = , * or \\ in it"
            )
            .into());
        }
    }
    Ok(groups)
}

pub fn add(file: &Path, name: &str, password: &NewPassword, groups: Vec<String>) -> Result<()> {
    // A backslash marks a domain, and a comma an MS-CHAPv2 user's code.
    if !is_plain(name) || name.contains(['\\', ',']) {
        return Err(format!(
            "{name:?} cannot be a user: use a plain name, with no \\ or comma in it"
        )
        .into());
    }
    let mut user = User::added_now(groups);
    user.set_password(&password.read()?, password.mschapv2)?;
    Users::edit(file, |users| {
        if !users.add(name, user) {
            return Err(format!(
                "the user {} exists; `esa-radius user passwd` sets a new password",
                escaped(name)
            ));
        }
        Ok(())
    })?;
    say!("{} is added", escaped(name));
    Ok(())
}

impl NewPassword {
    fn read(&self) -> Result<Zeroizing<String>> {
        if !self.password_stdin && !stdin().is_terminal() {
            return Err("there is no terminal to ask at; pass --password-stdin".into());
        }
        let password = terminal::read_secret("Password: ")?;
        if !(1..=MAX_PASSWORD_BYTES).contains(&password.len()) || has_controls(password.as_bytes())
        {
            return Err("a password has 1 to 128 bytes, and no control characters".into());
        }
        if !self.password_stdin && terminal::read_secret("Again: ")? != password {
            return Err("the two passwords differ".into());
        }
        if password.chars().count() < LEAST_ADVISED_CHARACTERS {
            eprintln!(
                "warning: a password of under {LEAST_ADVISED_CHARACTERS} characters is easy to guess"
            );
        }
        Ok(password)
    }
}

fn list(users: &Users) {
    for (name, user) in users.iter() {
        let groups = format!("groups={}", user.groups.join(","));
        let mut shown = vec![name];
        if !user.groups.is_empty() {
            shown.push(&groups);
        }
        if user.disabled {
            shown.push("disabled");
        }
        if user.totp_secret().is_some() {
            shown.push("break-glass");
        }
        if user.nt_hash().is_some() {
            shown.push("mschapv2");
        }
        let shown: Vec<_> = shown.into_iter().map(escaped).collect();
        say!("{}", shown.join("\t"));
    }
}

fn totp(file: &Path, name: &str) -> Result<()> {
    let secret = Zeroizing::new(rand::random::<[u8; 20]>());
    let done =
        "has a new break-glass secret. Add it to an authenticator app now; it is not shown again.";
    set(file, name, done, |user| {
        user.set_totp_secret(Some(&*secret));
    })?;
    let label = utf8_percent_encode(name, NON_ALPHANUMERIC);
    let secret = BASE32_NOPAD.encode(&*secret);
    let url = format!("otpauth://totp/esa-radius:{label}?secret={secret}&issuer=esa-radius");
    terminal::draw_qr_code(&url);
    say!("{url}");
    Ok(())
}
