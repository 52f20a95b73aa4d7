//! Finding the account that a certificate names.

use ldap3::ldap_escape;

use super::account::{self, PRINCIPAL_NAME};
use super::entry::Entry;
use super::request::Search;
use super::sid::Sid;
use super::tree::Tree;
use super::{Kind, Ldap};
use crate::directory::{Account, Binding, Error, LoginName, Result};
use crate::pki::HolderName;
use crate::support::text::printable;

const MAIL: &str = "mail";
const SID: &str = "objectSid";
const MAPPINGS: &str = "altSecurityIdentities";
const ACCOUNT_NAME: &str = "sAMAccountName";

impl Ldap {
    pub async fn find_holder(&self, name: &HolderName, wanted: &[String]) -> Result<Account> {
        let tree = &self.tree;
        let domains = &tree.settings.domains;
        let address = LoginName::parse(name.text());
        let is_within = match name {
            HolderName::Host(host) if !host.contains('.') => true,
            HolderName::Host(host) => is_host_within(host, domains),
            _ => address.is_within(domains),
        };
        if !is_within {
            return Err(Error::UnknownDomain);
        }
        match name {
            HolderName::Principal(_) => {
                let account = self.find(address, wanted).await?;
                confirm(tree, account, PRINCIPAL_NAME, address.typed).await
            }
            HolderName::Mail(_) => {
                let account = self.find_by_mail(address, wanted).await?;
                confirm(tree, account, MAIL, address.typed).await
            }
            HolderName::Common(bare) => {
                let mut account = self.find(LoginName::whole(bare), wanted).await?;
                add_bindings(tree, &mut account, &[]).await?;
                Ok(account)
            }
            HolderName::Host(host) if tree.settings.kind == Kind::FreeIpa => {
                freeipa_host(tree, host, wanted).await
            }
            HolderName::ComputerPrincipal(_) => {
                computer(tree, &equals(ACCOUNT_NAME, address.user), wanted).await
            }
            HolderName::Host(short) if !short.contains('.') => Ok(Account {
                is_inferred: true,
                ..computer(tree, &equals(ACCOUNT_NAME, &format!("{short}$")), wanted).await?
            }),
            HolderName::Host(host) => computer(tree, &equals("dNSHostName", host), wanted).await,
        }
    }

    /// Only for Active Directory.
    pub async fn find_bound(&self, binding: Binding<'_>, wanted: &[String]) -> Result<Account> {
        let tree = &self.tree;
        let filter = match binding {
            Binding::Sid(text) => {
                let sid = Sid::parse(text).ok_or(Error::UnknownUser)?;
                let escaped: String = sid.0.iter().map(|byte| format!("\\{byte:02x}")).collect();
                format!("({SID}={escaped})")
            }
            Binding::Mappings([]) => return Err(Error::UnknownUser),
            Binding::Mappings(values) => {
                let terms: String = values.iter().map(|value| equals(MAPPINGS, value)).collect();
                format!("(|{terms})")
            }
        };
        let attributes = ["objectClass", PRINCIPAL_NAME, &tree.settings.name_attribute];
        let accounts = format!("(&(objectClass=user){filter})");
        let entry = only_match(tree, &tree.top().await?, &accounts, &attributes).await?;
        if entry.has_text("objectClass", "computer") {
            return computer(tree, &filter, wanted).await;
        }
        // `user_filter` may know people by their principal names alone.
        let name = account::name_in(&entry, &tree.settings.name_attribute).map(LoginName::whole);
        for name in name
            .into_iter()
            .chain(entry.texts(PRINCIPAL_NAME).map(LoginName::parse))
        {
            match self.find(name, wanted).await {
                Ok(mut account) if account.dn == entry.dn => {
                    add_bindings(tree, &mut account, &[]).await?;
                    return Ok(account);
                }
                Ok(_) | Err(Error::UnknownUser | Error::UnknownDomain) => {}
                Err(error) => return Err(error),
            }
        }
        Err(Error::Restricted(format!(
            "the certificate is bound to {}, whom base_dn or user_filter leaves out",
            printable(&entry.dn)
        )))
    }

    pub fn may_have_host(&self, name: &HolderName) -> bool {
        let domains = &self.settings().domains;
        match name {
            HolderName::Host(host) => is_host_within(host, domains),
            // `anna.smith` is no host of the domain SMITH.
            HolderName::Common(name) => {
                name.matches('.').count() > 1 && is_host_within(name, domains)
            }
            _ => false,
        }
    }

