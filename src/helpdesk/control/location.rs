//! Where the control socket of a configuration is, so that no setting has to say.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use data_encoding::HEXLOWER;
use sha2::{Digest, Sha256};

use crate::support::path::resolved;

/// A socket's path holds little more than this.
const LONGEST_PATH: usize = 100;
/// The packaged unit's, for a command that runs outside it.
const UNIT_FOLDERS: [&str; 2] = ["/run/esa-radius", "/var/lib/esa-radius"];

/// Where a server tries to make it, best first.
pub fn for_server(config: &Path) -> Vec<PathBuf> {
    let config = resolved(config);
    let folders = [
        from_systemd("RUNTIME_DIRECTORY"),
        config.parent().map(PathBuf::from),
        from_systemd("STATE_DIRECTORY"),
    ];
    folders
        .into_iter()
        .flatten()
        .map(|folder| folder.join(name(&config)))
        .collect()
}

/// Where a command looks for it.
pub fn for_command(config: &Path) -> Vec<PathBuf> {
    let name = name(&resolved(config));
    let mut paths = for_server(config);
    paths.extend(UNIT_FOLDERS.map(|folder| Path::new(folder).join(&name)));
    paths
}

fn from_systemd(variable: &str) -> Option<PathBuf> {
    let listed = std::env::var_os(variable)?;
    std::env::split_paths(&listed).find(|folder| folder.is_absolute())
}

/// Several servers may share a folder, each with its own configuration.
fn name(config: &Path) -> String {
    let digest = Sha256::digest(config.as_os_str().as_bytes());
    format!("control-{}.sock", HEXLOWER.encode(&digest[..4]))
}

/// Calls `act` with a name for `path` that is short enough for a socket.
pub fn with_short_name<T>(path: &Path, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) if path.as_os_str().len() > LONGEST_PATH => {
            let folder = File::open(folder)?;
            act(&Path::new(&format!("/proc/self/fd/{}", folder.as_raw_fd())).join(name))
        }
        _ => act(path),
    }
}

/// It never waits: a server that has stopped accepting has its queue full.
pub fn connect(path: &Path) -> io::Result<std::os::unix::net::UnixStream> {
    let socket = socket2::Socket::new(socket2::Domain::UNIX, socket2::Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    with_short_name(path, |path| socket.connect(&socket2::SockAddr::unix(path)?))?;
    Ok(socket.into())
}
