//! Blocks an address that has failed for many names, none of which has logged in from it since.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use data_encoding::HEXLOWER;
use zeroize::Zeroizing;

use super::checks_per_address::CheckUnderWay;
use super::denial::Result;
use super::digests::keyed_digest;
use super::{Guard, Held, Person, Place};
use crate::state::{Key, Operation, Recent, Reply, Table};
use crate::support::clock::steady_millis;
use crate::support::lock;

/// After its latest repeat. A phone may be away over a weekend.
pub(super) const REPEAT_LIFETIME: Duration = Duration::from_secs(3 * 24 * 60 * 60);
/// Enough to tell a repeat from a new guess, and too little to confirm a password by.
const PASSWORD_DIGEST_BYTES: usize = 2;
const NAME_LABEL: &str = "failed name";
const MAX_UNTOLD_SPRAYS: usize = 1024;

/// An address that has failed for many names.
pub struct Spray {
    pub place: Place,
    /// Not one that many people share.
    pub is_blocked: bool,
}

/// What a failed login has tried, as far as that can be compared with the one before.
#[derive(Clone, Copy)]
pub enum Tried<'a> {
    Field(&'a [u8]),
    /// The field that came with a name which no store has, if any did.
    UnknownName(&'a [u8]),
    /// An MS-CHAPv2 response, which the store has or has not been asked about.
    Response {
        was_checked: bool,
    },
    /// A password that was already known to be wrong.
    NothingNew,
}

/// Leave for one address to try one name. If it is dropped, the name has not failed.
pub struct AddressPermit<'a> {
    guard: &'a Guard<'a>,
    place: Option<&'a Place>,
    /// `None` where there is nothing to block: no address, or no limit.
    check: Option<CheckUnderWay>,
    /// To the person whose name is tried.
    is_familiar: AtomicBool,
}

impl Guard<'_> {
    /// Waits while the address has too many checks under way.
    pub async fn address_permit<'a>(
        &'a self,
        place: Option<&'a Place>,
    ) -> Result<AddressPermit<'a>> {
        let mut check = None;
        if let (Some(key), Some(place)) = (self.failed_names_key(place), place) {
            let failures_left = || match self.last_seen_list(key).len() {
                // Blocked, so only people to whom it is familiar get a check.
                failed if failed >= self.limits.spray_names => usize::MAX,
                1.. if self.is_crowd(place) => usize::MAX,
                failed => self.limits.spray_names - failed,
            };
            check = Some(self.records.checks.begin(key, failures_left).await?);
        }
        Ok(AddressPermit {
            guard: self,
            place,
            check,
            is_familiar: AtomicBool::new(false),
        })
    }

    /// A name that logs in from an address was no guess, whatever was mistyped before.
    pub fn forgive_name(&self, name: &str, place: &Place) {
        let Some(key) = self.failed_names_key(Some(place)) else {
            return;
        };
        // Redis may have a list that this server has not seen.
        if self.records.state.is_shared() || !self.last_seen_list(key).is_empty() {
            self.discard_former_name(key, name);
            let member = self.name_digest(name);
            self.write(Operation::Discard { key, member });
        }
    }

    pub(super) fn failed_names_key(&self, place: Option<&Place>) -> Option<Key> {
        let place = place.filter(|_| self.limits.spray_names > 0)?;
        Some(Key::new(Table::FailedNames, &[place.text()]))
    }

    /// People type passwords where names go.
    fn name_digest(&self, name: &str) -> String {
        HEXLOWER.encode(&self.digest::<8>(&[NAME_LABEL, &name.to_lowercase()]))
    }

    /// So that a name is not on a list twice, from before the secret was set and since.
    fn discard_former_name(&self, key: Key, name: &str) {
        if self.records.state.secret().is_some() {
            self.discard_under_esa_password(key, name);
        }
    }

    pub(super) fn discard_under_esa_password(&self, key: Key, name: &str) {
        let list = self.last_seen_list(key);
        if list.is_empty() {
            return;
        }
        let parts = [NAME_LABEL, &name.to_lowercase()];
        let member = HEXLOWER.encode(&keyed_digest::<8>(self.esa_password.as_bytes(), &parts));
        if list.contains(&member) {
            self.write(Operation::Discard { key, member });
        }
    }
}

