//! Break-glass codes that any server has spent.
//!
//! Beside them Redis keeps the end of the latest gap in that record: the last time at which a used
//! code may have gone unrecorded. Its field is named `doubt`, which is part of format 1.

use std::sync::LazyLock;

use super::script::{Call, Script};
use super::{Lost, Redis};
use crate::state::key::digest;
use crate::state::{CodeRefusal, TimedCode};

/// Takes the caller's clock, the epoch that it last saw, and the end of a gap of its own.
const NOTE_GAP: &str = "
    local epoch = string.match(redis.call('INFO', 'replication'), 'master_replid:(%x+)')
    local stored = redis.call('HMGET', KEYS[1], 'epoch', 'doubt')
    local gap_end = math.max(tonumber(stored[2] or 0), tonumber(ARGV[3]))
    if (stored[1] and stored[1] ~= epoch) or (not stored[1] and ARGV[2] ~= '') then
        gap_end = math.max(gap_end, tonumber(ARGV[1]))
    end
    redis.call('HSET', KEYS[1], 'epoch', epoch, 'doubt', gap_end)
";
const SPEND_CODE: &str = "
    if tonumber(redis.call('GET', KEYS[2]) or -1) >= tonumber(ARGV[4]) then return 'used' end
    if tonumber(ARGV[5]) <= gap_end then return 'unknown' end
    redis.call('SET', KEYS[2], ARGV[4], 'EX', 600)
    return 'spent'";

static HEARTBEAT: LazyLock<Script> =
    LazyLock::new(|| Script::new(&[NOTE_GAP, "return epoch"].concat()));
static SPEND: LazyLock<Script> = LazyLock::new(|| Script::new(&[NOTE_GAP, SPEND_CODE].concat()));

impl Redis {
    /// The braces put all break-glass keys on one Cluster node, under one epoch.
    fn used_codes_key(&self, digest: &[u8]) -> String {
        self.name("{used_codes}", digest)
    }

    /// A write, so that a master which has become a replica fails it. Returns the epoch.
    pub(super) fn heartbeat(&self) -> Call<'static> {
        let mut heartbeat = HEARTBEAT.call(vec![self.used_codes_key(&[])]);
        heartbeat.add(self.gap_arguments());
        heartbeat
    }

    pub async fn spend_code(&self, user: &str, code: TimedCode) -> Result<(), CodeRefusal> {
        let mut spend = SPEND.call(vec![
            self.used_codes_key(&[]),
            self.used_codes_key(&digest::<16>(&[user])),
        ]);
        spend.add(self.gap_arguments());
        spend.add((code.step, code.valid_from));
        let reply: Result<String, _> = self.run(&spend).await;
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
