//! The limit on texts that go unused. Any start call may send one, and only its reply tells.

use serde::de::DeserializeOwned;

use super::challenges::ChallengePermit;
use super::denial::Result;
use super::texts_and_pushes::{Channel, NotSent, SendPermit, Start, from_json};
use super::{Denial, Guard, Person};
use crate::state::{Operation, Reply, Table};

/// Whether to make ESA's start call. `T` is what that call brings.
#[expect(clippy::large_enum_variant, reason = "the large one is the usual one")]
pub enum TextStart<'a, T> {
    /// An earlier call's text is still good.
    Pending(T),
    Permitted(SendPermit<'a>),
}

impl Guard<'_> {
    pub async fn text_permit<T: DeserializeOwned>(
        &self,
        person: &Person<'_>,
    ) -> Result<TextStart<'_, T>> {
        let start = self
            .start_sending(self.texts(person), Operation::Nothing, &mut Reply::Empty)
            .await?;
        text_start(start)
    }

    /// Both or neither, so that no text goes out for a prompt that cannot follow.
    pub async fn challenge_and_text_permits<T: DeserializeOwned>(
        &self,
        person: &Person<'_>,
    ) -> Result<(ChallengePermit<'_>, TextStart<'_, T>)> {
        let count = self.count_challenge(person)?;
        let mut counted = Reply::Empty;
        let start = self
            .start_sending(self.texts(person), count, &mut counted)
            .await;
        match (ChallengePermit::read(self, person, counted), start) {
            (Ok(challenge), Ok(start)) => Ok((challenge, text_start(start)?)),
            (_, Err(denial)) | (Err(denial), Ok(Start::Pending { .. })) => Err(denial),
            (Err(denial), Ok(Start::Permitted(permit))) => {
                permit.not_sent(NotSent::Surely);
                Err(denial)
            }
        }
    }

    /// The login is done, so its text was not wasted, and the next login needs a new one.
    pub(super) fn finish_text(&self, person: &Person<'_>) {
        self.write(Operation::Remove(person.in_esa(Table::PendingTexts)));
        self.write(Operation::Uncount(person.in_esa(Table::TextsSent)));
    }

    fn texts(&self, person: &Person<'_>) -> Channel {
        Channel {
            pending: person.in_esa(Table::PendingTexts),
            sent: person.in_esa(Table::TextsSent),
            uncertain: person.in_esa(Table::UncertainTexts),
            refused: person.in_esa(Table::EsaRefusals),
            limit: self.limits.texts,
            at_limit: Denial::TextLimit,
        }
    }
}

fn text_start<T: DeserializeOwned>(start: Start<'_>) -> Result<TextStart<'_, T>> {
    Ok(match start {
        Start::Pending { record, .. } => TextStart::Pending(from_json(&record)?),
        Start::Permitted(permit) => TextStart::Permitted(permit),
    })
}
