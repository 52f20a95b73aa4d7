//! Whether a login can work against one directory.

use std::time::Duration;

use super::Checklist;
use crate::config::Config;
use crate::directory::ldap::{
    Endpoint, Fault, Kind, Ldap, Located, Neighbours, Security, Settings,
};
use crate::directory::winbind::Winbind;
use crate::directory::{Account, Error, LoginName, NamedGroups, Unseen};
use crate::login::Policy;
use crate::net::connect::{self, Telling};
use crate::net::failover::PROBE_NAME;
use crate::person::{LogonDomain, LogonName};
use crate::support::error::AnyResult;
use crate::support::mschapv2;
use crate::support::text::printable;

/// An indexed search costs well under a millisecond more than reading one entry.
const SLOW_SEARCH: Duration = Duration::from_millis(15);

/// Returns a client of the first server that works, for the rules to be checked against.
pub async fn check(
    config: &Config,
    settings: &Settings,
    list: &mut Checklist,
) -> AnyResult<Option<Ldap>> {
    if let Some(identity) = &settings.identity {
        list.certificate(
            format!("ldap {}, our own", settings.name),
            &identity.chain[0],
            None,
        );
    }
    let mut working = None;
    let endpoints = each_address(settings, endpoints(settings, list).await?).await;

    for (position, (name, endpoint)) in endpoints.iter().enumerate() {
        let what = format!("ldap {} {name}", settings.name);
        let ldap = Ldap::new(Settings {
            endpoints: vec![endpoint.clone()],
            locator: None,
            ..settings.clone()
        })?;
        let reached = ldap.inspect().read_base().await;
        if let Some(certificate) = ldap.inspect().last_certificate() {
            list.certificate(&what, &certificate, Some(&settings.trust));
        }
        if let Err(error) = reached {
            // A firewall may well keep us from the controllers of other sites.
            let may_do_without = (settings.locator.is_some() || *name != endpoint.url)
                && (working.is_some() || position + 1 < endpoints.len());
            if may_do_without && is_out_of_reach(&error) {
                list.warn(&what, error);
                continue;
            }
            fail(list, &what, &error);
            if matches!(
                error,
                Error::Ldap {
                    fault: Fault::ServiceAccountRefused { .. },
                    ..
                }
            ) {
                list.add("No other server is given that password, to avoid locking the account.");
                working = None;
                break;
            }
            continue;
        }
        list.ok(&what, format!("can search {}", settings.base_dn));
        match ldap.inspect().time().await {
            Some(time) => list.clock(&what, time),
            None => list.add("bind_dn cannot read its clock, so ours cannot be compared with it."),
        }
        let server = Server::new(config, &ldap, &what);
        if let Err(error) = server.check(list).await {
            fail(list, &what, &error);
        }
        working.get_or_insert(ldap);
    }
    if let Some(winbind) = &settings.winbind {
        check_winbind(winbind, settings, list).await;
    }
    Ok(working)
}

async fn endpoints(settings: &Settings, list: &mut Checklist) -> AnyResult<Vec<Endpoint>> {
    let what = format!("ldap {}", settings.name);
    let Located { records, site } = match Ldap::new(settings.clone())?.inspect().locate().await {
        None => return Ok(settings.endpoints.clone()),
        Some(Ok(located)) => located,
        Some(Err(cause)) => {
            let cure = "check `domain` and this host's DNS settings, or name the servers in `urls`";
            list.fail(what, printable(&cause), cure);
            return Ok(Vec::new());
        }
    };
    let hosts: Vec<_> = records.endpoints.iter().map(|each| &*each.host).collect();
    list.ok(&what, format!("DNS names {}", hosts.join(", ")));
    match site {
        Some(site) => list.ok(
            &what,
            format!("this host is in the site {}", printable(&site)),
        ),
        None if settings.kind == Kind::ActiveDirectory => {
            list.warn(&what, "no controller names a site for this host, so a distant one may be used; add its subnet in Sites and Services");
        }
        None => {}
    }
    for host in records.strays {
        list.warn(
            &what,
            format!(
                "{} is outside the domain, and is not used",
                printable(&host)
            ),
        );
    }
    Ok(records.endpoints)
}

/// Each with its name in a finding.
async fn each_address(settings: &Settings, endpoints: Vec<Endpoint>) -> Vec<(String, Endpoint)> {
    let mut all = Vec::new();
    for endpoint in endpoints {
        match connect::look_up(&endpoint.host, endpoint.port, settings.timeout).await {
            // Its first search will name the cause.
            Err(_) => all.push((endpoint.url.clone(), endpoint)),
            Ok(addresses) => {
                for (name, address) in connect::named(&endpoint.url, addresses) {
                    let mut endpoint = endpoint.clone();
                    endpoint.address = Some(address.ip());
                    all.push((name, endpoint));
                }
            }
        }
    }
    all
}

fn is_out_of_reach(error: &Error) -> bool {
    matches!(error, Error::Ldap { fault: Fault::Connect(cause), .. } if !cause.came_from_a_server())
}

