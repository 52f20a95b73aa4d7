//! Argon2id, kept off the network threads and within a fixed amount of memory.

use std::sync::OnceLock;

use argon2::{Argon2, Params, PasswordHash, PasswordHasher, PasswordVerifier};
use tokio::sync::Semaphore;
use zeroize::Zeroizing;

const MAX_MEMORY_KIB: u32 = 256 << 10;
/// Each check holds 19 MiB.
static CHECKS: Semaphore = Semaphore::const_new(2);

pub fn hash(password: &str) -> Result<String, String> {
    let hash = Argon2::default().hash_password(password.as_bytes());
    hash.map(|hash| hash.to_string()).map_err(|e| e.to_string())
}

pub fn is_usable(hash: &str) -> bool {
    PasswordHash::new(hash).is_ok_and(|parsed| {
        parsed.algorithm == argon2::ARGON2ID_IDENT
            && parsed.hash.is_some()
            && Params::try_from(&parsed).is_ok_and(|params| params.m_cost() <= MAX_MEMORY_KIB)
    })
}

pub async fn verify(hash: &str, password: &str) -> bool {
    let (hash, password) = (hash.to_owned(), Zeroizing::new(password.to_owned()));
    rationed(move || matches(&hash, &password)).await
}

/// Takes as long as [`verify`].
pub async fn decoy() {
    static HASH: OnceLock<String> = OnceLock::new();
    rationed(|| match HASH.get() {
        Some(hash) => matches(hash, "guess"),
        None => HASH.set(hash("decoy").unwrap_or_default()).is_ok(),
    })
    .await;
}

fn matches(hash: &str, password: &str) -> bool {
    (Argon2::default().verify_password(password.as_bytes(), hash)).is_ok()
}

async fn rationed(check: impl FnOnce() -> bool + Send + 'static) -> bool {
    let permit = CHECKS.acquire().await;
    let check = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        check()
    });
    check.await.unwrap_or(false)
}
