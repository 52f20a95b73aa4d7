//! The kinds of question.

use std::fmt::Display;

use zeroize::Zeroizing;

use super::plain_words;
use crate::cli::exit::Result;
use crate::cli::terminal;
use crate::support::text::printable;

/// The answer may be empty.
pub fn optional(question: &str) -> Result<String> {
    eprint!("{question}: ");
    Ok(terminal::read_line()?.trim().to_owned())
}

pub fn required(question: &str) -> Result<String> {
    loop {
        let answer = optional(question)?;
        if !answer.is_empty() {
            return Ok(answer);
        }
    }
}

/// An empty `usual` is none.
pub fn or(question: &str, usual: &str) -> Result<String> {
    if usual.is_empty() {
        return required(question);
    }
    let answer = optional(&format!("{question} [{}]", printable(usual)))?;
    Ok(if answer.is_empty() {
        usual.to_owned()
    } else {
        answer
    })
}

/// One that a file of secrets can hold.
pub fn secret(question: &str) -> Result<Zeroizing<String>> {
    loop {
        let answer = terminal::read_secret(&format!("{question}: "))?;
        if answer.trim() != *answer {
            say!("That starts or ends with a space; type it again without.");
        } else if !answer.is_empty() {
            return Ok(answer);
        }
    }
}

/// As `doctor` would say it.
pub fn explain(what: &str, finding: impl Display, cure: impl Display) {
    plain_words::checklist().fail(what, finding, cure);
}

/// For a check that may be wrong, or whose cause will be mended later.
pub fn keep_anyway() -> bool {
    terminal::confirm("Keep these answers anyway?")
}
