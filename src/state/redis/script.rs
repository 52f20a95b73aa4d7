//! Lua scripts, sent by their digests once Redis knows them.

use data_encoding::HEXLOWER;
use redis::{Cmd, ToRedisArgs};
use sha1::{Digest, Sha1};

/// A script's text, and the name by which Redis caches it.
pub struct Script {
    text: String,
    digest: String,
}

/// A script with its keys and arguments.
pub struct Call<'a> {
    script: &'a Script,
    keys: Vec<String>,
    arguments: Vec<Vec<u8>>,
}

impl Script {
    pub fn new(text: &str) -> Self {
        Self {
            text: text.to_owned(),
            digest: HEXLOWER.encode(&Sha1::digest(text)),
        }
    }

    pub fn call(&self, keys: Vec<String>) -> Call<'_> {
        Call {
            script: self,
            keys,
            arguments: Vec::new(),
        }
    }
}

impl Call<'_> {
    pub fn add(&mut self, arguments: impl ToRedisArgs) {
        arguments.write_redis_args(&mut self.arguments);
    }

    pub fn by_digest(&self) -> Cmd {
        self.command("EVALSHA", &self.script.digest)
    }

    /// This also teaches Redis the digest.
    pub fn in_full(&self) -> Cmd {
        self.command("EVAL", &self.script.text)
    }

    fn command(&self, name: &str, script: &str) -> Cmd {
        let mut command = redis::cmd(name);
        command
            .arg(script)
            .arg(self.keys.len())
            .arg(&self.keys)
            .arg(&self.arguments);
        command
    }
}
