//! What a State stands for, between a prompt and its answer.
//!
//! A record that holds a secret is sealed, under a key that goes to the device in the State and
//! is kept nowhere else. So a reader of Redis gets nothing from it.

use aws_lc_rs::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::case::person_of;
use super::code::CodeAccepted;
use super::first_factor::Verified;
use super::push::PushApproved;
use super::reason::Result;
use super::splitter::Text;
use super::{Origin, Reason};
use crate::esa::Started;
use crate::guard::{ChallengePermit, Challenged, Guard};

/// The first byte of a sealed record. A plain one starts with `{`.
const SEALED_VERSION: u8 = 1;
const BEFORE_KEY: char = '.';
/// Enough that the buffer seldom moves, which would leave a copy behind.
const USUAL_RECORD_BYTES: usize = 4096;

type Key = Zeroizing<[u8; 16]>;

/// A login that waits for its code.
#[derive(Serialize, Deserialize)]
pub struct AwaitingCode {
    pub person: Verified,
    /// From the first request, since devices leave attributes out of the second.
    pub origin: Origin,
    /// `None` when ESA was down, and the break-glass code is asked for.
    pub started: Option<Started>,
    pub tries_left: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub login_id: Option<u32>,
}

/// A login that waits for a new password. It is only ever stored sealed.
#[derive(Serialize, Deserialize)]
pub struct AwaitingPassword {
    pub person: Verified,
    pub origin: Origin,
    pub login_id: Option<u32>,
    pub confirmed: Confirmed,
    /// Once it has been typed for the first time.
    pub new_password: Option<Text>,
    pub tries_left: u32,
}

/// What is stored of a proof that ESA has confirmed the person. Only such a proof makes one.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Confirmed(ConfirmedBy);

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ConfirmedBy {
    Code,
    Push,
}

impl Confirmed {
    pub fn by_code(_: &CodeAccepted) -> Self {
        Self(ConfirmedBy::Code)
    }

    pub fn by_push(_: &PushApproved) -> Self {
        Self(ConfirmedBy::Push)
    }

    /// As the audit line has it.
    pub fn factor(self) -> &'static str {
        match self.0 {
            ConfirmedBy::Code => "code",
            ConfirmedBy::Push => "push",
        }
    }
}

/// A login that waits for its user. Its JSON is part of the format of the entries in Redis.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Pending {
    Code(AwaitingCode),
    NewPassword(AwaitingPassword),
}

impl Pending {
    fn person(&self) -> &Verified {
        match self {
            Self::Code(record) => &record.person,
            Self::NewPassword(record) => &record.person,
        }
    }

    /// Returns the State.
    pub async fn keep(
        self,
        permit: ChallengePermit<'_>,
        challenged: Challenged<'_>,
    ) -> Result<String> {
        let secret = match self {
            Self::Code(record) if !record.person.holds_secrets() => {
                return Ok(permit.open_plain(challenged, record).await?);
            }
            secret => secret,
        };
        let key: Key = Zeroizing::new(rand::random());
        let sealed = secret.seal(&key).ok_or(Reason::Busy)?;
        let token = permit.open(challenged, sealed).await?;
        Ok(format!(
            "{token}{BEFORE_KEY}{}",
            BASE64_URL_SAFE_NO_PAD.encode(*key)
        ))
    }

    /// A State works once.
    pub async fn take(guard: &Guard<'_>, challenged: Challenged<'_>, state: &[u8]) -> Result<Self> {
        let state = str::from_utf8(state).map_err(|_| Reason::UnknownState)?;
        let pending = match state.split_once(BEFORE_KEY) {
            Some((token, key)) => {
                let stored = guard.redeem_challenge(challenged, token).await;
                stored.and_then(|stored| Self::unseal(&stored, key))
            }
            None => {
                let record = guard.redeem_plain_challenge(challenged, state).await;
                record.map(Self::Code)
            }
        };
        let pending = pending.ok_or(Reason::UnknownState)?;
        guard.challenge_answered(&person_of(pending.person().account()));
        Ok(pending)
    }

    fn seal(&self, key: &Key) -> Option<Vec<u8>> {
        let mut bytes = Zeroizing::new(Vec::with_capacity(USUAL_RECORD_BYTES));
        serde_json::to_writer(&mut *bytes, self).ok()?;
        let version = [SEALED_VERSION];
        cipher(&key[..])?
            .seal_in_place_append_tag(only_nonce(), Aad::from(version), &mut *bytes)
            .ok()?;
        Some([&version[..], &bytes].concat())
    }

    fn unseal(stored: &[u8], key: &str) -> Option<Self> {
        let key = Zeroizing::new(BASE64_URL_SAFE_NO_PAD.decode(key).ok()?);
        let version = [SEALED_VERSION];
        let mut bytes = Zeroizing::new(stored.strip_prefix(&version)?.to_vec());
        let json = cipher(&key)?.open_in_place(only_nonce(), Aad::from(version), &mut bytes);
        serde_json::from_slice(json.ok()?).ok()
    }
}

fn cipher(key: &[u8]) -> Option<LessSafeKey> {
    Some(LessSafeKey::new(UnboundKey::new(&AES_128_GCM, key).ok()?))
}

/// Each key seals one record.
fn only_nonce() -> Nonce {
    Nonce::assume_unique_for_key([0; 12])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_challenge_of_format_version_1_opens() {
        let stored = r#"{"person":{"account":{"name":"alice","store":"corp","realm":"r",
            "groups":[{"name":"staff","dn":"cn=staff"}],"attributes":{"mail":["a@example.com"]},
            "password_stamp":"1"},"checked":"password"},
            "origin":{"device":"192.0.2.1","station":"x","address":null},
            "started":{"methods":{"app":true,"token":false,"texted":false,"can_text":false,
            "can_push":true},"unenrolled":false,"server":"https://esa"},"tries_left":3}"#;
        let record: AwaitingCode = serde_json::from_str(stored).unwrap();
        let compact: String = stored.split_whitespace().collect();
        assert_eq!(serde_json::to_string(&record).unwrap(), compact);
    }

    #[test]
    fn a_sealed_record_of_version_1_opens_with_its_key_alone() {
        let sample = include_str!("../../tests/stored/sealed-challenge-v1.json");
        let sample: serde_json::Value = serde_json::from_str(sample).unwrap();
        let text = |name: &str| sample[name].as_str().unwrap();
        let stored = BASE64_URL_SAFE_NO_PAD.decode(text("stored")).unwrap();
        let pending = Pending::unseal(&stored, text("key")).unwrap();
        assert_eq!(serde_json::to_value(&pending).unwrap(), sample["record"]);
        assert!(Pending::unseal(&stored, &"A".repeat(22)).is_none());
        assert!(Pending::unseal(&stored[..stored.len() - 1], text("key")).is_none());
    }
}
