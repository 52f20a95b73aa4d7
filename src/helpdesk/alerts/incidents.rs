//! What happens once: a notable login, a spray, and some audit lines.

use std::time::Duration;

use crate::guard::{Counter, Spray};
use crate::helpdesk::{Helpdesk, Name, Operator};
use crate::login::{Reason, person_of};
use crate::notify::{Event, Message};
use crate::observe::{Action, Change, NotableLogin, STOLEN_PASSWORD};
use crate::state::{Key, Operation, Reply, Table};
use crate::support::text::printable;

/// Fewer are a slip of the hand.
const SUSPICIOUS_WRONG_CODES: u32 = 3;
const BETWEEN_SUSPICIONS: Duration = Duration::from_secs(60 * 60);

fn message_about(change: &Change, by: &Operator) -> Option<Message> {
    let user = printable(change.user.as_deref()?);
    let detail = change.detail.as_deref().unwrap_or_default();
    let message = match (change.message.as_str(), &change.error) {
        ("bypass", None) => Message::new(
            Event::Bypass,
            format!("{user} has been given a bypass code"),
            [
                &format!(
                    "{} issued it, {}",
                    printable(by.sudo_user.as_ref().unwrap_or(&by.name)),
                    detail.replacen(": ", ". The reason given: ", 1)
                ),
                "Until then, the password and that code get in with no phone.",
                "If nobody has made sure who was asking, revoke it on their page, or with `esa-radius bypass NAME --revoke`.",
            ],
        ),
        ("session recheck", None) => Message::new(
            Event::Recheck,
            format!("A session of {user} is over"),
            [
                &format!("`recheck` found that {detail}."),
                "They are no longer connected there, and cannot log in again.",
                "Nothing, if they have left. If not, mend their account or their groups.",
            ],
        ),
        ("session recheck", Some(_)) => Message::new(
            Event::Recheck,
            format!("A session of {user} could not be ended"),
            [
                &format!("`recheck` found that {detail}."),
                "They are still connected, with an account that could not log in now.",
                "End the session on the device, and check that it takes Disconnect-Requests from this server.",
            ],
        ),
        (STOLEN_PASSWORD, _) => Message::new(
            Event::StolenPassword,
            format!("The password of {user} is probably stolen"),
            [
                &format!("Their password was right, {detail}."),
                "Someone else may know it. The second factor kept them out here, and other systems may have none.",
                "Ask them whether it was them. If not, have the password changed, and run `esa-radius disconnect NAME`.",
            ],
        ),
        _ => return None,
    };
    let name = Name::in_store(
        change.user.as_deref()?,
        change.store.as_deref().unwrap_or_default(),
    );
    Some(message.at(name.console_path("")))
}

fn origin_of(login: &NotableLogin) -> String {
    match &login.place {
        Some(place) => format!("at {} from {place}", login.client),
        None => format!("at {}, which gave no address", login.client),
    }
}

impl Helpdesk {
    pub(in crate::helpdesk) fn tell(&self, message: &Message) {
        self.outboxes
            .post(&self.generation().settings.receivers, message);
    }

    pub(in crate::helpdesk) fn tell_of_change(&self, change: &Change, by: &Operator) {
        if let Some(message) = message_about(change, by) {
            self.tell(&message);
        }
    }

    /// The error may quote the file, so it stays on this host.
    pub(in crate::helpdesk) fn tell_of_refused_reload(&self) {
        self.tell(&Message::new(Event::Reload, "A reload was refused", [
            "The configuration has an error, and the server goes on with the settings that it had.",
            "The latest changes are not in force, and the server would not start again after a reboot.",
            "Run `esa-radius check` on that server, mend what it names, and reload.",
        ]));
    }

    pub(super) fn tell_of_spray(&self, Spray { place, is_blocked }: &Spray) {
        let meaning = if *is_blocked {
            "Someone is probably guessing passwords. The address is blocked for a while, except for people who have logged in from it before."
        } else {
            "Someone may be guessing passwords. Many of your people share this address, so it is not blocked."
        };
        let names = self.generation().login.limits.spray_names;
        self.tell(&Message::new(Event::Spray, format!("A password spray from {place}"), [
            &format!("Logins under {names} different names have failed from there."),
            meaning,
            "If the address is a stranger's and this goes on, block it at the firewall. If it is your own, see which device is there.",
        ]));
    }

    pub(super) async fn look_at(&self, login: &NotableLogin) {
        if login.reason != Reason::BreakGlass {
            return self.judge_password(login).await;
        }
        let user = printable(&login.account.name);
        let message = Message::new(
            Event::BreakGlass,
            format!("{user} has logged in by break-glass"),
            [
                &format!(
                    "ESA was down, and they gave their break-glass code {}.",
                    origin_of(login)
                ),
                "They are in, and ESA has not confirmed them.",
                "Check that it was them. If not, run `esa-radius disconnect NAME`, and change their password and their break-glass secret.",
            ],
        );
        self.tell(
            &message.at(Name::in_store(&login.account.name, &login.account.store).console_path("")),
        );
    }

    /// The audit line is written once an hour for each person, by one server.
    async fn judge_password(&self, login: &NotableLogin) {
        let generation = self.generation();
        let review = generation
            .login
            .guard()
            .review(&person_of(&login.account))
            .await;
        if login.place.as_ref().is_some_and(|place| {
            review
                .familiar_places
                .iter()
                .any(|known| known == place.text())
        }) {
            return;
        }
        let wrong_codes = review
            .tallies
            .iter()
            .find(|tally| tally.counter == Counter::Codes);
        let sign = match (login.reason, wrong_codes) {
            (Reason::PushDeclined, _) => "the push was declined".to_owned(),
            (_, Some(tally)) if tally.count >= SUSPICIOUS_WRONG_CODES.min(tally.limit) => {
                format!("{} codes were wrong", tally.count)
            }
            _ => return,
        };
        let (store, entry) = login.account.entry().label();
        let claim = Operation::Claim {
            key: Key::new(Table::Notifications, &[STOLEN_PASSWORD, &store, &entry]),
            life: BETWEEN_SUSPICIONS,
        };
        if let [Reply::Value(_)] = generation
            .login
            .records
            .state
            .run(Vec::new(), [claim])
            .await
        {
            return;
        }
        let unfamiliar = if login.place.is_some() {
            ", where they have not logged in before"
        } else {
            ""
        };
        let action = Action {
            name: STOLEN_PASSWORD,
            account: Some(&login.account),
            detail: Some(&format!("{}{unfamiliar}, and {sign}", origin_of(login))),
            ..Action::default()
        };
        self.record(&Operator::the_server(), &action);
    }
}
