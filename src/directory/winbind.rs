//! Checking an MS-CHAPv2 response against Active Directory, through winbind's `ntlm_auth`.

use std::io;
use std::process::Stdio;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use data_encoding::{HEXUPPER, HEXUPPER_PERMISSIVE};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;
use tokio::sync::Semaphore;
use zeroize::Zeroizing;

use super::{Error, MsChapResponse, PasswordHashHash, Result};
use crate::support::text::printable;

const MAX_OUTPUT: u64 = 4096;
const DEADLINE: Duration = Duration::from_secs(5);
static PROCESSES: Semaphore = Semaphore::const_new(16);

#[derive(Clone)]
pub struct Winbind {
    pub program: String,
    pub arguments: Vec<String>,
    pub domain: String,
}

impl Winbind {
    pub async fn check(&self, user: &str, given: MsChapResponse) -> Result<PasswordHashHash> {
        let unavailable = |cause| Error::Unavailable(format!("{}: {cause}", self.program));
        let output = tokio::time::timeout(DEADLINE, self.ask(user, given)).await;
        let output = output.map_err(|_| unavailable("no answer in time".to_owned()))?;
        interpret(&output.map_err(|error| unavailable(error.to_string()))?)
    }

    /// The exchange goes through standard input, since any user can read a command line.
    async fn ask(&self, user: &str, given: MsChapResponse) -> io::Result<Zeroizing<String>> {
        let _permit = PROCESSES.acquire().await;
        let mut child = Command::new(&self.program)
            .args(&self.arguments)
            .args(["--helper-protocol=ntlm-server-1", "--allow-mschapv2"])
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .kill_on_drop(true)
            .spawn()?;
        let request = format!(
            "Username:: {}\nNT-Domain:: {}\nLANMAN-Challenge: {}\nNT-Response: {}\n\
             Request-User-Session-Key: Yes\n.\n",
            BASE64_STANDARD.encode(user),
            BASE64_STANDARD.encode(&self.domain),
            HEXUPPER.encode(&given.challenge),
            HEXUPPER.encode(&given.response),
        );
        let mut output = Zeroizing::new(String::new());
        if let (Some(mut stdin), Some(stdout)) = (child.stdin.take(), child.stdout.take()) {
            stdin.write_all(request.as_bytes()).await?;
            drop(stdin);
            stdout.take(MAX_OUTPUT).read_to_string(&mut output).await?;
        }
        Ok(output)
    }
}

fn interpret(output: &str) -> Result<PasswordHashHash> {
    let field = |name: &str| output.lines().find_map(|line| line.strip_prefix(name));
    if field("Authenticated: ") == Some("Yes") {
        let key = field("User-Session-Key: ")
            .and_then(|hex| HEXUPPER_PERMISSIVE.decode(hex.as_bytes()).ok())
            .and_then(|key| <[u8; 16]>::try_from(key).ok());
        return (key.map(Zeroizing::new))
            .ok_or_else(|| Error::Unavailable("ntlm_auth gave no session key".into()));
    }
    // This protocol gives the NT status only as Samba's wording of it.
    let cause = field("Authentication-Error: ").unwrap_or("no answer");
    let lower = cause.to_lowercase();
    let says = |words: &[&str]| words.iter().any(|word| lower.contains(word));
    Err(
        if says(&[
            "wrong password",
            "logon is invalid",
            "current password is not correct",
        ]) {
            Error::WrongPassword
        } else if says(&["no such user", "account does not exist"]) {
            Error::UnknownUser
        } else if says(&["disabled"]) {
            Error::Disabled
        } else if says(&["locked"]) {
            Error::Locked
        } else if says(&["must change", "must be changed"]) {
            Error::MustChangePassword
        } else if says(&["password"]) && says(&["expired"]) {
            Error::PasswordExpired
        } else if says(&["expired"]) {
            Error::AccountExpired
        } else if says(&["restriction"]) {
            Error::Restricted(printable(cause))
        } else {
            Error::Unavailable(format!("ntlm_auth: {}", printable(cause)))
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_yes_with_a_key_passes() {
        let key = "User-Session-Key: 000102030405060708090A0B0C0D0E0F\n";
        assert!(interpret(&format!("Authenticated: Yes\n{key}.\n")).is_ok());
        for output in ["", key, "Authenticated: Yes\n.\n", "Authenticated: No\n"] {
            assert!(matches!(interpret(output), Err(Error::Unavailable(_))));
        }
    }
}
