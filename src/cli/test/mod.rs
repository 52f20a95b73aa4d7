//! `esa-radius test`: real packets through the real server and its back ends, with no socket,
//! so that it works for any client and whether or not the service is running.

mod certificate;
mod remote;

use std::net::{IpAddr, Ipv4Addr};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use zeroize::Zeroizing;

use super::device::Device;
use super::{Result, exit_code, helpdesk, terminal, wiring};
use crate::config::{self, Config};
use crate::directory::Account;
use crate::login::{Fit, Membership, Mode, Origin, Reason};
use crate::observe::Decision;
use crate::radius::code;
use crate::radius::dictionary::{Attribute, Dictionary};
use crate::server::{Arrival, Client, Service, Transport};
use crate::support::text::{escaped, printable};

/// Who logs in, through which client and from where.
#[derive(clap::Args)]
pub struct Args {
    /// The name to log in with
    #[arg(
        required_unless_present = "certificate",
        default_value = "",
        hide_default_value = true
    )]
    user: String,
    /// Explain what a login with this certificate would meet. It needs no key, and sends no push
    #[arg(long, value_name = "FILE", conflicts_with_all = ["user", "server", "password_stdin"])]
    certificate: Option<PathBuf>,
    /// The client to log in through [default: the first]
    #[arg(long, value_name = "NAME")]
    client: Option<String>,
    /// The end user's address, for rules, exemptions and familiar places
    #[arg(long, value_name = "ADDRESS")]
    from: Option<IpAddr>,
    /// An attribute that the device would send, such as NAS-Identifier=vpn1. It may be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    request: Vec<String>,
    /// Read the password, and then each answer, from lines of standard input. A pipe implies it
    #[arg(long)]
    password_stdin: bool,
    /// Log in over the network, by PAP, at this running server. It needs no configuration file
    #[arg(
        long,
        value_name = "HOST:PORT",
        requires = "secret_file",
        conflicts_with = "client"
    )]
    server: Option<String>,
    /// The file with the shared secret, for --server
    #[arg(long, value_name = "FILE", requires = "server")]
    secret_file: Option<PathBuf>,
    /// How many seconds to wait for each reply of --server. A push may need more
    #[arg(
        long,
        value_name = "SECONDS",
        default_value_t = 30,
        requires = "server"
    )]
    timeout: u16,
}

impl Args {
    /// Through the first client, at the terminal.
    pub fn for_user(user: String) -> Self {
        Self {
            user,
            certificate: None,
            client: None,
            from: None,
            request: Vec::new(),
            password_stdin: false,
            server: None,
            secret_file: None,
            timeout: 0,
        }
    }

    fn attributes(&self, dictionary: &Dictionary) -> Result<Vec<Attribute>> {
        let parsed = self
            .request
            .iter()
            .map(|written| dictionary.assignment(written));
        Ok(parsed.collect::<std::result::Result<_, _>>()?)
    }

    async fn read(&self, prompt: &str) -> Result<Zeroizing<String>> {
        if self.password_stdin {
            return tokio::task::spawn_blocking(terminal::read_line).await?;
        }
        terminal::await_secret(prompt).await
    }
}

pub async fn run(path: &Path, args: Args) -> Result {
    if let (Some(server), Some(secret_file)) = (&args.server, &args.secret_file) {
        return remote::run(&args, server, secret_file).await;
    }
    let config = config::load(path)?;
    if let Some(file) = &args.certificate {
        config::fetch_revocation_lists(path, &config.server).await;
        return certificate::run(config, file, &args).await;
    }
    let clients = &config.server.clients;
    let client = match &args.client {
        Some(name) => clients.named(name)?.clone(),
        None => clients.all().first().ok_or("there is no client")?.clone(),
    };
    let name = client.name.clone();
    let exit_code = log_in(config, client, &args).await?;
    let from = args.from.map(|address| address.to_string());
    for note in helpdesk::still_refused(path, &args.user, Some(&name), from).await {
        say!("{note}");
    }
    Ok(exit_code)
}

