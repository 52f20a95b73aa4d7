//! Finding the account that a certificate names.

use ldap3::ldap_escape;

use super::account::{self, PRINCIPAL_NAME};
use super::find;
use super::reply::Entry;
use super::request::Search;
use super::settings::Kind;
use super::sid::Sid;
use super::tree::Tree;
use crate::directory::{Account, Error, LoginName, Result};
use crate::pki::HolderName;

const MAIL: &str = "mail";
const SID: &str = "objectSid";
const ACCOUNT_NAME: &str = "sAMAccountName";

pub async fn find(tree: &Tree, name: &HolderName, wanted: &[String]) -> Result<Account> {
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
            let account = find::by_name(tree, address, wanted).await?;
            confirm(tree, account, PRINCIPAL_NAME, address.typed).await
        }
        HolderName::Mail(_) => {
            let account = by_mail(tree, address, wanted).await?;
            confirm(tree, account, MAIL, address.typed).await
        }
        HolderName::ComputerPrincipal(_) => {
            computer(tree, ACCOUNT_NAME, address.user, wanted).await
        }
        HolderName::Host(short) if !short.contains('.') => Ok(Account {
            is_inferred: true,
            ..computer(tree, ACCOUNT_NAME, &format!("{short}$"), wanted).await?
        }),
        HolderName::Host(host) => computer(tree, "dNSHostName", host, wanted).await,
    }
}

fn is_host_within(host: &str, domains: &[String]) -> bool {
    let host = host.to_lowercase();
    domains
        .iter()
        .any(|domain| host.ends_with(&format!(".{}", domain.to_lowercase())))
}

/// The entry is then looked up by its own name, so that `user_filter` holds for it too.
async fn by_mail(tree: &Tree, address: LoginName<'_>, wanted: &[String]) -> Result<Account> {
    let settings = &tree.settings;
    let name = settings.name_attribute.as_str();
    // A contact or a list may have the address too.
    let filter = format!("(&({MAIL}={})({name}=*))", ldap_escape(address.typed));
    let Some(entry) = only_match(tree, &account::user_base(settings), &filter, &[name]).await?
    else {
        return find::by_name(tree, address, wanted).await;
    };
    let owner = account::from_entry(tree, entry, &[]).await?;
    let account = find::by_name(tree, LoginName::whole(&owner.name), wanted).await?;
    if account.dn != owner.dn {
        return Err(Error::Ambiguous);
    }
    Ok(account)
}

/// An account that was found by the part before the `@` may have another address than this one.
async fn confirm(
    tree: &Tree,
    mut account: Account,
    attribute: &str,
    address: &str,
) -> Result<Account> {
    let entry = tree.user(&account.dn, &[attribute, SID]).await?;
    account.is_inferred = entry.has(attribute) && !entry.has_text(attribute, address);
    account.is_exact_match |= entry.has_text(attribute, address);
    if tree.settings.kind == Kind::ActiveDirectory {
        account.sid = Some(sid_of(&entry)?);
    }
    Ok(account)
}

/// Computers are seldom below `base_dn`, so the whole domain is searched.
async fn computer(tree: &Tree, attribute: &str, value: &str, wanted: &[String]) -> Result<Account> {
    if tree.settings.kind != Kind::ActiveDirectory {
        return Err(Error::UnknownUser);
    }
    let mut attributes = account::attributes(&tree.settings, wanted);
    attributes.push(SID);
    let filter = format!(
        "(&(objectClass=computer)({attribute}={}))",
        ldap_escape(value)
    );
    let entry = only_match(tree, &tree.top().await?, &filter, &attributes).await?;
    let entry = entry.ok_or(Error::UnknownUser)?;
    Ok(Account {
        sid: Some(sid_of(&entry)?),
        is_computer: true,
        is_exact_match: true,
        ..account::named_by(ACCOUNT_NAME, tree, entry, wanted).await?
    })
}

async fn only_match(
    tree: &Tree,
    base: &str,
    filter: &str,
    attributes: &[&str],
) -> Result<Option<Entry>> {
    let mut entries = tree
        .sample(Search::subtree(base, filter, attributes, 2))
        .await?;
    if entries.len() > 1 {
        return Err(Error::Ambiguous);
    }
    Ok(entries.pop())
}

fn sid_of(entry: &Entry) -> Result<String> {
    let text = Sid::of(entry).and_then(|sid| sid.text());
    text.ok_or_else(|| Error::Restricted(format!("bind_dn may not read its {SID}")))
}
