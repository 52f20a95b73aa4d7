//! Revocation lists: where they come from, which are in force, and what they say of a path.
//!
//! OpenSSL is not given the lists. It would hash a whole list again at every login.

mod check;
mod download;
mod list;
mod notice;
mod scope;
mod signature;
mod source;
mod stored;
mod watch;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use openssl::x509::{X509, X509NameRef};

pub use self::notice::{Condition, Notice};
pub use self::source::Source;
pub use self::stored::Shelf;
pub use self::watch::Watch;

use self::list::List;
use self::source::{Held, OLDER};
use crate::support::time::Time;
use crate::support::unix_seconds;

const FORGED: &str =
    "its signature is wrong: it is damaged, or signed by another key than its authority's";

fn now() -> i64 {
    unix_seconds().cast_signed()
}

fn time_of(seconds: i64) -> Time {
    Time(seconds.saturating_mul(1000))
}

/// Without those that a newer one among them replaces.
fn newest<'a>(lists: impl Iterator<Item = &'a Arc<List>>) -> Vec<&'a List> {
    let all: Vec<&List> = lists.map(|list| &**list).collect();
    let mut newest = all.clone();
    newest.retain(|list| !all.iter().any(|other| other.supersedes(list)));
    newest
}

/// The lists of one file of authorities. With no source, revocation is not checked.
pub struct Revocation {
    /// `eap` or `radsec`.
    pub section: &'static str,
    sources: Vec<Source>,
    grace_seconds: i64,
    authorities: Vec<X509>,
    changes: AtomicU64,
}

impl Revocation {
    pub fn new(section: &'static str, sources: Vec<Source>, grace: Duration) -> Self {
        Self {
            section,
            sources,
            grace_seconds: grace.as_secs().cast_signed(),
            authorities: Vec::new(),
            changes: AtomicU64::new(0),
        }
    }

    /// Judges what the files have given.
    pub(super) fn trusting(mut self, authorities: &[X509]) -> Self {
        self.authorities = authorities.to_vec();
        for source in &self.sources {
            source.replace(self.merged(&Held::default(), source.held()));
        }
        self
    }

    fn merged(&self, earlier: &Held, offered: Held) -> Held {
        earlier.after(offered, &self.authorities, self.grace_seconds)
    }

    pub fn is_checked(&self) -> bool {
        !self.sources.is_empty()
    }

    /// Rises whenever a download changes a list.
    pub fn changes(&self) -> u64 {
        self.changes.load(Relaxed)
    }

    fn lists(&self) -> Vec<Arc<List>> {
        let held = self.sources.iter().map(Source::held);
        held.flat_map(|held| held.lists).collect()
    }

    /// It has never given what it should have. Nothing tells whose list that would be.
    fn is_unread(&self, source: &Source) -> bool {
        let lists = source.held().lists;
        let has_delta = lists.iter().any(|list| list.is_delta());
        lists.is_empty() || (!has_delta && self.delta_url(source).is_some())
    }

    fn unread_source(&self) -> Option<&Source> {
        self.sources.iter().find(|source| self.is_unread(source))
    }

    /// Unless that has a source of its own.
    fn delta_url(&self, source: &Source) -> Option<url::Url> {
        let url = source.delta_url()?;
        let is_listed = self
            .sources
            .iter()
            .any(|other| other.url.as_ref() == Some(&url));
        (!is_listed).then_some(url)
    }

    pub(super) fn may_have_list_from(&self, authority: &X509NameRef) -> bool {
        self.unread_source().is_some() || self.lists().iter().any(|list| list.is_from(authority))
    }

    /// Each file that cannot be used, with the cause.
    pub fn unusable_files(&self) -> impl Iterator<Item = (&str, String)> {
        let files = self.sources.iter().filter(|source| source.url.is_none());
        files.filter_map(|source| Some((&*source.name, source.held().trouble?)))
    }

    /// Keeps the last good lists across a reload. Fails if a file is worse than what is in force.
    pub fn take_over(&self, earlier: Option<&Self>) -> Result<(), String> {
        let earlier_sources = earlier.map_or(&[][..], |earlier| &earlier.sources);
        for source in &self.sources {
            let before = earlier_sources
                .iter()
                .find(|other| other.name == source.name);
            let before = before.map(Source::held).unwrap_or_default();
            if source.url.is_some() {
                source.replace(before);
                continue;
            }
            let offered = source.held();
            let is_by_a_stranger = offered
                .lists
                .iter()
                .any(|list| self.is_by_a_stranger(list, &before));
            let mut held = self.merged(&before, offered);
            if is_by_a_stranger {
                held.trouble.get_or_insert(FORGED.into());
            }
            // A file that was bad at the start must not hold up every other change.
            if let Some(cause) = held.trouble.as_ref().filter(|_| before.trouble.is_none()) {
                return Err(format!("cannot use {}: {cause}", source.name));
            }
            source.replace(held);
        }
        // A stale copy under another name must not bring a revoked certificate back.
        let in_force = earlier.map(Self::lists).unwrap_or_default();
        for list in newest(self.lists().iter()) {
            if in_force
                .iter()
                .any(|other| other.signer().is_some() && other.is_newer_than(list))
            {
                return Err(format!("cannot use {}: {OLDER}", list.source));
            }
        }
        Ok(())
    }

    /// Whether it takes the place of a list by an authority in the file, with its name but not its key.
    fn is_by_a_stranger(&self, list: &List, before: &Held) -> bool {
        let is_ours = |earlier: &List| self.authorities.iter().any(|key| earlier.is_signed_by(key));
        list.signer().is_none()
            && !before
                .lists
                .iter()
                .any(|earlier| earlier.is_of_series(list))
            && before
                .lists
                .iter()
                .any(|earlier| earlier.is_from(&list.issuer) && is_ours(earlier))
    }
}
