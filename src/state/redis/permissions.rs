//! Whether the account may run every command that logins need, found out before any login does.

use std::error::Error;
use std::io;

use redis::{ErrorKind, RedisError};

use super::connect::Connection;
use super::script::Script;
use crate::tls::TlsFault;

/// Each command that a script runs, with arguments that leave nothing behind.
const COMMANDS: [(&str, &str); 8] = [
    ("INFO", "'replication'"),
    ("SET", "KEYS[1], 1, 'PX', 1000"),
    ("GET", "KEYS[1]"),
    ("PTTL", "KEYS[1]"),
    ("DECR", "KEYS[1]"),
    ("HSET", "KEYS[2], 'field', 1"),
    ("HMGET", "KEYS[2], 'field'"),
    ("DEL", "KEYS[1], KEYS[2]"),
];

/// Why Redis cannot be used.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum JoinError {
    #[error("no answer in time")]
    Timeout,
    #[error(transparent)]
    Tls(TlsFault),
    #[error("{0}")]
    Unreachable(String),
    #[error("{0}")]
    Refused(String),
    #[error("a script may not run {}", .0.join(" "))]
    Forbidden(Vec<&'static str>),
}

impl JoinError {
    pub fn cure(&self) -> &'static str {
        match self {
            Self::Timeout | Self::Unreachable(_) => {
                "check the address in [state], its scheme, and that Redis is running. One with TLS \
                 demands `certificate` and `key` unless it has tls-auth-clients no"
            }
            Self::Tls(fault) if fault.is_distrust() => {
                "set ca_file in [state] to the certificate's issuer, and use a name that it has"
            }
            Self::Tls(fault) => fault.cure(),
            Self::Refused(_) => {
                "check username and password in [state], that the account may use EVAL on the keys \
                 under key_prefix, and in a Cluster has +cluster|slots, and that this is the master"
            }
            Self::Forbidden(commands) if commands == &["INFO"] => {
                "allow the account +info. Redis Enterprise and Redis Cloud forbid INFO in a script, \
                 and cannot be used"
            }
            Self::Forbidden(_) => {
                "allow the account +eval +info +get +set +del +pttl +decr +hset +hmget +evalsha, on the \
                 keys under key_prefix"
            }
        }
    }
}

impl From<RedisError> for JoinError {
    fn from(error: RedisError) -> Self {
        if let Some(fault) = tls_fault(&error) {
            return Self::Tls(fault);
        }
        match error.kind() {
            ErrorKind::AuthenticationFailed | ErrorKind::Server(_) | ErrorKind::Extension => {
                Self::Refused(error.to_string())
            }
            _ => Self::Unreachable(error.to_string()),
        }
    }
}

fn tls_fault(error: &RedisError) -> Option<TlsFault> {
    let source = error.source()?;
    let inner = match source.downcast_ref::<std::sync::Arc<dyn Error + Send + Sync>>() {
        Some(shared) => shared.downcast_ref::<io::Error>(),
        None => source.downcast_ref(),
    };
    TlsFault::of(inner?)
}

pub async fn check(connection: &Connection, keys: [String; 2]) -> Result<(), JoinError> {
    let mut forbidden = Vec::new();
    for (command, arguments) in COMMANDS {
        let line = format!(
            "local reply = redis.pcall('{command}', {arguments})
             return type(reply) == 'table' and reply.err or ''"
        );
        let trial = Script::new(&line).call(keys.to_vec()).in_full();
        let refusal: String = connection.clone().query(&trial).await?;
        // A replica refuses every write, which is no matter of permissions.
        if refusal.starts_with("READONLY") {
            return Err(JoinError::Refused(refusal));
        }
        if !refusal.is_empty() {
            forbidden.push(command);
        }
    }
    if forbidden.is_empty() {
        return Ok(());
    }
    Err(JoinError::Forbidden(forbidden))
}
