//! Getting from a certificate that is not trusted to one that is.

use std::path::Path;

use sha1::{Digest, Sha1};

use super::ask;
use super::draft::{Draft, Section};
use crate::cli::Result;
use crate::config::Config;
use crate::support::connect::ConnectError;
use crate::support::text::printable;
use crate::support::tls::{self, Certificate, TlsFault};

/// Why a server could not be reached.
pub struct Trouble {
    pub finding: String,
    pub cure: &'static str,
    /// What the server showed, if a pin or an authority could make that good.
    pub distrusted: Option<Certificate>,
}

impl Trouble {
    pub fn connecting(error: &ConnectError, shown: Option<Certificate>) -> Self {
        let can_be_trusted = matches!(error, ConnectError::Tls(fault) if fault.is_distrust() && !matches!(fault, TlsFault::WeakKey(_)));
        Self {
            finding: error.to_string(),
            cure: error.cure(),
            distrusted: shown.filter(|_| can_be_trusted),
        }
    }

    fn in_an_answer(finding: String) -> Self {
        Self {
            finding,
            cure: "correct the answer",
            distrusted: None,
        }
    }
}

/// One back end's section of the draft, and how to reach its server with no password.
pub struct Backend<Reach> {
    pub name: &'static str,
    pub section: fn(&mut Draft) -> &mut Section,
    pub reach: Reach,
}

impl<T, Reach: AsyncFn(&Config) -> std::result::Result<T, Trouble>> Backend<Reach> {
    /// `None` if the server cannot be reached, or is not to be trusted.
    pub async fn connect(&self, draft: &mut Draft) -> Result<Option<T>> {
        let mut last_shown = None;
        loop {
            let reached = match draft.load() {
                Ok(config) => (self.reach)(&config).await,
                Err(error) => Err(Trouble::in_an_answer(error)),
            };
            let trouble = match reached {
                Ok(found) => return Ok(Some(found)),
                Err(trouble) => trouble,
            };
            last_shown = trouble.distrusted.or(last_shown);
            let Some(certificate) = &last_shown else {
                ask::explain(self.name, trouble.finding, trouble.cure);
                return Ok(None);
            };
            say!("Not trusted yet: {}.", trouble.finding);
            if !self.ask_about(certificate, (self.section)(draft))? {
                return Ok(None);
            }
        }
    }

    fn ask_about(&self, certificate: &Certificate, section: &mut Section) -> Result<bool> {
        say!(
            "  Certificate for   {}",
            printable(&tls::names(certificate).join(", "))
        );
        say!("  SHA-256           {}", tls::show_fingerprint(certificate));
        say!(
            "  Thumbprint        {}",
            data_encoding::HEXLOWER.encode(&Sha1::digest(certificate))
        );
        section.remove("ca_file");
        section.remove("pin_sha256");
        let file = ask::optional(
            "The file of the authority that issued it, which outlasts renewals (Enter if you have none)",
        )?;
        if !file.is_empty() {
            let source = Path::new(file.trim_matches(['"', '\'']));
            let extension = source
                .extension()
                .unwrap_or("pem".as_ref())
                .to_string_lossy();
            section.set_copy(
                "ca_file",
                format!("{}-ca.{extension}", self.name),
                source.into(),
            );
            return Ok(true);
        }
        say!(
            "Compare a fingerprint with the certificate on that server. Windows shows the thumbprint under Details."
        );
        if !crate::cli::terminal::confirm("Is it the same?") {
            return Ok(false);
        }
        say!(
            "Only this very certificate is trusted. Logins stop when it is renewed, unless you change pin_sha256 first."
        );
        section.set("pin_sha256", vec![tls::show_fingerprint(certificate)]);
        Ok(true)
    }
}