pub fn fail(list: &mut Checklist, what: &str, error: &Error) {
    match error {
        Error::Ldap { fault, .. } => list.fail(what, fault, fault.cure()),
        _ => list.fail(what, error, "check `kind`, and what bind_dn may read"),
    }
}

pub fn cure_for(unseen: Unseen, kind: Kind) -> String {
    match (unseen, kind) {
        (Unseen::NotInCatalog(_), _) => "give each domain a store of its own, on port 636".into(),
        (Unseen::Hidden(_), Kind::ActiveDirectory) => {
            "add bind_dn to the group RAS and IAS Servers, and remove any entry that denies it"
                .into()
        }
        (Unseen::Hidden(attribute), Kind::FreeIpa) if attribute.starts_with("krb") => {
            "give bind_dn the permissions \"System: Read User Kerberos Login Attributes\" and \
             \"System: Read Group Password Policy\""
                .into()
        }
        (Unseen::Hidden(attribute), _) => format!("let bind_dn read {attribute}"),
    }
}

/// One server that has been reached, and what the clients that use its directory ask of it.
struct Server<'a> {
    ldap: &'a Ldap,
    what: &'a str,
    needs_groups: bool,
    /// Some logins make no bind, and go by what the entry says.
    needs_standing: bool,
    has_only_standing: bool,
    needs_password_changes: bool,
}

impl<'a> Server<'a> {
    fn new(config: &Config, ldap: &'a Ldap, what: &'a str) -> Self {
        let settings = ldap.settings();
        let clients = config.server.clients.all();
        let any = |needs: fn(&Policy) -> bool| {
            let mut policies = clients.iter().map(|client| &client.policy);
            policies.any(|policy| policy.stores.contains(&settings.name) && needs(policy))
        };
        let has_only_standing = settings.upstream.is_some()
            || any(|policy| policy.mode.trusts_device() || policy.password_change);
        Self {
            ldap,
            what,
            needs_groups: any(|policy| policy.needs_groups),
            needs_standing: has_only_standing || config.server.eap.is_some(),
            has_only_standing,
            needs_password_changes: any(|policy| policy.password_change),
        }
    }

    async fn check(&self, list: &mut Checklist) -> Result<(), Error> {
        let Some(account) = self.find_a_user(list).await? else {
            return Ok(());
        };
        self.check_indexes(list).await?;
        if self.needs_groups {
            self.ldap
                .groups(&account, &NamedGroups::default(), Neighbours::default())
                .await?;
            let base = self.ldap.inspect().group_base().await?;
            list.ok(self.what, format!("can look groups up, under {base}"));
        }
        if self.needs_standing {
            self.check_standing(&account, list).await?;
        }
        if self.needs_password_changes {
            self.check_password_changes(list).await?;
        }
        Ok(())
    }

    /// Takes a name from the directory, and looks it up as a login would.
    async fn find_a_user(&self, list: &mut Checklist) -> Result<Option<Account>, Error> {
        let settings = self.ldap.settings();
        let is_active_directory = self.ldap.inspect().root().await?.is_active_directory;
        let kind_cure = match (settings.kind, is_active_directory) {
            (Kind::ActiveDirectory, false) => {
                "this server is not Active Directory; set kind = \"openldap\" or \"freeipa\""
            }
            (Kind::OpenLdap | Kind::FreeIpa, true) => {
                "this server is Active Directory; set kind = \"active-directory\""
            }
            _ => "check kind, base_dn, user_filter and name_attribute, and what bind_dn may read",
        };
        let mut failure = format!("user_filter finds no user under {}", settings.base_dn);
        let mut cure = kind_cure;
        for sample in self.ldap.inspect().some_users().await? {
            let found = match sample {
                Ok(account) => self.ldap.find(LoginName::whole(&account.name), &[]).await,
                Err(error) => Err(error),
            };
            match found {
                Ok(account) => {
                    list.ok(
                        self.what,
                        format!("finds users, such as {}", printable(&account.name)),
                    );
                    return Ok(Some(account));
                }
                Err(error @ Error::Ldap { .. }) => return Err(error),
                // The filter may match by another attribute than the one that gives the name.
                Err(Error::UnknownUser) => {
                    list.cannot_confirm(
                        self.what,
                        "user_filter finds users, but not by name_attribute",
                    );
                    return Ok(None);
                }
                Err(Error::Ambiguous) => {
                    failure = "each name that was tried matches several entries".into();
                    cure = "for FreeIPA, set kind = \"freeipa\"; otherwise narrow base_dn or user_filter";
                }
                Err(error) => failure = format!("no user that was tried can log in: {error}"),
            }
        }
        list.fail(self.what, failure, cure);
        Ok(None)
    }

