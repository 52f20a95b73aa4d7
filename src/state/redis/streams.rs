//! Capped streams, through which servers pass one another batches of records.

use std::sync::LazyLock;

use super::Redis;
use super::script::Script;

const ENTRIES_PER_READ: usize = 16;

// Both return Redis's refusal as a value, so that an account with no right to streams costs no login.
static APPEND: LazyLock<Script> = LazyLock::new(|| {
    Script::new(
        "local reply = redis.pcall('XADD', KEYS[1], 'MAXLEN', ARGV[1], '*', 'batch', ARGV[2])
         return type(reply) == 'table' and reply.err or ''",
    )
});
static READ: LazyLock<Script> = LazyLock::new(|| {
    Script::new(
        "local reply = redis.pcall('XRANGE', KEYS[1], ARGV[1], '+', 'COUNT', ARGV[2])
         local entries = {}
         for index, entry in ipairs(reply) do entries[index] = { entry[1], entry[2][2] } end
         return { reply.err or '', entries }",
    )
});

/// Why a stream could not be used.
#[derive(Debug, thiserror::Error)]
pub enum StreamError {
    #[error("Redis is lost")]
    Lost,
    #[error("{0}; the account needs +xadd and +xrange")]
    Refused(String),
}

/// One batch, and its place in the stream.
pub struct StreamEntry {
    pub id: String,
    pub batch: Vec<u8>,
}

impl Redis {
    /// Past `most_entries`, the oldest goes.
    pub async fn append_to_stream(
        &self,
        stream: &str,
        batch: &[u8],
        most_entries: usize,
    ) -> Result<(), StreamError> {
        let mut call = APPEND.call(vec![self.name(stream, &[])]);
        call.add((most_entries, batch));
        let refusal: String = self.run(&call).await.map_err(|_| StreamError::Lost)?;
        if !refusal.is_empty() {
            return Err(StreamError::Refused(refusal));
        }
        Ok(())
    }

    /// The next few entries after the one with this id, or from the start if it is empty.
    pub async fn read_stream(
        &self,
        stream: &str,
        after: &str,
    ) -> Result<Vec<StreamEntry>, StreamError> {
        let mut call = READ.call(vec![self.name(stream, &[])]);
        call.add((successor(after), ENTRIES_PER_READ));
        let (refusal, entries): (String, Vec<(String, Vec<u8>)>) =
            self.run(&call).await.map_err(|_| StreamError::Lost)?;
        if !refusal.is_empty() {
            return Err(StreamError::Refused(refusal));
        }
        Ok(entries
            .into_iter()
            .map(|(id, batch)| StreamEntry { id, batch })
            .collect())
    }
}

/// An id is a time and a serial number. Redis before 6.2 has no range that leaves out its start.
fn successor(id: &str) -> String {
    let next = id
        .split_once('-')
        .and_then(|(time, serial)| Some(format!("{time}-{}", serial.parse::<u64>().ok()? + 1)));
    next.unwrap_or_else(|| "-".into())
}
