//! The real LDAP client, against a server on loopback whose entries and results are the input.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{LazyLock, Mutex};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::peer::{RUNTIME, Script, listen};
use crate::directory::ldap::{self, Endpoint, Kind, Ldap, Links, Security};
use crate::directory::{self, Circumstances, Directory, GroupKey, NamedGroups, Stores, Voucher};
use crate::harness::settings::{client_section, load};
use crate::pki::HolderName;
use crate::support::lock;

/// RFC 4511, 4.2 and 4.5. Each other response has its request's tag and one.
const BIND_REQUEST: u8 = 0x60;
const SEARCH_REQUEST: u8 = 0x63;
const SEARCH_ENTRY: u8 = 0x64;
const SEARCH_DONE: u8 = 0x65;
const INTEGER: u8 = 0x02;
const OCTET_STRING: u8 = 0x04;
const ENUMERATED: u8 = 0x0a;
const SEQUENCE: u8 = 0x30;
const SET: u8 = 0x31;
const NO_BIND: u8 = u8::MAX;

static SCRIPT: Script = Script::new();
static LAST_BIND_RESULT: AtomicU8 = AtomicU8::new(NO_BIND);
/// New connections for each input would use up the ports.
static LINKS: LazyLock<Mutex<Links>> = LazyLock::new(Mutex::default);

static SETTINGS: LazyLock<ldap::Settings> = LazyLock::new(|| {
    let address = listen(serve);
    let endpoint = Endpoint {
        url: format!("ldap://{address}"),
        host: address.ip().to_string(),
        port: address.port(),
        address: None,
        security: Security::Plaintext,
    };
    ldap::Settings {
        endpoints: vec![endpoint],
        domains: vec!["corp.example".into()],
        ..load(&client_section(1, "")).stores.ldap.remove(0)
    }
});

async fn serve(mut stream: TcpStream) -> Option<()> {
    loop {
        // Our requests give their length in four bytes.
        let mut header = [0; 6];
        stream.read_exact(&mut header).await.ok()?;
        let [_, _, length @ ..] = header;
        let mut request = vec![0; u32::from_be_bytes(length) as usize];
        stream.read_exact(&mut request).await.ok()?;
        let (id, operation) = request[2..].split_at(request[1].into());
        let mut bytes = Vec::new();
        for message in messages(operation[0], &SCRIPT.next().unwrap_or_default()) {
            bytes.extend(element(SEQUENCE, &[element(INTEGER, id), message].concat()));
        }
        stream.write_all(&bytes).await.ok()?;
    }
}

fn element(tag: u8, content: &[u8]) -> Vec<u8> {
    let length = (content.len() as u32).to_be_bytes();
    [&[tag, 0x84], &length[..], content].concat()
}

/// A reply's first line is a result code, in one byte, and a diagnostic. Each of the others is
/// `name:value`, and `dn` begins an entry.
fn messages(operation: u8, reply: &[u8]) -> Vec<Vec<u8>> {
    let mut lines = reply.split(|byte| *byte == b'\n');
    let head = lines.next().unwrap_or_default();
    let (&code, diagnostic) = head.split_first().unwrap_or((&0, &[]));
    let result = [
        element(ENUMERATED, &[code]),
        element(OCTET_STRING, &[]),
        element(OCTET_STRING, diagnostic),
    ];
    if operation == BIND_REQUEST {
        LAST_BIND_RESULT.store(code, Relaxed);
    }
    if operation != SEARCH_REQUEST {
        return vec![element(operation + 1, &result.concat())];
    }
    let mut entries = Vec::new();
    for line in lines {
        let mut parts = line.splitn(2, |byte| *byte == b':');
        let name = parts.next().unwrap_or_default();
        let value = element(OCTET_STRING, parts.next().unwrap_or_default());
        if name == b"dn" {
            entries.push((value, Vec::new()));
        } else if let Some((_, attributes)) = entries.last_mut() {
            let attribute = [element(OCTET_STRING, name), element(SET, &value)];
            attributes.extend(element(SEQUENCE, &attribute.concat()));
        }
    }
    let entry = |(dn, attributes): (Vec<u8>, Vec<u8>)| {
        element(SEARCH_ENTRY, &[dn, element(SEQUENCE, &attributes)].concat())
    };
    let done = element(SEARCH_DONE, &result.concat());
    entries.into_iter().map(entry).chain([done]).collect()
}