impl AddressPermit<'_> {
    pub(super) fn place(&self) -> Option<&Place> {
        self.place
    }

    pub(super) fn note_familiar(&self) {
        self.is_familiar.store(true, Relaxed);
    }

    pub(super) fn note_right(&self, person: &Person<'_>) {
        if let Some(check) = &self.check {
            check.note_right(person.in_store(Table::FailedNames));
        }
    }

    fn is_blocked_by(&self, failed: &Recent) -> bool {
        failed.len() >= self.guard.limits.spray_names
            && self.place.is_some_and(|place| !self.guard.is_crowd(place))
    }

    /// Without asking Redis.
    pub fn seems_blocked(&self) -> bool {
        let check = self.check.as_ref();
        check.is_some_and(|check| self.is_blocked_by(&self.guard.last_seen_list(check.key)))
    }

    pub(super) fn question(&self) -> Operation {
        self.check
            .as_ref()
            .map_or(Operation::Nothing, |check| Operation::Get(check.key))
    }

    /// From the reply to [`Self::question`].
    pub(super) async fn is_blocked(&self, reply: Reply) -> bool {
        let failed = Recent::read(&reply.value().unwrap_or_default());
        let Some(place) = self
            .place
            .filter(|_| self.check.is_some() && self.is_blocked_by(&failed))
        else {
            return false;
        };
        // Other servers may have seen more of its people.
        Box::pin(self.guard.ask([Operation::Get(place.crowd_key())])).await;
        self.is_blocked_by(&failed)
    }

    /// Under which this failure is remembered, or `None` where a repeat cannot be told from a new guess.
    fn repeat_key(&self, failed_names: Key, name: &str, tried: Tried<'_>) -> Option<Key> {
        let mut key = failed_names.in_table(Table::CountedFailures);
        // An unblock puts a new token there, and so has unknown names count afresh.
        if let (Tried::UnknownName(_), Some(token)) = (tried, self.guard.records.state.peek(key)) {
            key = key.with_token(&String::from_utf8_lossy(&token));
        }
        let field = match tried {
            Tried::Field(field) | Tried::UnknownName(field) => HEXLOWER.encode(field).into(),
            // A block would not keep this person's password from being tried here anyway.
            Tried::Response { was_checked } if !was_checked || self.is_familiar.load(Relaxed) => {
                Zeroizing::<String>::default()
            }
            _ => return None,
        };
        let digest =
            keyed_digest::<PASSWORD_DIGEST_BYTES>(&*self.guard.records.own_key, &[name, &field]);
        let token = [name, &HEXLOWER.encode(&digest)].concat();
        Some(key.with_token(&token))
    }

    /// A repeat is no new failure, and nor is one at a blocked address, so that an office's block always ends.
    pub async fn fail(self, name: &str, tried: Tried<'_>) {
        let (Some(check), Some(place)) = (&self.check, self.place) else {
            return;
        };
        let guard = self.guard;
        let (state, limit) = (&guard.records.state, guard.limits.spray_names);
        let member = guard.name_digest(name);
        let repeat_key = self.repeat_key(check.key, &member, tried);
        let remember = |key| {
            state.run_alone(Operation::Put {
                key,
                value: Vec::new(),
                life: REPEAT_LIFETIME,
            });
        };
        if let Some(key) = repeat_key.filter(|key| state.peek(*key).is_some()) {
            return remember(key);
        }
        if matches!(tried, Tried::NothingNew) || guard.last_seen_list(check.key).len() >= limit {
            return;
        }
        check.note_failure();
        if let Some(key) = repeat_key {
            remember(key);
        }
        guard.discard_former_name(check.key, name);
        let add = Operation::Add {
            key: check.key,
            member,
            life: guard.limits.window,
            cap: limit,
        };
        guard.ask([add]).await;
        if let Some(life) = block_left(&guard.last_seen_list(check.key), limit) {
            self.announce(place, announcement_key(check.key), life)
                .await;
        }
    }

    /// Several failures, on several servers, may each find the list full. One reports it.
    async fn announce(&self, place: &Place, key: Key, life: Duration) {
        let (guard, names) = (self.guard, self.guard.limits.spray_names);
        let questions = [
            Operation::Claim { key, life },
            Operation::Get(place.crowd_key()),
        ];
        let [Reply::Claimed, _] = guard.ask(questions).await else {
            return;
        };
        let is_crowd = guard.is_crowd(place);
        let mut untold = lock(&guard.records.sprays);
        if untold.len() < MAX_UNTOLD_SPRAYS {
            untold.push(Spray {
                place: place.clone(),
                is_blocked: !is_crowd,
            });
        }
        if is_crowd {
            tracing::warn!(address = %place, names, "many names fail at an address that many people share; it is not blocked");
        } else {
            guard.records.blocks.fetch_add(1, Relaxed);
            tracing::warn!(address = %place, names, "address blocked, for failing with many names");
        }
    }
}

/// `None` if there is no block. It ends with the first failure that leaves too few.
pub(super) fn block_left(failed: &Recent, limit: usize) -> Option<Duration> {
    let (end, _) = failed.members().iter().rev().nth(limit.checked_sub(1)?)?;
    Some(Duration::from_millis(end.saturating_sub(steady_millis())))
}

pub(super) fn announcement_key(failed_names: Key) -> Key {
    failed_names.with_token("announced")
}

impl Drop for AddressPermit<'_> {
    fn drop(&mut self) {
        if let Some(check) = self.check.take() {
            self.guard.keep_until_written(Held::Check(check));
        }
    }
}