    /// The entry is then looked up by its own name, so that `user_filter` holds for it too.
    async fn find_by_mail(&self, address: LoginName<'_>, wanted: &[String]) -> Result<Account> {
        let tree = &self.tree;
        let name = tree.settings.name_attribute.as_str();
        // A contact or a list may have the address too.
        let filter = format!("(&{}({name}=*))", equals(MAIL, address.typed));
        let base = account::user_base(&tree.settings);
        let entry = match only_match(tree, &base, &filter, &[name]).await {
            Err(Error::UnknownUser) => return self.find(address, wanted).await,
            found => found?,
        };
        let owner = account::from_entry(tree, entry, &[]).await?;
        let account = self.find(LoginName::whole(&owner.name), wanted).await?;
        if account.dn != owner.dn {
            return Err(Error::Ambiguous);
        }
        Ok(account)
    }
}

fn is_host_within(host: &str, domains: &[String]) -> bool {
    let host = host.to_lowercase();
    domains
        .iter()
        .any(|domain| host.ends_with(&format!(".{}", domain.to_lowercase())))
}

fn equals(attribute: &str, value: &str) -> String {
    format!("({attribute}={})", ldap_escape(value))
}

/// An account that was found by the part before the `@` may have another address than this one.
async fn confirm(
    tree: &Tree,
    mut account: Account,
    attribute: &str,
    address: &str,
) -> Result<Account> {
    let entry = add_bindings(tree, &mut account, &[attribute]).await?;
    account.is_inferred = entry.has(attribute) && !entry.has_text(attribute, address);
    account.is_exact_match |= entry.has_text(attribute, address);
    Ok(account)
}

/// Returns the entry, with the attributes in `more`.
async fn add_bindings(tree: &Tree, account: &mut Account, more: &[&str]) -> Result<Entry> {
    let entry = tree
        .user(&account.dn, &[&[SID, MAPPINGS], more].concat())
        .await?;
    if tree.settings.kind == Kind::ActiveDirectory {
        account.sid = Some(sid_of(&entry)?);
        account.certificate_mappings = entry.texts(MAPPINGS).map(String::from).collect();
    }
    Ok(entry)
}

/// Computers are seldom below `base_dn`, so the whole domain is searched.
async fn computer(tree: &Tree, filter: &str, wanted: &[String]) -> Result<Account> {
    if tree.settings.kind != Kind::ActiveDirectory {
        return Err(Error::UnknownUser);
    }
    let mut attributes = account::attributes(&tree.settings, wanted);
    attributes.extend([SID, MAPPINGS]);
    let filter = format!("(&(objectClass=computer){filter})");
    let entry = only_match(tree, &tree.top().await?, &filter, &attributes).await?;
    Ok(Account {
        sid: Some(sid_of(&entry)?),
        certificate_mappings: entry.texts(MAPPINGS).map(String::from).collect(),
        is_computer: true,
        is_exact_match: true,
        ..account::named_by(ACCOUNT_NAME, tree, entry, wanted).await?
    })
}

async fn freeipa_host(tree: &Tree, host: &str, wanted: &[String]) -> Result<Account> {
    const HOST_NAME: &str = "fqdn";
    const END: &str = "krbPrincipalExpiration";
    let mut attributes = account::attributes(&tree.settings, wanted);
    attributes.push(HOST_NAME);
    let base = tree.freeipa_container("computers");
    let entry = only_match(tree, &base, &equals(HOST_NAME, host), &attributes).await?;
    let expected = tree.in_schema(&[END], true).await?;
    if let Some(hidden) = tree.first_hidden(&entry, &expected).await? {
        return Err(Error::hidden(hidden));
    }
    Ok(Account {
        is_computer: true,
        is_exact_match: true,
        ..account::named_by(HOST_NAME, tree, entry, wanted).await?
    })
}

async fn only_match(tree: &Tree, base: &str, filter: &str, attributes: &[&str]) -> Result<Entry> {
    let search = Search::subtree(base, filter, attributes, 2);
    let mut entries = tree.sample(search).await?;
    if entries.len() > 1 {
        return Err(Error::Ambiguous);
    }
    entries.pop().ok_or(Error::UnknownUser)
}

fn sid_of(entry: &Entry) -> Result<String> {
    let text = Sid::of(entry).and_then(|sid| sid.text());
    text.ok_or_else(|| Error::hidden(SID))
}
