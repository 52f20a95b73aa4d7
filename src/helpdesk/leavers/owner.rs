//! Whose a session is. A device reports only a name, and the Accept that began the session says which entry that was.

use crate::directory::Account;
use crate::helpdesk::history_queries::account_in;
use crate::helpdesk::{Helpdesk, Result};
use crate::history::{self, Reader, Session, user_key};

/// Few enough for one question's deadline.
const SESSIONS_A_QUESTION: usize = 100;

/// As the history has them.
#[derive(Clone)]
pub struct Owner {
    pub account: Account,
    /// The name as it was typed.
    pub login: String,
}

impl Owner {
    /// And not just EAP's outer one.
    pub fn is_named(&self, reported: &str) -> bool {
        [&self.login, &self.account.name]
            .iter()
            .any(|name| user_key(name) == user_key(reported))
    }
}

impl Helpdesk {
    /// `None` for a session that no known Accept began, such as that of a device's own local user.
    pub(super) async fn owners_of(&self, sessions: &[Session]) -> Result<Vec<Option<Owner>>> {
        let mut owners = Vec::new();
        for some in sessions.chunks(SESSIONS_A_QUESTION) {
            let (some, count) = (some.to_vec(), some.len());
            let reading = self.read_history(move |reader| {
                some.iter()
                    .map(|session| owner_of(reader, session))
                    .collect()
            });
            let mut found: Vec<_> = reading.await.unwrap_or(Ok(Vec::new()))?;
            found.resize(count, None);
            owners.extend(found);
        }
        Ok(owners)
    }
}

fn owner_of(
    reader: &Reader,
    session: &Session,
) -> std::result::Result<Option<Owner>, history::Error> {
    Ok(reader.accept_of(session)?.and_then(|row| {
        Some(Owner {
            account: account_in(&row)?,
            login: row.text("login").to_owned(),
        })
    }))
}