async fn log_in(config: Config, client: Arc<Client>, args: &Args) -> Result {
    let explained = client.clone();
    let observer = Box::new(move |decision: &Decision<'_>| explain(&explained, decision));
    let server = wiring::server(config, None, Some(observer)).await?;
    let generation = server.current.load_full();
    let dictionary = &generation.settings.dictionary;
    let transport = if client.secrets.is_empty() {
        Transport::Radsec
    } else {
        Transport::Udp
    };
    let secrets = client.secrets(transport);
    let mut device = Device {
        secret: secrets.first().ok_or("the client has no secret")?,
        user: &args.user,
        attributes: args.attributes(dictionary)?,
    };
    if let Some(address) = args.from
        && let Some((vendor, number)) = client.address_from.first()
    {
        let (name, _) = dictionary.describe(*vendor, *number, &[]);
        let attribute_type = dictionary.attribute_type(&name)?;
        device
            .attributes
            .push(attribute_type.parse(&address.to_string())?);
    }
    let mut prompt = match client.policy.mode {
        Mode::Append if client.policy.splitter.code_first => "Code and password: ",
        Mode::Append => "Password and code: ",
        Mode::OtpOnly => "Code: ",
        Mode::Challenge | Mode::Push | Mode::PushOnly => "Password: ",
    }
    .to_owned();
    let mut challenge = None;
    loop {
        let request = match client.policy.mode {
            Mode::PushOnly => device.request(None, None)?,
            _ => device.request(Some(&args.read(&prompt).await?), challenge.as_ref())?,
        };
        say!(
            "-> Access-Request for {:?} through the client {}",
            args.user,
            client.name
        );
        let arrival = Arrival {
            generation: generation.clone(),
            client: client.clone(),
            source: (Ipv4Addr::LOCALHOST, 0).into(),
            transport,
            service: Service::Authentication,
            channel: 0,
        };
        let (sender, reply) = tokio::sync::oneshot::channel();
        server.intake.receive(&request.bytes, arrival, |reply| {
            let _ = sender.send(reply.to_vec());
        });
        let Ok(reply) = reply.await else {
            say!("<- no reply");
            return Ok(exit_code(false));
        };
        let reply = device.show(&request, &reply, dictionary)?;
        if reply.code() != code::ACCESS_CHALLENGE {
            return Ok(exit_code(reply.code() == code::ACCESS_ACCEPT));
        }
        prompt = super::device::prompt_in(&reply);
        challenge = Some(reply);
    }
}

fn explain(client: &Client, decision: &Decision<'_>) {
    static HAS_SHOWN_ACCOUNT: std::sync::Once = std::sync::Once::new();
    let audit = decision.audit;
    if audit.first_factor.is_some()
        && let Some(account) = audit.account.as_deref()
        && let Some(origin) = decision.origin
    {
        HAS_SHOWN_ACCOUNT.call_once(|| explain_account(client, account, origin));
    }
    if let Some(exemption) = &audit.exemption {
        say!("   exemption: {exemption}");
    }
    explain_reason(decision.reason, decision.detail);
}

fn explain_reason(reason: Reason, detail: Option<&str>) {
    let detail = detail.map(|detail| format!(" ({})", escaped(detail)));
    say!(
        "   {}: {}{}",
        reason.name(),
        reason.meaning(),
        detail.unwrap_or_default()
    );
}

fn explain_account(client: &Client, account: &Account, origin: &Origin) {
    say!(
        "   user: {} in the store {:?}",
        printable(&account.name),
        account.store
    );
    if let Some(groups) = &account.groups {
        let names: Vec<_> = groups.iter().map(|group| printable(&group.name)).collect();
        say!("   groups: {}", names.join(", "));
    }
    if account.groups.is_some() || !client.policy.needs_groups {
        explain_rules(client, &Membership::of(account, origin.situation()), origin);
    }
}

fn explain_rules(client: &Client, person: &Membership<'_>, origin: &Origin) {
    let mut is_decided = false;
    for rule in client.policy.rules.list() {
        let fit = rule.fit(person);
        let verdict = match fit {
            Fit::Misses(cause) => format!("no match: {cause}"),
            _ if is_decided => "not used: an earlier rule matched".into(),
            Fit::MayMatch(_) => "denies, since its group cannot be read".into(),
            Fit::Lacks(value) => format!("denies, since the login lacks {value}"),
            Fit::Matches if rule.deny => "matched, and denies".into(),
            Fit::Matches => "matched".into(),
        };
        is_decided |= !matches!(fit, Fit::Misses(_));
        say!("   {} ({}): {verdict}", rule.name, rule.who);
    }
    for exemption in &client.policy.exemptions {
        let cause = match exemption.who.mismatch(person) {
            _ if exemption.covers(person, origin.address) => continue,
            Some(cause) => cause,
            None if exemption.has_ended() => "it has ended",
            None => "the user is not in its network",
        };
        say!("   {} ({exemption}): no exemption: {cause}", exemption.name);
    }
}
