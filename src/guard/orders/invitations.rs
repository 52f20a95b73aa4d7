//! Links to the enrolment page, and the enrolments that this server has begun and must see to an end.
//!
//! A link is the digest in the keys of its person's entry, and then a secret.

use data_encoding::HEXLOWER;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::order::LONGEST_GRANT;
use super::{BeforeEnrolment, Enrolment, Invitation, OrderKind, Orders};
use crate::guard::denial::Result;
use crate::guard::{Denial, Guard, HeldTurn, Person};
use crate::state::{Key, Operation, Reply, Table};
use crate::support::random_token;
use crate::support::time::Time;

const KEY_DIGITS: usize = 32;
const MAX_UNFINISHED: usize = 512;

/// It never goes to Redis.
fn unfinished_list() -> Key {
    Key::new(Table::Orders, &["unfinished enrolments"])
}

/// The commands that change ESA know no entry, and may not know the realm.
fn changes_in_esa(esa_name: &str) -> Key {
    Key::new(
        Table::Orders,
        &["changed in ESA", "", &esa_name.to_lowercase()],
    )
}

impl Guard<'_> {
    /// It ends the links of that name's holders, and what they have begun is no longer undone.
    pub async fn note_change_in_esa(&self, esa_name: &str) -> Result<()> {
        self.keep_and_share(changes_in_esa(esa_name), OrderKind::ChangedInEsa)
            .await
    }

    /// The latest orders, without what a change in ESA has ended.
    pub async fn enrolment_orders(&self, person: &Person<'_>) -> Orders {
        let orders = self.latest_orders(person).await;
        self.after_changes_to(person.esa_name.as_deref().unwrap_or_default(), orders)
            .await
    }

    async fn after_changes_to(&self, esa_name: &str, mut orders: Orders) -> Orders {
        if let Some(changed) = self
            .latest_orders_under(changes_in_esa(esa_name))
            .await
            .latest_time()
        {
            orders.end_invitation_and_enrolment_from_before(changed);
        }
        orders
    }

    /// Returns its link too, which works once the invitation is given as an order.
    pub fn new_invitation(
        &self,
        person: &Person<'_>,
        login: &str,
        until: Time,
        may_replace: bool,
    ) -> (Invitation, Zeroizing<String>) {
        let link = Zeroizing::new(person.in_store(Table::Orders).digest_text() + &random_token());
        let invitation = Invitation {
            login: login.to_owned(),
            store: person.entry.store.to_owned(),
            until,
            may_replace,
            is_used: false,
            realm: person.realm.to_owned(),
            esa_name: person.esa_name.as_deref().unwrap_or_default().to_owned(),
            digest: self.digest_of("invitation", &link),
        };
        (invitation, link)
    }

    /// `None` unless the link works.
    pub async fn invitation_with(&self, link: &str) -> Option<Invitation> {
        let key = Key::from_digest_text(Table::Orders, link.get(..KEY_DIGITS)?)?;
        let orders = self.latest_orders_under(key).await;
        let esa_name = self.opened_by(link, &orders)?.esa_name;
        self.opened_by(link, &self.after_changes_to(&esa_name, orders).await)
    }

    /// The same, for someone who is still the entry and the user of ESA that were invited.
    pub async fn invitation_of(&self, person: &Person<'_>, link: &str) -> Option<Invitation> {
        let invitation = self.opened_by(link, &self.enrolment_orders(person).await)?;
        let is_same_user = invitation.realm == person.realm
            && Some(&*invitation.esa_name) == person.esa_name.as_deref();
        is_same_user.then_some(invitation)
    }

    fn opened_by(&self, link: &str, orders: &Orders) -> Option<Invitation> {
        let invitation = orders.invitation()?;
        self.is_digest_of(&invitation.digest, "invitation", link)
            .then(|| invitation.clone())
    }

    /// For each step that reads or changes their enrolment.
    pub async fn enrolment_turn(&self, person: &Person<'_>) -> Result<HeldTurn<'_>> {
        self.take_turn(person.in_esa(Table::Orders)).await
    }

    /// ESA may text each new app's link, so they have the limit that texts have.
    pub async fn count_new_app(&self, person: &Person<'_>) -> Result<()> {
        let key = person.in_esa(Table::TextsSent).with_token("apps");
        let [counted] = self.ask([self.count(key, self.limits.texts)]).await;
        match counted.unless_full()? {
            Reply::Counted(_) => Ok(()),
            _ => Err(Denial::TextLimit),
        }
    }

    pub async fn spend_invitation(
        &self,
        person: &Person<'_>,
        invitation: &Invitation,
    ) -> Result<()> {
        let spent = Invitation {
            is_used: true,
            ..invitation.clone()
        };
        self.give_order(person, OrderKind::Invitation(spent))
            .await?;
        if self.orders(person).is_unproved() {
            self.give_order(person, OrderKind::Unproved(false)).await?;
        }
        Ok(())
    }

    /// It is on the disk before ESA is changed. `who` is what [`Self::unfinished_enrolments`] gives back.
    /// Returns the ticket that the next step must bring.
    pub async fn begin_enrolment(
        &self,
        person: &Person<'_>,
        who: String,
        before: BeforeEnrolment,
        until: Time,
    ) -> Result<String> {
        let unfinished = self.last_seen_list(unfinished_list());
        if unfinished.len() >= MAX_UNFINISHED && !unfinished.contains(&who) {
            return Err(Denial::Busy(format!(
                "{MAX_UNFINISHED} enrolments are under way"
            )));
        }
        let noted = self.records.state.run_alone(Operation::Add {
            key: unfinished_list(),
            member: who,
            life: LONGEST_GRANT,
            cap: MAX_UNFINISHED,
        });
        noted.unless_full()?;
        let ticket = random_token();
        let digest = self.digest_of("enrolment", &ticket);
        let enrolment = Enrolment {
            until,
            before,
            digest,
        };
        self.give_order(person, OrderKind::Enrolment(Some(enrolment)))
            .await?;
        Ok(ticket)
    }

    pub fn is_ticket_for(&self, enrolment: &Enrolment, ticket: &str) -> bool {
        self.is_digest_of(&enrolment.digest, "enrolment", ticket)
    }

    pub async fn end_enrolment(&self, person: &Person<'_>, who: String) -> Result<()> {
        self.give_order(person, OrderKind::Enrolment(None)).await?;
        self.records.state.run_alone(Operation::Discard {
            key: unfinished_list(),
            member: who,
        });
        Ok(())
    }

    pub fn unfinished_enrolments(&self) -> Vec<String> {
        self.last_seen_list(unfinished_list())
            .latest_first()
            .map(String::from)
            .collect()
    }

    fn digest_of(&self, purpose: &str, secret: &str) -> String {
        HEXLOWER.encode(&self.digest::<16>(&[purpose, secret]))
    }

    fn is_digest_of(&self, digest: &str, purpose: &str, secret: &str) -> bool {
        self.digest_of(purpose, secret)
            .as_bytes()
            .ct_eq(digest.as_bytes())
            .into()
    }
}
