//! Telling systemd's journal how grave a line is (sd-daemon(3)).

use std::sync::LazyLock;

use tracing::Level;

/// systemd names the stream, since a child with another standard error inherits the variable.
static IS_ON_STDERR: LazyLock<bool> = LazyLock::new(|| {
    let (Ok(named), Ok(stderr)) = (
        std::env::var("JOURNAL_STREAM"),
        nix::sys::stat::fstat(std::io::stderr()),
    ) else {
        return false;
    };
    named == format!("{}:{}", stderr.st_dev, stderr.st_ino)
});

/// What to put before a line on standard error. The journal takes it off again.
pub fn priority_prefix(level: Level) -> &'static str {
    match level {
        _ if !*IS_ON_STDERR => "",
        Level::ERROR => "<3>",
        Level::WARN => "<4>",
        _ => "<6>",
    }
}
