//! The arguments of `esa-radius test`.

use std::net::IpAddr;
use std::path::PathBuf;

use zeroize::Zeroizing;

use crate::cli::exit::Result;
use crate::cli::terminal;
use crate::radius::dictionary::{Attribute, Dictionary};

/// Who logs in, through which client and from where.
#[derive(clap::Args, Default)]
pub struct Args {
    /// The name to log in with
    #[arg(
        required_unless_present = "certificate",
        default_value = "",
        hide_default_value = true
    )]
    pub(super) user: String,
    /// Check whether this certificate would be accepted. It needs no key, and sends no push
    #[arg(long, value_name = "FILE", conflicts_with_all = ["user", "server", "password_stdin"])]
    pub(super) certificate: Option<PathBuf>,
    /// The client to log in through [default: the first]
    #[arg(long, value_name = "NAME")]
    pub(super) client: Option<String>,
    /// The end user's address, for rules, exemptions and familiar places
    #[arg(long, value_name = "ADDRESS")]
    pub(super) from: Option<IpAddr>,
    /// An attribute that the device would send, such as NAS-Identifier=vpn1. It may be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    pub(super) request: Vec<String>,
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
    pub(super) server: Option<String>,
    /// The file with the shared secret, for --server
    #[arg(long, value_name = "FILE", requires = "server")]
    pub(super) secret_file: Option<PathBuf>,
    /// How many seconds to wait for each reply of --server. A push may need more
    #[arg(
        long,
        value_name = "SECONDS",
        default_value_t = 30,
        requires = "server"
    )]
    pub(super) timeout: u16,
}

impl Args {
    /// Through the first client, at the terminal.
    pub fn for_user(user: String) -> Self {
        Self {
            user,
            ..Self::default()
        }
    }

    pub fn attributes(&self, dictionary: &Dictionary) -> Result<Vec<Attribute>> {
        let parsed = self
            .request
            .iter()
            .map(|written| dictionary.assignment(written));
        Ok(parsed.collect::<std::result::Result<_, _>>()?)
    }

    pub async fn read(&self, prompt: &str) -> Result<Zeroizing<String>> {
        if self.password_stdin {
            return tokio::task::spawn_blocking(terminal::read_line).await?;
        }
        terminal::await_secret(prompt).await
    }
}
