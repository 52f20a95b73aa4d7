//! The shared tables, in Redis or Valkey.
//!
//! Redis replicates and saves after the fact, so a failover or a restart can undo a deletion.
//! Both change its replication id, and so a one-time entry counts only under the id that took it in.

mod connect;
mod link;
mod permissions;

use std::time::Duration;

use data_encoding::HEXLOWER;
use redis::Cmd;

pub use self::connect::{RedisSettings, Topology};
pub use self::link::{Lost, Redis};
pub use self::permissions::JoinError;

use super::key::digest;
use super::{CodeRefusal, Key, TimedCode};

/// Stands in every key, so that releases with different layouts never read each other's entries.
const FORMAT_VERSION: u32 = 1;

const READ_EPOCH: &str =
    "local epoch = string.match(redis.call('INFO', 'replication'), 'master_replid:(%x+)')";
const ISSUE: &str = "redis.call('SET', KEYS[1], epoch .. ARGV[1], 'PX', ARGV[2])";
const REDEEM: &str = "
    local entry = redis.call('GET', KEYS[1])
    redis.call('DEL', KEYS[1])
    if entry and string.sub(entry, 1, #epoch) == epoch then return string.sub(entry, #epoch + 1) end
    return false";
const COUNT: &str = "
    local count = math.max(tonumber(redis.call('GET', KEYS[1]) or 0), tonumber(ARGV[2]))
    if count >= tonumber(ARGV[1]) then return false end
    local life = redis.call('PTTL', KEYS[1])
    if life <= 0 or ARGV[4] == '1' then life = tonumber(ARGV[3]) end
    redis.call('SET', KEYS[1], count + 1, 'PX', life)
    return {count + 1, life}";
const UNCOUNT: &str = "if redis.call('DECR', KEYS[1]) <= 0 then redis.call('DEL', KEYS[1]) end";

/// Keeps `doubt`: the last time at which a used break-glass code may have gone unrecorded.
/// Takes the caller's clock, the epoch that it last saw, and a doubt of its own.
const UPDATE_DOUBT: &str = "
    local stored = redis.call('HMGET', KEYS[1], 'epoch', 'doubt')
    local doubt = math.max(tonumber(stored[2] or 0), tonumber(ARGV[3]))
    if (stored[1] and stored[1] ~= epoch) or (not stored[1] and ARGV[2] ~= '') then
        doubt = math.max(doubt, tonumber(ARGV[1]))
    end
    redis.call('HSET', KEYS[1], 'epoch', epoch, 'doubt', doubt)";
const SPEND_CODE: &str = "
    if tonumber(redis.call('GET', KEYS[2]) or -1) >= tonumber(ARGV[4]) then return 'used' end
    if tonumber(ARGV[5]) <= doubt then return 'doubted' end
    redis.call('SET', KEYS[2], ARGV[4], 'EX', 600)
    return 'spent'";

fn script(lines: &[&str], keys: &[String]) -> Cmd {
    let mut command = redis::cmd("EVAL");
    command.arg(lines.join("\n")).arg(keys.len()).arg(keys);
    command
}

fn millis(life: Duration) -> u64 {
    (life.as_millis() as u64).max(1)
}

impl Redis {
    fn name(&self, table: &str, digest: &[u8]) -> String {
        let (prefix, digest) = (&self.settings.key_prefix, HEXLOWER.encode(digest));
        format!("{prefix}:{FORMAT_VERSION}:{table}:{digest}")
    }

    fn key(&self, key: Key) -> String {
        self.name(key.table.name(), &key.digest)
    }

    /// The braces put all break-glass keys on one Cluster node, under one epoch.
    fn used_codes_key(&self, digest: &[u8]) -> String {
        self.name("{used_codes}", digest)
    }

    /// On one Cluster node, and apart from those of any other server that is joining.
    fn scratch_keys(&self) -> [String; 2] {
        [(); 2].map(|()| self.name("{scratch}", &rand::random::<[u8; 16]>()))
    }

    pub async fn issue(&self, key: Key, value: &[u8], life: Duration) -> Result<(), Lost> {
        let mut issue = script(&[READ_EPOCH, ISSUE], &[self.key(key)]);
        self.run(issue.arg(value).arg(millis(life))).await
    }

    pub async fn redeem(&self, key: Key) -> Result<Option<Vec<u8>>, Lost> {
        let redeem = script(&[READ_EPOCH, REDEEM], &[self.key(key)]);
        self.run(&redeem).await
    }

    pub async fn set(
        &self,
        key: Key,
        value: &[u8],
        life: Duration,
        only_if_free: bool,
    ) -> Result<bool, Lost> {
        let mut set = redis::cmd("SET");
        set.arg(self.key(key))
            .arg(value)
            .arg("PX")
            .arg(millis(life));
        let reply: Option<String> = self.run(set.arg(only_if_free.then_some("NX"))).await?;
        Ok(reply.is_some())
    }

    pub async fn get(&self, key: Key) -> Result<Option<Vec<u8>>, Lost> {
        self.run(redis::cmd("GET").arg(self.key(key))).await
    }

    pub async fn remove(&self, key: Key) -> Result<(), Lost> {
        self.run(redis::cmd("DEL").arg(self.key(key))).await
    }

    /// The new count and its life, or `None` at the limit.
    pub async fn count(
        &self,
        key: Key,
        limit: u32,
        at_least: u32,
        life: Duration,
    ) -> Result<Option<(u32, Duration)>, Lost> {
        let mut count = script(&[COUNT], &[self.key(key)]);
        count.arg((limit, at_least, millis(life), key.table.renews_counts()));
        let counted: Option<(u32, u64)> = self.run(&count).await?;
        Ok(counted.map(|(count, life)| (count, Duration::from_millis(life))))
    }

    pub async fn uncount(&self, key: Key) -> Result<(), Lost> {
        self.run(&script(&[UNCOUNT], &[self.key(key)])).await
    }

    /// A write, so that a master which has become a replica fails it. Returns the epoch.
    fn heartbeat(&self) -> Cmd {
        let keys = [self.used_codes_key(&[])];
        let mut heartbeat = script(&[READ_EPOCH, UPDATE_DOUBT, "return epoch"], &keys);
        heartbeat.arg(self.doubt_arguments());
        heartbeat
    }

    pub async fn spend_code(&self, user: &str, code: TimedCode) -> Result<(), CodeRefusal> {
        let keys = [
            self.used_codes_key(&[]),
            self.used_codes_key(&digest(&[user])),
        ];
        let mut spend = script(&[READ_EPOCH, UPDATE_DOUBT, SPEND_CODE], &keys);
        spend.arg(self.doubt_arguments());
        let reply: Result<String, _> = self.run(spend.arg(code.step).arg(code.valid_from)).await;
        let cause = match reply.as_deref() {
            Ok("spent") => return Ok(()),
            Ok("used") => return Err(CodeRefusal::Used),
            Err(Lost) if !self.settings.break_glass_without_redis => {
                "Redis is lost, and this server does not have break_glass_without_redis"
            }
            Err(Lost) if self.spend_alone(code) => return Ok(()),
            _ => "Redis failed in the last minute and may have lost used codes; try again in 60 s",
        };
        Err(CodeRefusal::Unverifiable(cause.to_owned()))
    }
}
