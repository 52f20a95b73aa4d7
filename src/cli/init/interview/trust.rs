//! Getting from a certificate that is not trusted to one that is.

use std::fs::File;
use std::path::{Path, PathBuf};

use sha1::{Digest, Sha1};

use super::ask;
use super::draft::{Draft, Section};
use super::plain_words::plain;
use crate::cli::exit::Result;
use crate::cli::terminal;
use crate::config::Config;
use crate::net::connect::ConnectError;
use crate::support::text::printable;
use crate::tls::{self, Certificate, TlsFault};

/// Why a server could not be reached.
pub struct Trouble {
    pub finding: String,
    pub cure: &'static str,
    /// What the server showed, if a pin or an authority could make that good.
    pub distrusted: Option<Certificate>,
    /// Its issuer is trusted, so no authority will help.
    has_wrong_name: bool,
}

impl Trouble {
    pub fn connecting(error: &ConnectError, shown: Option<Certificate>) -> Self {
        let can_be_trusted = matches!(error, ConnectError::Tls(fault) if fault.is_distrust() && !matches!(fault, TlsFault::WeakKey(_)));
        Self {
            finding: error.to_string(),
            cure: error.cure(),
            distrusted: shown.filter(|_| can_be_trusted),
            has_wrong_name: matches!(error, ConnectError::Tls(TlsFault::WrongName)),
        }
    }

    pub fn other(finding: String, cure: &'static str) -> Self {
        Self {
            finding,
            cure,
            distrusted: None,
            has_wrong_name: false,
        }
    }
}

/// `section_of` gives one back end's section of the draft, and `reach` tries its server with no password.
/// `None` if the server cannot be reached, or is not to be trusted.
pub async fn connect<T>(
    draft: &mut Draft,
    name: &str,
    section_of: fn(&mut Draft) -> &mut Section,
    reach: impl AsyncFn(&Config) -> std::result::Result<T, Trouble>,
) -> Result<Option<T>> {
    let (mut last_shown, mut has_authority) = (None, false);
    loop {
        let reached = match draft.load() {
            Ok(config) => reach(&config).await,
            Err(error) => Err(Trouble::other(error, "correct the answer")),
        };
        let trouble = match reached {
            Ok(found) => return Ok(Some(found)),
            Err(trouble) => trouble,
        };
        last_shown = trouble.distrusted.or(last_shown);
        let Some(certificate) = &last_shown else {
            ask::explain(name, trouble.finding, trouble.cure);
            return Ok(None);
        };
        if std::mem::take(&mut has_authority) {
            say!("That authority's file does not help.");
        }
        say!("Not trusted yet: {}.", plain(&trouble.finding));
        show(certificate);
        let section = section_of(draft);
        section.remove("ca_file");
        section.remove("pin_sha256");
        if trouble.has_wrong_name {
            say!("To give one of those names as the server's address, which is best, answer no.");
        } else if let Some(source) = ask_for_authority()? {
            section.set_copy("ca_file", name_of_copy(name, &source), source);
            has_authority = true;
            continue;
        }
        if !ask_to_pin() {
            return Ok(None);
        }
        section.set("pin_sha256", vec![tls::show_fingerprint(certificate)]);
    }
}

pub fn name_of_copy(back_end: &str, authority: &Path) -> String {
    let extension = authority.extension().unwrap_or("pem".as_ref());
    format!("{back_end}-ca.{}", extension.to_string_lossy())
}

fn show(certificate: &Certificate) {
    let names = printable(&tls::names(certificate).join(", "));
    let thumbprint = data_encoding::HEXLOWER.encode(&Sha1::digest(certificate));
    say!("  Certificate for   {names}");
    say!("  SHA-256           {}", tls::show_fingerprint(certificate));
    say!("  Thumbprint        {thumbprint}");
}

pub fn ask_for_authority() -> Result<Option<PathBuf>> {
    loop {
        let answer = ask::optional(
            "The file of the authority (CA) that issued it, which keeps working after a renewal (Enter if you have none)",
        )?;
        let typed = answer.trim_matches(['"', '\'']);
        if typed.is_empty() {
            return Ok(None);
        }
        let file = match (typed.strip_prefix("~/"), std::env::home_dir()) {
            (Some(below), Some(home)) => home.join(below),
            _ => std::path::absolute(typed)?,
        };
        match File::open(&file) {
            Ok(_) => return Ok(Some(file)),
            Err(error) => say!("cannot read {}: {error}", file.display()),
        }
    }
}

fn ask_to_pin() -> bool {
    say!(
        "Compare a fingerprint with the certificate on that server. Windows shows the thumbprint under Details."
    );
    let is_same = terminal::confirm("Is it the same?");
    if is_same {
        say!(
            "Only this exact certificate is trusted. Logins stop when it is renewed, unless you first add the new fingerprint beside this one in the configuration."
        );
    }
    is_same
}
