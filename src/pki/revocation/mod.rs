//! Revocation lists: where they come from, which are in force, and what they say of a path.
//!
//! OpenSSL is not given the lists. It would hash a whole list again at every login.

mod check;
mod der;
mod download;
mod list;
mod reload;
mod scope;
mod signature;
mod source;
mod status;
mod stored;
mod watch;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use openssl::x509::{X509, X509NameRef};

pub use self::source::Source;
pub use self::status::{Condition, Notice};
pub use self::stored::ListFolder;
pub use self::watch::Watch;

use self::list::List;
use self::source::Held;

/// Without those that a newer one of their kind replaces.
fn newest<'a>(lists: impl Iterator<Item = &'a Arc<List>>) -> Vec<&'a List> {
    let all: Vec<&List> = lists.map(|list| &**list).collect();
    let mut newest = all.clone();
    newest.retain(|list| !all.iter().any(|other| other.is_newer_than(list)));
    newest
}

/// For notices and schedules, which go by lists that no login may have verified yet.
fn presumed_in_force(lists: &[Arc<List>]) -> Vec<&List> {
    newest(lists.iter().filter(|list| !list.is_forged()))
}

/// When its successor must have come. A delta list that a base list has taken in gets its time
/// again from then, or has no successor if that base announces none.
fn end_of(list: &List, among: &[&List]) -> Option<i64> {
    let Some(base) = among.iter().find(|base| base.has_taken_in(list)) else {
        return Some(list.expires);
    };
    let has_successor = base.deltas.is_some();
    has_successor.then_some(base.issued + (list.expires - list.issued))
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
        let held = source.held();
        let has_delta = held
            .latest_base()
            .is_some_and(|base| held.lists.iter().any(|list| list.is_delta_of(base)));
        held.lists.is_empty() || (!has_delta && self.delta_url(source).is_some())
    }

    /// For a refusal that such a source may be the cause of.
    pub(super) fn about_unread_source(&self) -> Option<String> {
        let source = self.unread_source()?;
        let cause = source.held().trouble;
        let cause = cause.as_deref().unwrap_or("it is being fetched");
        Some(format!("it may be {}: {cause}", source.name))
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

    pub(super) fn has_list_from(&self, authority: &X509NameRef) -> bool {
        self.lists().iter().any(|list| list.is_from(authority))
    }

    /// Each file that cannot be used, with the cause.
    pub fn unusable_files(&self) -> impl Iterator<Item = (&str, String)> {
        let files = self.sources.iter().filter(|source| source.url.is_none());
        files.filter_map(|source| Some((&*source.name, source.held().trouble?)))
    }
}
