//! Real Redis servers in scratch folders.

use tempfile::TempDir;

use super::process::{Process, command, free_port, run};

pub struct Redis {
    pub process: Process,
    pub port: u16,
    folder: TempDir,
    flags: &'static str,
}

fn launch(folder: &TempDir, port: u16, flags: &str) -> Process {
    let mut process =
        Process::start(command(&format!("redis-server redis.conf {flags}")).current_dir(folder));
    process.wait_for_port(port);
    process
}

/// Settings for `[state]` that use [`manuals_account`].
pub const ACCOUNT: &str = "username = 'esa-radius'\npassword = 'redis-s3cret'\n";

/// The line that the manual gives for redis.conf.
fn manuals_account() -> String {
    let manual = include_str!("../../docs/setup/several-servers.md");
    let line = manual
        .lines()
        .find(|line| line.starts_with("user esa-radius "));
    line.unwrap().replace("PASSWORD", "redis-s3cret")
}

impl Redis {
    pub fn start(settings: &str) -> Self {
        Self::with_flags(
            &format!(
                "save \"\"\nrepl-diskless-sync-delay 0\n{}\n{settings}",
                manuals_account()
            ),
            "",
        )
    }

    pub fn sentinel(master: &Self) -> Self {
        let watch = format!("sentinel monitor main 127.0.0.1 {} 2\n", master.port);
        let timing =
            "sentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 3000";
        Self::with_flags(&(watch + timing), "--sentinel")
    }

    fn with_flags(settings: &str, flags: &'static str) -> Self {
        let (folder, port) = (TempDir::new().unwrap(), free_port());
        std::fs::write(
            folder.path().join("redis.conf"),
            format!("bind 127.0.0.1\nport {port}\n{settings}\n"),
        )
        .unwrap();
        Self {
            process: launch(&folder, port, flags),
            port,
            folder,
            flags,
        }
    }

    /// From its last `SAVE`, as after a crash.
    pub fn restart(&mut self) {
        self.process.kill();
        self.process = launch(&self.folder, self.port, self.flags);
    }

    /// All that it holds. Long values are readable only with `rdbcompression no`.
    pub fn dump(&self) -> String {
        self.ask("SAVE");
        let saved = std::fs::read(self.folder.path().join("dump.rdb")).unwrap();
        String::from_utf8_lossy(&saved).into_owned()
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// Empty if the connection is cut, as a failover does to every client.
    pub fn ask(&self, words: &str) -> String {
        run(
            &mut command(&format!("redis-cli -p {} {words}", self.port)),
            "",
        )
        .stdout
    }
}

/// What someone who can write to Redis can do.
impl Redis {
    pub fn keys_in(&self, table: &str) -> Vec<String> {
        let keys = self.ask(&format!("keys *:{table}:*"));
        keys.split_whitespace().map(String::from).collect()
    }

    pub fn only_key_in(&self, table: &str) -> String {
        let [key] = self.keys_in(table).try_into().unwrap();
        key
    }

    pub fn copy(&self, from: &str, to: &str) {
        assert_eq!(self.ask(&format!("copy {from} {to} replace")).trim(), "1");
    }

    /// `old` is a pattern of Lua's, which must be found.
    pub fn edit(&self, key: &str, old: &str, new: &str) {
        let script =
            "local value, count = string.gsub(redis.call('GET', KEYS[1]), ARGV[1], ARGV[2])
            redis.call('SET', KEYS[1], value, 'KEEPTTL')
            return count > 0 and 'changed'";
        let mut eval = command(&format!("redis-cli -p {} eval", self.port));
        run(eval.args([script, "1", key, old, new]), "").says("changed");
    }
}
