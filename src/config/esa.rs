//! `[esa]`

use std::collections::BTreeMap;

use url::{Position, Url};

use super::reader::{Node, Result};
use super::setting::{Number, Optional, Required, Setting, Table, Time, Usually, settings};
use super::values::{self, TrustKeys};
use crate::esa::{Api, Credentials, Operation, Proxy, Settings};

settings! {
    struct EsaKeys {
        api: Required(r#""v1" or "v2""#),
        urls: Required(r#"["https://esa1.corp.example:8001"]"#),
        username: Required(ACCOUNT_EXAMPLE),
        password: Required(PASSWORD_EXAMPLE),
        management_username: Optional,
        management_password: Optional,
        proxy: Optional,
        proxy_username: Optional,
        proxy_password: Optional,
        timeout: Time("5s", "100ms"..="60s"),
        max_connections: Number(512, 1..=10_000),
        realm: Optional,
        realm_type: Usually(r#""auth""#),
        unknown_user_status: Number(Settings::USUAL_UNKNOWN_USER_STATUS.into(), 400..=599),
        paths: Optional,
        keys: Optional,
        extra: Optional,
    }
    including {
        trust: TrustKeys,
    }
}

const ACCOUNT_EXAMPLE: &str = r#""api-account""#;
const PASSWORD_EXAMPLE: &str = r#"{ file = "esa.secret" }"#;

pub fn read(section: &Setting<'_, Optional>) -> Result<Settings> {
    let keys = EsaKeys::read(section.or_error("the file needs an [esa] section")?)?;
    let api = keys
        .api
        .get()?
        .choice(&[("v1", Api::V1), ("v2", Api::V2)])?;
    let for_v2 = [
        keys.realm.node,
        keys.realm_type.node,
        keys.unknown_user_status.node,
        keys.keys.node,
        keys.extra.node,
    ];
    if api == Api::V1
        && let Some(node) = for_v2.into_iter().flatten().next()
    {
        return Err(node.key_error(format!("`{}` is for api = \"v2\"; remove it", node.key)));
    }
    let url = |node| {
        let url = values::url(node, &["https"], "https://esa1.corp.example:8001")?;
        Ok(url.as_str().trim_end_matches('/').to_owned())
    };
    let extra = |node: Node<'_>| Ok((node.key.to_owned(), node.text_or_empty()?.to_owned()));
    Ok(Settings {
        api,
        urls: keys.urls.get()?.list(url)?,
        auth: credentials(keys.username.get()?, keys.password.get()?)?,
        management: optional_credentials(&keys.management_username, &keys.management_password)?,
        proxy: proxy(&keys)?,
        trust: values::trust(&keys.trust)?,
        timeout: keys.timeout.get()?,
        max_connections: keys.max_connections.get()?,
        realm: keys.realm.read(Node::string)?.unwrap_or_default(),
        realm_type: keys.realm_type.read(|node| node.string())?,
        unknown_user_status: keys.unknown_user_status.get()?,
        paths: corrected(&keys.paths, api.paths(), Operation::name, path)?,
        keys: corrected(&keys.keys, api.keys(), |name| name, Node::string)?,
        extra: keys
            .extra
            .read(|node| node.entries()?.into_iter().map(extra).collect())?
            .unwrap_or_default(),
    })
}

fn proxy(keys: &EsaKeys<'_>) -> Result<Option<Proxy>> {
    const EXAMPLE: &str = "http://proxy.corp.example:3128";
    let credentials = optional_credentials(&keys.proxy_username, &keys.proxy_password)?;
    if credentials.is_none() && !keys.proxy.is_own() {
        return Ok(None);
    }
    let node = keys.proxy.require(&format!("\"{EXAMPLE}\""))?;
    let url = values::url(node, &["http"], EXAMPLE)?;
    if url.path() != "/" {
        return Err(node.must_be(format!(
            "the proxy itself, like \"{EXAMPLE}\", and not a PAC file"
        )));
    }
    Ok(Some(Proxy { url, credentials }))
}

fn optional_credentials(
    username: &Setting<'_, Optional>,
    password: &Setting<'_, Optional>,
) -> Result<Option<Credentials>> {
    if !username.is_own() && !password.is_own() {
        return Ok(None);
    }
    credentials(
        username.require(ACCOUNT_EXAMPLE)?,
        password.require(PASSWORD_EXAMPLE)?,
    )
    .map(Some)
}

fn credentials(name: Node<'_>, password: Node<'_>) -> Result<Credentials> {
    if name.text()?.contains(':') {
        return Err(name.must_be("free of colons, which Basic authentication cannot carry"));
    }
    Ok(Credentials {
        username: name.string()?,
        password: values::secret(password)?,
    })
}

/// Percent-encoded, as it goes on the wire.
fn path(node: Node<'_>) -> Result<String> {
    let text = node.text()?;
    match Url::parse(&format!("https://esa.invalid{text}")) {
        Ok(url) if text.starts_with('/') => {
            Ok(url[Position::BeforePath..Position::AfterQuery].into())
        }
        _ => Err(node.must_be("a path that starts with /")),
    }
}

/// The usual values, with those replaced that the table names.
fn corrected<'a, K: Copy + Ord>(
    setting: &Setting<'a, Optional>,
    usual: &[(K, &str)],
    name_of: impl Fn(K) -> &'static str,
    read: impl Fn(Node<'a>) -> Result<String>,
) -> Result<BTreeMap<K, String>> {
    let names: Vec<_> = usual.iter().map(|(item, _)| name_of(*item)).collect();
    let table = setting.section(&names)?;
    let mut values = BTreeMap::new();
    for &(item, usual) in usual {
        let corrected = table.get(name_of(item)).map(&read).transpose()?;
        values.insert(item, corrected.unwrap_or_else(|| usual.to_owned()));
    }
    Ok(values)
}
