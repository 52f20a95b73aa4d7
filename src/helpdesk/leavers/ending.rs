//! Ending one session, and what is said of that.

use serde::{Deserialize, Serialize};

use crate::helpdesk::Helpdesk;
use crate::history::SessionFilter;
use crate::history::{Record, Session, user_key};
use crate::server::disconnect::{Answer, disconnect};

pub const ENDINGS_AT_ONCE: usize = 32;
const MOST_NAMESAKES_COMPARED: usize = 50;

/// One session, and what its device answered.
#[derive(Serialize, Deserialize)]
pub struct Ending {
    pub client: String,
    /// Its name, or else its address.
    pub device: String,
    pub session_id: String,
    pub station: String,
    pub is_ended: bool,
    /// It was ended, or the device has no such session.
    pub is_over: bool,
    pub answer: String,
}

impl Ending {
    pub fn summary(&self) -> String {
        format!("{} at {}: {}", self.client, self.device, self.answer)
    }
}

impl Helpdesk {
    /// As EAP's outer name does, which may even be a pattern. A device that knows a MAC address goes by that too.
    async fn may_its_name_mean_others(&self, session: &Session) -> bool {
        if session.is_at_a_mac_address() {
            return false;
        }
        let filter = SessionFilter::open_under([user_key(&session.user)]);
        let reading = self.read_history(move |reader| reader.sessions(&filter));
        let Some(Ok(mut alike)) = reading.await else {
            return true;
        };
        alike.retain(|other| {
            other.source == session.source
                && other.user.to_lowercase() == session.user.to_lowercase()
        });
        alike.truncate(MOST_NAMESAKES_COMPARED);
        alike.insert(0, session.clone());
        match self.owners_of(&alike).await.as_deref() {
            Ok([Some(owner), others @ ..]) if owner.is_named(&session.user) => others
                .iter()
                .flatten()
                .any(|other| !other.account.is_same_entry_as(&owner.account)),
            Ok([Some(_), others @ ..]) => {
                let is_plain =
                    session.user.starts_with(char::is_alphabetic) && !session.user.contains('*');
                // The session itself is among them.
                others.len() > 1 || !is_plain
            }
            Ok(_) => false,
            Err(_) => true,
        }
    }

    pub(super) async fn end_session(&self, session: &Session) -> Ending {
        let may_mean_others = self.may_its_name_mean_others(session).await;
        let answer = disconnect(&self.generation().settings, session, may_mean_others).await;
        // Not every device follows its answer with a Stop.
        if let (Answer::Ended, Some(history)) = (&answer, &self.recorder.history) {
            history.record(Record::Accounting(Box::new(session.stop("disconnected"))));
        }
        Ending {
            client: session.client.clone(),
            device: match &*session.device_name {
                "" => session.source.clone(),
                name => name.to_owned(),
            },
            session_id: session.session_id.clone(),
            station: session.station.clone(),
            is_ended: answer == Answer::Ended,
            is_over: matches!(answer, Answer::Ended | Answer::NoSuchSession),
            answer: answer.to_string(),
        }
    }
}
