//! The file that carries familiar places, and what goes with them, across a restart.
//!
//! It has a line of JSON with its version, and then one for each change. A later line for an entry
//! replaces an earlier one, and the file is rewritten without those when it has doubled.

use std::collections::HashMap;
use std::fs::{File, OpenOptions};
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use data_encoding::HEXLOWER;
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::key::digest;
use super::{Key, Table};
use crate::support::private_file::Locked;
use crate::support::unix_millis;

const VERSION: u32 = 1;
const MAX_WAITING_CHANGES: usize = 16_384;
const SMALLEST_TO_REWRITE: u64 = 1 << 20;
/// Changes that arrive during this pause go out in one write, and wake no thread.
const BATCH_PAUSE: Duration = Duration::from_millis(200);
const FLUSH_DEADLINE: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
}

/// An entry, as one line of the file has it.
#[derive(Serialize, Deserialize)]
pub struct Line {
    table: String,
    key: String,
    /// In Unix milliseconds.
    end: u64,
    pub value: String,
}

impl Line {
    /// `None` for a table that this release does not keep.
    pub fn key(&self) -> Option<Key> {
        let mut kept = Table::ALL.into_iter().filter(|table| table.is_kept());
        Some(Key {
            table: kept.find(|table| table.name() == self.table)?,
            digest: HEXLOWER.decode(self.key.as_bytes()).ok()?.try_into().ok()?,
        })
    }

    pub fn life_left(&self) -> Duration {
        Duration::from_millis(self.end.saturating_sub(unix_millis()))
    }
}

enum Message {
    Change {
        key: Key,
        end: u64,
        value: Box<[u8]>,
    },
    Flush(oneshot::Sender<()>),
}

/// Hands changes to a thread of their own, so that the disk never holds up a login.
pub struct Journal(SyncSender<Message>);

impl Journal {
    /// The entries in the file, and the journal unless it cannot be written. This blocks.
    pub fn open(path: &Path) -> (Vec<Line>, io::Result<Self>) {
        let mut lines = Vec::new();
        let journal = Self::start(path, &mut lines);
        (lines, journal)
    }

    fn start(path: &Path, lines: &mut Vec<Line>) -> io::Result<Self> {
        let file = Locked::acquire(path)?;
        for_each_current(path, |bytes| {
            lines.extend(serde_json::from_slice(bytes).ok());
            Ok(())
        })?;
        let writer = Writer {
            path: path.to_owned(),
            rewritten_size: rewrite(&file, path)?,
            is_failing: false,
        };
        let (sender, messages) = sync_channel(MAX_WAITING_CHANGES);
        let thread = std::thread::Builder::new().name("journal".into());
        thread.spawn(move || writer.run(&messages))?;
        Ok(Self(sender))
    }

    /// With a full queue the change is lost, until the same person's next login makes it again.
    pub fn record(&self, key: Key, value: &[u8], life: Duration) {
        let _ = self.0.try_send(Message::Change {
            key,
            end: unix_millis() + life.as_millis() as u64,
            value: value.into(),
        });
    }

    pub async fn flush(&self) {
        let (sender, flushed) = oneshot::channel();
        if self.0.try_send(Message::Flush(sender)).is_ok() {
            let _ = tokio::time::timeout(FLUSH_DEADLINE, flushed).await;
        }
    }
}

struct Writer {
    path: PathBuf,
    rewritten_size: u64,
    is_failing: bool,
}

impl Writer {
    fn run(mut self, messages: &Receiver<Message>) {
        while let Ok(first) = messages.recv() {
            let mut text = String::new();
            let mut waiting = Vec::new();
            for message in [first]
                .into_iter()
                .chain(messages.try_iter().take(MAX_WAITING_CHANGES))
            {
                match message {
                    Message::Change { key, end, value } => {
                        text += &json_line(&Line {
                            table: key.table.name().into(),
                            key: HEXLOWER.encode(&key.digest),
                            end,
                            value: String::from_utf8_lossy(&value).into_owned(),
                        });
                    }
                    Message::Flush(sender) => waiting.push(sender),
                }
            }
            let written = self.append(&text);
            if let Err(error) = &written
                && !self.is_failing
            {
                warn_of_memory_alone(&self.path, error);
            }
            self.is_failing = written.is_err();
            for sender in waiting {
                let _ = sender.send(());
            }
            std::thread::sleep(BATCH_PAUSE);
        }
    }

