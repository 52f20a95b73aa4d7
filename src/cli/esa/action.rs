//! What each `esa` command does about one user, or would do.

use crate::config::Config;
use crate::esa::enrolment::{self, Plan};
use crate::esa::{Error, Management, Record, Result};
use crate::person::{EsaName, EsaUser};

/// A command that is about users.
#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    Profile,
    Unlock,
    Deprovision,
    ProvisionApp(Enrolling),
    ProvisionSms,
}

/// Whose app may be replaced, and who may be created.
#[derive(Clone, Copy, PartialEq)]
pub struct Enrolling {
    replaces_any: bool,
    replaces_unused: bool,
    pub is_realm_certain: bool,
    names_may_have_domains: bool,
}

/// What has come of it, or would.
#[derive(Default)]
pub struct Done {
    /// They follow the name, or "would be".
    pub words: &'static str,
    pub is_skipped: bool,
    pub is_created: bool,
    pub record: Record,
}

impl Done {
    fn saying(words: &'static str) -> Self {
        Self {
            words,
            ..Self::default()
        }
    }
}

pub fn has_domain(name: &str) -> bool {
    name.contains(['\\', '@'])
}

impl Enrolling {
    /// `config` is `None` if only its `[esa]` can be read.
    pub fn new(
        config: Option<&Config>,
        has_realm: bool,
        [replaces_any, replaces_unused]: [bool; 2],
    ) -> Self {
        let mut enrolling = Self {
            replaces_any,
            replaces_unused,
            is_realm_certain: true,
            names_may_have_domains: false,
        };
        if let Some(Config { stores, esa, .. }) = config {
            let mut realms = stores.realms().flatten();
            enrolling.is_realm_certain = has_realm || realms.all(|realm| realm == esa.realm);
            enrolling.names_may_have_domains =
                stores.ldap.iter().any(|store| store.esa_name.is_some());
        }
        enrolling
    }

    async fn plan(self, esa: &dyn Management, user: EsaUser<'_>) -> Result<(Plan, Done)> {
        let plan = enrolment::plan(esa, user).await?;
        let skipped = |words| Done {
            is_skipped: true,
            ..Done::saying(words)
        };
        let done = match plan {
            Plan::Add => Done::saying("enrolled in the app"),
            // That is more likely a spreadsheet's wrong column than someone new.
            Plan::Create if has_domain(user.name.text()) && !self.names_may_have_domains => {
                return Err(Error::UserNotFound);
            }
            Plan::Create if !self.is_realm_certain => return Err(Error::UserNotFound),
            Plan::Create => Done {
                is_created: true,
                ..Done::saying("created in ESA, and enrolled in the app")
            },
            Plan::Replace { is_unused, .. }
                if self.replaces_any || (is_unused && self.replaces_unused) =>
            {
                Done::saying("enrolled in the app, replacing their old one")
            }
            Plan::Replace {
                is_unused: true, ..
            } => skipped(
                "skipped: the app is enabled but has never been used; --replace-unused enrols them again",
            ),
            Plan::Replace {
                lacks_push: true, ..
            } => skipped(
                "skipped, as they have the app, though with push off; --replace enrols them again",
            ),
            Plan::Replace { .. } => {
                skipped("skipped, as they have the app; --replace enrols them again")
            }
        };
        Ok((plan, done))
    }

    async fn run(self, esa: &dyn Management, user: EsaUser<'_>, is_dry_run: bool) -> Result<Done> {
        let (plan, mut done) = self.plan(esa, user).await?;
        if !done.is_skipped && !is_dry_run {
            let url = enrolment::carry_out(esa, user, plan).await?;
            done.record.insert("installation_url".into(), url.into());
        }
        Ok(done)
    }
}

impl Action {
    /// A dry run asks ESA about the user, and changes nothing.
    pub async fn run(self, esa: &dyn Management, name: &str, is_dry_run: bool) -> Result<Done> {
        let name = EsaName::new(name);
        let mut done = Done::saying(match self {
            Self::ProvisionApp(enrolling) => {
                return enrolling
                    .run(esa, EsaUser { name, realm: None }, is_dry_run)
                    .await;
            }
            Self::Profile => "looked up",
            Self::Unlock => "unlocked",
            Self::Deprovision => "deprovisioned",
            Self::ProvisionSms => "enrolled in text messages",
        });
        match self {
            _ if is_dry_run => drop(esa.profile(name).await?),
            Self::Unlock => esa.unlock(name).await?,
            Self::Deprovision => esa.deprovision(name).await?,
            Self::ProvisionSms => esa.provision_sms(name).await?,
            _ => done.record = esa.profile(name).await?,
        }
        Ok(done)
    }
}
