//! Telling an outage from a lock on the made-up user.
//!
//! An ESA that registers unknown users by itself has registered that one too. It is sent no code, but
//! may be locked all the same, and a real user's lock then gets the very same answer.

use std::sync::atomic::Ordering::Relaxed;

use serde_json::Value;

use super::operation::Rights;
use super::request::{MADE_UP_REALM, Request, nobody};
use super::response::Response;
use super::server::Server;
use super::{Api, v2_reply};

/// Conflict and Locked (RFC 4918, 11.3), which are about the thing that was asked for.
const STATUSES_OF_A_LOCK: [u16; 2] = [409, 423];

pub fn says_locked(profile: &Value) -> bool {
    let is_true = |key: &&str| v2_reply::field(profile, key) == Some(&Value::Bool(true));
    ["is_locked", "AccountLocked"].iter().any(is_true)
}

/// Not "blocked", "deadlocked" or "unlocked".
fn mentions_a_lock(response: &Response) -> bool {
    let text = String::from_utf8_lossy(&response.body);
    let mut words = text.split(|character: char| !character.is_ascii_alphabetic());
    let has_locked =
        words.any(|word| word.eq_ignore_ascii_case("locked") || word.contains("Locked"));
    let text = text.to_lowercase();
    has_locked && (text.contains("user") || text.contains("account"))
}

impl Server {
    async fn answers_otherwise(&self, request: &Request, refusal: &Response) -> bool {
        let gist = |response: &Response| (response.status, mentions_a_lock(response));
        let other = self.exchange(request, Some(Rights::Auth), self.check_deadline());
        other.await.is_ok_and(|other| gist(&other) != gist(refusal))
    }

    /// Whether this refusal of a call about nobody is for a lock.
    pub async fn has_locked_nobody(&self, request: &Request, refusal: &Response) -> bool {
        let settings = self.settings();
        if settings.api == Api::V1 || !matches!(refusal.status, 400..=428 | 430..=500) {
            return false;
        }
        if self.profile_shows_a_lock(request).await {
            return true;
        }
        let elsewhere = settings.about_nobody(request.operation, Some(MADE_UP_REALM));
        // A server that fails every call alike has not looked at the user.
        let reads_requests = async || self.answers_otherwise(&request.emptied(), refusal).await;
        let reads_records = async || self.answers_otherwise(&elsewhere, refusal).await;
        if self.knows_nobody.load(Relaxed) || STATUSES_OF_A_LOCK.contains(&refusal.status) {
            return reads_requests().await || reads_records().await;
        }
        match refusal.status {
            // The words may be about the account by which ESA reaches its own database.
            500 => mentions_a_lock(refusal) && reads_records().await,
            _ => mentions_a_lock(refusal) && reads_requests().await,
        }
    }

    async fn profile_shows_a_lock(&self, request: &Request) -> bool {
        let user = nobody(request.realm.as_deref());
        let Ok(profile) = self.settings().profile(user.name, user.realm) else {
            return false;
        };
        let profile = self.call(&profile, self.check_deadline()).await;
        profile.is_ok_and(|profile| says_locked(&profile))
    }
}
