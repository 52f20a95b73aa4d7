//! Asking and showing things at a terminal, or through pipes.

use std::io::{BufRead, IsTerminal, Read, stdin, stdout};

use qrcode::QrCode;
use qrcode::render::unicode::Dense1x2;
use zeroize::Zeroizing;

use super::exit::Result;

const MAX_LINE_BYTES: u64 = 4096;

pub fn read_line() -> Result<Zeroizing<String>> {
    let mut line = Zeroizing::new(String::new());
    let read = stdin().lock().take(MAX_LINE_BYTES).read_line(&mut line);
    if read.map_err(|error| format!("cannot read standard input: {error}"))? == 0 {
        return Err("standard input ended before an answer was given".into());
    }
    let text = line
        .trim_start_matches('\u{feff}')
        .trim_end_matches(['\r', '\n']);
    Ok(text.to_owned().into())
}

/// Without echo at a terminal, and otherwise the next line of standard input.
pub fn read_secret(prompt: &str) -> Result<Zeroizing<String>> {
    if stdin().is_terminal() {
        return Ok(rpassword::prompt_password(prompt)?.into());
    }
    read_line()
}

/// Leaves the runtime free, so that connections and the Redis heartbeat live while a person types.
pub async fn await_secret(prompt: &str) -> Result<Zeroizing<String>> {
    let prompt = prompt.to_owned();
    tokio::task::spawn_blocking(move || read_secret(&prompt)).await?
}

pub fn confirm(question: &str) -> bool {
    eprint!("{question} [y/N] ");
    read_line().is_ok_and(|answer| matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}

/// Draws nothing into a pipe. The colours are set, since a scanner needs dark on light.
pub fn draw_qr_code(text: &str) {
    if stdout().is_terminal()
        && let Ok(code) = QrCode::new(text)
    {
        for line in code.render::<Dense1x2>().build().lines() {
            say!("\x1b[30;107m{line}\x1b[0m");
        }
    }
}

pub fn stop_signal() -> Result<impl Future<Output = ()> + use<>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
