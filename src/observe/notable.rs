//! The logins that someone may have to be told of, until the help desk has looked at them.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use super::Decision;
use crate::directory::Account;
use crate::guard::Place;
use crate::login::Reason;
use crate::support::lock;

/// Each needs a right first factor, and they are taken every second.
const MAX_WAITING: usize = 1024;
const PEOPLE_FOR_AN_OUTAGE: usize = 3;

/// A break-glass login, or a right password whose second factor was declined or wrong.
pub struct NotableLogin {
    pub reason: Reason,
    pub account: Account,
    pub client: Arc<str>,
    pub place: Option<Place>,
}

/// What the latest decisions have left.
#[derive(Default)]
pub struct NotableLogins {
    waiting: Mutex<Vec<NotableLogin>>,
    /// Whose logins have ended in a bad reply since ESA last confirmed anyone.
    misunderstood: Mutex<HashSet<String>>,
}

impl NotableLogins {
    pub fn note(&self, decision: &Decision<'_>) {
        let audit = decision.audit;
        self.follow_bad_replies(decision);
        let is_notable = match decision.reason {
            Reason::BreakGlass => true,
            Reason::PushDeclined | Reason::WrongCode | Reason::WrongBreakGlassCode => {
                audit.first_factor == Some("password")
            }
            _ => false,
        };
        let Some(account) = audit.account.as_ref().filter(|_| is_notable) else {
            return;
        };
        // An answer to a prompt has only what its first request has left.
        let place = audit
            .place
            .clone()
            .or_else(|| Place::of_address(audit.address?));
        let mut waiting = lock(&self.waiting);
        if waiting.len() < MAX_WAITING {
            waiting.push(NotableLogin {
                reason: decision.reason,
                account: account.identity(),
                client: decision.client.clone(),
                place: place.or_else(|| Place::of_mac(decision.station)),
            });
        }
    }

    fn follow_bad_replies(&self, decision: &Decision<'_>) {
        match (decision.reason, &decision.audit.account) {
            (Reason::CodeAccepted | Reason::PushApproved, _) => lock(&self.misunderstood).clear(),
            (Reason::EsaBadReply, Some(account)) if !self.is_esa_misunderstood() => {
                lock(&self.misunderstood).insert(account.name.to_lowercase());
            }
            _ => {}
        }
    }

    pub fn is_esa_misunderstood(&self) -> bool {
        lock(&self.misunderstood).len() >= PEOPLE_FOR_AN_OUTAGE
    }

    /// The oldest first.
    pub fn take(&self) -> Vec<NotableLogin> {
        std::mem::take(&mut lock(&self.waiting))
    }
}