/// The first byte picks the kind of directory and what is asked. Only a bind's success vouches for a password.
pub fn directory(data: &[u8]) {
    vouches(data);
}

pub(super) fn vouches(data: &[u8]) -> bool {
    let Some((&choice, replies)) = data.split_first() else {
        return false;
    };
    let (_, kind) = Kind::ALL[usize::from(choice % 3)];
    let ldap = ldap::Settings {
        kind,
        name_attribute: kind.name_attribute().into(),
        ..SETTINGS.clone()
    };
    let settings = directory::Settings {
        local: None,
        ldap: vec![ldap.clone()],
        upstreams: Vec::new(),
    };
    let mut links = lock(&LINKS);
    let stores = Stores::after(&links, &settings).expect("our own settings");
    *links = stores.links();
    SCRIPT.begin(replies);
    LAST_BIND_RESULT.store(NO_BIND, Relaxed);
    let names = [ldap.name.clone()];
    match choice / 3 % 4 {
        0 => return RUNTIME.block_on(log_in(&stores, &names)) == Some(true),
        1 => drop(RUNTIME.block_on(read_groups(&stores, &names))),
        2 => RUNTIME.block_on(find_holders(&stores, &names)),
        _ => RUNTIME.block_on(inspect(
            &Ldap::after(&links, ldap).expect("our own settings"),
        )),
    }
    false
}

async fn log_in(stores: &Stores, names: &[String]) -> Option<bool> {
    let account = stores.find(names, "alice@corp.example", &[]).await.ok()?;
    assert!(!account.name.is_empty() && !account.dn.is_empty());
    let circumstances = Circumstances {
        client: "vpn",
        calling_station: "",
        called_station: "",
        port_type: None,
        may_change_password: true,
    };
    let checked = stores.check_password(&account, "old", &circumstances).await;
    let is_vouched_for = matches!(checked, Ok(Voucher::Store));
    assert!(!is_vouched_for || LAST_BIND_RESULT.load(Relaxed) == 0);
    let _ = stores.check_standing(&account).await;
    if matches!(checked, Ok(Voucher::Lapsed(_))) {
        let _ = stores.change_password(&account, "old", "new").await;
    }
    Some(is_vouched_for)
}

async fn read_groups(stores: &Stores, names: &[String]) -> directory::Result<()> {
    let account = stores.find(names, "alice", &[]).await?;
    let mut named = NamedGroups::default();
    for denied in ["banned", "cn=gone,o=corp"] {
        stores.groups(&account, &named).await?;
        named.add(&GroupKey::parse(denied), true);
    }
    assert!(
        stores
            .groups(&account, &named)
            .await?
            .denials
            .covers(&named)
    );
    Ok(())
}

async fn find_holders(stores: &Stores, names: &[String]) {
    for holder in [
        HolderName::Principal("alice@corp.example".into()),
        HolderName::Mail("alice@corp.example".into()),
        HolderName::Host("pc1.corp.example".into()),
    ] {
        let _ = stores.find_holder(names, &holder, &[]).await;
    }
}

async fn inspect(ldap: &Ldap) {
    let inspection = ldap.inspect();
    if let Ok(introduction) = inspection.introduction().await {
        ldap::dns_name_in(&introduction.base_dn.unwrap_or_default());
    }
    let _ = inspection.windows_domain().await;
    let _ = inspection.some_users().await;
    let _ = inspection.expires_without_grace().await;
}
