//! What can be asked of the tables. Each operation concerns one key, and none depends on another.

use std::time::Duration;

use super::{Full, Key};
use crate::support::random_token;

/// One reading or change of one entry.
pub enum Operation {
    /// Stands in for one that this login does not need.
    Nothing,
    Get(Key),
    Put {
        key: Key,
        value: Vec<u8>,
        life: Duration,
    },
    /// Stores an empty value if the key is free, and otherwise reads it.
    Claim {
        key: Key,
        life: Duration,
    },
    Remove(Key),
    /// Counts one event unless `limit` are already counted. Only a new count gets `life`.
    Count {
        key: Key,
        limit: u32,
        life: Duration,
    },
    /// Gives a count a new life, once its latest event is known to stand.
    Renew {
        key: Key,
        life: Duration,
    },
    /// Reads a count, and when it ends.
    Inspect(Key),
    /// Takes back one counted event.
    Uncount(Key),
    /// See [`Operation::issue`].
    Issue {
        scope: Key,
        token: String,
        value: Vec<u8>,
        life: Duration,
    },
    /// Takes the value that was issued under a scope, which [`Key::with_token`] has made this key of.
    Redeem(Key),
    /// Adds to a [`super::Recent`] list, or renews a member. Past `cap`, the oldest goes.
    Add {
        key: Key,
        member: String,
        life: Duration,
        cap: usize,
    },
    /// Takes a member off such a list.
    Discard {
        key: Key,
        member: String,
    },
}

impl Operation {
    /// Stores a value that can be redeemed once, under `scope` and the token in the reply.
    /// It is in Redis or in memory, never in both, so losing Redis cannot bring it back.
    pub fn issue(scope: Key, value: Vec<u8>, life: Duration) -> Self {
        let token = random_token();
        Self::Issue {
            scope,
            token,
            value,
            life,
        }
    }

    pub(super) fn key(&self) -> Option<Key> {
        match self {
            Self::Nothing => None,
            Self::Issue { scope, token, .. } => Some(scope.with_token(token)),
            Self::Get(key)
            | Self::Remove(key)
            | Self::Uncount(key)
            | Self::Inspect(key)
            | Self::Redeem(key)
            | Self::Put { key, .. }
            | Self::Claim { key, .. }
            | Self::Add { key, .. }
            | Self::Discard { key, .. }
            | Self::Count { key, .. }
            | Self::Renew { key, .. } => Some(*key),
        }
    }
}

/// What came of an [`Operation`].
#[derive(Debug, PartialEq, Eq)]
pub enum Reply {
    /// No such entry, a count at its limit, or a change that has nothing to tell.
    Empty,
    Value(Vec<u8>),
    Claimed,
    /// The count, with the new event.
    Counted(u32),
    Inspected {
        count: u32,
        life: Duration,
    },
    Token(String),
    Full(Full),
}

impl Reply {
    pub fn value(self) -> Option<Vec<u8>> {
        match self {
            Self::Value(value) => Some(value),
            _ => None,
        }
    }

    /// Of a count that was only read.
    pub fn number(self) -> u32 {
        let text = String::from_utf8(self.value().unwrap_or_default());
        text.ok().and_then(|text| text.parse().ok()).unwrap_or(0)
    }

    /// Of an [`Operation::issue`].
    pub fn token(self) -> Result<String, Full> {
        match self.unless_full()? {
            Self::Token(token) => Ok(token),
            _ => Err(Full(super::Table::Challenges)),
        }
    }

    pub fn unless_full(self) -> Result<Self, Full> {
        match self {
            Self::Full(full) => Err(full),
            reply => Ok(reply),
        }
    }
}
