//! `init` at a terminal: asks for ESA, the directory and the first device, and tries each answer.
//! Nothing is written until all of those work.

mod ask;
mod console;
mod device;
mod directory;
mod draft;
mod esa;
mod notification;
mod plain_words;
mod trust;

use std::process::ExitCode;

use nix::unistd::{AccessFlags, access};

use self::console::Console;
use self::device::Device;
use self::draft::{Draft, NewFiles, Section};
use super::certificates::{self, EAP_SECTION};
use super::site::{Readers, Site, refuse_existing, write};
use crate::cli::exit::Result;
use crate::cli::wiring::block_on;
use crate::cli::{terminal, test, user};
use crate::config;
use crate::directory::local::Users;

const HEADING: &str = "\
# esa-radius. `esa-radius check` checks this file, and `esa-radius doctor` what it names.
# Relative paths start at this file's folder. docs/reference/configuration.md has every setting.
";

/// `None` if the administrator would rather edit a file.
pub async fn run(site: &Site<'_>, eap_name: Option<&str>) -> Result<Option<ExitCode>> {
    if access(site.folder, AccessFlags::W_OK).is_err() {
        return Err(format!(
            "cannot write in {}; run this with sudo",
            site.folder.display()
        )
        .into());
    }
    say!(
        "This asks about ESA, your directory, your first device, the console and notifications, and tries each answer."
    );
    say!(
        "Enter takes what is in [brackets]. Nothing is written until the last of those questions."
    );
    let mut draft = Draft::default();
    say!("\n== ESA");
    if !esa::connect(&mut draft).await? {
        return Ok(None);
    }
    say!("\n== Directory");
    let domain_guids = directory::connect(&mut draft).await?;
    say!("\n== ESA's users");
    esa::finish(&mut draft, &domain_guids).await?;
    say!("\n== First device");
    let device = device::describe(&mut draft).await?;
    let eap_name = match eap_name {
        None if device.guide.needs("eap") => Some(ask_eap_name(site)?),
        given => given.map(String::from),
    };

    say!("\n== Console");
    let console = console::offer(site, &mut draft, &device).await?;
    say!("\n== Notifications");
    notification::offer(&mut draft).await?;

    say!("");
    let way_in = console
        .as_ref()
        .map(|console| console.write_certificate(site))
        .transpose()?;
    write_files(site, &draft, &device, console.as_ref(), eap_name.as_deref())?;
    for warning in config::load(site.config)?.warnings {
        say!("warning: {}", plain_words::plain(&warning.to_string()));
    }
    let last_words = format!(
        "{}\nThen start the server: {}{}",
        device.guide.settings(),
        site.start_command(),
        way_in.unwrap_or_default()
    );
    say_at_interrupt(last_words.clone());
    if let Err(error) = try_a_login(site, !draft.directories.is_empty(), console.as_ref()).await {
        say!("{error}");
    }
    say!("{last_words}");
    Ok(Some(ExitCode::SUCCESS))
}

/// From a thread of its own, since this one waits for the keyboard.
fn say_at_interrupt(words: String) {
    const INTERRUPTED: i32 = 130;
    let wait = async move {
        tokio::signal::ctrl_c().await?;
        say!("\n{words}");
        std::process::exit(INTERRUPTED)
    };
    std::thread::spawn(|| drop(block_on(1, wait)));
}

fn ask_eap_name(site: &Site<'_>) -> Result<String> {
    refuse_existing(certificates::FILES.map(|name| site.folder.join(name)))?;
    loop {
        let name = ask::required(
            "The name for the server's 802.1X certificate, such as radius.corp.example",
        )?;
        match certificates::check_name(&name) {
            Ok(()) => return Ok(name),
            Err(error) => say!("{error}"),
        }
    }
}

fn write_files(
    site: &Site<'_>,
    draft: &Draft,
    device: &Device,
    console: Option<&Console>,
    eap_name: Option<&str>,
) -> Result<()> {
    let mut server = Section::new("[server]");
    for (key, port) in [("listen", 1812), ("accounting_listen", 1813)] {
        let mut addresses = vec![format!("0.0.0.0:{port}")];
        addresses.extend(device.is_on_ipv6.then(|| format!("[::]:{port}")));
        server.set(key, addresses);
    }
    let mut local = Section::new("[local]");
    local.set("file", site.state_file("users.toml"));
    let mut history = Section::new("[history]");
    history.set("file", site.state_file("history.db"));
    history.set("keep", "90d");

    let console = console.map(Console::section);
    let mut sections = vec![&server, &draft.esa, &local];
    sections.extend(&draft.directories);
    sections.push(&history);
    sections.extend(&console);
    sections.extend(&draft.notification);
    sections.extend(&draft.client);
    let mut contents = HEADING.to_owned();
    let mut files = NewFiles {
        folder: site.folder,
        planned: Default::default(),
    };
    for section in sections {
        contents += &format!("\n{}", section.text_beside(&mut files)?);
    }
    for (path, bytes) in files.planned {
        write(&path, bytes, Readers::Service)?;
    }
    if let Some(name) = eap_name {
        certificates::write_all(site.folder, name)?;
        contents += &format!("\n{EAP_SECTION}");
    }
    site.finish(contents)
}

/// A failure here costs nothing, since the files are written.
async fn try_a_login(
    site: &Site<'_>,
    has_directory: bool,
    console: Option<&Console>,
) -> Result<()> {
    say!("\n== A real login");
    let question = if has_directory {
        "The name of someone who is enrolled in ESA (Enter skips this)"
    } else {
        "A user to add, by their name in ESA (Enter skips this)"
    };
    loop {
        let name = ask::optional(question)?;
        if name.is_empty() {
            return Ok(());
        }
        match log_in(site, name, has_directory, console).await {
            Ok(exit_code) if exit_code == ExitCode::SUCCESS => return Ok(()),
            Ok(_) => {}
            Err(error) => say!("{error}"),
        }
    }
}

async fn log_in(
    site: &Site<'_>,
    name: String,
    has_directory: bool,
    console: Option<&Console>,
) -> Result {
    let users = config::load_local(site.config)?.file;
    if !has_directory && Users::read(&users)?.get(&name).is_none() {
        let groups = Vec::from_iter(console.map(|console| console.operators.clone()));
        let is_operator =
            !groups.is_empty() && terminal::confirm("Is this user one of the console's operators?");
        let groups = if is_operator { groups } else { Vec::new() };
        user::add(&users, &name, &user::NewPassword::default(), groups)?;
        say!("Now log in as {name}.");
    }
    test::run(site.config, test::Args::for_user(name)).await
}
