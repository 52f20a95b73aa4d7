//! One file or URL, and the last good lists that it has given.

use std::cmp::Reverse;
use std::sync::{Arc, Mutex};

use openssl::x509::X509;
use url::Url;

use super::der::{DAMAGED, take};
use super::list::{CLOCK_SKEW_SECONDS, List, now, time_of};
use super::signature::FORGED;
use crate::support::lock;
use crate::tls::files;

/// Of one file or URL.
const MAX_LISTS: usize = 256;
/// Earlier lists that stay beside a new one whose signature only a login can verify.
const MAX_UNVERIFIED: usize = 3;

pub const OLDER: &str = "it is older than the list in force";

/// What a source has now.
#[derive(Clone, Default)]
pub struct Held {
    pub lists: Vec<Arc<List>>,
    /// Why the latest reading was not taken, in whole or in part.
    pub trouble: Option<String>,
}

pub struct Source {
    /// As the configuration has it.
    pub name: String,
    pub url: Option<Url>,
    held: Mutex<Held>,
}

impl Source {
    pub fn of_url(url: Url) -> Self {
        Self {
            name: url.to_string(),
            url: Some(url),
            held: Mutex::default(),
        }
    }

    pub fn of_file(name: &str, bytes: Result<&[u8], String>) -> Self {
        let source = Self {
            name: name.to_owned(),
            url: None,
            held: Mutex::default(),
        };
        source.replace(match bytes {
            Ok(bytes) => source.read(bytes),
            Err(cause) => Held::none(cause),
        });
        source
    }

    pub fn held(&self) -> Held {
        lock(&self.held).clone()
    }

    pub fn replace(&self, held: Held) {
        *lock(&self.held) = held;
    }

    /// What `bytes` has, not yet judged. A list that is in force is not read again.
    pub fn read(&self, bytes: &[u8]) -> Held {
        let earlier = self.held().lists;
        let mut read = Held::default();
        let mut add = |der: &[u8]| match earlier.iter().find(|list| list.der == der) {
            _ if read.lists.len() == MAX_LISTS => {
                read.trouble = Some(format!("it has more than {MAX_LISTS} lists"));
            }
            Some(same) => read.lists.push(same.clone()),
            None => match List::parse(der, &self.name) {
                Ok(list) => read.lists.push(Arc::new(list)),
                Err(cause) => read.trouble = Some(cause.into()),
            },
        };
        if let Err(cause) = for_each_object(bytes, &mut add) {
            read.trouble = Some(cause.into());
        }
        read
    }

    /// Where its base list says that the delta list is, if that is on the same server.
    pub fn delta_url(&self) -> Option<Url> {
        let own = self.url.as_ref()?;
        let held = self.held();
        let urls = held.latest_base()?.deltas.iter().flatten();
        let mut urls = urls.filter_map(|url| Url::parse(url).ok());
        urls.find(|url| url.origin() == own.origin() && url != own && url.username().is_empty())
    }
}

/// Several may have been joined, in either form.
fn for_each_object(mut bytes: &[u8], add: &mut impl FnMut(&[u8])) -> Result<(), &'static str> {
    if bytes.trim_ascii().is_empty() {
        return Err("it is empty");
    }
    // No text begins as a long SEQUENCE does.
    if let [0x30, 0x81..=0x84, ..] = bytes {
        while !bytes.trim_ascii().is_empty() {
            add(take(&mut bytes)?.1);
        }
        return Ok(());
    }
    for block in files::blocks(bytes).map_err(|_| DAMAGED)? {
        add(&block.der);
    }
    Ok(())
}

/// The first to have come and the latest by date stay, so that neither a run of forgeries nor one of
/// old copies pushes out the good one.
fn drop_surplus_unverified(lists: &mut Vec<Arc<List>>, is_delta: bool) {
    let is_rival = |list: &&Arc<List>| list.signer().is_none() && list.is_delta() == is_delta;
    let mut rivals: Vec<_> = lists.iter().filter(is_rival).skip(1).cloned().collect();
    rivals.sort_by_key(|list| Reverse(list.issued));
    for surplus in rivals.iter().skip(MAX_UNVERIFIED - 1) {
        lists.retain(|list| !Arc::ptr_eq(list, surplus));
    }
}

impl Held {
    pub fn none(cause: String) -> Self {
        Self {
            lists: Vec::new(),
            trouble: Some(cause),
        }
    }

    pub fn latest_base(&self) -> Option<&Arc<List>> {
        self.lists
            .iter()
            .rfind(|list| !list.is_delta() && !list.is_forged())
    }

    /// Also where only a login has shown that the latest list is bad.
    pub fn latest_trouble(&self) -> Option<String> {
        let is_forged = self.lists.last().is_some_and(|list| list.is_forged());
        self.trouble.clone().or(is_forged.then(|| FORGED.into()))
    }

    /// What is held once `offered` has come. A bad, older or future list displaces nothing.
    pub fn after(&self, offered: Self, authorities: &[X509], grace_seconds: i64) -> Self {
        let mut trouble = offered.trouble;
        let mut taken = Vec::new();
        for list in offered.lists {
            match self.objection_to(&list, authorities) {
                Some(objection) => trouble = Some(objection),
                None => taken.push(list),
            }
        }
        let is_displaced = |earlier: &List| {
            taken.iter().any(|new| {
                let is_spent = earlier.expires + grace_seconds <= now();
                new.der == earlier.der
                    || (new.signer().is_some() && new.is_same_kind_as(earlier))
                    || (is_spent && new.is_delta() == earlier.is_delta())
            })
        };
        let mut lists = self.lists.clone();
        lists.retain(|earlier| !earlier.is_forged() && !is_displaced(earlier));
        for is_delta in [false, true] {
            drop_surplus_unverified(&mut lists, is_delta);
        }
        lists.truncate(MAX_LISTS);
        lists.extend(taken);
        Self { lists, trouble }
    }

    fn objection_to(&self, list: &List, authorities: &[X509]) -> Option<String> {
        if list.issued > now() + CLOCK_SKEW_SECONDS {
            let date = time_of(list.issued);
            return Some(format!(
                "it is dated {date}, in the future; check the clocks"
            ));
        }
        // An authority that only clients send is known from the lists that it has signed before.
        let learned = self.lists.iter().filter_map(|earlier| earlier.signer());
        let keys: Vec<_> = authorities.iter().chain(learned).collect();
        let is_verified = |list: &List| keys.iter().any(|key| list.is_signed_by(key));
        if !is_verified(list) && list.is_forged() {
            return Some(FORGED.into());
        }
        let is_older = self
            .lists
            .iter()
            .any(|earlier| is_verified(earlier) && earlier.is_newer_than(list));
        is_older.then(|| OLDER.into())
    }
}
