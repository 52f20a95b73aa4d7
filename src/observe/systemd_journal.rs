//! Reaching systemd's journal, and telling it how grave a line is (sd-daemon(3)).

use std::io;
use std::os::unix::net::UnixDatagram;
use std::sync::LazyLock;
use std::time::Duration;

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

/// For a command, whose standard error nobody keeps. The journal listens there too.
pub fn send_to_syslog(line: &str) -> io::Result<()> {
    // RFC 5424, 6.2.1: a warning, of the facility for private security messages.
    const PRIORITY: u8 = 10 * 8 + 4;
    let socket = UnixDatagram::unbound()?;
    socket.set_write_timeout(Some(Duration::from_secs(2)))?;
    let message = format!("<{PRIORITY}>esa-radius: {line}");
    socket.send_to(message.as_bytes(), "/dev/log").map(drop)
}
