//! The push challenges that one server has issued.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::user::{PushAnswer, User, user_key};

const WINDOW: Duration = Duration::from_secs(150);
/// No push is sent while this many wait for an answer.
const MAX_PENDING: usize = 50_000;
/// Beyond this many, the oldest answer can no longer be polled.
const MAX_ANSWERED: usize = 50_000;

/// One push that was sent, and its answer once there is one.
pub struct Challenge {
    pub answer: Option<PushAnswer>,
    user_key: String,
    deadline: Instant,
}

#[derive(Default)]
struct Phone {
    received: usize,
    pending_serials: VecDeque<u64>,
}

/// Keeps each push while it waits, and then for as long as its answer may be polled.
#[derive(Default)]
pub struct Pushes {
    challenges: HashMap<String, Challenge>,
    /// One for each user who was ever pushed, so the cap on users bounds it.
    phones: HashMap<String, Phone>,
    /// Ids by serial number, which is also the order in which they expire.
    pending: BTreeMap<u64, String>,
    answered: VecDeque<String>,
    next_serial: u64,
}

impl Pushes {
    /// Returns the challenge id, or `None` if too many pushes are pending.
    pub fn send(&mut self, user: &User, now: Instant) -> Option<String> {
        if self.pending.len() >= MAX_PENDING {
            return None;
        }
        let id = format!("{:032x}", rand::random::<u128>());
        let user_key = user_key(&user.name);
        let phone = self.phones.entry(user_key.clone()).or_default();
        phone.received += 1;
        let challenge = Challenge {
            answer: None,
            user_key,
            deadline: now + WINDOW,
        };
        self.challenges.insert(id.clone(), challenge);
        if let Some(answer) = user.auto_answer {
            self.settle(id.clone(), answer);
        } else {
            phone.pending_serials.push_back(self.next_serial);
            self.pending.insert(self.next_serial, id.clone());
            self.next_serial += 1;
        }
        Some(id)
    }

    pub fn find(&self, name: &str, id: &str) -> Option<&Challenge> {
        self.challenges
            .get(id)
            .filter(|challenge| challenge.user_key == user_key(name))
    }

    pub fn answer_oldest(&mut self, name: &str, answer: PushAnswer) -> bool {
        if let Some(phone) = self.phones.get_mut(&user_key(name))
            && let Some(serial) = phone.pending_serials.pop_front()
            && let Some(id) = self.pending.remove(&serial)
        {
            self.settle(id, answer);
            return true;
        }
        false
    }

    pub fn expire(&mut self, now: Instant) {
        while let Some(oldest) = self.pending.first_entry()
            && let Some(challenge) = self.challenges.get(oldest.get())
            && challenge.deadline <= now
        {
            if let Some(phone) = self.phones.get_mut(&challenge.user_key) {
                phone.pending_serials.pop_front();
            }
            let id = oldest.remove();
            self.settle(id, PushAnswer::TimeOut);
        }
    }

    pub fn sent_to(&self, name: &str) -> usize {
        self.phones
            .get(&user_key(name))
            .map_or(0, |phone| phone.received)
    }

    pub fn pending_count(&self) -> usize {
        self.pending.len()
    }

    fn settle(&mut self, id: String, answer: PushAnswer) {
        if let Some(challenge) = self.challenges.get_mut(&id) {
            challenge.answer = Some(answer);
        }
        if self.answered.len() == MAX_ANSWERED
            && let Some(forgotten) = self.answered.pop_front()
        {
            self.challenges.remove(&forgotten);
        }
        self.answered.push_back(id);
    }
}

#[cfg(test)]
mod tests {
    use super::super::Enrolment;
    use super::*;

    #[test]
    fn an_unanswered_push_times_out_at_the_end_of_its_window() {
        let mut pushes = Pushes::default();
        let start = Instant::now();
        let user = User::new("Ann", Enrolment::PUSH);
        let early = pushes.send(&user, start).unwrap();
        let late = pushes.send(&user, start + Duration::from_secs(1)).unwrap();
        pushes.expire(start + WINDOW);
        assert!(pushes.answer_oldest("ann", PushAnswer::Approve));
        let answer = |id| pushes.find("ann", id).unwrap().answer;
        assert_eq!(answer(&early), Some(PushAnswer::TimeOut));
        assert_eq!(answer(&late), Some(PushAnswer::Approve));
    }

    #[test]
    fn pending_and_answered_pushes_are_capped() {
        let mut pushes = Pushes::default();
        let start = Instant::now();
        let user = User::new("ann", Enrolment::PUSH);
        let sent = (0..=MAX_PENDING).filter_map(|_| pushes.send(&user, start));
        assert_eq!(sent.count(), MAX_PENDING);
        pushes.expire(start + WINDOW);
        assert!(pushes.send(&user, start + WINDOW).is_some());
        pushes.expire(start + 2 * WINDOW);
        assert_eq!(pushes.challenges.len(), MAX_ANSWERED);
    }
}