    async fn check_indexes(&self, list: &mut Checklist) -> Result<(), Error> {
        let settings = self.ldap.settings();
        let costs = self.ldap.inspect().search_costs(self.needs_groups).await?;
        let slowest = costs
            .iter()
            .map(|(_, cost)| *cost)
            .max()
            .unwrap_or_default();
        if slowest < SLOW_SEARCH {
            list.ok(
                self.what,
                format!("its searches are quick: {} ms at most", slowest.as_millis()),
            );
        }
        for (attribute, cost) in costs.into_iter().filter(|(_, cost)| *cost >= SLOW_SEARCH) {
            let finding = format!("a search by {attribute} takes {} ms", cost.as_millis());
            let cure = format!(
                "index {attribute} for equality; on OpenLDAP, add `olcDbIndex: {attribute} eq`"
            );
            // Full scans queue behind one another, and the last must still be in time.
            if cost * settings.max_connections as u32 >= settings.timeout {
                list.fail(
                    self.what,
                    format!("{finding}, so simultaneous logins will time out"),
                    cure,
                );
            } else {
                list.warn(self.what, format!("{finding}; {cure}"));
            }
        }
        Ok(())
    }

    async fn check_standing(&self, account: &Account, list: &mut Checklist) -> Result<(), Error> {
        let settings = self.ldap.settings();
        let has_ppolicy = settings.kind == Kind::OpenLdap && self.check_policies(list).await?;
        let inspection = self.ldap.inspect();
        let Some(unseen) = inspection.unseen_state(&account.dn, has_ppolicy).await? else {
            return Ok(());
        };
        let finding = format!(
            "changes of password and logins with no bind are refused for accounts such as {}: {unseen}",
            printable(&account.name)
        );
        let cure = cure_for(unseen, settings.kind);
        if self.has_only_standing {
            list.fail(self.what, finding, cure);
        } else {
            list.warn(self.what, format!("{finding}; {cure}"));
        }
        Ok(())
    }

    async fn check_password_changes(&self, list: &mut Checklist) -> Result<(), Error> {
        let settings = self.ldap.settings();
        let inspection = self.ldap.inspect();
        let mut endpoints = settings.endpoints.iter();
        if settings.kind == Kind::ActiveDirectory {
            if endpoints.any(|endpoint| endpoint.security == Security::Plaintext) {
                let finding = "Active Directory changes no password without TLS";
                list.fail(
                    self.what,
                    finding,
                    "remove allow_plaintext, or use an ldaps:// URL",
                );
                return Ok(());
            }
        } else if !inspection.root().await?.can_modify_passwords {
            let finding = "it does not offer the Password Modify operation";
            list.fail(
                self.what,
                finding,
                "turn that on, or remove password_change",
            );
            return Ok(());
        }
        if settings.kind == Kind::OpenLdap && inspection.expires_without_grace().await? {
            let finding = "its policy has no grace login, so an expired password cannot be changed; set pwdGraceAuthNLimit";
            list.warn(self.what, finding);
            return Ok(());
        }
        if settings.kind == Kind::OpenLdap && inspection.default_policies().await?.is_empty() {
            list.warn(
                self.what,
                "bind_dn sees no password policy, so users may never be asked to change a password",
            );
            return Ok(());
        }
        list.ok(self.what, "it supports password changes; only a real change can show whether users are allowed to make one");
        Ok(())
    }

    /// Says whether there may be any password policy.
    async fn check_policies(&self, list: &mut Checklist) -> Result<bool, Error> {
        let policies = self.ldap.inspect().default_policies().await?;
        let has_ppolicy = self.ldap.inspect().root().await?.has_ppolicy;
        match (&policies[..], &self.ldap.settings().password_policy_dn) {
            ([], None) if has_ppolicy => list.cannot_know(
                self.what,
                "slapd has the ppolicy overlay, but bind_dn sees no policy, so logins with no bind \
                 cannot tell that a password has expired; let it read the policies",
            ),
            ([], None) => list.ok(self.what, "bind_dn sees no password policy"),
            ([], Some(dn)) => list.fail(
                self.what,
                format!("cannot read {dn}"),
                "correct password_policy_dn, and let bind_dn read it",
            ),
            ([only], _) => list.ok(
                self.what,
                format!(
                    "the default password policy is taken to be {}",
                    printable(only)
                ),
            ),
            _ => list.warn(
                self.what,
                "there are several password policies, so logins with no bind must pass them all; \
                 set password_policy_dn to slapd's default one",
            ),
        }
        Ok(has_ppolicy || !policies.is_empty())
    }
}

/// A made-up user shows whether winbind works, and counts against nobody.
async fn check_winbind(winbind: &Winbind, settings: &Settings, list: &mut Checklist) {
    let what = format!("winbind {}", settings.name);
    let nobody = LogonName {
        user: PROBE_NAME.into(),
        principal: None,
        domain: LogonDomain::known_as(&settings.domains),
    };
    match winbind.check(&nobody, &mschapv2::Response::default()).await {
        Err(Error::UnknownUser | Error::WrongPassword) => list.ok(what, "ntlm_auth answers"),
        Err(error @ Error::NoMsChap(_)) => {
            list.fail(
                what,
                error,
                "exempt this host from the domain's NTLM restrictions",
            );
        }
        Err(error) => list.fail(
            what,
            error,
            "start winbind, join the domain, and add the server's user to the group winbindd_priv",
        ),
        Ok(_) => list.fail(
            what,
            "it accepted a user who does not exist",
            "check ntlm_auth in [[ldap]]",
        ),
    }
}
