//! Keeping the last good lists across a reload.

use super::list::List;
use super::signature::FORGED;
use super::source::{Held, OLDER, Source};
use super::{Revocation, newest};

impl Revocation {
    /// Fails if a file is worse than what is in force.
    pub fn take_over(&self, earlier: Option<&Self>) -> Result<(), String> {
        let earlier_sources = earlier.map_or(&[][..], |earlier| &earlier.sources);
        for source in &self.sources {
            let before = earlier_sources
                .iter()
                .find(|other| other.name == source.name);
            match (&source.url, before.map(Source::held)) {
                (Some(_), Some(before)) => source.replace(before),
                (Some(_), None) => source.replace(self.left_behind(earlier_sources)),
                (None, before) => self.take_file(source, &before.unwrap_or_default())?,
            }
        }
        // A stale copy under another name must not bring a revoked certificate back.
        let in_force = earlier.map(Self::lists).unwrap_or_default();
        let files = self.sources.iter().filter(|source| source.url.is_none());
        let files: Vec<_> = files.map(|source| &source.name).collect();
        for list in newest(self.lists().iter()) {
            let is_newer = |other: &List| other.signer().is_some() && other.is_newer_than(list);
            if files.contains(&&list.source) && in_force.iter().any(|other| is_newer(other)) {
                return Err(format!("cannot use {}: {OLDER}", list.source));
            }
        }
        Ok(())
    }

    /// A new URL may stand for a source that is gone, so it begins with what those had.
    fn left_behind(&self, earlier_sources: &[Source]) -> Held {
        let is_gone = |earlier: &&Source| self.sources.iter().all(|own| own.name != earlier.name);
        let gone = earlier_sources.iter().filter(is_gone);
        Held {
            lists: gone.flat_map(|source| source.held().lists).collect(),
            trouble: None,
        }
    }

    fn take_file(&self, source: &Source, before: &Held) -> Result<(), String> {
        let offered = source.held();
        let is_by_a_stranger = offered
            .lists
            .iter()
            .any(|list| self.is_by_a_stranger(list, before));
        let mut held = self.merged(before, offered);
        if is_by_a_stranger {
            held.trouble.get_or_insert(FORGED.into());
        }
        // A file that was bad at the start must not hold up every other change.
        if let Some(cause) = held.trouble.as_ref().filter(|_| before.trouble.is_none()) {
            return Err(format!("cannot use {}: {cause}", source.name));
        }
        source.replace(held);
        Ok(())
    }

    /// Whether it takes the place of a list by an authority in the file, with its name but not its key.
    fn is_by_a_stranger(&self, list: &List, before: &Held) -> bool {
        let is_ours = |earlier: &List| self.authorities.iter().any(|key| earlier.is_signed_by(key));
        let mut namesakes = before
            .lists
            .iter()
            .filter(|earlier| earlier.is_from(&list.issuer));
        list.signer().is_none()
            && !namesakes.clone().any(|earlier| earlier.is_of_series(list))
            && namesakes.any(|earlier| is_ours(earlier))
    }
}
