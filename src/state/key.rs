//! The tables, and the keys of their entries.

use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};
use strum::{IntoStaticStr, VariantArray};

use crate::person::KeptDigest;

/// A kind of entry. Its name is part of the Redis key and of the metrics, so none is ever renamed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Table {
    Challenges,
    ChallengesPerUser,
    PasswordFailures,
    CodeFailures,
    TextsSent,
    PushesSent,
    PendingTexts,
    PendingPushes,
    PushWaiters,
    PushTickets,
    RecentCodes,
    CodeLengths,
    UncertainTexts,
    UncertainPushes,
    FamiliarPlaces,
    PasswordShapes,
    FailedNames,
    WrongPasswords,
    Unblocks,
    EsaRefusals,
    FailedPlaces,
    CountedFailures,
    Crowds,
    SpentTickets,
    Remembered,
    Servers,
    Orders,
    Rechecks,
    Notifications,
}

impl Table {
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// Whether a forged entry could stand for a factor. With a secret, these are signed in Redis.
    pub(super) fn admits(self) -> bool {
        matches!(
            self,
            Self::Challenges | Self::PendingTexts | Self::PendingPushes | Self::PushTickets
        )
    }

    /// Whether it is in the journal. Memory then has more than copies, since Redis may lose it.
    pub(super) fn is_kept(self) -> bool {
        matches!(
            self,
            Self::FamiliarPlaces
                | Self::PasswordShapes
                | Self::CodeLengths
                | Self::Crowds
                | Self::Remembered
                | Self::Orders
        )
    }
}

/// A digest, so that every key has one size and a reader of Redis learns no State from it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key {
    pub(super) table: Table,
    pub(super) digest: [u8; 16],
}

impl Key {
    pub fn new(table: Table, parts: &[&str]) -> Self {
        Self {
            table,
            digest: digest(parts),
        }
    }

    /// The same, for parts whose digest may have been worked out already.
    pub fn kept_in(kept: &KeptDigest, table: Table, parts: &[&str]) -> Self {
        Self {
            table,
            digest: kept.of(parts, digest),
        }
    }

    pub fn digest_text(self) -> String {
        HEXLOWER.encode(&self.digest)
    }

    pub fn from_digest_text(table: Table, text: &str) -> Option<Self> {
        let digest = HEXLOWER.decode(text.as_bytes()).ok()?.try_into().ok()?;
        Some(Self { table, digest })
    }

    pub fn in_table(self, table: Table) -> Self {
        Self { table, ..self }
    }

    pub fn with_token(self, token: &str) -> Self {
        let hash = Sha256::new_with_prefix(self.digest).chain_update(token);
        Self {
            table: self.table,
            digest: shorten(hash),
        }
    }
}

pub(super) fn digest<const N: usize>(parts: &[&str]) -> [u8; N] {
    let mut hash = Sha256::new();
    for part in parts {
        hash.update((part.len() as u32).to_be_bytes());
        hash.update(part);
    }
    shorten(hash)
}

fn shorten<const N: usize>(hash: Sha256) -> [u8; N] {
    let full = hash.finalize();
    std::array::from_fn(|index| full[index])
}

/// This table in memory is at its cap.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the {} table is full", .0.name())]
pub struct Full(pub(super) Table);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tables_keep_their_released_names() {
        let released = "challenges challenges_per_user password_failures code_failures texts_sent \
            pushes_sent pending_texts pending_pushes push_waiters push_tickets \
            recent_codes code_lengths uncertain_texts uncertain_pushes familiar_places \
            password_shapes failed_names wrong_passwords unblocks esa_refusals \
            failed_places counted_failures crowds";
        let names: Vec<_> = Table::VARIANTS.iter().map(|table| table.name()).collect();
        assert!(names.join(" ").starts_with(released), "{names:?}");
    }

    /// Servers of different releases meet in Redis by these digests.
    #[test]
    fn format_version_1_keys_are_stable() {
        let hex = |digest: [u8; 16]| data_encoding::HEXLOWER.encode(&digest);
        assert_eq!(
            hex(digest(&["corp", "alice"])),
            "002de9ef8f7dbdfc34fbc5c73c2e03f7"
        );
        assert_ne!(digest::<16>(&["ab", "c"]), digest(&["a", "bc"]));
    }
}
