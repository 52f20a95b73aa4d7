//! `[history]`

use super::reader::{Node, Result};
use super::setting::{Required, Table, Time, Usually, settings};
use crate::history::Settings;

const MEGABYTE: u64 = 1_000_000;

settings! {
    struct HistoryKeys {
        file: Required(r#""history.db""#),
        keep: Time("90d", "1s"..="3660d"),
        max_size: Usually(r#""1GB""#),
        silent_session: Time("24h", "1s"..="366d"),
    }
}

pub fn read(node: Node<'_>) -> Result<Settings> {
    let keys = HistoryKeys::read(node)?;
    Ok(Settings {
        file: keys.file.get()?.path()?,
        keep: keys.keep.get()?,
        max_bytes: keys.max_size.read(size)?,
        silent_session: keys.silent_session.get()?,
    })
}

fn size(node: Node<'_>) -> Result<u64> {
    let text = node.value().as_str().unwrap_or_default().to_uppercase();
    let digits = text
        .find(|c: char| !c.is_ascii_digit())
        .unwrap_or(text.len());
    let (count, unit) = text.split_at(digits);
    let unit_bytes = match unit.trim() {
        "MB" => MEGABYTE,
        "GB" => 1000 * MEGABYTE,
        "MIB" => 1 << 20,
        "GIB" => 1 << 30,
        _ => 0,
    };
    match count
        .parse::<u16>()
        .map(|count| u64::from(count) * unit_bytes)
    {
        Ok(bytes @ MEGABYTE..) => Ok(bytes),
        _ => Err(node.must_be("a size of at least 1 MB, written like \"500MB\" or \"2GB\"")),
    }
}
