//! Argon2id, kept off the network threads and within a fixed amount of memory.

use std::sync::Mutex;

use argon2::{Algorithm, Argon2, Block, Params, PasswordHash, PasswordHasher, Version};
use subtle::ConstantTimeEq;
use tokio::sync::Semaphore;
use zeroize::Zeroizing;

use crate::support::lock;

const MAX_MEMORY_KIB: u32 = 256 << 10;
/// Each check holds 19 MiB.
static CHECKS: Semaphore = Semaphore::const_new(2);
/// Used again, since the allocator keeps blocks of this size and a flood would pile them up.
static SPARE_MEMORY: Mutex<Vec<Vec<Block>>> = Mutex::new(Vec::new());

pub fn hash(password: &str) -> Result<String, String> {
    let hash = Argon2::default().hash_password(password.as_bytes());
    hash.map(|hash| hash.to_string()).map_err(|e| e.to_string())
}

struct Stored {
    argon2: Argon2<'static>,
    salt: Vec<u8>,
    digest: Vec<u8>,
}

impl Stored {
    fn parse(hash: &str) -> Option<Self> {
        let parsed = PasswordHash::new(hash).ok()?;
        let params = Params::try_from(&parsed).ok()?;
        let version = parsed
            .version
            .map_or(Ok(Version::default()), Version::try_from)
            .ok()?;
        if parsed.algorithm != argon2::ARGON2ID_IDENT || params.m_cost() > MAX_MEMORY_KIB {
            return None;
        }
        Some(Self {
            argon2: Argon2::new(Algorithm::Argon2id, version, params),
            salt: parsed.salt?.to_vec(),
            digest: parsed.hash?.as_bytes().to_vec(),
        })
    }

    fn matches(&self, password: &str) -> bool {
        let mut memory = lock(&SPARE_MEMORY).pop().unwrap_or_default();
        memory.resize(self.argon2.params().block_count(), Block::default());
        let mut digest = vec![0; self.digest.len()];
        let hashed = self.argon2.hash_password_into_with_memory(
            password.as_bytes(),
            &self.salt,
            &mut digest,
            &mut memory,
        );
        memory.fill(Block::default());
        lock(&SPARE_MEMORY).push(memory);
        hashed.is_ok() && digest.ct_eq(&self.digest).into()
    }

    async fn check(self, password: &str) -> bool {
        let permit = CHECKS.acquire().await;
        let password = Zeroizing::new(password.to_owned());
        let check = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            self.matches(&password)
        });
        check.await.unwrap_or(false)
    }
}

pub fn is_usable(hash: &str) -> bool {
    Stored::parse(hash).is_some()
}

pub async fn verify(hash: &str, password: &str) -> bool {
    match Stored::parse(hash) {
        Some(stored) => stored.check(password).await,
        None => false,
    }
}

/// Takes as long as [`verify`] does with one of our own hashes.
pub async fn decoy() {
    let nobody = Stored {
        argon2: Argon2::default(),
        salt: vec![0; argon2::RECOMMENDED_SALT_LEN],
        digest: vec![0; Params::DEFAULT_OUTPUT_LEN],
    };
    nobody.check("guess").await;
}
