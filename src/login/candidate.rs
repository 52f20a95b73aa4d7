//! Someone who has passed the first factor and the rules.

use super::Origin;
use super::first_factor::Verified;
use crate::directory::Account;

/// They lack only a second factor.
pub struct Candidate {
    pub person: Verified,
    pub origin: Origin,
    /// The index of the rule that matched, if the client has rules.
    pub rule: Option<usize>,
}

impl Candidate {
    pub fn account(&self) -> &Account {
        self.person.account()
    }
}
