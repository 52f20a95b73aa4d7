//! A command's end of the control socket.

use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;

use serde::de::DeserializeOwned;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::time::timeout;

use super::serve::json_line;
use super::{Question, location};
use crate::helpdesk::Result;

const MAX_ANSWER_BYTES: u64 = 16 << 20;

/// Good for one question.
pub struct Connection(BufReader<UnixStream>);

impl Connection {
    /// `None` if no server is running with this configuration.
    pub fn open(config: &Path) -> Result<Option<Self>> {
        let mut forbidden = None;
        for path in location::for_command(config) {
            match location::connect(&path).and_then(UnixStream::from_std) {
                Ok(stream) => return Ok(Some(Self(BufReader::new(stream)))),
                // The unit's folder is closed to others whatever is in it.
                Err(error)
                    if error.kind() == ErrorKind::PermissionDenied
                        && (path.exists() || is_the_units(config)) =>
                {
                    forbidden = Some(path);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    return Err("the running server is not answering".into());
                }
                Err(_) => {}
            }
        }
        match forbidden {
            Some(path) => Err(format!(
                "only root and the server's own user may use {}; use sudo",
                path.display()
            )),
            None => Ok(None),
        }
    }

    pub async fn ask<T: DeserializeOwned>(
        &mut self,
        question: &Question,
        deadline: Duration,
    ) -> Result<T> {
        let line = json_line(question).map_err(|error| error.to_string())?;
        let sent = self.0.write_all(&line).await;
        sent.map_err(|error| format!("cannot ask the running server: {error}"))?;
        self.receive::<Result<T>>(deadline).await?
    }

    pub async fn receive<T: DeserializeOwned>(&mut self, deadline: Duration) -> Result<T> {
        let mut line = Vec::new();
        let mut limited = (&mut self.0).take(MAX_ANSWER_BYTES);
        match timeout(deadline, limited.read_until(b'\n', &mut line)).await {
            Err(_) => Err("the running server did not answer in time".into()),
            Ok(Ok(0) | Err(_)) => Err("the running server closed the connection; it may have stopped".into()),
            Ok(Ok(_)) => serde_json::from_slice(&line)
                .map_err(|_| "the running server's answer cannot be read; if it is another release, restart it".into()),
        }
    }
}

fn is_the_units(config: &Path) -> bool {
    config.starts_with("/etc/esa-radius")
}