    /// The file is opened each time, since another server in the same folder may have rewritten it.
    fn append(&mut self, text: &str) -> io::Result<()> {
        let locked = Locked::acquire(&self.path)?;
        if !self.path.exists() {
            rewrite(&locked, &self.path)?;
        }
        let mut file = OpenOptions::new().append(true).open(&self.path)?;
        // A write that failed may have left half a line.
        if self.is_failing {
            file.write_all(b"\n")?;
        }
        file.write_all(text.as_bytes())?;
        if file.metadata()?.len() > SMALLEST_TO_REWRITE.max(2 * self.rewritten_size) {
            self.rewritten_size = rewrite(&locked, &self.path)?;
        }
        Ok(())
    }
}

pub fn warn_of_memory_alone(path: &Path, error: &io::Error) {
    tracing::warn!(
        file = %path.display(),
        %error,
        "cannot write familiar places; they are kept in memory, and a restart forgets new ones"
    );
}

/// Visits the latest line of each entry that has not ended. One that a crash has cut short is
/// passed over. The file is read twice, so that it is never in memory as a whole.
fn for_each_current(path: &Path, mut visit: impl FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
    let mut file = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        opened => BufReader::new(opened?),
    };
    let mut latest = HashMap::new();
    for (number, bytes) in (&mut file).split(b'\n').enumerate() {
        let bytes = bytes?;
        if let Ok(line) = serde_json::from_slice::<Line>(&bytes) {
            let entry = digest(&[&line.table, &line.key]);
            if line.life_left().is_zero() {
                latest.remove(&entry);
            } else {
                latest.insert(entry, number);
            }
        } else if serde_json::from_slice(&bytes)
            .is_ok_and(|header: Header| header.version != VERSION)
        {
            return Err(io::Error::other("a newer esa-radius wrote it"));
        }
    }
    let mut current: Vec<_> = latest.into_values().collect();
    current.sort_unstable();
    file.rewind()?;
    for (number, bytes) in file.split(b'\n').enumerate() {
        let bytes = bytes?;
        if current.binary_search(&number).is_ok() {
            visit(&bytes)?;
        }
    }
    Ok(())
}

/// Returns the new size.
fn rewrite(locked: &Locked, path: &Path) -> io::Result<u64> {
    locked.replace_with(|draft| {
        let mut draft = BufWriter::new(draft);
        draft.write_all(json_line(&Header { version: VERSION }).as_bytes())?;
        for_each_current(path, |line| {
            draft.write_all(line)?;
            draft.write_all(b"\n")
        })?;
        draft.flush()
    })?;
    Ok(path.metadata()?.len())
}

fn json_line(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default() + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_file_stays_small_and_keeps_the_latest_of_each_entry() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("places");
        let journal = Journal::open(&path).1.unwrap();
        let key = Key::new(Table::FamiliarPlaces, &["alice"]);
        for number in 0..5000 {
            let value = format!("{number:01000}");
            journal.record(key, value.as_bytes(), Duration::from_secs(600));
        }
        journal.record(
            Key::new(Table::FamiliarPlaces, &["bob"]),
            b"ended",
            Duration::ZERO,
        );
        let (sender, flushed) = oneshot::channel();
        journal.0.send(Message::Flush(sender)).unwrap();
        flushed.await.unwrap();
        assert!(path.metadata().unwrap().len() <= SMALLEST_TO_REWRITE);

        let mut file = OpenOptions::new().append(true).open(&path).unwrap();
        file.write_all(b"{\"table\":\"famil\xff").unwrap();
        let (lines, reopened) = Journal::open(&path);
        assert!(reopened.is_ok());
        let [only] = &lines[..] else {
            panic!("{} entries", lines.len());
        };
        assert!(only.key() == Some(key) && only.value.ends_with("4999"));
    }

    #[test]
    fn a_newer_file_is_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("places");
        std::fs::write(&path, "{\"version\":2}\n").unwrap();
        assert!(Journal::open(&path).1.is_err());
        assert_eq!(std::fs::read_to_string(&path).unwrap(), "{\"version\":2}\n");
    }
}
